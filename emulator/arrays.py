"""The array type, and points in the form that all stages pass to one another."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Coded:
    """Points (points, inputs) in the inputs' own units, with each level given by its position."""

    values: Array
