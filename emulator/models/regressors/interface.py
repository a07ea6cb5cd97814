"""What every model of one output provides, on encoded inputs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri, stdtrit

from emulator.models.regressors.transform import Transform
from emulator.numerics.arrays import Array


class Latent(NamedTuple):
    """On the modelled scale: the function's mean and variance, and a new run's noise variance."""

    mean: Array
    variance: Array
    noise: Array


class Marginals(NamedTuple):
    """Pointwise predictions in the output's units."""

    mean: Array
    sd: Array
    lower: Array
    upper: Array
    noise_sd: Array


def half_width(level: float, dof: float) -> float:
    """Half a central Student-t interval, in sds."""
    p = (1 + level) / 2
    return float(stdtrit(dof, p) * np.sqrt(1 - 2 / dof) if np.isfinite(dof) else ndtri(p))


@dataclass(frozen=True, eq=False)
class Regressor(ABC):
    """A Student-t process on a transformed scale. `summary` says what it is, in sentences."""

    transform: Transform
    summary: tuple[str, ...]

    @property
    @abstractmethod
    def dof(self) -> float:
        """Degrees of freedom: more than two, and infinite for a normal distribution."""

    @property
    def noise_is_random(self) -> bool:
        """Whether its noise is known to be chance, rather than perhaps detail that it misses."""
        return False

    @abstractmethod
    def latent(self, U: Array) -> Latent:
        """Pointwise moments."""

    @abstractmethod
    def joint(self, U: Array) -> tuple[Latent, Array]:
        """Pointwise moments, and the function's covariance."""

    @abstractmethod
    def left_out(self, rows: Array) -> Latent:
        """The moments at some training runs, each given the others."""

    def shifted(self, latent: Latent) -> Array:
        """The value whose way back to the output's units is the mean of noisy runs."""
        return latent.mean + self.transform.noise_shift(latent.noise)

    def _marginals(self, latent: Latent, noise: bool, level: float) -> Marginals:
        transform = self.transform
        centre = latent.mean if noise else self.shifted(latent)
        variance = latent.variance + noise * latent.noise
        reach = half_width(level, self.dof) * np.sqrt(variance)
        ends = transform.back(centre - reach), transform.back(centre + reach)
        mean, sd = transform.moments(centre, variance)
        noise_sd = transform.moments(latent.mean, latent.noise)[1]
        return Marginals(mean, sd, np.minimum(*ends), np.maximum(*ends), noise_sd)

    def predict(self, U: Array, noise: bool, level: float) -> Marginals:
        """Predictions of new runs, or without `noise` of their mean."""
        return self._marginals(self.latent(U), noise, level)

    def mean(self, U: Array) -> Array:
        """The mean of `predict` alone."""
        return self.predict(U, True, 0.5).mean

    def select(self, kept: Array) -> Self:
        """The regressor of the outputs that a mask keeps. One of a single output is unchanged."""
        return self

    def around(self, U: Array) -> Self:
        """The same model, made smooth for points that each lie near their own row of U."""
        return self

    def loo(self, rows: Array, level: float) -> Marginals:
        """Predictions of training runs, each from the others."""
        return self._marginals(self.left_out(rows), True, level)

    def _joint(self, U: Array, noise: bool) -> tuple[Array, Array]:
        latent, C = self.joint(U)
        if noise:
            return latent.mean, C + np.diag(latent.noise)
        return self.shifted(latent), C

    def covariance(self, U: Array, noise: bool) -> Array:
        """The covariance between points, in the output's units."""
        return self.transform.covariance(*self._joint(U, noise))

    def sample(self, U: Array, count: int, rng: np.random.Generator, noise: bool) -> Array:
        """Joint draws, with shape (count, points)."""
        from emulator.gp.draws import normal_draws

        mean, C = self._joint(U, noise)
        return self.transform.back(mean + normal_draws(C, count, rng, self.dof))


@dataclass(frozen=True, eq=False)
class Constant(Regressor):
    """An output that never varied, or NaN for one that could not be fitted."""

    value: float

    @classmethod
    def of(cls, y: Array) -> Constant | None:
        """The model of runs that all gave one value, if they did."""
        if np.ptp(y / 2) > 2e-16 * np.abs(y).max():
            return None
        sentence = f"Every run gave {y[0]:.6g}, so it predicts that constant."
        return cls(Transform(), (sentence,), float(y[0]))

    @property
    def dof(self) -> float:
        return np.inf

    def latent(self, U: Array) -> Latent:
        return Latent(np.full(len(U), self.value), *np.full((2, len(U)), 0 * self.value))

    def joint(self, U: Array) -> tuple[Latent, Array]:
        return self.latent(U), np.full((len(U), len(U)), 0 * self.value)

    def left_out(self, rows: Array) -> Latent:
        return self.latent(rows)

    def sample(self, U: Array, count: int, rng: np.random.Generator, noise: bool) -> Array:
        return np.full((count, len(U)), self.value)


@dataclass(frozen=True, eq=False)
class Fitted:
    """What fitting one output gives.

    suspects: the problem's runs that were given no weight, by position.
    floor, ceiling: where to cut the regressor's predictions off. doubts: warnings for the user.
    """

    regressor: Regressor
    suspects: tuple[int, ...] = ()
    floor: float = -math.inf
    ceiling: float = math.inf
    warnings: tuple[str, ...] = ()
