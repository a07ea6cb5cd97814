"""By how much a condition holds according to an emulator, and how sure that is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from emulator.checks.errors import EmulatorError
from emulator.design.marginals import Space
from emulator.formulas.conditions import Condition
from emulator.models.regressors.interface import half_width
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# Margins are kept within this, so that one that is infinite can be calculated with.
LARGEST = 1e150


class Beliefs(NamedTuple):
    """Each (conditions, points). `shifts` (conditions, outputs, points) is what one sd of each
    output's error does to the margin, and `noise` the sd that a run's noise gives it.
    """

    margin: Array
    shifts: Array
    noise: Array

    @property
    def sd(self) -> Array:
        """Of the margin, from the emulator's error."""
        return np.hypot.reduce(self.shifts, axis=1, initial=0.0)


def chance_above_zero(mean: Array, sd: Array) -> Array:
    """For normal variables, some of which may be certain."""
    with np.errstate(over="ignore"):
        return np.where(sd > 0, ndtr(mean / np.maximum(sd, 1e-300)), mean >= 0)


def names_of(model: Surrogate) -> list[str]:
    """All that a condition may name."""
    return [*model.inputs, *model.constraints.constants, *model.outputs]


@dataclass(frozen=True, eq=False)
class Margins:
    """Some conditions, judged by a model of just the outputs that they name."""

    whole: Surrogate
    space: Space
    conditions: Sequence[Condition]

    @cached_property
    def outputs(self) -> list[str]:
        """Those that are named."""
        named = set().union(*(condition.names for condition in self.conditions))
        for block in self.whole.blocks:
            if block.failed and named & {self.whole.outputs[k] for k in block.columns}:
                raise EmulatorError(f"{block.name} could not be fitted. {block.part.summary[0]}")
        return [name for name in self.whole.outputs if name in named]

    @cached_property
    def model(self) -> Surrogate:
        """Of `outputs`."""
        return self.whole.select(self.outputs)

    def given(self, X: Array, Y: Array) -> Array:
        """The margins (conditions, points) if `outputs` were Y: negative where one fails."""
        limits = self.whole.constraints
        values: dict[str, Any] = limits.values(self.space, X) | dict(
            zip(self.outputs, Y.T, strict=True)
        )
        found = np.empty((len(self.conditions), len(X)))
        for row, condition in zip(found, self.conditions, strict=True):
            holds, margin = condition.judge(values, limits.levels(self.space))
            row[:] = np.where(holds | (margin < 0), margin, -1e-300)
        return found.clip(-LARGEST, LARGEST)

    def mean(self, X: Array) -> Array:
        """The margins at the emulator's mean."""
        return self.given(X, self.model.mean(X))

    def beliefs(self, X: Array, level: float = 0.95) -> Beliefs:
        """Linearised over each output's interval, which may be lopsided and heavy-tailed."""
        p = self.model.predict(X, noise=False, level=level)
        shifts, noise = np.zeros((2, len(self.conditions), len(self.outputs), len(X)))
        margin = self.given(X, p.mean)
        for k, name in enumerate(self.outputs):
            one = np.arange(len(self.outputs)) == k
            low, high = (self.given(X, np.where(one, end, p.mean)) for end in (p.lower, p.upper))
            shifts[:, k] = (high - low) / (2 * half_width(level, np.inf))
            noise[:, k] = self.given(X, p.mean + one * p.noise_sd) - margin
            part = self.model.select([name]).blocks[0].part
            # Noise that no replicate has shown to be chance may be detail that the emulator misses.
            if not getattr(part, "noise_is_random", False):
                shifts[:, k] = np.copysign(np.hypot(shifts[:, k], noise[:, k]), shifts[:, k])
                noise[:, k] = 0
        return Beliefs(margin, shifts, np.hypot.reduce(noise, axis=1, initial=0.0))

    def correlations(self, X: Array) -> tuple[Array, Array]:
        """Each output's errors' correlation between points, and a run's noise relative to them."""
        C = self.model.covariance(X, noise=False)
        variance = C.diagonal(0, 1, 2) + 1e-300
        noise = self.model.predict(X).noise_sd.T ** 2 / variance
        sd = np.sqrt(variance)
        return np.clip(C / sd[:, :, None] / sd[:, None, :], -1, 1), noise + 1e-6
