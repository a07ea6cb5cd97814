"""Named columns from whatever a Python user passes: arrays, lists, mappings or data frames."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError, suggestion
from emulator.checks.spelling import caseless, distinct_words, spelt_as
from emulator.design.marginals import level_text
from emulator.numerics.arrays import Array

# Whether a column holds text is judged from this many entries at its top.
_SAMPLE_ENTRIES = 1000


@dataclass(frozen=True, eq=False)
class Frame:
    """A user's table, split into columns whose values are not yet converted.

    Attributes
    ----------
    columns
        Vectors of equal length, of any dtype.
    names
        The columns' names, or None if they have none, as in a bare array.
    flat
        Whether the user gave a vector or a scalar, which is held as one column.
    levels
        The categories of each categorical column of a data frame, by the column's index.
    """

    columns: list[Array]
    names: list[str] | None
    flat: bool
    levels: dict[int, list[str]]

    def position(self, name: str, what: str) -> int:
        """The index of the column with this name, or else in another Unicode form or case.

        With no single match it raises `EmulatorError`, in which the table is called `what`.
        """
        names = self.names or []
        name = spelt_as(name, names)
        if name in names:
            return names.index(name)
        folded = caseless(name)
        matches = [k for k, other in enumerate(names) if caseless(other) == folded]
        if len(matches) != 1:
            hint = suggestion(name, names) if names else "Pass a data frame or a dict."
            raise EmulatorError(f"{what} has no column '{name}'. {hint}")
        return matches[0]


def is_keyed_table(table: Any) -> bool:
    """Whether a user's table is a mapping or a data frame, whose columns are found by key."""
    return isinstance(table, Mapping) or hasattr(table, "columns")


def as_frame(table: Any, what: str) -> Frame:
    """Split an array, list, mapping or data frame into columns. Errors call the table `what`."""
    frame = _from_keyed(table, what) if is_keyed_table(table) else _from_array(table, what)
    if not frame.columns:
        raise EmulatorError(f"{what} has no columns.")
    return frame


def _from_keyed(table: Any, what: str) -> Frame:
    """The `Frame` of a mapping or a data frame. Keys that are just 0, 1, 2, ... are not names."""
    keys = list(table if isinstance(table, Mapping) else table.columns)
    if len(set(keys)) < len(keys):
        raise EmulatorError(f"{what} has two columns of the same name. Rename one.")
    levels = {
        k: distinct_words(map(level_text, table[key].cat.categories))
        for k, key in enumerate(keys)
        if str(getattr(table[key], "dtype", "")) == "category"
    }
    columns = [np.atleast_1d(np.asarray(table[key])) for key in keys]
    if any(column.shape != (len(columns[0]),) for column in columns):
        raise EmulatorError(f"The columns of {what} must be vectors of one length.")
    names = None if keys == list(range(len(keys))) else [str(key) for key in keys]
    return Frame(columns, names, flat=False, levels=levels)


def _from_array(table: Any, what: str) -> Frame:
    """The `Frame` of anything that NumPy makes an array of. Masked entries become NaN.

    A structured array's fields name its columns, and a pandas Series names its only one.
    """
    try:
        if np.ma.isMA(table):
            array = np.ma.filled(table.astype(float), np.nan)
        else:
            array = np.asarray(table)
    except ValueError:
        raise EmulatorError(f"The rows of {what} must all have the same length.") from None
    if array.dtype.names:
        return _from_keyed({name: array[name] for name in array.dtype.names}, what)
    if array.ndim > 2:
        raise EmulatorError(f"{what} must be a vector or a table, but has shape {array.shape}.")
    if array.ndim == 2:
        return Frame(list(array.T), None, flat=False, levels={})
    name = getattr(table, "name", None)
    names = [name] if isinstance(name, str) and name else None
    return Frame([np.atleast_1d(array)], names, flat=True, levels={})


def is_missing(value: Any) -> bool:
    """Whether a table's entry stands for no value: None, NaN, or pandas's NA or NaT."""
    return value is None or (not isinstance(value, str) and str(value) in ("nan", "<NA>", "NaT"))


def _as_float(value: Any) -> float | None:
    """A table's entry as a float: NaN if it is missing, and None if it is not a number."""
    try:
        return np.nan if is_missing(value) else float(value)
    except (TypeError, ValueError):
        return None


def is_text(column: Array) -> bool:
    """Whether a column is categorical: at least half of its first entries are not numbers."""
    if column.dtype.kind not in "OUS":
        return False
    sample = column[:_SAMPLE_ENTRIES]
    words = sum(_as_float(value) is None for value in sample)
    return 2 * words >= len(sample)


def numbers(column: Array, what: str) -> Array:
    """Convert a column to floats, with NaN for missing entries.

    An entry that is not a real number raises `EmulatorError`, in which the column is called `what`.
    """
    if column.dtype.kind in "fiub":
        return column.astype(float)
    if column.dtype.kind not in "OUS":
        raise EmulatorError(f"{what} holds {column.dtype} values. Convert them to real numbers.")
    values: Sequence[float | None] = [_as_float(value) for value in column]
    if None in values:
        row = values.index(None)
        raise EmulatorError(f"{what}, row {row + 1}: '{column[row]}' is not a number. Correct it.")
    return np.array(values, dtype=float)
