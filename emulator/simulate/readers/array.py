"""Reading an array from a NetCDF, HDF5, NumPy or mesh file: as a field, or as one number."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from emulator.numerics.arrays import Array
from emulator.outputs.fields.layout import Field
from emulator.outputs.fields.reading import read_field

_TAKES: dict[str, Callable[[Array], Any]] = {
    "first": lambda values: values[0],
    "last": lambda values: values[-1],
    "max": np.max,
    "min": np.min,
    "mean": np.mean,
    "absmax": lambda values: np.abs(values).max(),
}


def read_array(path: Path, variable: str | None, take: str | None) -> Field | float:
    """A file's array; or one number, if it has no more or `take` picks among its unmasked ones."""
    field = read_field(path, variable)
    if field.layout.size > 1 and take not in _TAKES:
        return field
    values = field.values[np.isfinite(field.values)].astype(float)
    return float(_TAKES.get(take or "", np.max)(values)) if len(values) else math.nan
