"""The array type and the shape conventions of this package."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def as_points(X: ArrayLike) -> Array:
    """Convert X to floats of shape (points, inputs). A vector is taken as points of one input."""
    points = np.asarray(X, dtype=float)
    if points.ndim == 1:
        return points[:, None]
    if points.ndim != 2:
        raise ValueError(f"X must have shape (points, inputs), but has shape {points.shape}.")
    return points


def mirrored(lower: Array) -> Array:
    """The symmetric matrix whose lower triangle is that of `lower`."""
    return np.where(np.tri(len(lower), dtype=bool), lower, lower.T)
