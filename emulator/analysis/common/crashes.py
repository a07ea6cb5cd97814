"""How safe a point is from the crashes that runs have met."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# A point is safe if its probability of crashing is under this,
CRASH_LIMIT = 0.1
# and it is at most this many times as far from a run that worked as from one that failed.
DISTANCE_RATIO_LIMIT = 2 / 3
# A design with no more chance than this of crashing needs no run nearby to vouch for it.
NEGLIGIBLE_CRASH = 0.01
# A run that seeks an optimum may take this much more risk, as optima often lie at the edge.
BOLDNESS = 0.2


@dataclass(frozen=True, eq=False)
class CrashRisk:
    """The evidence that a run would crash: the crash classifier, and the nearest runs.

    The nearest runs matter where too few have failed for the classifier to find a pattern.

    Attributes
    ----------
    surrogate
        The emulator. Its runs that gave none of its outputs have failed, at every fidelity.
    also_failed
        `Coded` points of further failures.
    """

    surrogate: Surrogate
    also_failed: Array

    def success_weight(self, X: Array, is_bold: bool = False) -> Array:
        """The probability (points,) that a run does not crash, lowered near runs that failed.

        It falls to 0 half-way from a run that worked to one that failed. It is also 0 where a
        crash is likelier than `CRASH_LIMIT`; or if `is_bold`, than that and `BOLDNESS`.
        """
        if not len(self._failed):
            return np.ones(len(X))
        crash = self.surrogate.domain.crash_probability(X)
        nearness = np.clip(2 * (1 - self._distance_ratio(X)), 0, 1)
        limit = self._crash_limit + (BOLDNESS if is_bold else 0)
        return np.where(crash < limit, nearness * (1 - crash), 0.0)

    def excess(self, X: Array) -> Array:
        """How far each point is from being safe; 0 if it is, as a run that worked always is."""
        if not len(self._failed):
            return np.zeros(len(X))
        ratio = self._distance_ratio(X)
        crash_probability = self.surrogate.domain.crash_probability
        # An optimiser finds where the classifier is wrong, so a design may also be no likelier to
        # crash than the nearest run that worked, unless that is next to impossible.
        nearest = self._worked[self._trees[0].query(self.surrogate.encoding.encode(X))[1]]
        slight = self._crash_limit - CRASH_LIMIT + NEGLIGIBLE_CRASH
        limit = np.clip(crash_probability(nearest), slight, self._crash_limit)
        too_likely = crash_probability(X) - limit
        excess = np.maximum(too_likely, 0) + np.clip(ratio - DISTANCE_RATIO_LIMIT, 0, 10)
        excess += self.surrogate.domain.among_failures(X) + self._overreach(X)
        return np.where(ratio < 1e-9, 0.0, excess)

    @cached_property
    def _worked(self) -> Array:
        X, crashed = self.surrogate.runs_at_every_level
        return X[~crashed]

    @cached_property
    def _failed(self) -> Array:
        X, crashed = self.surrogate.runs_at_every_level
        return np.vstack([self.also_failed, X[crashed]])

    @cached_property
    def _crash_limit(self) -> float:
        """`CRASH_LIMIT`, raised where runs crash at random and so no point is much safer."""
        least = self.surrogate.domain.crash_probability(self._worked[:2000]).min()
        return float(CRASH_LIMIT + 1.5 * least)

    @cached_property
    def _trees(self) -> tuple[KDTree, KDTree]:
        encode = self.surrogate.encoding.encode
        return KDTree(encode(self._worked)), KDTree(encode(self._failed))

    def _overreach(self, X: Array) -> Array:
        """How far points lie past all the runs that worked, where a failed run does too."""
        U = self.surrogate.encoding.encode(X)
        worked, failed = self._trees
        above = np.maximum(U - worked.maxes, 0) * (failed.maxes > worked.maxes)
        below = np.maximum(worked.mins - U, 0) * (failed.mins < worked.mins)
        return (above + below).sum(axis=1)

    def _distance_ratio(self, X: Array) -> Array:
        """The distance to the nearest run that worked, over that to the nearest that failed."""
        U = self.surrogate.encoding.encode(X)
        to_worked, to_failed = (tree.query(U)[0] for tree in self._trees)
        return to_worked / np.maximum(to_failed, 1e-12)
