"""`column`: a column of a table."""

from __future__ import annotations

import itertools

from emulator.checks.errors import EmulatorError
from emulator.simulate.readers.source import Source


def read_column(source: Source, column: str) -> list[float]:
    """The column with this name, or at this position from 1."""
    table = source.table(column)
    if column.isdecimal() and not table.matching(column) and 0 < int(column) <= len(table.columns):
        return table.columns[int(column) - 1].numbers().tolist()
    return table.column(column).numbers().tolist()


def axis_of(source: Source, column: str, values: list[float]) -> list[float]:
    """The ends and the sum of the table's first column, if it rises as a time would."""
    try:
        first = source.table(column).columns[0].numbers().tolist()
    except EmulatorError:
        return []
    rises = first != values and all(a <= b for a, b in itertools.pairwise(first))
    return [first[0], first[-1], sum(first)] if rises else []
