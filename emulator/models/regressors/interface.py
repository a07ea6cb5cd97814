"""`Regressor`: what every fitted model of a block of outputs provides.

Points U are encoded inputs (points, columns). Results are in the outputs' own units.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from scipy.special import ndtri, stdtrit

from emulator.models.regressors.transform import Transform
from emulator.numerics.arrays import Array


class Latent(NamedTuple):
    """Predictive moments (points,) on the transformed scale on which an output is modelled.

    Attributes
    ----------
    mean, variance
        Those of the noise-free function.
    noise
        The variance that noise adds to a new run.
    """

    mean: Array
    variance: Array
    noise: Array


class Marginals(NamedTuple):
    """Pointwise predictions in the outputs' units, with the fields of a `Prediction`."""

    mean: Array
    sd: Array
    lower: Array
    upper: Array
    noise_sd: Array


def half_width(level: float, dof: float) -> float:
    """Half the width, in sds, of the central interval of a Student-t with this probability.

    `dof` is its degrees of freedom: above two, and infinite for a normal distribution.
    """
    p = (1 + level) / 2
    return float(stdtrit(dof, p) * np.sqrt(1 - 2 / dof) if np.isfinite(dof) else ndtri(p))


class Regressor(ABC):
    """A fitted model of one output, or of many by their principal components.

    The shapes below are for one output. With many, results have an axis for the outputs too: the
    last, but for `covariance`, where it is the first.
    """

    if TYPE_CHECKING:  # A dataclass may hold this as a field, which a real property would forbid.

        @property
        def summary(self) -> tuple[str, ...]:
            """Sentences that describe the model to its user."""

    @property
    @abstractmethod
    def scalar_regressors(self) -> tuple[ScalarRegressor, ...]:
        """The models of single quantities that this is made of: itself, or its components'."""

    @property
    @abstractmethod
    def variance_shares(self) -> Sequence[float]:
        """The share of the outputs' variance that each of `scalar_regressors` accounts for."""

    @property
    def noise_is_random(self) -> bool:
        """Whether the fitted noise is known to be random, and not detail that the model misses."""
        return False

    @property
    def is_log(self) -> bool:
        """Whether the output is modelled by its logarithm."""
        return False

    @abstractmethod
    def predict(self, U: Array, noise: bool, level: float) -> Marginals:
        """Pointwise predictions of new runs, or without `noise` of the mean of such runs.

        `level` is the probability of their intervals.
        """

    @abstractmethod
    def mean(self, U: Array) -> Array:
        """The predictive mean (points,) of new runs."""

    @abstractmethod
    def loo(self, rows: Array, level: float) -> Marginals:
        """Leave-one-out predictions of the training runs in `rows`, with no refit."""

    @abstractmethod
    def covariance(self, U: Array, noise: bool) -> Array:
        """The predictive covariance (points, points) of new runs, or without `noise` of means."""

    @abstractmethod
    def sample(self, U: Array, count: int, rng: np.random.Generator, noise: bool) -> Array:
        """Joint draws (count, points) of new runs, or without `noise` of the function."""

    @abstractmethod
    def select(self, kept: Array) -> Self:
        """The regressor of just the outputs that a mask keeps."""


@dataclass(frozen=True, eq=False)
class ScalarRegressor(Regressor):
    """A model of one output: a Student-t process on the scale of `transform`.

    A subclass gives the moments on that scale, and this class carries them to the output's units.
    """

    transform: Transform
    summary: tuple[str, ...]

    @property
    @abstractmethod
    def dof(self) -> float:
        """The degrees of freedom: more than two, and infinite for a normal distribution."""

    @abstractmethod
    def latent(self, U: Array) -> Latent:
        """The pointwise moments on the modelled scale."""

    @abstractmethod
    def joint(self, U: Array) -> tuple[Latent, Array]:
        """The pointwise moments, and the function's covariance, on the modelled scale."""

    @abstractmethod
    def left_out(self, rows: Array) -> Latent:
        """The leave-one-out moments of the training runs in `rows`, on the modelled scale."""

    @property
    def scalar_regressors(self) -> tuple[ScalarRegressor, ...]:
        return (self,)

    @property
    def variance_shares(self) -> Sequence[float]:
        return (1.0,)

    @property
    def is_log(self) -> bool:
        return bool(self.transform.sign)

    def shifted(self, latent: Latent) -> Array:
        """The latent mean, raised so that its back-transform is the mean of noisy runs.

        Without a log transform it is unchanged.
        """
        return latent.mean + self.transform.noise_shift(latent.noise)

    def with_fixed_neighbours(self, U: Array) -> Self:
        """This model made smooth for finite differences: each point must stay near its row of U.

        That matters to a solver whose neighbours change from point to point.
        """
        return self

    def predict(self, U: Array, noise: bool, level: float) -> Marginals:
        return self._marginals(self.latent(U), noise, level)

    def mean(self, U: Array) -> Array:
        return self.predict(U, True, 0.5).mean

    def loo(self, rows: Array, level: float) -> Marginals:
        return self._marginals(self.left_out(rows), True, level)

    def covariance(self, U: Array, noise: bool) -> Array:
        return self.transform.covariance(*self._joint(U, noise))

    def sample(self, U: Array, count: int, rng: np.random.Generator, noise: bool) -> Array:
        from emulator.gp.draws import normal_draws

        mean, C = self._joint(U, noise)
        return self.transform.back(mean + normal_draws(C, count, rng, self.dof))

    def select(self, kept: Array) -> Self:
        return self

    def _marginals(self, latent: Latent, noise: bool, level: float) -> Marginals:
        """Latent moments as predictions in the output's units, with or without the noise."""
        transform = self.transform
        if noise:
            centre = latent.mean
            variance = latent.variance + latent.noise
        else:
            centre = self.shifted(latent)
            variance = latent.variance
        reach = half_width(level, self.dof) * np.sqrt(variance)
        # The transform of a negative output's logarithm reverses the order of the ends.
        ends = transform.back(centre - reach), transform.back(centre + reach)
        mean, sd = transform.moments(centre, variance)
        noise_sd = transform.moments(latent.mean, latent.noise)[1]
        return Marginals(mean, sd, np.minimum(*ends), np.maximum(*ends), noise_sd)

    def _joint(self, U: Array, noise: bool) -> tuple[Array, Array]:
        """The mean and covariance on the modelled scale, of new runs or of the function."""
        latent, C = self.joint(U)
        if noise:
            return latent.mean, C + np.diag(latent.noise)
        return self.shifted(latent), C


@dataclass(frozen=True, eq=False)
class Constant(ScalarRegressor):
    """An output that never varied, or NaN for one that could not be fitted."""

    value: float

    @classmethod
    def of(cls, y: Array) -> Constant | None:
        """The constant model of outputs y (runs,), or None if they differ by more than rounding."""
        # Halving keeps the range from overflowing.
        if np.ptp(y / 2) > 2e-16 * np.abs(y).max():
            return None
        sentence = f"Every run gave {y[0]:.6g}, so it predicts that constant."
        return cls(Transform(), (sentence,), float(y[0]))

    @property
    def dof(self) -> float:
        return np.inf

    @property
    def _variance(self) -> float:
        """Zero, or NaN for an output that could not be fitted."""
        return 0 * self.value

    def latent(self, U: Array) -> Latent:
        variance = np.full(len(U), self._variance)
        return Latent(np.full(len(U), self.value), variance, noise=variance.copy())

    def joint(self, U: Array) -> tuple[Latent, Array]:
        return self.latent(U), np.full((len(U), len(U)), self._variance)

    def left_out(self, rows: Array) -> Latent:
        return self.latent(rows)

    def sample(self, U: Array, count: int, rng: np.random.Generator, noise: bool) -> Array:
        return np.full((count, len(U)), self.value)


@dataclass(frozen=True, eq=False)
class Fitted:
    """The result of fitting one scalar `Problem`.

    Attributes
    ----------
    regressor
        The fitted model.
    suspects
        The outliers, which were given no weight, by position among the problem's runs.
    floor, ceiling
        The limits at which the output was found to be censored, and so where to cut predictions
        off. Infinite where there is none.
    warnings
        Sentences for the user.
    """

    regressor: ScalarRegressor
    suspects: tuple[int, ...] = ()
    floor: float = -math.inf
    ceiling: float = math.inf
    warnings: tuple[str, ...] = ()
