"""Finding the parts of the inputs' box that have no successful runs to support a prediction."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from emulator.design.distribution import InputDistribution
from emulator.models.data.encoding import design_margin
from emulator.numerics.arrays import Array, evenly_spaced_rows

# Neighbours are sought among at most this many runs.
MOST_RUNS = 5000


@dataclass(frozen=True, eq=False)
class Support:
    """Where the training runs worked, and where they failed.

    Attributes
    ----------
    U
        (runs, columns): the encoded training points.
    failed
        (runs,): true for a run that lacks a value.
    """

    U: Array
    failed: Array

    @property
    def has_failed_region(self) -> bool:
        """Whether some runs failed and some worked, at points that can be told apart."""
        return bool(self.failed.any() and not self.failed.all() and self.U.shape[1])

    @cached_property
    def subsample(self) -> tuple[Array, Array]:
        """At most `MOST_RUNS` of the runs (runs, columns), and the mask of those that failed."""
        rows = evenly_spaced_rows(len(self.U), MOST_RUNS)
        return self.U[rows], self.failed[rows]

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The ends (columns,) of the successful runs' box; infinite if no failure lies beyond."""
        successes = self.U[~self.failed]
        failures = self.U[self.failed]
        margin = design_margin(len(self.U))
        low = successes.min(axis=0) - margin
        high = successes.max(axis=0) + margin
        return (
            np.where(failures.min(axis=0) < low, low, -np.inf),
            np.where(failures.max(axis=0) > high, high, np.inf),
        )

    def among_failures(self, U: Array) -> Array:
        """A mask (points,) of the encoded points U that lie in a region of failed runs.

        That is so if a point's three nearest runs all failed, or if it lies outside the `box`.
        """
        if not self.has_failed_region:
            return np.zeros(len(U), dtype=bool)
        low, high = self.box
        _, failed = self.subsample
        _, nearest = self._tree.query(U, 3)
        return np.asarray(((low > U) | (high < U)).any(axis=1) | failed[nearest].all(axis=1))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.subsample[0])


def tied_columns(U: Array) -> Array:
    """The indices of the columns of U (runs, columns) that depend strongly on one another.

    Such runs leave most of their box empty, as fractions that sum to one do. A nearly constant
    linear combination gives the columns that take part in it, and any other dependence gives all
    that vary. The result is empty if there is neither, or there are too few runs to tell.
    """
    U = np.unique(U, axis=0)
    U = U[evenly_spaced_rows(len(U), MOST_RUNS)]
    varying = np.flatnonzero(np.ptp(U, axis=0) > 0)
    no_columns = varying[:0]
    n = len(U)
    d = len(varying)
    if d < 2 or n < d + 5:
        return no_columns
    U = U[:, varying]
    eigenvalues, eigenvectors = np.linalg.eigh(np.corrcoef(U.T))
    # The least eigenvalue that independent columns give (Marchenko and Pastur 1967).
    least_by_chance = (1 - np.sqrt(d / n)) ** 2
    if eigenvalues[0] < 0.1 * least_by_chance:
        loadings = np.abs(eigenvectors[:, 0])
        return varying[loadings > 0.3 * loadings.max()]
    return varying if _shuffling_leaves_the_runs(U) else no_columns


def _shuffling_leaves_the_runs(U: Array) -> bool:
    """Whether resampling each column of U on its own often gives points far from every run.

    Distances are between ranks. Far is 1.25 times the 95th percentile of the distance from a run to
    its nearest neighbour, and often is over a fifth of the time.
    """
    n = len(U)
    ranks = np.column_stack([np.searchsorted(np.sort(u), u) / n for u in U.T])
    tree = KDTree(ranks)
    # A run's nearest point is itself, so its neighbour is the second.
    run_distances, _ = tree.query(ranks[evenly_spaced_rows(n, 500)], 2)
    far = 1.25 * np.quantile(run_distances[:, 1], 0.95)
    rng = np.random.default_rng(0)
    shuffled = InputDistribution.resample_runs(ranks, 500, rng, jointly=False)
    shuffled_distances, _ = tree.query(shuffled)
    return bool((shuffled_distances > far).mean() > 0.2)
