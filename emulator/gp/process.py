"""A Gaussian process before it has seen any runs."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from emulator.gp.arrays import Array, as_points
from emulator.gp.draws import Seed, normal_draws
from emulator.gp.kernels.base import Hyperparameter, Kernel
from emulator.gp.means import Mean, ZeroMean


@dataclass(frozen=True, eq=False)
class GP:
    """y(x) = mean(x) + f(x) + noise, where f has covariance `variance` times `kernel`.

    variance: left out, it is integrated out under the prior 1 / variance, and predictions are
        Student-t.
    nugget: noise variance, as a fraction of `variance`.
    noise: noise sd, in the units of y. It needs `variance`.
    slope_nugget: as `nugget`, for the derivatives of `GradientData` data.
    """

    kernel: Kernel
    _: KW_ONLY
    mean: Mean = field(default_factory=ZeroMean)
    variance: float | None = None
    nugget: float = 0.0
    noise: float = 0.0
    slope_nugget: float = 0.0

    def __post_init__(self) -> None:
        if self.noise and self.variance is None:
            raise ValueError("A noise sd needs a variance: give one, or give a nugget instead.")
        if min(self.nugget, self.noise) < 0 or (self.variance is not None and self.variance <= 0):
            raise ValueError("variance must be positive, and nugget and noise cannot be negative.")

    @property
    def noise_ratio(self) -> float:
        """The whole noise variance, as a fraction of `variance`."""
        return self.nugget + self.noise**2 / (self.variance or 1.0)

    @property
    def own(self) -> dict[str, float]:
        """Those of the variance and the noises that are in use. They come last in theta."""
        values = {"variance": self.variance, "slope_nugget": self.slope_nugget}
        values |= {"nugget": self.nugget, "noise": self.noise}
        return {name: value for name, value in values.items() if value}

    @property
    def theta(self) -> Array:
        """The hyperparameters, on the scale on which they are searched."""
        return np.concatenate([self.kernel.theta, np.log(list(self.own.values()))])

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        """What each entry of `theta` is."""
        return self.kernel.hyperparameters + [Hyperparameter(name) for name in self.own]

    def with_theta(self, theta: Array) -> GP:
        """The same process with other hyperparameters."""
        names = self.own
        split = len(theta) - len(names)
        own = {name: math.exp(value) for name, value in zip(names, theta[split:], strict=True)}
        return GP(self.kernel.with_theta(theta[:split]), mean=self.mean, **own)

    def sample(self, X: ArrayLike, count: int = 1, *, seed: Seed = None) -> Array:
        """Draws of the function from the prior, with shape (count, points).

        What is left to the runs takes its neutral value: the variance one, coefficients zero.
        """
        points = as_points(X)
        covariance = (self.variance or 1.0) * self.kernel.cross(points, points)
        return self.mean.offset(points) + normal_draws(covariance, count, seed)
