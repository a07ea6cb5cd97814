"""The output reader for `column` rules: a column of a table."""

from __future__ import annotations

import itertools

from emulator.checks.errors import EmulatorError
from emulator.simulate.readers.source import OutputFile


def read_column(source: OutputFile, column: str) -> list[float]:
    """Read the numbers in the table's column with this name, or else at this position from 1."""
    table = source.table(column)
    if column.isdecimal() and not table.matching(column) and 0 < int(column) <= len(table.columns):
        return table.columns[int(column) - 1].numbers().tolist()
    return table.column(column).numbers().tolist()


def axis_signature(source: OutputFile, column: str, values: list[float]) -> list[float]:
    """Summarise the first column of a series' table, to detect runs with different time steps.

    Returns that column's first value, last value and sum, if it never falls, as a time would not.
    Returns an empty list if it falls, is not numeric, or is the series itself: `values`, which
    were read from `column`.
    """
    try:
        axis = source.table(column).columns[0].numbers().tolist()
    except EmulatorError:
        return []
    rises = axis != values and all(a <= b for a, b in itertools.pairwise(axis))
    return [axis[0], axis[-1], sum(axis)] if rises else []
