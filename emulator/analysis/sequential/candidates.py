"""What every acquisition function does with its candidate points.

A batch is chosen greedily. After each choice the covariance is updated as if that run had come
back at its predicted mean (the kriging believer), which keeps the batch apart. Runs that are still
pending are treated as the batch's first choices.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from emulator.analysis.common.crashes import CrashRisk
from emulator.design.distribution import InputDistribution
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

CANDIDATES = 1024
# A point repeats another if it is within this share of the candidates' extent of it.
LEAST_DISTANCE = 2e-4
# Candidates are compared with at most this many of the latest runs.
MOST_RUNS = 100_000


class OtherRuns(NamedTuple):
    """`Coded` points that are not among an emulator's runs, but must not be proposed.

    Attributes
    ----------
    failed
        Points at which the simulator failed.
    pending, pending_levels
        Points that are being run, and the fidelity level of each.
    """

    failed: Array
    pending: Array
    pending_levels: Array


@dataclass(frozen=True, eq=False)
class Candidates:
    """The points from which a batch is chosen. Make them with `of`.

    Attributes
    ----------
    X
        (points, inputs): first those that are pending, and then the candidates.
    pending
        The number that are pending.
    weight
        (points,): the factor on each one's acquisition value. It is the chance that its run works,
        and 0 if a crash is too likely or a constraint is broken.
    is_allowed
        (points,): true for a candidate that meets the constraints.
    U
        (points, columns): the encoded points, in units of their own extent.
    locate
        Gives that form of any `Coded` points.
    """

    X: Array
    pending: int
    weight: Array
    is_allowed: Array
    U: Array
    locate: Callable[[Array], Array]

    @classmethod
    def of(
        cls,
        surrogate: Surrogate,
        distribution: InputDistribution,
        points: Array,
        others: OtherRuns,
        is_bold: bool = False,
    ) -> Candidates:
        """Some `Coded` points as candidates. `is_bold` is as for `CrashRisk.success_weight`."""
        X = np.vstack([others.pending, points])
        is_allowed = distribution.allows(X) & (np.arange(len(X)) >= len(others.pending))
        weight = CrashRisk(surrogate, others.failed).success_weight(X, is_bold) * is_allowed
        extent = np.ptp(surrogate.encoding.encode(points), axis=0) if len(points) else 0.0
        unit = np.where(extent > 0, extent, 1.0)

        def locate(coded: Array) -> Array:
            return surrogate.encoding.encode(coded) / unit

        return cls(X, len(others.pending), weight, is_allowed, locate(X), locate)

    def new_to(self, *taken: Array) -> Array:
        """A mask of the allowed candidates that repeat no row of the `Coded` arrays `taken`."""
        runs = self.locate(np.vstack(taken)[-MOST_RUNS:])
        distances = KDTree(runs).query(self.U, distance_upper_bound=LEAST_DISTANCE)[0]
        return self.is_allowed & np.isinf(distances)

    def apart_from(self, row: int, distance: float = LEAST_DISTANCE) -> Array:
        """A mask of the points that lie at least this far from one of them."""
        return np.linalg.norm(self.U - self.U[row], axis=1) >= distance

    def choose(
        self,
        available: Array,
        runs: int,
        acquisition: Callable[[Array], Array],
        take: Callable[[int], None],
    ) -> Array:
        """The `Coded` points of a greedy batch of up to `runs`, from those that are `available`.

        `acquisition` is given the mask of the candidates that are left, and returns every point's
        value. `take` is told the row of each pending point, and then of each choice.
        """
        chosen: list[int] = []
        for row in range(self.pending):
            take(row)
            available = available & self.apart_from(row)
        while len(chosen) < runs and available.any():
            row = best_candidate(acquisition(available), self.weight, available)
            chosen.append(row)
            take(row)
            available = available & self.apart_from(row)
        return self.X[chosen]


def best_candidate(acquisition: Array, weight: Array, available: Array) -> int:
    """The position of the `available` candidate with the greatest acquisition value x weight.

    One whose weight is zero is taken only if no other is available.
    """
    value = np.where(weight > 0, weight * acquisition, -1)
    return int(np.where(available, value, -2).argmax())


def error_correlations(surrogate: Surrogate, X: Array) -> tuple[Array, Array]:
    """How the emulator's errors at some points go together.

    Returns
    -------
    correlation
        (outputs, points, points), of each output's predictive distribution.
    noise_ratio
        (outputs, points): a run's noise variance over the predictive variance.
    """
    C = surrogate.covariance(X, noise=False)
    variance = C.diagonal(0, 1, 2) + 1e-300
    noise_ratio = surrogate.predict(X).noise_sd.T ** 2 / variance
    sd = np.sqrt(variance)
    return np.clip(C / sd[:, :, None] / sd[:, None, :], -1, 1), noise_ratio + 1e-6


def condition_on_run(C: Array, noise: Array, chosen: int) -> None:
    """Update covariances (outputs, points, points) in place for a run at the point `chosen`.

    `noise` (outputs, points) is a run's noise variance.
    """
    for matrix, noise_variance in zip(C, noise[:, chosen], strict=True):
        row = matrix[chosen]
        matrix -= np.outer(row, row / (max(row[chosen], 0) + noise_variance))
