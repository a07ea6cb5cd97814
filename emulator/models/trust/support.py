"""Where a model's runs are, and where it has none to go by."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from emulator.design.distribution import InputDistribution
from emulator.numerics.arrays import Array, evenly_spaced_rows

# Neighbours are sought among at most this many runs.
MOST_RUNS = 5000


@dataclass(frozen=True, eq=False)
class Support:
    """Encoded runs U, and a mask of those that gave no value."""

    U: Array
    failed: Array

    @cached_property
    def _thinned(self) -> tuple[KDTree, Array]:
        rows = evenly_spaced_rows(len(self.U), MOST_RUNS)
        return KDTree(self.U[rows]), self.failed[rows]

    def among_failures(self, U: Array) -> Array:
        """Which points lie past every run that worked towards some that failed, or have only
        failures for their three nearest runs.
        """
        good = self.U[~self.failed]
        bad = self.U[self.failed]
        if not (len(good) and len(bad) and U.shape[1]):
            return np.zeros(len(U), dtype=bool)
        reach = min(0.05, 1 / len(self.U))
        low = good.min(axis=0) - reach
        high = good.max(axis=0) + reach
        past = ((low > U) & (bad.min(axis=0) < low)) | ((high < U) & (bad.max(axis=0) > high))
        tree, failed = self._thinned
        return np.asarray(past.any(axis=1) | failed[tree.query(U, 3)[1]].all(axis=1))


def tied_columns(U: Array) -> Array:
    """Columns whose runs leave most of their box empty, as fractions that sum to one do.

    Either a combination of them hardly varies, or points made by shuffling each column often lie
    farther from every run than the runs lie from each other. Both allow for chance.
    """
    U = np.unique(U, axis=0)
    U = U[evenly_spaced_rows(len(U), MOST_RUNS)]
    varying = np.flatnonzero(np.ptp(U, axis=0) > 0)
    n, _ = U.shape
    d = len(varying)
    if d < 2 or n < d + 5:
        return varying[:0]
    U = U[:, varying]
    values, vectors = np.linalg.eigh(np.corrcoef(U.T))
    leading = varying[np.abs(vectors[:, 0]) > 0.3 * np.abs(vectors[:, 0]).max()]
    # The least eigenvalue that independent columns give (Marchenko and Pastur 1967).
    if values[0] < 0.1 * (1 - np.sqrt(d / n)) ** 2:
        return leading
    rng = np.random.default_rng(0)
    ranks = np.column_stack([np.searchsorted(np.sort(u), u) / n for u in U.T])
    tree = KDTree(ranks)
    shuffled = InputDistribution.resample_runs(ranks, 500, rng, jointly=False)
    usual = np.quantile(tree.query(ranks[evenly_spaced_rows(n, 500)], 2)[0][:, 1], 0.95)
    return varying if (tree.query(shuffled)[0] > 1.25 * usual).mean() > 0.2 else varying[:0]
