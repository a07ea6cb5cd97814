"""The runs of one output, gathered by point and put in an order of their own.

Points are ranked by their output. Subsets and folds taken along that ranking are stratified, and
do not depend on the order of the rows or columns, or on any units.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.gp.data import Data, distinct_points, group
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform, size_of
from emulator.numerics.arrays import Array, evenly

# Kernels are compared on at most the first number of points, and refined on the second.
SEARCH_POINTS = 400
REFINE_POINTS = 1500


@dataclass(frozen=True, eq=False)
class UniquePoints:
    """`point` is each run's point, by rank. `rows` are the runs to use, in that order.

    relative_sd: each run's known noise sd over their root mean square, or ones.
    replicated: whether runs at one point differ. If none do, the repeats are left out.
    """

    problem: Problem
    point: Array
    rows: Array
    relative_sd: Array
    replicated: bool

    @classmethod
    def of(cls, problem: Problem) -> UniquePoints:
        """Rank and gather a problem's runs."""
        U = problem.U
        y = problem.y
        first, point = distinct_points(U)
        means = np.bincount(point, y) / np.bincount(point)
        rank = np.argsort(np.lexsort([np.round((U[first] ** 2).sum(axis=1), 9), means]))
        replicated = bool(np.abs(y - y[first][point]).max() > 1e-12 * np.ptp(y))
        if replicated and problem.options.noise == "none":
            row = int(np.abs(y - y[first][point]).argmax())
            one, other = np.flatnonzero(problem.used)[[first[point[row]], row]] + 1
            raise EmulatorError(
                f"Runs {one} and {other} have the same inputs and different "
                "outputs, so `noise: none` cannot hold. Use `noise: auto`."
            )
        rows = np.arange(len(y)) if replicated or problem.sd is not None else first
        rows = rows[np.lexsort([y[rows], rank[point[rows]]])]
        relative = np.ones(len(y))
        if problem.sd is not None:
            relative = np.maximum(problem.sd / size_of(problem.sd), 1e-6)
        return cls(problem, rank[point], rows, relative, replicated)

    def __len__(self) -> int:
        return int(self.point[self.rows[-1]]) + 1

    def rows_of(self, points: int) -> Array:
        """The runs of at most this many points, spread evenly over the ranking."""
        if points >= len(self):
            return self.rows
        chosen = np.zeros(len(self), dtype=bool)
        chosen[evenly(len(self), points)] = True
        return self.rows[chosen[self.point[self.rows]]]

    def data(self, transform: Transform, points: int | None = None) -> Data:
        """All the points, or at most this many, on the scale of a transform."""
        rows = self.rows_of(points or len(self))
        z = transform.forward(self.problem.y[rows])
        return group(self.problem.U[rows], z, self.relative_sd[rows])
