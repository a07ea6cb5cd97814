"""Priors for hyperparameters.

Called at a value, each gives its negative log density, less a constant, and that one's derivative.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol


class Prior(Protocol):
    """A density over a hyperparameter's own value, not its logarithm."""

    def __call__(self, x: float) -> tuple[float, float]:
        """The negative log density at x, less a constant, and its derivative with respect to x."""


@dataclass(frozen=True)
class Uniform:
    """A prior that is flat in a hyperparameter's own value, between its bounds.

    This differs from giving no prior, which is flat on the scale of the search: for most
    hyperparameters, the logarithm.

    Examples
    --------
    A call gives the negative log density, less a constant, and its derivative:

    >>> from emulator import gp
    >>> gp.Uniform()(3.0)
    (0.0, 0.0)
    """

    def __call__(self, x: float) -> tuple[float, float]:
        return 0.0, 0.0


@dataclass(frozen=True)
class Normal:
    """A normal prior, truncated at the hyperparameter's bounds.

    Parameters
    ----------
    mean, sd : float
        Before truncation, in the hyperparameter's units.

    Examples
    --------
    A call gives the negative log density, less a constant, and its derivative:

    >>> from emulator import gp
    >>> gp.Normal(mean=1.0, sd=2.0)(3.0)
    (0.5, 0.5)
    """

    mean: float
    sd: float

    def __call__(self, x: float) -> tuple[float, float]:
        z = (x - self.mean) / self.sd
        return z * z / 2, z / self.sd


@dataclass(frozen=True)
class LogNormal:
    """A log-normal prior, truncated at the hyperparameter's bounds.

    Parameters
    ----------
    median : float
        In the hyperparameter's units.
    sigma : float
        The sd of the natural logarithm.

    Examples
    --------
    A call gives the negative log density, less a constant, and its derivative:

    >>> from emulator import gp
    >>> gp.LogNormal(median=1.0, sigma=0.5)(1.0)
    (0.0, 1.0)
    """

    median: float
    sigma: float

    def __call__(self, x: float) -> tuple[float, float]:
        z = math.log(x / self.median) / self.sigma
        return z * z / 2 + math.log(x), (z / self.sigma + 1) / x


@dataclass(frozen=True)
class Gamma:
    """A gamma prior, ∝ x^(shape - 1) exp(-rate x), truncated at the hyperparameter's bounds.

    Parameters
    ----------
    shape : float
        Positive, with no unit.
    rate : float
        Positive, in the inverse of the hyperparameter's units. The mean is shape / rate.

    Examples
    --------
    A call gives the negative log density, less a constant, and its derivative:

    >>> from emulator import gp
    >>> gp.Gamma(shape=3.0, rate=2.0)(1.0)
    (2.0, 0.0)
    """

    shape: float
    rate: float

    def __call__(self, x: float) -> tuple[float, float]:
        return self.rate * x - (self.shape - 1) * math.log(x), self.rate - (self.shape - 1) / x
