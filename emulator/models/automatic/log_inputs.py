"""Inputs that span decades, which the automatic GP may see by their logarithms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emulator.models.regressors.problem import Problem
from emulator.numerics.arrays import Array

# Over a smaller ratio of largest to smallest, a warp does what the logarithm would.
LEAST_RATIO = 8


@dataclass(frozen=True)
class LogInputs:
    """Encoded columns to see by the input's logarithm, each with its lowest run over its span."""

    columns: tuple[int, ...] = ()
    offsets: tuple[float, ...] = ()

    def __call__(self, U: Array) -> Array:
        """The columns in the unit cube again. Below half the lowest run they go on straight, so
        that zero and negative values can still be predicted.
        """
        if not self.columns:
            return U
        U = U.copy()
        offsets = np.array(self.offsets)
        ratio = U[:, self.columns] / offsets + 1
        within = np.maximum(ratio, 0.5)
        beyond = np.maximum(2 * (ratio - within), -1e12)
        U[:, self.columns] = (np.log(within) + beyond) / np.log1p(1 / offsets)
        return U

    def slopes(self, U: Array) -> Array:
        """The derivative of each column by the one given, within the runs."""
        out = np.ones(U.shape)
        offsets = np.array(self.offsets)
        out[:, self.columns] = 1 / (U[:, self.columns] + offsets) / np.log1p(1 / offsets)
        return out


def _unevenness(u: Array) -> float:
    return float(np.mean((np.sort(u) - np.linspace(0, 1, len(u))) ** 2))


def decades_of(problem: Problem) -> LogInputs:
    """The positive inputs whose runs are spread more evenly on a log scale than on their own."""
    found = {}
    for column, owner in enumerate(problem.encoding.owners):
        entry = problem.encoding.inputs[owner]
        u = problem.U[:, column]
        offset = entry.low / entry.span
        if entry.log or entry.levels or not 1e-100 < offset < 1 / (LEAST_RATIO - 1):
            continue
        if _unevenness(np.log1p(u / offset) / np.log1p(1 / offset)) < _unevenness(u):
            found[column] = offset
    return LogInputs(tuple(found), tuple(found.values()))
