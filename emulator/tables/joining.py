"""Joining the tables of several files side by side, with their rows matched by order."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from emulator.checks.errors import EmulatorError, counted, listed
from emulator.checks.spelling import composed
from emulator.tables.layout import fold_name
from emulator.tables.reading import read_table
from emulator.tables.table import Column, TextTable, matches_pattern


def read_side_by_side(paths: Sequence[Path], expected: Collection[str] = ()) -> TextTable:
    """Read tables of equal length, and join their columns into one table, matching rows by order.

    Columns of one name that are the same in every file that has them become one column. Otherwise
    each becomes `STEM.name`, after its file, unless it only labels the rows.

    `expected` holds column names or wildcards, with or without that prefix. They help to find the
    headers, and columns that they ask for only by their prefixed names are kept apart.
    """
    prefixes = [f"{path.stem}." for path in paths]
    unprefixed = [
        composed(name).removeprefix(composed(prefix)) for name in expected for prefix in prefixes
    ]
    tables = [read_table(path, [*expected, *unprefixed]) for path in paths]
    if len(tables) == 1:
        return tables[0]
    if len({len(table) for table in tables}) > 1:
        sizes = ", ".join(f"{table.source} has {counted(len(table), 'row')}" for table in tables)
        raise EmulatorError(f"{sizes}. Files are matched by row, so they must be equally long.")

    prefixed_names: dict[Column, str] = {}
    namesakes: dict[str, list[Column]] = {}
    for prefix, table in zip(prefixes, tables, strict=True):
        for column in table.columns:
            prefixed_names[column] = prefix + column.name
            namesakes.setdefault(composed(column.name), []).append(column)

    joined = {column: column for column in prefixed_names}
    warnings = [warning for table in tables for warning in table.warnings]
    asked = {fold_name(name) for name in expected}
    for group in namesakes.values():
        if len({column.source for column in group}) == 1:
            continue
        names = [prefixed_names[column] for column in group]
        if _are_same(group) and not _are_asked_apart(group[0].name, names, asked):
            joined[group[0]] = replace(group[0], unit=max(column.unit for column in group))
            for column in group[1:]:
                del joined[column]
            continue
        warnings += _order_warnings(group)
        for column, name in zip(group, names, strict=True):
            if not column.is_label:
                joined[column] = replace(column, name=name)
    return TextTable(
        source=" + ".join(table.source for table in tables),
        columns=list(joined.values()),
        has_header=all(table.has_header for table in tables),
        notes=tuple(note for table in tables for note in table.notes),
        warnings=tuple(warnings),
    )


def _values(column: Column) -> list[str]:
    """A column's cells in a form that is the same however a number or an accent was written."""
    try:
        # Adding zero turns -0.0 into 0.0.
        return list(map(repr, (column.numbers() + 0.0).tolist()))
    except EmulatorError:
        return list(map(composed, column.text))


def _are_same(columns: Sequence[Column]) -> bool:
    """Whether columns hold the same values, in no different units, and none is in doubt."""
    units = {column.unit for column in columns if column.unit}
    if len(units) > 1 or any(column.doubt for column in columns):
        return False
    first = _values(columns[0])
    return all(_values(column) == first for column in columns[1:])


def _are_asked_apart(name: str, prefixed_names: Sequence[str], asked: set[str]) -> bool:
    """Whether the folded patterns in `asked` match any of `prefixed_names`, and none `name`."""
    if fold_name(name) in asked:
        return False
    if not asked.isdisjoint(map(fold_name, prefixed_names)):
        return True
    # An element's name is no wildcard, and there may be thousands of them.
    patterns = [pattern for pattern in asked if "*" in pattern or not pattern.endswith("]")]
    if any(matches_pattern(name, pattern) for pattern in patterns):
        return False
    return any(matches_pattern(other, pattern) for other in prefixed_names for pattern in patterns)


def _order_warnings(columns: Sequence[Column]) -> list[str]:
    """A warning if columns of one name hold the same varied values in different orders."""
    first = _values(columns[0])
    if 2 * len(set(first)) <= len(first):
        return []
    for column in columns[1:]:
        values = _values(column)
        if values != first and sorted(values) == sorted(first):
            files = listed([columns[0].source, column.source])
            return [
                f"{files} have the same values of '{column.name}' in different orders. Files are"
                " matched by row, so sort them alike."
            ]
    return []
