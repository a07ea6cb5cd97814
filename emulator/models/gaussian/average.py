"""A fitted GP emulator of one output: one posterior, or a weighted average of several."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from emulator.gp.solvers.posterior import Posterior
from emulator.models.gaussian.estimates import Estimates
from emulator.models.gaussian.heteroskedastic import NoiseShape
from emulator.models.regressors.interface import Latent, Regressor
from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class GaussianRegressor(Regressor):
    """Posteriors on the same runs, the leading one first.

    widening: the factors on the function's and the noise's variance that calibration found.
    point, run_noise: each training run's place in the members' data, and its relative noise.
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
        leader = self.members[0]
        return bool(leader.process.noise or leader.data.scatter.any())

    def around(self, U: Array) -> Self:
        return replace(self, members=tuple(member.around(U) for member in self.members))

    def noise_at(self, U: Array) -> Array:
        """The noise variance at points as the members see them, relative to the process's."""
        return np.ones(len(U)) if self.shape is None else self.shape(U)


@dataclass(frozen=True, eq=False)
class Average(GaussianRegressor):
    """A mixture: of draws of the hyperparameters, or of the kernels of a format 1 automatic GP.

    local: divide each weight by the member's variance at the point (Cao and Fleet 2014).
    stated: whether the user chose the model.
    """

    local: bool = False
    specified: bool = True

    @property
    def dof(self) -> float:
        return self.members[0].dof

    def _mix(self, moments: list[tuple[Array, Array]], noise: Array) -> tuple[Latent, Array]:
        """The mixture's moments, and its weights with shape (members, points)."""
        means, variances = np.moveaxis(np.array(moments), 1, 0)
        noises = np.outer([member.noise_variance for member in self.members], noise)
        W = np.broadcast_to(self.weights[:, None], means.shape)
        if self.local:
            W = W / np.maximum(variances + noises, 1e-100)
            W = W / W.sum(axis=0)
        mean = (W * means).sum(axis=0)
        variance = (W * (variances + (means - mean) ** 2)).sum(axis=0)
        noise = (W * noises).sum(axis=0)
        return Latent(
            mean, self.variance_inflation[0] * variance, self.variance_inflation[1] * noise
        ), W

    def latent(self, U: Array) -> Latent:
        return self._mix([member.predict(U) for member in self.members], self.noise_at(U))[0]

    def mean(self, U: Array) -> Array:
        if self.local or self.transform.sign:
            return super().mean(U)
        return self.transform.back(self.weights @ [member.mean(U) for member in self.members])

    def joint(self, U: Array) -> tuple[Latent, Array]:
        moments = [member.predict(U) for member in self.members]
        latent, W = self._mix(moments, self.noise_at(U))
        C = np.zeros((len(U), len(U)))
        for member, (mean, _), root in zip(self.members, moments, np.sqrt(W), strict=True):
            offset = mean - latent.mean
            C += np.outer(root, root) * (member.covariance(U) + np.outer(offset, offset))
        C *= self.variance_inflation[0]
        np.fill_diagonal(C, latent.variance)
        return latent, C

    def left_out(self, rows: Array) -> Latent:
        points = self.point[rows]
        noise = self.run_noise[rows] * self.noise_at(self.members[0].data.X[points])
        return self._mix([member.loo(points) for member in self.members], noise)[0]
