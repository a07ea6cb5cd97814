"""`against` and `at`: values on a grid of their own, and the same on a common one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.numerics.arrays import Array, evenly

Curve = dict[str, list[float]]
# The most points that are stored of one run's curve, and that a grid of our choosing has.
STORED_POINTS = 2000
GRID_POINTS = 200


def curve(x: Sequence[float], y: Sequence[float]) -> tuple[Array, Array]:
    """Points in rising order of x. Of several at one x, the last counts."""
    if len(x) != len(y):
        raise EmulatorError(f"it has {len(y):,} values, but `against` has {len(x):,}")
    X, Y = np.array([x, y])[:, np.isfinite(x)]
    if not len(X) or ((np.diff(X) > 0).any() and (np.diff(X) < 0).any()):
        raise EmulatorError("`against` should only rise, or only fall. Name another")
    X, last = np.unique(X[::-1], return_index=True)
    return X, Y[::-1][last]


def stored(x: Array, y: Array) -> Curve:
    """A curve as a run's record holds it."""
    kept = evenly(len(x), STORED_POINTS)
    return {"x": x[kept].tolist(), "y": y[kept].tolist()}


def average(x: Array, y: Array) -> float:
    """The mean over x, which an adaptive solver's crowded steps do not bias."""
    return float(np.trapezoid(y, x) / np.ptp(x) if len(x) > 1 else y[0])


def resampled(x: Array, y: Array, at: Array | Sequence[float]) -> Array:
    """By straight lines, and NaN beyond the curve's ends, give or take their printed digits."""
    grid = np.asarray(at)
    slack = 1e-6 * np.ptp(x)
    return np.where((x[0] - slack <= grid) & (grid <= x[-1] + slack), np.interp(grid, x, y), np.nan)


def common_grid(curves: Sequence[Curve]) -> Array:
    """The curves' own grid if they share one. Else an even one over the range that all cover, or
    that half do if there is none. It is even in the logarithm where theirs are.
    """
    grids = [np.array(found["x"]) for found in curves]
    if all(np.array_equal(x, grids[0]) for x in grids):
        return grids[0]
    starts, ends = np.array([x[[0, -1]] for x in grids]).T
    low = starts.max()
    high = ends.min()
    low, high = (low, high) if low < high else (np.median(starts), np.median(ends))
    count = int(np.clip(np.median([len(x) for x in grids]), 2, GRID_POINTS))
    steps = [np.diff(np.log(x)) for x in grids if x[0] > 0 and len(x) > 2]
    is_log = len(steps) == len(grids) and all(s.std() < 0.1 * s.mean() for s in steps)
    return (np.geomspace if is_log else np.linspace)(low, high, count)
