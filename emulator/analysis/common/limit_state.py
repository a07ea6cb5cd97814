"""Limit-state functions: by how much users' conditions hold according to an emulator.

A condition's margin is positive where it holds and negative where it does not. That of
`stress <= 250` is 250 - stress, so the limit state is the surface on which the margin is zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from emulator.checks.errors import EmulatorError
from emulator.design.distribution import InputDistribution
from emulator.formulas.conditions import Condition
from emulator.models.regressors.interface import half_width
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# An infinite margin is cut to this, so that it can be calculated with.
LARGEST_MARGIN = 1e150


class MarginMoments(NamedTuple):
    """A normal approximation to some conditions' margins at some points.

    Attributes
    ----------
    mean
        (conditions, points): the margin at the emulator's mean.
    shifts
        (conditions, outputs, points): its change when one output is off by one predictive sd.
    noise_sd
        (conditions, points): its sd from the simulator's noise.
    """

    mean: Array
    shifts: Array
    noise_sd: Array

    @property
    def sd(self) -> Array:
        """The margin's sd (conditions, points) from the emulator's error, outputs independent."""
        return np.hypot.reduce(self.shifts, axis=1, initial=0.0)


def probability_nonnegative(mean: Array, sd: Array) -> Array:
    """P(X >= 0) for normal variables X of these means and sds. An sd may be zero."""
    with np.errstate(over="ignore"):
        return np.where(sd > 0, ndtr(mean / np.maximum(sd, 1e-300)), mean >= 0)


@dataclass(frozen=True, eq=False)
class LimitStates:
    """The margins of some conditions on inputs and outputs, as functions of `Coded` points.

    Attributes
    ----------
    whole
        The emulator of all the outputs.
    distribution
        The inputs, which give the conditions their names, levels and constants.
    conditions
        The conditions.
    """

    whole: Surrogate
    distribution: InputDistribution
    conditions: Sequence[Condition]

    @cached_property
    def outputs(self) -> list[str]:
        """The outputs that the conditions mention. One that could not be fitted is an error."""
        named = set().union(*(condition.names for condition in self.conditions))
        for block in self.whole.blocks:
            if block.failed and named & {self.whole.outputs[k] for k in block.columns}:
                raise EmulatorError(f"{block.name} could not be fitted. {block.part.summary[0]}")
        return [name for name in self.whole.outputs if name in named]

    @cached_property
    def surrogate(self) -> Surrogate:
        """The emulator of just the `outputs` that the conditions mention."""
        return self.whole.select(self.outputs)

    def margins(self, X: Array, Y: Array) -> Array:
        """The margins (conditions, points) at inputs X, if `outputs` took the values Y."""
        values = self.distribution.namespace(X) | dict(zip(self.outputs, Y.T, strict=True))
        margins = np.empty((len(self.conditions), len(X)))
        for row, condition in zip(margins, self.conditions, strict=True):
            holds, margin = condition.holds_and_margin(values, self.distribution.levels)
            # A strict inequality fails at a margin of zero, which must then count as negative.
            row[:] = np.where(holds | (margin < 0), margin, -1e-300)
        return margins.clip(-LARGEST_MARGIN, LARGEST_MARGIN)

    def mean(self, X: Array) -> Array:
        """The margins (conditions, points) at the emulator's mean."""
        return self.margins(X, self.surrogate.mean(X))

    def moments(self, X: Array, level: float = 0.95) -> MarginMoments:
        """The margins' means and uncertainty, by a secant across each output's interval.

        The interval is that of probability `level`, which may be lopsided and heavy-tailed.
        """
        prediction = self.surrogate.predict(X, noise=False, level=level)
        mean = self.margins(X, prediction.mean)
        shifts = np.zeros((len(self.conditions), len(self.outputs), len(X)))
        noise = np.zeros_like(shifts)
        for k, name in enumerate(self.outputs):
            is_this_output = np.arange(len(self.outputs)) == k
            low = self.margins(X, np.where(is_this_output, prediction.lower, prediction.mean))
            high = self.margins(X, np.where(is_this_output, prediction.upper, prediction.mean))
            shifts[:, k] = (high - low) / (2 * half_width(level, np.inf))
            noisy = prediction.mean + is_this_output * prediction.noise_sd
            noise[:, k] = self.margins(X, noisy) - mean
            # Noise that no replicate has shown to be random may be detail that the emulator misses.
            if not self.surrogate.select([name]).blocks[0].part.noise_is_random:
                shifts[:, k] = np.copysign(np.hypot(shifts[:, k], noise[:, k]), shifts[:, k])
                noise[:, k] = 0
        return MarginMoments(mean, shifts, np.hypot.reduce(noise, axis=1, initial=0.0))

    def error_correlations(self, X: Array) -> tuple[Array, Array]:
        """How the emulator's errors at some points go together, for choosing a batch of runs.

        Returns
        -------
        correlation
            (outputs, points, points), of each output's predictive distribution.
        noise_ratio
            (outputs, points): a run's noise variance over the predictive variance.
        """
        C = self.surrogate.covariance(X, noise=False)
        variance = C.diagonal(0, 1, 2) + 1e-300
        noise_ratio = self.surrogate.predict(X).noise_sd.T ** 2 / variance
        sd = np.sqrt(variance)
        return np.clip(C / sd[:, :, None] / sd[:, None, :], -1, 1), noise_ratio + 1e-6
