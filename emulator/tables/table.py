"""A table in memory, whose errors name the file, the row and the column."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np

from emulator.checks.errors import EmulatorError, listed, suggestion
from emulator.numerics.arrays import Array
from emulator.tables.layout import fold
from emulator.tables.numbers import MISSING, Decimal, could_be_number, find_decimal, parse_cell
from emulator.tables.writing import unguarded

_LABEL = re.compile(
    r"|#|unnamed: ?\d+|\.\.\.\d+|status|interface|replicate|(run.?)?seed|index|idx|no\.?|nr\.?"
    r"|(run|row|case|sample|trial|eval|sim|job|.*[ _.-](?=id$))?["
    r" _.-]?(id|no\.?|num|number|index|#)?"
)

_REMARKS = re.compile(r"(remark|comment|note|description)s?")
_QUANTITY = re.compile(r"[$€£]? ?[+-]?\d[\d.,]*(e[+-]?\d+)? ?[^\d]{0,12}\d?")


def _counts_rows(numbers: Array) -> bool:
    """Whether whole numbers count: in order, sorted by something else, or with rows deleted."""
    known = numbers[np.isfinite(numbers)]
    n = len(known)
    steps = np.diff(known)
    if n <= max(0.8 * len(numbers), 3) or (known % 1).any() or len(np.unique(known)) < n:
        return False
    if np.ptp(known) < len(numbers):
        return bool(n > 5 or (steps == 1).all())
    return bool(n > 7 and (steps > 0).all() and (steps == 1).mean() > 0.6)


@dataclass(frozen=True, eq=False)
class Column:
    """One column's cells as text, with where each came from."""

    source: str
    name: str
    cells: Sequence[str]
    lines: Sequence[int]
    decimal: Decimal
    unit: str = ""

    def error(self, row: int, message: str) -> EmulatorError:
        """An error about one cell."""
        return EmulatorError(
            f"{self.source}, row {self.lines[row]}, column '{self.name}': {message}"
        )

    @property
    def text(self) -> list[str]:
        """The cells as they were typed."""
        return [unguarded(cell.strip()) for cell in self.cells]

    @property
    def is_text(self) -> bool:
        """Whether it holds words rather than numbers."""
        filled = [cell for cell in self.cells[:1000] if fold(cell) not in MISSING]
        return 2 * sum(map(could_be_number, filled)) < len(filled)

    @property
    def is_empty(self) -> bool:
        """Whether no cell has anything in it."""
        return not any(map(str.strip, self.cells))

    @property
    def is_named_as_label(self) -> bool:
        """Whether it has a name such as run_id, or none."""
        return _LABEL.fullmatch(fold(self.name)) is not None

    @property
    def is_label(self) -> bool:
        """Whether it numbers or names the rows, rather than describing the runs."""
        if self.is_named_as_label:
            # An inner diameter may well be called ID.
            fractions = any(
                re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", cell.strip()) for cell in self.cells[:100]
            )
            return not (fractions and self.name and not self.name.startswith("Unnamed"))
        n = len(self.cells)
        text = self.text if len(self.cells) < 200_000 else self.cells
        if self.is_text and _REMARKS.fullmatch(fold(self.name)):
            return True
        few = [parse_cell(cell, self.decimal) for cell in text[:20]]
        if n > 3 and all(x is not None and not x % 1 > 0 for x in few) and not self.is_empty:
            return _counts_rows(np.array([parse_cell(cell, self.decimal) for cell in text], float))
        if n <= 5 or not self.is_text or self._has_units:
            return False
        # Joined files count from the start again: DP 0, DP 1, DP 0.
        counts = len({re.sub(r"\d+$", "0", cell) for cell in text}) == 1 and len(set(text)) > 5
        return len(set(text)) == n or (counts and 2 * len(set(text)) >= n)

    @property
    def quantities(self) -> list[str]:
        """Those of its different cells that are a number with a unit, such as `0.64 m` or `10%`."""
        return [cell for cell in dict.fromkeys(self.text[:1000]) if _QUANTITY.fullmatch(cell)]

    @property
    def _has_units(self) -> bool:
        """Whether it holds many different quantities, and nothing else."""
        return 8 < len(self.quantities) == len(set(self.text[:1000]))

    def levels(self) -> list[str]:
        """The distinct words of a text column that nobody declared to be categorical."""
        text = self.text
        alike = dict[str, str]()
        if self._has_units:
            raise self.error(
                0, f"'{text[0]}' is a number with a unit. Move the unit to the header."
            )
        for word in filter(None, dict.fromkeys(text)):
            if (other := alike.setdefault(fold(word).rstrip("."), word)) != word:
                message = (
                    f"'{word}' looks like '{other}'. Spell them alike, or declare both as levels."
                )
                raise self.error(text.index(word), message)
        return sorted(alike.values())

    def numbers(self) -> Array:
        """The cells as numbers, with NaN where they are missing."""
        if self.decimal != "," and "_" not in "".join(self.cells):
            try:
                return np.array(self.cells, dtype=float)
            except ValueError:
                pass
        decimal = find_decimal(self.cells, "?") if self.decimal == "?" else self.decimal
        values = [parse_cell(cell, decimal) for cell in self.cells]
        if None not in values:
            return np.array(values, dtype=float)
        row = values.index(None)
        cell = self.cells[row].strip()[:60]
        if could_be_number(cell):
            raise self.error(
                row,
                f"cannot tell what '{cell}' means. Save the file with one kind of decimal mark, "
                "and without thousands separators.",
            )
        raise self.error(row, f"'{cell}' is not a number. Correct it, or leave the cell empty.")

    def finite(self) -> Array:
        """The cells as numbers, all of which must be there."""
        values = self.numbers()
        if not np.isfinite(values).all():
            row = int(np.isfinite(values).argmin())
            raise self.error(row, "this needs a finite number. Fill it in, or delete the row.")
        return values


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of one length. `headed` is false if the names were made up."""

    source: str
    columns: list[Column]
    headed: bool = True
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    @property
    def names(self) -> list[str]:
        """The columns' names."""
        return [column.name for column in self.columns]

    @cached_property
    def _by_name(self) -> dict[str, list[Column]]:
        index: dict[str, list[Column]] = {}
        for column in self.columns:
            index.setdefault(fold(column.name), []).append(column)
        return index

    def matching(self, name: str) -> list[Column]:
        """The columns of this name: exactly, or else ignoring case and padding."""
        alike = self._by_name.get(fold(name), [])
        return [column for column in alike if column.name == name] or alike

    def column(self, name: str) -> Column:
        """The one column of this name."""
        found = self.matching(name)
        if len(found) > 1:
            raise EmulatorError(
                f"{self.source}: {len(found)} columns are named '{name}'. Rename one."
            )
        if not found:
            hint = suggestion(name, filter(None, self.names))
            if not self.headed:
                hint = f"It has no header, so its columns are {listed(self.names, 4)}."
            raise EmulatorError(f"{self.source}: no column '{name}'. {hint}")
        return found[0]

    def _parts(self, text: str) -> list[str]:
        """Names that are joined by commas, some of which may hold commas themselves."""
        pieces = text.split(",")
        names = list[str]()
        while pieces:
            ends = range(len(pieces), 1, -1)
            end = next((k for k in ends if self.matching(",".join(pieces[:k]))), 1)
            names = [*names, ",".join(pieces[:end]).strip()]
            pieces = pieces[end:]
        return [text] if self.matching(text) else list(filter(None, names))

    def expand(self, patterns: Sequence[str]) -> list[str]:
        """Names for patterns such as `mass_*`. The name of a vector stands for all its elements."""
        names: list[str] = []
        for pattern in (part for word in patterns for part in self._parts(word)):
            if self.matching(pattern):
                names.append(pattern)
                continue
            wildcard = fold(pattern).replace("[", "[[]")
            found = [
                name
                for name in self.names
                if fnmatchcase(fold(name), wildcard) or fnmatchcase(fold(name), wildcard + "[[]*]")
            ]
            names += found or [self.column(pattern).name]
        return list(dict.fromkeys(names))
