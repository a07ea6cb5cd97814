"""What every acquisition function does with its candidate points.

A batch is chosen greedily. After each choice the covariance is updated as if that run had come
back at its predicted mean (the kriging believer), which keeps the batch apart.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

CANDIDATES = 1024
# A point with a higher probability of crashing is proposed only if no other is left.
CRASH_LIMIT = 0.1


def success_weight(surrogate: Surrogate, failed: Array) -> Callable[[Array], Array]:
    """A function from `Coded` points to the factor (points,) on their acquisition value.

    The factor is the probability that a run does not crash, or 0 if a crash is too likely. It also
    falls to 0 half-way from a run that worked to one that failed, whether in training or in
    `failed`. It is -1 where a constraint is broken.
    """
    domain = surrogate.domain
    encode = surrogate.encoding.encode
    worked = surrogate.X[~domain.crashed]
    failed = np.vstack([failed, surrogate.X[domain.crashed]])
    near_worked = KDTree(encode(worked))
    near_failed = KDTree(encode(failed))
    # Where runs crash at random, no point is much safer than the safest run.
    crash_limit = CRASH_LIMIT + 1.5 * domain.crash_probability(worked[:2000]).min()

    def weight(points: Array) -> Array:
        factor = np.ones(len(points))
        if len(failed):
            U = encode(points)
            crash = domain.crash_probability(points)
            distance_ratio = near_worked.query(U)[0] / np.maximum(near_failed.query(U)[0], 1e-12)
            factor = np.clip(2 * (1 - distance_ratio), 0, 1) * (1 - crash) * (crash < crash_limit)
        return np.where(domain.allows(points), factor, -1)

    return weight


def is_new(points: Array, *taken: Array) -> Array:
    """A mask of the points that equal no row of the arrays `taken`, and no earlier point."""
    seen = {tuple(row) for rows in taken for row in rows[-100_000:].tolist()}
    mask = []
    for row in map(tuple, points.tolist()):
        mask.append(row not in seen)
        seen.add(row)
    return np.array(mask)


def best_candidate(acquisition: Array, weight: Array, available: Array) -> int:
    """The position of the `available` candidate with the greatest acquisition value x weight.

    One whose `success_weight` is not positive is taken only if no other is available.
    """
    value = np.where(weight > 0, weight * acquisition, -1)
    return int(np.where(available, value, -2).argmax())


def condition_on_run(C: Array, noise: Array, chosen: int) -> None:
    """Update covariances (outputs, points, points) in place for a run at the point `chosen`.

    `noise` (outputs, points) is a run's noise variance.
    """
    for matrix, noise_variance in zip(C, noise[:, chosen], strict=True):
        row = matrix[chosen]
        matrix -= np.outer(row, row / (max(row[chosen], 0) + noise_variance))
