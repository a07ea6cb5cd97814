"""The runs of one output, grouped by unique input point and put in a canonical order.

Points are ranked by their output. Subsets and folds taken along that ranking are stratified, and
do not depend on the order of the rows or columns, or on any units.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.gp.data import Data, distinct_points, group
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform, root_mean_square
from emulator.numerics.arrays import Array, evenly_spaced_rows

# Kernels and transforms are compared on at most this many unique points.
SEARCH_POINTS = 400
# The best ones' hyperparameters are then refined on at most this many.
REFINE_POINTS = 1500


@dataclass(frozen=True, eq=False)
class UniquePoints:
    """A problem's runs, grouped by unique input point. Its length is the number of those points.

    Attributes
    ----------
    problem
        The runs and the options.
    point
        (runs,): the index of each run's point. Points are numbered by increasing mean output.
    rows
        The runs to fit, sorted by point. Each point has only one, unless the noise is known or the
        runs are `replicated`.
    relative_sd
        (runs,): each run's known noise sd over the root mean square of them all, or else ones.
    replicated
        Whether any runs at one point have different outputs.
    """

    problem: Problem
    point: Array
    rows: Array
    relative_sd: Array
    replicated: bool

    @classmethod
    def of(cls, problem: Problem) -> UniquePoints:
        """Group a problem's runs by input point, and rank the points by their mean output.

        Raises `EmulatorError` if runs at one point differ although the options say `noise: none`.
        """
        U = problem.U
        y = problem.y
        first_run, point = distinct_points(U)
        means = np.bincount(point, y) / np.bincount(point)
        # Ties go by the distance from the origin, which does not depend on the columns' order.
        tie_breaker = np.round((U[first_run] ** 2).sum(axis=1), 9)
        rank = np.argsort(np.lexsort([tie_breaker, means]))
        deviation = np.abs(y - y[first_run][point])
        replicated = bool(deviation.max() > 1e-12 * np.ptp(y))
        if replicated and problem.options.noise == "none":
            row = int(deviation.argmax())
            one, other = np.flatnonzero(problem.used)[[first_run[point[row]], row]] + 1
            raise EmulatorError(
                f"Runs {one} and {other} have the same inputs and different "
                "outputs, so `noise: none` cannot hold. Use `noise: auto`."
            )
        rows = np.arange(len(y)) if replicated or problem.sd is not None else first_run
        rows = rows[np.lexsort([y[rows], rank[point[rows]]])]
        relative_sd = np.ones(len(y))
        if problem.sd is not None:
            relative_sd = np.maximum(problem.sd / root_mean_square(problem.sd), 1e-6)
        return cls(problem, rank[point], rows, relative_sd, replicated)

    def __len__(self) -> int:
        return int(self.point[self.rows[-1]]) + 1

    @property
    def noise_is_measured(self) -> bool:
        """Whether the noise level is given by the user, or measured by replicates that differ."""
        return self.replicated or self.problem.sd is not None

    def rows_of(self, points: int) -> Array:
        """The indices of the runs at up to `points` unique points, spread evenly by output rank."""
        if points >= len(self):
            return self.rows
        chosen = np.zeros(len(self), dtype=bool)
        chosen[evenly_spaced_rows(len(self), points)] = True
        return self.rows[chosen[self.point[self.rows]]]

    def data(self, transform: Transform, points: int | None = None) -> Data:
        """A GP's training data: transformed outputs, reduced to sufficient statistics by point.

        It has all the unique points in rank order, or at most `points` spread evenly by rank.
        """
        rows = self.rows_of(points or len(self))
        z = transform.forward(self.problem.y[rows])
        return group(self.problem.U[rows], z, self.relative_sd[rows])
