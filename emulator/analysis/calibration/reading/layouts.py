"""Finding the measurements and their errors in a table, whichever way it is laid out.

A wide table has a column for each output, with its errors in columns beside it or in labelled rows
below it. A long table has a row for each measurement. Nothing here needs an emulator.
"""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emulator.checks.errors import EmulatorError, counted, listed, suggestion
from emulator.checks.spelling import spelt_as
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
from emulator.tables.layout import fold_name
from emulator.tables.table import Column, TextTable

# The words that head a column, end its name or label a row, and what such numbers are.
ROLES = {
    "value": "value",
    "mean": "value",
    "sd": "sd",
    "std": "sd",
    "variance": "variance",
    "var": "variance",
    "lower": "lower",
    "upper": "upper",
}


@dataclass(frozen=True, eq=False)
class OutputNames:
    """The names that a table may give the outputs.

    Attributes
    ----------
    outputs
        The emulator's outputs; or before any run, the study's.
    may_be_series
        Whether any of those may turn out to be a series, so that `NAME[3]` may exist.
    """

    outputs: Sequence[str]
    may_be_series: bool = False

    @cached_property
    def spellings(self) -> dict[str, str]:
        """The output for each exact or folded name. In a lone series, `y_2003` is also `2003`."""
        spellings = {fold_name(name): name for name in self.outputs}
        series = [spec for spec in OutputSpec.from_columns(self.outputs) if spec.is_series]
        if len(series) == 1:
            for column, coordinate in zip(series[0].columns, series[0].coordinates, strict=True):
                name = self.outputs[column]
                if OutputSpec.owner_of(name) == name:
                    spellings.setdefault(f"{coordinate:.15g}", name)
        return spellings | {name: name for name in self.outputs}

    @cached_property
    def fields(self) -> list[str]:
        """The outputs that are fields, any cell of which may be named."""
        return OutputSpec.fields_among(self.outputs)

    def find(self, name: str) -> str | None:
        """The output that a heading or a cell names, if any."""
        found = self.spellings.get(name) or self.spellings.get(fold_name(name))
        is_element = name.endswith("]") and fold_name(OutputSpec.owner_of(name)) in self.spellings
        is_cell = is_element and OutputSpec.owner_of(name) in self.fields
        return found or (name if is_cell or (self.may_be_series and is_element) else None)


def by_output(given: Any, outputs: Sequence[str], names: OutputNames, key: str) -> list[Any]:
    """An option's value for each of some `outputs`, or None where it has none.

    It is `given` once for all, or by the name of an output or a series. An element's own value
    comes before its series'. A name that is not among the `names` is an error, under `key`.
    """
    if not isinstance(given, Mapping):
        return [given] * len(outputs)
    known = names.outputs
    series_of = {name: OutputSpec.owner_of(name) for name in outputs}
    for spec in OutputSpec.from_columns(known):
        series_of |= {known[k]: spec.name for k in spec.columns}
    series = dict.fromkeys(series_of.values())
    values = {}
    for typed, value in given.items():
        name = names.find(typed) or spelt_as(typed, series)
        if not names.find(name) and name not in series:
            raise EmulatorError(f"{key}: '{typed}' is not an output. {suggestion(typed, series)}")
        values[name] = value
    return [values.get(name, values.get(series_of[name])) for name in outputs]


class Numbers(NamedTuple):
    """Some `rows` of a `column`."""

    column: Column
    rows: Array

    def read(self) -> Array:
        """The numbers, with NaN for a gap. An infinite one is an error."""
        values = self.column.numbers()[self.rows]
        self.refuse(np.isinf(values), "this needs a finite number. Correct it, or leave it empty.")
        return values

    def refuse(self, is_wrong: Array, message: str) -> None:
        """Raise an error that names the first cell that a mask marks, if it marks any."""
        if is_wrong.any():
            raise self.column.error(int(self.rows[is_wrong.argmax()]), message)


class Group(NamedTuple):
    """Some possible measurements: each one's output and row, and their numbers by role."""

    outputs: Sequence[str]
    rows: Array
    numbers: dict[str, Numbers]


def find_groups(
    table: TextTable, controls: Sequence[Column], inputs: Collection[str], names: OutputNames
) -> tuple[list[Group], list[str]]:
    """The measurements in a table, from left to right, and a warning that names unused columns."""
    others = [column for column in table.columns if column not in controls]
    free = [column for column in others if column.name not in inputs]
    by_word = {fold_name(c.name): c for c in free if not names.find(c.name)}
    if "output" in by_word and any(word in ROLES for word in by_word):
        used = [by_word["output"]]
        groups = [_long_group(by_word["output"], by_word, names)]
    elif labels := _row_labels(list(by_word.values())):
        used = [labels]
        groups = _labelled_groups(labels, free, controls, names)
    else:
        used = []
        groups = _wide_groups(free, np.arange(len(table)), names)
    used += [numbers.column for group in groups for numbers in group.numbers.values()]
    taken = {column.checked() for column in used}
    unused = [column for column in others if column not in taken]
    return groups, list(_unused_warnings(unused, names))


def _add(numbers: dict[str, Numbers], role: str, new: Numbers) -> None:
    """Give a group's numbers of one role, which it must not have yet."""
    if role in numbers:
        raise EmulatorError(
            f"{new.column.source}: the columns '{numbers[role].column.name}' and"
            f" '{new.column.name}' give the same thing. Remove or rename one."
        )
    numbers[role] = new


def _long_group(output: Column, by_word: dict[str, Column], names: OutputNames) -> Group:
    """The measurements of a table with a row for each."""
    rows = np.arange(len(output.cells))
    outputs = []
    for row, text in enumerate(output.text):
        name = names.find(text)
        if name is None:
            raise output.error(row, f"'{text}' is not an output. {suggestion(text, names.outputs)}")
        outputs.append(name)
    numbers: dict[str, Numbers] = {}
    for word, column in by_word.items():
        if word in ROLES:
            _add(numbers, ROLES[word], Numbers(column, rows))
    return Group(outputs, rows, numbers)


def _row_labels(candidates: Sequence[Column]) -> Column | None:
    """The column that labels rows as `mean`, `sd` and so on, if there is one."""
    for column in candidates:
        roles = {ROLES.get(word) for word in map(fold_name, set(column.cells))}
        # Elsewhere, "upper" and "lower" alone may just be remarks.
        are_bounds = roles == {"lower", "upper"} and column.is_named_as_label
        if are_bounds or roles & {"value", "sd", "variance"}:
            return column
    return None


def _labelled_groups(
    labels: Column, columns: Sequence[Column], controls: Sequence[Column], names: OutputNames
) -> list[Group]:
    """The measurements of a table with labelled rows. The k-th rows of each label go together."""
    rows_by_role: dict[str, list[int]] = {}
    for row, text in enumerate(labels.text):
        if fold_name(text) not in ROLES:
            raise labels.error(
                row, f"'{text}' is not known. Label each row mean, sd, variance, lower or upper."
            )
        rows_by_role.setdefault(ROLES[fold_name(text)], []).append(row)
    leading = rows_by_role.get("value") or next(iter(rows_by_role.values()))
    for role, rows in rows_by_role.items():
        if len(rows) != len(leading):
            raise EmulatorError(
                f"{labels.source}: it has {counted(len(leading), 'row')} of measurements, but"
                f" {len(rows):,} of {role}. Give one for each."
            )
        for control in controls:
            cells = control.text
            for row, partner in zip(rows, leading, strict=True):
                if cells[row] not in ("", cells[partner]):
                    line = labels.lines[partner]
                    raise control.error(
                        row, f"it should be as in row {line}, whose {role} this is."
                    )
    groups: dict[str, Group] = {}
    for column in columns:
        if name := names.find(column.name):
            group = groups.setdefault(name, Group([name] * len(leading), np.array(leading), {}))
            for role, rows in rows_by_role.items():
                _add(group.numbers, role, Numbers(column, np.array(rows)))
    return list(groups.values())


def _wide_groups(columns: Sequence[Column], rows: Array, names: OutputNames) -> list[Group]:
    """The measurements of a table with a column for each output, and others such as `NAME_sd`."""
    by_output: dict[str, dict[str, Numbers]] = {}
    errors = []
    for column in columns:
        stem, _, word = column.name.strip().rpartition("_")
        role = ROLES.get(fold_name(word))
        name = names.find(column.name)
        if name or (role == "value" and (name := names.find(stem))):
            _add(by_output.setdefault(name, {}), "value", Numbers(column, rows))
        elif role and role != "value":
            errors.append((stem, role, Numbers(column, rows)))
    shared = []
    for stem, role, numbers in errors:
        name = names.find(stem)
        if name in by_output or (name and role in ("lower", "upper")):
            _add(by_output.setdefault(name, {}), role, numbers)
        elif role in ("sd", "variance"):
            shared.append((stem, role, numbers))
    # `y_sd` serves the elements of the series y that have no error, and `sd` a lone output.
    for stem, role, numbers in shared:
        for name, own in by_output.items():
            is_served = fold_name(OutputSpec.owner_of(name)) == fold_name(stem)
            if (is_served or (not stem and len(by_output) == 1)) and len(own) == 1:
                own[role] = numbers
    return [Group([name] * len(rows), rows, numbers) for name, numbers in by_output.items()]


def _unused_warnings(columns: Sequence[Column], names: OutputNames) -> Iterator[str]:
    """Sentences that name the columns that were not used, but for empty ones and row numbers."""
    unused = [
        column.name
        for column in columns
        if not (column.is_empty or (column.is_named_as_label and column.is_label))
    ]
    misspelt = [
        name for name in unused[:5] if difflib.get_close_matches(name, names.outputs, 1, 0.8)
    ]
    for name in misspelt:
        yield f"The observations' column '{name}' was not used. {suggestion(name, names.outputs)}"
    rest = [f"'{name}'" for name in unused if name not in misspelt]
    if rest:
        subject = f"columns {listed(rest)} were" if len(rest) > 1 else f"column {rest[0]} was"
        yield (
            f"The observations' {subject} not used. A column is a control, an output, or an"
            " output's NAME_sd, NAME_variance, NAME_lower or NAME_upper."
        )
