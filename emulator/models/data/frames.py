"""Named columns from whatever a Python user passes: arrays, lists, mappings or data frames."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError, suggestion
from emulator.design.marginals import level_text
from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Frame:
    """Columns of equal length. `names` is None for a bare array, and `flat` says it was a vector.

    `levels` holds the categories that a data frame declares, by position of the column.
    """

    columns: list[Array]
    names: list[str] | None
    flat: bool
    levels: dict[int, list[str]]

    def position(self, name: str, what: str) -> int:
        """Where a column is: by its exact name, or else ignoring case and padding."""
        names = self.names or []
        if name in names:
            return names.index(name)
        alike = [k for k, n in enumerate(names) if n.strip().casefold() == name.strip().casefold()]
        if len(alike) != 1:
            hint = suggestion(name, names) if names else "Pass a data frame or a dict."
            raise EmulatorError(f"{what} has no column '{name}'. {hint}")
        return alike[0]


def as_frame(table: Any, what: str) -> Frame:
    """Split a table into its columns. `what` names it in errors."""
    if isinstance(table, Mapping) or hasattr(table, "columns"):
        keys = list(table if isinstance(table, Mapping) else table.columns)
        if len(set(keys)) < len(keys):
            raise EmulatorError(f"{what} has two columns of the same name. Rename one.")
        levels = {
            k: [level_text(level) for level in table[key].cat.categories]
            for k, key in enumerate(keys)
            if str(getattr(table[key], "dtype", "")) == "category"
        }
        columns = [np.atleast_1d(np.asarray(table[key])) for key in keys]
        if any(column.shape != (len(columns[0]),) for column in columns):
            raise EmulatorError(f"The columns of {what} must be vectors of one length.")
        names = None if keys == list(range(len(keys))) else [str(key) for key in keys]
        frame = Frame(columns, names, False, levels)
    else:
        try:
            array = (
                np.ma.filled(table.astype(float), np.nan)
                if np.ma.isMA(table)
                else np.asarray(table)
            )
        except ValueError:
            raise EmulatorError(f"The rows of {what} must all have the same length.") from None
        if array.dtype.names:
            return as_frame({name: array[name] for name in array.dtype.names}, what)
        if array.ndim > 2:
            raise EmulatorError(f"{what} must be a vector or a table, but has shape {array.shape}.")
        name = getattr(table, "name", None)
        flat = array.ndim < 2
        columns = [np.atleast_1d(array)] if flat else list(array.T)
        frame = Frame(
            columns, [name] if flat and isinstance(name, str) and name else None, flat, {}
        )
    if not frame.columns:
        raise EmulatorError(f"{what} has no columns.")
    return frame


def is_missing(value: Any) -> bool:
    """Whether one entry of a column of objects stands for no value."""
    return value is None or (not isinstance(value, str) and str(value) in ("nan", "<NA>", "NaT"))


def _number(value: Any) -> float | None:
    try:
        return np.nan if is_missing(value) else float(value)
    except (TypeError, ValueError):
        return None


def is_text(column: Array) -> bool:
    """Whether a column holds levels: at most half of its entries are numbers."""
    if column.dtype.kind not in "OUS":
        return False
    return sum(_number(value) is None for value in column[:1000]) * 2 >= min(len(column), 1000)


def numbers(column: Array, what: str) -> Array:
    """A column as floats, with NaN where it is missing."""
    if column.dtype.kind in "fiub":
        return column.astype(float)
    if column.dtype.kind not in "OUS":
        raise EmulatorError(f"{what} holds {column.dtype} values. Convert them to real numbers.")
    values: Sequence[float | None] = [_number(value) for value in column]
    if None in values:
        row = values.index(None)
        raise EmulatorError(f"{what}, row {row + 1}: '{column[row]}' is not a number. Correct it.")
    return np.array(values, dtype=float)
