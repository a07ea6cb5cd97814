"""A fitted GP emulator of one output: one posterior, or a weighted average of several."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emulator.arrays import Array
from emulator.gp.posterior import Posterior
from emulator.models.gaussian.varying_noise import NoiseShape
from emulator.models.regressor import Latent, Regressor


@dataclass(frozen=True, eq=False)
class Estimates:
    """The leading member's hyperparameters, in the data's units.

    names, units: of the entries of its theta.
    draws, r_hat, sample_size: by name, where the posterior was sampled.
    """

    values: dict[str, float]
    names: tuple[str, ...]
    units: Array
    draws: dict[str, Array]
    r_hat: dict[str, float]
    sample_size: dict[str, float]


def mix(members: list[Latent], weights: Array, local: bool) -> tuple[Latent, Array]:
    """The moments of a mixture, and its weights with shape (members, points).

    With `local`, each weight is divided by the member's predictive variance at the point, so a
    member counts for less where it knows that it is unsure (Cao and Fleet 2014).
    """
    means, variances, noises = np.moveaxis(np.array(members), 1, 0)
    W = np.broadcast_to(weights[:, None], means.shape)
    if local:
        W = W / np.maximum(variances + noises, 1e-100)
        W = W / W.sum(axis=0)
    mean = (W * means).sum(axis=0)
    variance = (W * (variances + (means - mean) ** 2)).sum(axis=0)
    return Latent(mean, variance, (W * noises).sum(axis=0)), W


@dataclass(frozen=True, eq=False)
class Average(Regressor):
    """Posteriors on the same runs, the leading one first.

    stated: whether the user chose the model, rather than the automatic search.
    widening: the factors on the function's and the noise's variance that calibration found.
    point, run_noise: each training run's place in the members' data, and its relative noise.
    """

    members: tuple[Posterior, ...]
    weights: Array
    local: bool
    stated: bool
    widening: tuple[float, float]
    shape: NoiseShape | None
    point: Array
    run_noise: Array
    estimates: Estimates

    @property
    def dof(self) -> float:
        return self.members[0].dof

    @property
    def noise_is_random(self) -> bool:
        leader = self.members[0]
        return bool(leader.process.noise or leader.data.scatter.any())

    def _mix(self, moments: list[tuple[Array, Array]], noise: Array) -> tuple[Latent, Array]:
        pairs = zip(moments, self.members, strict=True)
        members = [Latent(*pair, member.noise_variance * noise) for pair, member in pairs]
        (mean, variance, noise), W = mix(members, self.weights, self.local)
        return Latent(mean, self.widening[0] * variance, self.widening[1] * noise), W

    def _noise(self, U: Array) -> Array:
        return np.ones(len(U)) if self.shape is None else self.shape(U)

    def latent(self, U: Array) -> Latent:
        return self._mix([member.predict(U) for member in self.members], self._noise(U))[0]

    def joint(self, U: Array) -> tuple[Latent, Array]:
        moments = [member.predict(U) for member in self.members]
        latent, W = self._mix(moments, self._noise(U))
        C = np.zeros((len(U), len(U)))
        for member, (mean, _), root in zip(self.members, moments, np.sqrt(W), strict=True):
            offset = mean - latent.mean
            C += np.outer(root, root) * (member.covariance(U) + np.outer(offset, offset))
        C *= self.widening[0]
        np.fill_diagonal(C, latent.variance)
        return latent, C

    def left_out(self, rows: Array) -> Latent:
        points = self.point[rows]
        noise = self.run_noise[rows] * self._noise(self.members[0].data.X[points])
        return self._mix([member.loo(points) for member in self.members], noise)[0]
