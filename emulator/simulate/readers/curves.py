"""Curves read with `against` and `at`: each run's own grid, and resampling to a common one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.numerics.arrays import Array, evenly_spaced_rows

# {"x": [...], "y": [...]}, with x rising.
Curve = dict[str, list[float]]
# The most points that are stored of one run's curve.
MAX_STORED_POINTS = 2000
# The most points in an evenly spaced grid that `common_grid` chooses.
MAX_GRID_POINTS = 200


def sorted_curve(x: Sequence[float], y: Sequence[float]) -> tuple[Array, Array]:
    """Return a curve's x and y as arrays in strictly rising order of x.

    Points whose x is not finite are dropped, and of several at one x the last is kept. An x that
    both rises and falls is an error.
    """
    if len(x) != len(y):
        raise EmulatorError(f"it has {len(y):,} values, but `against` has {len(x):,}")
    X, Y = np.array([x, y])[:, np.isfinite(x)]
    if not len(X) or ((np.diff(X) > 0).any() and (np.diff(X) < 0).any()):
        raise EmulatorError("`against` should only rise, or only fall. Name another")
    X, last = np.unique(X[::-1], return_index=True)
    return X, Y[::-1][last]


def stored_curve(x: Array, y: Array) -> Curve:
    """Convert a curve to a record's form, keeping at most `MAX_STORED_POINTS`, even by index."""
    kept = evenly_spaced_rows(len(x), MAX_STORED_POINTS)
    return {"x": x[kept].tolist(), "y": y[kept].tolist()}


def average(x: Array, y: Array) -> float:
    """The mean of y over x by the trapezoidal rule, so that crowded steps do not bias it."""
    return float(np.trapezoid(y, x) / np.ptp(x) if len(x) > 1 else y[0])


def resampled(x: Array, y: Array, at: Array | Sequence[float]) -> Array:
    """Interpolate the curve (x, y) linearly at the points `at`, with NaN outside its range.

    x must be rising. The range is widened by a millionth, to allow for rounding in printed values.
    """
    grid = np.asarray(at)
    slack = 1e-6 * np.ptp(x)
    is_inside = (x[0] - slack <= grid) & (grid <= x[-1] + slack)
    return np.where(is_inside, np.interp(grid, x, y), np.nan)


def common_grid(curves: Sequence[Curve]) -> Array:
    """Choose the grid of x on which to resample the curves of several runs; shape (points,).

    It is the curves' own grid if they share one. Otherwise it is evenly spaced over the range that
    all cover, or from their median start to their median end if there is none, with their median
    number of points up to `MAX_GRID_POINTS`. The spacing is logarithmic if every curve's is.
    """
    grids = [np.array(curve["x"]) for curve in curves]
    if all(np.array_equal(x, grids[0]) for x in grids):
        return grids[0]
    starts, ends = np.array([x[[0, -1]] for x in grids]).T
    low = starts.max()
    high = ends.min()
    if low >= high:
        low = np.median(starts)
        high = np.median(ends)
    count = int(np.clip(np.median([len(x) for x in grids]), 2, MAX_GRID_POINTS))
    if all(map(_is_log_spaced, grids)):
        return np.geomspace(low, high, count)
    return np.linspace(low, high, count)


def _is_log_spaced(x: Array) -> bool:
    """Whether a rising grid is positive, and its steps in log x vary by less than 10%."""
    if x[0] <= 0 or len(x) <= 2:
        return False
    steps = np.diff(np.log(x))
    return bool(steps.std() < 0.1 * steps.mean())
