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


def as_finite_points(X: ArrayLike) -> Array:
    """As `as_points`, but raise ValueError if a value is NaN or infinite."""
    points = as_points(X)
    if not np.isfinite(points).all():
        raise ValueError("The points must be finite: drop the rows that are not.")
    return points


def usable_points(X: ArrayLike) -> tuple[Array, Array]:
    """X as points, with 1 in place of each value that is not finite; and the rows that had any.

    The compiled loops take NaN for a distant point, so the caller must blank those rows' results.
    """
    points = as_points(X)
    is_finite = np.isfinite(points)
    if is_finite.all():
        return points, np.empty(0, int)
    return np.where(is_finite, points, 1.0), np.flatnonzero(~is_finite.all(axis=1))


def mirrored(lower: Array) -> Array:
    """The symmetric matrix whose lower triangle is that of `lower`."""
    return np.where(np.tri(len(lower), dtype=bool), lower, lower.T)
