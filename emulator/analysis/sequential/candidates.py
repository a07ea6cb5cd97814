"""What every goal does with its candidate points.

A batch is chosen greedily. After each choice the covariance is updated as if that run had come
back at its predicted mean, which keeps the batch apart.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

CANDIDATES = 1024


# A point with a higher chance of failing is proposed only if no other is left.
RISKIEST = 0.1


def chance_of_working(model: Surrogate, failed: Array) -> Callable[[Array], Array]:
    """A weight for points: their chance of working, or 0 where that is poor. It also falls to 0
    half-way to a run that failed, and is -1 where a constraint is broken.
    """
    worked = np.isfinite(model.Y).any(axis=1)
    failed = np.vstack([failed, model.X[~worked]])
    good, bad = (KDTree(model.encoding.encode(values)) for values in (model.X[worked], failed))
    # Where runs fail at random, no point is much safer than the safest run.
    most = RISKIEST + 1.5 * model.domain.crash_probability(model.X[worked][:2000]).min()

    def chance(points: Array) -> Array:
        weight = np.ones(len(points))
        if len(failed):
            U = model.encoding.encode(points)
            failure = model.domain.crash_probability(points)
            apart = 2 * (1 - good.query(U)[0] / np.maximum(bad.query(U)[0], 1e-12))
            weight = np.clip(apart, 0, 1) * (1 - failure) * (failure < most)
        return np.where(model.domain.allows(points), weight, -1)

    return chance


def unused(points: Array, *taken: Array) -> Array:
    """Which points have not been run, and are not a repeat of an earlier one."""
    seen = {tuple(row) for rows in taken for row in rows[-100_000:].tolist()}
    fresh = []
    for row in map(tuple, points.tolist()):
        fresh.append(row not in seen)
        seen.add(row)
    return np.array(fresh)


def best_free(gain: Array, chance: Array, free: Array) -> int:
    """The free point with most to gain: one that is likely to fail only if no other is left."""
    return int(np.where(free, np.where(chance > 0, chance * gain, -1), -2).argmax())


def observe(C: Array, noise: Array, at: int) -> None:
    """Update covariances (outputs, points, points) for a run at one of the points."""
    for matrix, variance in zip(C, noise[:, at], strict=True):
        matrix -= np.outer(matrix[at], matrix[at] / (max(matrix[at, at], 0) + variance))
