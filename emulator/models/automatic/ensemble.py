"""The fitted automatic GP: how its members' predictions become one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emulator.gp.output_warping import OutputWarping, WarpedGP
from emulator.gp.solvers.posterior import Posterior
from emulator.models.automatic.log_inputs import LogInputs
from emulator.models.gaussian.average import GaussianRegressor
from emulator.models.gaussian.intervals import heavier
from emulator.models.regressors.interface import Latent, Marginals
from emulator.numerics.arrays import Array

# The members err together, so their scatter understates the blend's error by about this factor.
DISAGREEMENT = 5.0
# Errors under this share of the output's sd are those of rounding, which no variance foresees.
RESOLVED = 1e-5
# A variance is a difference of terms as large as the prior's. It is good to three digits from this
# share of them, so that much is added.
VARIANCE_RESOLVED = 1e-11


class MemberPredictions(NamedTuple):
    """Each member's moments at some points, (members, points), on the blend's scale.

    `slope` takes an sd there from the member's own scale to the blend's.
    """

    mean: Array
    variance: Array
    noise: Array
    slope: Array


def warping_of(member: Posterior) -> OutputWarping:
    """A member's link."""
    assert isinstance(member.process, WarpedGP)
    return member.process.warping


def least_variance(member: Posterior) -> float:
    """What is added to a member's variance."""
    return VARIANCE_RESOLVED * member.spread * member.largest_prior


def member_predictions(
    members: tuple[Posterior, ...], moments: list[tuple[Array, Array]], noise: Array
) -> MemberPredictions:
    """Undo each member's link. `noise` is the relative noise variance at each point."""
    rows = []
    for member, (mean, variance) in zip(members, moments, strict=True):
        warping = warping_of(member)
        own_noise = member.noise_variance * noise
        slope = 1.0
        variance = variance + least_variance(member)
        if not warping.is_straight:
            sd = np.maximum(np.sqrt(variance + own_noise), 1e-7 * (1 + np.abs(mean)))
            mean, above, below = warping.back(np.array([mean, mean + sd, mean - sd]))
            slope = (above - below) / (2 * sd)
        rows.append((mean, variance * slope**2, own_noise * slope**2, slope + 0 * mean))
    return MemberPredictions(*np.moveaxis(np.array(rows), 1, 0))


def gating_weights(means: Array, weights: Array, errors: Array) -> Array:
    """The members' shares (members, points): a smooth function of their means alone.

    W_j ∝ w_j Π_k (1 + (m_j - m_k)² / (e_j² + e_k²))^(-w_k), for weights w and typical errors e,
    so a member loses its share where it is far from the others.
    """
    apart = np.array(
        [
            weights @ np.log1p((means - mean) ** 2 / (errors[:, None] ** 2 + error**2))
            for mean, error in zip(means, errors, strict=True)
        ]
    )
    W = weights[:, None] * np.exp(apart.min(axis=0) - apart)
    return W / W.sum(axis=0)


def combine(said: MemberPredictions, weights: Array, errors: Array) -> tuple[Latent, Array]:
    """The blend's moments before calibration, and the members' shares."""
    W = gating_weights(said.mean, weights, errors)
    mean = (W * said.mean).sum(axis=0)
    variance = (W * (said.variance + DISAGREEMENT * (said.mean - mean) ** 2)).sum(axis=0)
    return Latent(mean, variance, (W * said.noise).sum(axis=0)), W


@dataclass(frozen=True, eq=False)
class Ensemble(GaussianRegressor):
    """Members of `WarpedGP` processes, on the inputs as `log_inputs` sees them.

    errors: each member's mean absolute error in cross-validation.
    freedom: the degrees of freedom that calibration found.
    """

    errors: Array
    degrees_of_freedom: float
    log_inputs: LogInputs

    @property
    def dof(self) -> float:
        return self.degrees_of_freedom

    def wary(self) -> Ensemble:
        """The same with the heaviest tails, for when a new run may be like a suspect."""
        factor, degrees_of_freedom = heavier(self.degrees_of_freedom, 1.0)
        function, noise = self.variance_inflation
        return replace(
            self,
            variance_inflation=(factor * function, factor * noise),
            degrees_of_freedom=degrees_of_freedom,
        )

    @cached_property
    def plausible(self) -> tuple[float, float]:
        """The runs' range, widened by that range."""
        y = self.members[0].data.y
        low, high = warping_of(self.members[0]).back(np.array([y.min(), y.max()]))
        return 2 * low - high, 2 * high - low

    def around(self, U: Array) -> Ensemble:
        return super().around(self.log_inputs(U))

    def _excess(self, mean: Array) -> Array:
        """How far means pass what is plausible: an sd that a trend is owed.

        However well a trend fits the runs, they cannot show that it goes on.
        """
        return mean - np.clip(mean, *self.plausible)

    def _combine(self, said: MemberPredictions) -> tuple[Latent, Array]:
        (mean, variance, noise), W = combine(said, self.weights, self.errors)
        variance = self.variance_inflation[0] * variance + self._excess(mean) ** 2 + RESOLVED**2
        return Latent(mean, variance, self.variance_inflation[1] * noise), W

    def _member_predictions(self, U: Array) -> MemberPredictions:
        return member_predictions(
            self.members, [m.predict(U) for m in self.members], self.noise_at(U)
        )

    def latent(self, U: Array) -> Latent:
        return self._combine(self._member_predictions(self.log_inputs(U)))[0]

    def mean(self, U: Array) -> Array:
        found = []
        for block in np.split(self.log_inputs(U), range(20_000, len(U), 20_000)):
            pairs = [(warping_of(m).back(m.mean(block)), m.noise_variance) for m in self.members]
            means, noises = map(np.array, zip(*pairs, strict=True))
            W = gating_weights(means, self.weights, self.errors)
            # The noise shifts only a logarithm's mean, and then no member has a link.
            noise = self.variance_inflation[1] * (noises @ W) * self.noise_at(block)
            found.append(self.shifted(Latent((W * means).sum(axis=0), noise, noise)))
        return self.transform.back(np.concatenate(found))

    def joint(self, U: Array) -> tuple[Latent, Array]:
        U = self.log_inputs(U)
        said = self._member_predictions(U)
        C = np.zeros((len(U), len(U)))
        latent, W = self._combine(said)
        for member, factor in zip(self.members, np.sqrt(W) * said.slope, strict=True):
            C += np.outer(factor, factor) * member.covariance(U)
        offsets = np.sqrt(DISAGREEMENT * W) * (said.mean - latent.mean)
        excess = self._excess(latent.mean)
        C = self.variance_inflation[0] * (C + offsets.T @ offsets) + np.outer(excess, excess)
        np.fill_diagonal(C, latent.variance)
        return latent, C

    def left_out(self, rows: Array) -> Latent:
        points = self.point[rows]
        noise = self.run_noise[rows] * self.noise_at(self.members[0].data.X[points])
        said = member_predictions(self.members, [m.loo(points) for m in self.members], noise)
        return self._combine(said)[0]

    def shifted(self, latent: Latent) -> Array:
        # The noise as fitted, so that calibrating the intervals cannot move the mean.
        noise = np.minimum(latent.noise / self.variance_inflation[1], self.transform.scale**-2)
        return latent.mean + self.transform.noise_shift(noise)

    def _marginals(self, latent: Latent, noise: bool, level: float) -> Marginals:
        mean = self.transform.back(self.shifted(latent))
        found = super()._marginals(latent, noise, level)
        return found._replace(mean=mean)
