"""The log transform of inputs that span decades, which the automatic GP may choose to apply."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emulator.models.regressors.problem import Problem
from emulator.numerics.arrays import Array

# An input's highest run must be this many times its lowest. Over a smaller ratio, the kernel's
# input warping does what the logarithm would.
MIN_LOG_INPUT_RATIO = 8


@dataclass(frozen=True)
class LogInputs:
    """A log transform of some encoded columns, which maps the unit cube onto itself.

    An encoded value u = (x - low) / (high - low) becomes log(x / low) / log(high / low). With no
    columns, the transform is the identity.

    Attributes
    ----------
    columns
        The positions of the columns to transform.
    offsets
        For each of those columns, low / (high - low), so that x / low = u / offset + 1.
    """

    columns: tuple[int, ...] = ()
    offsets: tuple[float, ...] = ()

    def __call__(self, U: Array) -> Array:
        """Apply the log transform to encoded points U of shape (points, columns).

        Below half the lowest run the logarithm continues as its tangent, so that zero and negative
        inputs can still be predicted.
        """
        if not self.columns:
            return U
        U = U.copy()
        offsets = np.array(self.offsets)
        ratio = U[:, self.columns] / offsets + 1
        clipped = np.maximum(ratio, 0.5)
        tangent = np.maximum(2 * (ratio - clipped), -1e12)
        U[:, self.columns] = (np.log(clipped) + tangent) / np.log1p(1 / offsets)
        return U

    def derivatives(self, U: Array) -> Array:
        """The derivative of each transformed column by the original one; shaped like U.

        It is 1 for columns that are not transformed. U must lie within the range of the runs.
        """
        derivatives = np.ones(U.shape)
        offsets = np.array(self.offsets)
        derivatives[:, self.columns] = 1 / (U[:, self.columns] + offsets) / np.log1p(1 / offsets)
        return derivatives


def _distance_from_uniform(u: Array) -> float:
    """The mean squared distance between the sorted values u and an even grid on [0, 1]."""
    return float(np.mean((np.sort(u) - np.linspace(0, 1, len(u))) ** 2))


def propose_log_inputs(problem: Problem) -> LogInputs:
    """The log transform of the inputs that look as if they were sampled on a log scale.

    These are the positive inputs that span a ratio over `MIN_LOG_INPUT_RATIO`, and whose runs are
    closer to uniform after the transform than before. Inputs that are categorical, or already
    declared logarithmic, are left alone.
    """
    offsets = {}
    for column, owner in enumerate(problem.encoding.owners):
        entry = problem.encoding.inputs[owner]
        offset = entry.low / entry.span
        spans_wide_ratio = 1e-100 < offset < 1 / (MIN_LOG_INPUT_RATIO - 1)
        if entry.log or entry.levels or not spans_wide_ratio:
            continue
        u = problem.U[:, column]
        logged = np.log1p(u / offset) / np.log1p(1 / offset)
        if _distance_from_uniform(logged) < _distance_from_uniform(u):
            offsets[column] = offset
    return LogInputs(tuple(offsets), tuple(offsets.values()))
