"""The array type, and points in the form that all stages pass to one another."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Coded:
    """Points as floats (points, inputs), in the inputs' own units, with each level as its index.

    The wrapper tells a `Model` that `values` are already in this form, and need no checking.
    """

    values: Array


def evenly_spaced_rows(count: int, most: int) -> Array:
    """The indices of at most `most` of `count` rows, evenly spaced from the first to the last."""
    return np.linspace(0, count - 1, min(most, count)).round().astype(int)
