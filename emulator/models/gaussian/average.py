"""Fitted GP emulators of one output: their common base class, and a mixture of GP posteriors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from emulator.gp.solvers.posterior import Posterior
from emulator.models.gaussian.estimates import Estimates
from emulator.models.gaussian.heteroskedastic import NoiseShape
from emulator.models.regressors.interface import Latent, ScalarRegressor
from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class GaussianRegressor(ScalarRegressor):
    """The base of emulators that combine one or more GP posteriors of the same runs.

    Attributes
    ----------
    members
        The posteriors, the leading one first.
    weights
        (members,): their weights, which sum to one.
    variance_inflation
        The factors that interval calibration puts on the function's and on the noise's variance.
    shape
        How the noise variance varies over the inputs, or None if it is constant.
    point
        (runs,): the index of each training run's point in the members' data.
    run_noise
        (runs,): each training run's relative noise variance, which is 1 unless sds were given.
    estimates
        The leading member's hyperparameters, in the user's names and units.
    """

    members: tuple[Posterior, ...]
    weights: Array
    variance_inflation: tuple[float, float]
    shape: NoiseShape | None
    point: Array
    run_noise: Array
    estimates: Estimates

    @property
    def noise_is_random(self) -> bool:
        """Whether the noise is surely random: the GP has a noise sd, or replicates differ.

        A nugget alone may stand for fine detail that the GP misses.
        """
        leader = self.members[0]
        return bool(leader.process.noise or leader.data.scatter.any())

    def with_fixed_neighbours(self, U: Array) -> Self:
        """A copy whose predictions are smooth near each row of U, for finite differences there."""
        return replace(
            self, members=tuple(member.with_fixed_neighbours(U) for member in self.members)
        )

    def noise_at(self, U: Array) -> Array:
        """The factor on the members' noise variance at each point: 1 unless the noise varies.

        U (points, columns) is in the members' own coordinates, after any log transform of inputs.
        """
        return np.ones(len(U)) if self.shape is None else self.shape(U)


@dataclass(frozen=True, eq=False)
class GPMixture(GaussianRegressor):
    """A weighted mixture of GP posteriors, summarised by its mean and covariance.

    A GP that the user specified has one member, or one for each posterior draw of its
    hyperparameters. An automatic GP from a format 1 model file has one for each kernel.

    Attributes
    ----------
    local
        Whether each weight is divided by the member's variance at the point (Cao and Fleet 2014).
    specified
        Whether the user chose the model.
    """

    local: bool = False
    specified: bool = True

    @property
    def dof(self) -> float:
        """The Student-t degrees of freedom of predictions: those of the leading member."""
        return self.members[0].dof

    def _mix(
        self, moments: list[tuple[Array, Array]], relative_noise: Array
    ) -> tuple[Latent, Array]:
        """Combine the members' predictions by the law of total variance, and inflate the variances.

        `moments` holds each member's mean and variance at some points, and `relative_noise` the
        factor on the noise variance there. Returns the mixture's moments, and the weights that were
        used, of shape (members, points).
        """
        means, variances = np.moveaxis(np.array(moments), 1, 0)
        noises = np.outer([member.noise_variance for member in self.members], relative_noise)
        W = np.broadcast_to(self.weights[:, None], means.shape)
        if self.local:
            W = W / np.maximum(variances + noises, 1e-100)
            W = W / W.sum(axis=0)
        mean = (W * means).sum(axis=0)
        variance = (W * (variances + (means - mean) ** 2)).sum(axis=0)
        noise = (W * noises).sum(axis=0)
        function_inflation, noise_inflation = self.variance_inflation
        return Latent(mean, function_inflation * variance, noise_inflation * noise), W

    def latent(self, U: Array) -> Latent:
        """The mixture's mean, variance and noise variance at points U, on the modelled scale."""
        return self._mix([member.predict(U) for member in self.members], self.noise_at(U))[0]

    def mean(self, U: Array) -> Array:
        """The predictive mean at points U in the output's units, skipping variances if it can."""
        if self.local or self.transform.sign:
            return super().mean(U)
        return self.transform.back(self.weights @ [member.mean(U) for member in self.members])

    def joint(self, U: Array) -> tuple[Latent, Array]:
        """The mixture's moments at points U, and the function's covariance (points, points).

        Both are on the modelled scale. The covariance includes the scatter of the members' means.
        """
        moments = [member.predict(U) for member in self.members]
        latent, W = self._mix(moments, self.noise_at(U))
        C = np.zeros((len(U), len(U)))
        for member, (mean, _), root_weight in zip(self.members, moments, np.sqrt(W), strict=True):
            offset = mean - latent.mean
            about_mixture_mean = member.covariance(U) + np.outer(offset, offset)
            C += np.outer(root_weight, root_weight) * about_mixture_mean
        C *= self.variance_inflation[0]
        np.fill_diagonal(C, latent.variance)
        return latent, C

    def left_out(self, rows: Array) -> Latent:
        """Closed-form leave-one-out moments at the training runs `rows`, on the modelled scale.

        A run's replicates are left out with it.
        """
        points = self.point[rows]
        relative_noise = self.run_noise[rows] * self.noise_at(self.members[0].data.X[points])
        return self._mix([member.loo(points) for member in self.members], relative_noise)[0]
