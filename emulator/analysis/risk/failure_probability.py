"""The probability of failure, or of any other event, under an emulator.

Subset simulation finds where the event happens, and importance sampling then measures it. The
interval allows for both the sampling error and the emulator's error.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emulator.analysis.common.limit_state import (
    LARGEST_MARGIN,
    LimitStates,
    MarginMoments,
    probability_nonnegative,
)
from emulator.analysis.risk.importance_sampling import importance_sample
from emulator.analysis.risk.subset_simulation import RAREST, subset_simulation
from emulator.checks.errors import EmulatorError
from emulator.design.distribution import InputDistribution
from emulator.formulas.conditions import Condition
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array


class Probability(NamedTuple):
    """An estimated probability, and the ends of its 95% interval."""

    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Event:
    """The event that one condition holds, as a function of the free inputs' normal scores z.

    Where a constraint on the free inputs is broken, the event does not happen.
    """

    limit_state: LimitStates

    @classmethod
    def of(
        cls,
        surrogate: Surrogate,
        distribution: InputDistribution,
        condition: str,
        held: Mapping[str, float],
    ) -> Event:
        """The event that `condition` is true, with some inputs `held` at `Coded` values."""
        return cls(LimitStates(surrogate, distribution.given(held), [Condition(condition)]))

    @property
    def distribution(self) -> InputDistribution:
        """The distribution of the inputs, given those that are held."""
        return self.limit_state.distribution

    def moments(self, z: Array) -> MarginMoments:
        """The mean and uncertainty of the event's margin at normal scores z (points, free)."""
        X = self.distribution.from_normal(z)
        moments = self.limit_state.moments(X)
        mean = np.where(self.distribution.allows(X), moments.mean, -LARGEST_MARGIN)
        return moments._replace(mean=mean)

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """An importance sample of normal scores, and its weights, for estimating the probability.

        It is concentrated where the event happens at the emulator's mean, and where it may happen
        within the emulator's 95% interval.
        """
        dimensions = len(self.distribution.free)
        likely = subset_simulation(self._mean_margin, dimensions, rng)
        possible = subset_simulation(self._upper_margin, dimensions, rng)
        return self._sample_near([likely, possible], count, rng)

    def sample_tail(
        self, probability: float, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """An importance sample of normal scores, and its weights, for a quantile of the margin.

        It is concentrated on the margin's upper tail of about this `probability`, whether or not
        the event happens there.
        """
        dimensions = len(self.distribution.free)
        tail = subset_simulation(self._mean_margin, dimensions, rng, 2 * probability, np.inf)
        return self._sample_near([tail], count, rng)

    def _mean_margin(self, z: Array) -> Array:
        """The margin (points,) at the emulator's mean."""
        X = self.distribution.from_normal(z)
        return np.where(self.distribution.allows(X), self.limit_state.mean(X)[0], -LARGEST_MARGIN)

    def _upper_margin(self, z: Array) -> Array:
        """The upper end (points,) of the margin's 95% interval, noise included."""
        moments = self.moments(z)
        return (moments.mean + 1.96 * np.hypot(moments.sd, moments.noise_sd))[0]

    def _sample_near(
        self, clouds: Sequence[Array], count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """An importance sample about some clouds, with weights conditional on the constraints."""
        z, weights = importance_sample(clouds, count, rng)
        allowed = self.distribution.allowed_fraction(rng)
        if not allowed:
            raise EmulatorError(
                "at: with these values, a constraint is always broken. Change them."
            )
        return z, weights / allowed


def estimate_probability(moments: MarginMoments, weights: Array) -> Probability:
    """An event's probability, from its margins at the points of an importance sample.

    The estimate is at the emulator's mean. The interval's ends suppose that the emulator errs
    everywhere to one side by 1.96 sds, and add 1.96 standard errors of the sampling.
    """
    estimates = []
    for sds in (0, -1.96, 1.96):
        happens = probability_nonnegative(moments.mean + sds * moments.sd, moments.noise_sd)[0]
        terms = weights * happens
        if weights @ happens >= 0.5:
            # For a likely event, weights that sum to one keep a certain one at 1.
            terms = terms / weights.sum()
        estimate = terms.sum() + sds * terms.std() * len(weights) ** 0.5
        estimates.append(float(np.clip(estimate, 0, 1)))
    return Probability(estimates[0], min(estimates), max(*estimates, RAREST))
