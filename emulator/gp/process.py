"""The Gaussian process prior: a kernel, a mean, a variance and noise."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emulator.gp.arrays import Array, as_finite_points
from emulator.gp.draws import Seed, normal_draws
from emulator.gp.kernels.base import Hyperparameter, Kernel
from emulator.gp.means import Mean, ZeroMean


@dataclass(frozen=True, eq=False)
class GP:
    """A Gaussian process prior, y(x) = mean(x) + f(x) + ε.

    f has covariance variance * kernel(x, x'). The noise ε is independent between runs, with
    variance variance * nugget + noise².

    Parameters
    ----------
    kernel : Kernel
        The covariance of f, up to the factor `variance`.
    mean : ZeroMean, PolynomialMean, BasisMean or FixedMean, default ZeroMean()
        Any coefficients have a flat prior.
    variance : float, optional
        In the units of y². Left out, it is integrated out under the prior 1 / variance, and
        predictions are Student-t.
    nugget : float, default 0.0
        A noise variance, as a fraction of `variance`.
    noise : float, default 0.0
        A noise sd, in the units of y. It needs `variance`.
    slope_nugget : float, default 0.0
        As `nugget`, for the further noise of the derivatives in a gradient-enhanced fit.

    Raises
    ------
    ValueError
        If `noise` is given without `variance`, or a value is out of range.

    Examples
    --------
    >>> from emulator import gp
    >>> process = gp.GP(gp.Matern52([0.5, 2.0]), variance=4.0, noise=0.1)
    >>> [entry.kind for entry in process.hyperparameters]
    ['lengthscale', 'lengthscale', 'variance', 'noise']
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
        """The whole noise variance as a fraction of `variance`: nugget + noise² / variance."""
        return self.nugget + self.noise**2 / (self.variance or 1.0)

    @property
    def own(self) -> dict[str, float]:
        """The hyperparameters outside the kernel, by name, in the order in which they end `theta`.

        They are `variance`, `slope_nugget`, `nugget` and `noise`, less any that is None or zero.
        """
        values = {
            "variance": self.variance,
            "slope_nugget": self.slope_nugget,
            "nugget": self.nugget,
            "noise": self.noise,
        }
        return {name: value for name, value in values.items() if value}

    @property
    def theta(self) -> Array:
        """All hyperparameters as one vector: the kernel's `theta`, then the logarithms of `own`."""
        return np.concatenate([self.kernel.theta, np.log(list(self.own.values()))])

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        """The label of each entry of `theta`."""
        return self.kernel.hyperparameters + [Hyperparameter(name) for name in self.own]

    def check_numbers(self) -> None:
        """Raise ValueError if a hyperparameter is NaN, which the compiled loops would hide."""
        for entry, theta in zip(self.hyperparameters, self.theta, strict=True):
            if math.isnan(theta):
                raise ValueError(f"The {entry.kind} is NaN. Give it a number.")

    def with_theta(self, theta: Array) -> GP:
        """A copy of the process with its hyperparameters set from the vector `theta`."""
        kernel, own = self._split(theta)
        return GP(kernel, mean=self.mean, **own)

    def _split(self, theta: Array) -> tuple[Kernel, dict[str, Any]]:
        """The kernel, and the values of `own`, that the vector `theta` stands for."""
        names = self.own
        split = len(theta) - len(names)
        values = dict(zip(names, map(math.exp, theta[split:].tolist()), strict=True))
        return self.kernel.with_theta(theta[:split]), values

    def sample(self, X: ArrayLike, count: int = 1, *, seed: Seed = None) -> Array:
        """Draw functions from the prior, without noise.

        A `variance` that was left out is taken as one, and the mean's coefficients as zero.

        Parameters
        ----------
        X : array_like of shape (points, inputs), or (points,) for one input
            Where to evaluate the draws.
        count : int, default 1
            The number of draws.
        seed : int or numpy.random.Generator, optional
            For repeatable draws.

        Returns
        -------
        ndarray of shape (count, points)
            One draw in each row.

        Examples
        --------
        >>> from emulator import gp
        >>> gp.GP(gp.Matern32(0.5)).sample([0.0, 0.5, 1.0], 4, seed=1).shape
        (4, 3)
        """
        self.check_numbers()
        points = as_finite_points(X)
        covariance = (self.variance or 1.0) * self.kernel.cross(points, points)
        return self.mean.offset(points) + normal_draws(covariance, count, seed)
