"""The families of probability distributions that an input may follow. Each is a row of `FAMILIES`.

SciPy is imported on use, since reading a study file needs only the table.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from emulator.numerics.arrays import Array


class Parameters(Protocol):
    """The keys of an input that fix its distribution, as `Variable` holds them."""

    @property
    def mean(self) -> float | None: ...
    @property
    def sd(self) -> float | None: ...
    @property
    def median(self) -> float | None: ...
    @property
    def sigma(self) -> float | None: ...
    @property
    def mode(self) -> float | None: ...
    @property
    def scale(self) -> str: ...
    @property
    def type(self) -> str: ...
    @property
    def ends(self) -> tuple[float, float]: ...


class Family(NamedTuple):
    """A family of distributions.

    Attributes
    ----------
    required, optional
        The keys that an input of this family must have, and those that it may have.
    inverse_cdf
        From the parameters and probabilities in (0, 1) to quantiles.
    log_density
        From the parameters and values between min and max to the log density, or for an integer
        input to the log probability.
    has_tails
        Whether it is unbounded unless it is cut off.
    """

    required: tuple[str, ...]
    optional: tuple[str, ...]
    inverse_cdf: Callable[[Parameters, Array], Array]
    log_density: Callable[[Parameters, Array], Array]
    has_tails: bool = False


def _uniform_support(given: Parameters) -> tuple[float, float]:
    """The ends of a uniform input. An integer's are half a unit wider, as it is then rounded."""
    low, high = given.ends
    return (low - 0.5, high + 0.5) if given.type == "integer" else (low, high)


def _uniform_inverse_cdf(given: Parameters, u: Array) -> Array:
    """Quantiles of a uniform or log-uniform input, rounded if it is an integer."""
    a, b = _uniform_support(given)
    x = a * (b / a) ** u if given.scale == "log" else a + u * (b - a)
    return np.floor(x + 0.5) if given.type == "integer" else x


def _uniform_log_density(given: Parameters, x: Array) -> Array:
    """The log density of a uniform or log-uniform input, or an integer's log probability."""
    a, b = _uniform_support(given)
    if given.scale != "log":
        return np.full(x.shape, -np.log(b - a))
    log_width = np.log((x + 0.5) / (x - 0.5)) if given.type == "integer" else 1 / x
    return np.log(log_width / np.log(b / a))


def _peak(given: Parameters) -> float:
    """The mode of a triangular input, as a fraction of the way from min to max."""
    low, high = given.ends
    return 0.5 if given.mode is None else (given.mode - low) / (high - low)


def _triangular_inverse_cdf(given: Parameters, u: Array) -> Array:
    """Quantiles of a triangular input."""
    low, high = given.ends
    peak = _peak(given)
    fraction = np.where(u < peak, np.sqrt(u * peak), 1 - np.sqrt((1 - u) * (1 - peak)))
    return low + fraction * (high - low)


def _triangular_log_density(given: Parameters, x: Array) -> Array:
    """The log density of a triangular input."""
    from scipy.stats import triang

    low, high = given.ends
    return triang.logpdf(x, _peak(given), low, high - low)


class _TruncatedNormal(NamedTuple):
    """The normal distribution of this mean and sd, cut off at `low` and `high`."""

    mean: float
    sd: float
    low: float
    high: float

    @property
    def cuts(self) -> tuple[float, float]:
        """`low` and `high`, in sds from the mean."""
        return (self.low - self.mean) / self.sd, (self.high - self.mean) / self.sd

    def inverse_cdf(self, u: Array) -> Array:
        """The quantiles at probabilities u, which are kept 1e-12 away from 0 and 1."""
        from scipy.special import ndtr, ndtri

        a, b = self.cuts
        u = np.clip(u, 1e-12, 1 - 1e-12)
        # Work in the lower tail, where probabilities keep their precision.
        sign = -1 if a > 0 else 1
        return self.mean + self.sd * sign * ndtri((1 - u) * ndtr(sign * a) + u * ndtr(sign * b))

    def log_density(self, x: Array) -> Array:
        """The log density at values x."""
        from scipy.stats import truncnorm

        return truncnorm.logpdf(x, *self.cuts, self.mean, self.sd)


def _normal(given: Parameters) -> _TruncatedNormal:
    """The distribution of a normal input."""
    return _TruncatedNormal(given.mean or 0.0, given.sd or 1.0, *given.ends)


def _normal_of_log(given: Parameters) -> _TruncatedNormal:
    """The distribution of the natural logarithm of a log-normal input."""
    if given.median and given.sigma:
        sigma = given.sigma
        mu = np.log(given.median)
    else:
        assert given.mean is not None
        assert given.sd is not None
        sigma = float(np.sqrt(np.log1p((given.sd / given.mean) ** 2)))
        mu = np.log(given.mean) - sigma**2 / 2
    low, high = given.ends
    return _TruncatedNormal(mu, sigma, np.log(low) if low > 0 else -np.inf, np.log(high))


FAMILIES = {
    "uniform": Family(
        required=("min", "max"),
        optional=("scale", "type"),
        inverse_cdf=_uniform_inverse_cdf,
        log_density=_uniform_log_density,
    ),
    "normal": Family(
        required=("mean", "sd"),
        optional=("min", "max"),
        inverse_cdf=lambda given, u: _normal(given).inverse_cdf(u),
        log_density=lambda given, x: _normal(given).log_density(x),
        has_tails=True,
    ),
    "lognormal": Family(
        required=("median", "sigma"),
        optional=("min", "max"),
        inverse_cdf=lambda given, u: np.exp(_normal_of_log(given).inverse_cdf(u)),
        log_density=lambda given, x: _normal_of_log(given).log_density(np.log(x)) - np.log(x),
        has_tails=True,
    ),
    "triangular": Family(
        required=("min", "max"),
        optional=("mode",),
        inverse_cdf=_triangular_inverse_cdf,
        log_density=_triangular_log_density,
    ),
}
