"""Crowds of runs, which say little more than one run does: close neighbours, and runs on a floor.

An optimiser's history, a sweep or a dry map can be most of a table. Each of its runs is predicted
almost exactly by the others, so by sheer number it would set the scale of what is ordinary.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from emulator.numerics.arrays import Array, evenly_spaced_rows

if TYPE_CHECKING:
    from emulator.gp.data import Data

# The design's spacing is this quantile of the distance to the third nearest point,
SPACING_QUANTILE = 0.85
# and a point's crowd lies within this share of that.
CROWD_RADIUS = 0.25
# Fewer runs than this are no crowd, whether they are close or share a value.
SMALLEST_CROWD = 3
# Hyperparameters are fitted to about this many runs of a crowd, which show its noise and its slope.
KEPT_OF_A_CROWD = 2
# If no more runs than this are in crowds, all are kept: an optimiser's last steps need them.
FEW_CROWDED = 10
# With more points than this, crowds are counted among an even subset of them.
MOST_POINTS = 2000


def crowd_weights(U: Array) -> Array:
    """One over the size of each encoded point's crowd, or 1 if it is in none; shape (points,)."""
    sample = U[evenly_spaced_rows(len(U), MOST_POINTS)]
    distinct = np.unique(sample, axis=0)
    if len(distinct) <= 2 * SMALLEST_CROWD or len(U) > 10 * MOST_POINTS:
        return np.ones(len(U))
    distances = cdist(distinct, distinct)
    spacing = np.quantile(
        np.partition(distances, SMALLEST_CROWD)[:, SMALLEST_CROWD], SPACING_QUANTILE
    )
    blocks = np.split(U, range(MOST_POINTS, len(U), MOST_POINTS))
    counts = [(cdist(block, distinct) <= CROWD_RADIUS * spacing).sum(axis=1) for block in blocks]
    sizes = np.concatenate(counts)
    return 1 / np.where(sizes < SMALLEST_CROWD, 1, sizes)


def on_plateau(y: Array) -> Array:
    """A mask of the runs that share the lowest or the highest output, as on a floor.

    A value that lies farther from the others than they do from each other does not count, since
    it may be the simulator's code for a failure.
    """
    mask = np.zeros(len(y), dtype=bool)
    for extreme in (y.min(), y.max()):
        is_there = y == extreme
        # Halved, so that differences cannot overflow.
        others = y[~is_there] / 2
        is_crowd = is_there.sum() >= SMALLEST_CROWD and len(others) > 1
        if is_crowd and np.abs(others - extreme / 2).min() <= np.ptp(others):
            mask |= is_there
    return mask


def representatives(weights: Array) -> Array:
    """The rows that stand for some weighted points: each of weight 1, and a share of the rest."""
    crowded = np.flatnonzero(weights < 1)
    total = np.cumsum(weights[crowded])
    is_picked = np.diff(np.ceil(total - 1e-9), prepend=0) > 0
    return np.sort(np.concatenate([np.flatnonzero(weights >= 1), crowded[is_picked]]))


def is_crowded(weights: Array) -> bool:
    """Whether so many points are in crowds, by their `crowd_weights`, that they sway a fit."""
    return bool((weights < 1).sum() > FEW_CROWDED)


def thinned_rows(U: Array) -> Array:
    """The rows of some encoded points, with only `KEPT_OF_A_CROWD` or so from each crowd."""
    weights = crowd_weights(U)
    if not is_crowded(weights):
        return np.arange(len(U))
    return representatives(np.minimum(KEPT_OF_A_CROWD * weights, 1))


def thinned(data: Data) -> Data:
    """The data at its `thinned_rows`, so that no crowd sets the hyperparameters."""
    rows = thinned_rows(data.X)
    return data if len(rows) == len(data) else data.take(rows)
