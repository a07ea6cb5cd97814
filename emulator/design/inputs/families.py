"""The families of probability distributions that an input may follow. Each is a row of `FAMILIES`.

SciPy is imported on use, since reading a study file needs only the table.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from emulator.checks.schema import option_error
from emulator.numerics.arrays import Array

# Quantiles of an unbounded input are taken at least this far from the probabilities 0 and 1.
FARTHEST_TAIL = 1e-12
MOMENTS = ("mean", "sd")
CUT_OFFS = ("min", "max")


class Parameters(Protocol):
    """The keys of an input that fix its distribution, as `Variable` holds them."""

    @property
    def parameters(self) -> dict[str, float]: ...
    @property
    def scale(self) -> str | float: ...
    @property
    def type(self) -> str: ...
    @property
    def ends(self) -> tuple[float, float]: ...


class Family(NamedTuple):
    """A family of distributions.

    Attributes
    ----------
    forms
        The ways to state one: each is a set of keys that must all be given.
    optional
        The keys that may be given besides.
    inverse_cdf
        From the parameters and probabilities in (0, 1) to quantiles.
    log_density
        From the parameters and values between min and max to the log density, or for an integer
        input to the log probability.
    support
        From the numbers given, by key, to the ends before any cut-offs. It refuses numbers that no
        member of the family has.
    has_tails
        Whether its density fades away, so that its very ends are of little interest.
    """

    forms: tuple[tuple[str, ...], ...]
    optional: tuple[str, ...]
    inverse_cdf: Callable[[Parameters, Array], Array]
    log_density: Callable[[Parameters, Array], Array]
    support: Callable[[dict[str, float]], tuple[float, float]] = lambda _: (-np.inf, np.inf)
    has_tails: bool = False


def _symmetric_support(sds: float) -> Callable[[dict[str, float]], tuple[float, float]]:
    """The `support` of a family that, stated by its moments, ends this many sds from its mean."""

    def support(given: dict[str, float]) -> tuple[float, float]:
        if "mean" not in given:
            return -np.inf, np.inf
        return given["mean"] - sds * given["sd"], given["mean"] + sds * given["sd"]

    return support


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
    mode = given.parameters.get("mode")
    return 0.5 if mode is None else (mode - low) / (high - low)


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
        """The quantiles at probabilities u, which are kept `FARTHEST_TAIL` away from 0 and 1."""
        from scipy.special import ndtr, ndtri

        a, b = self.cuts
        u = np.clip(u, FARTHEST_TAIL, 1 - FARTHEST_TAIL)
        # Work in the lower tail, where probabilities keep their precision.
        sign = -1 if a > 0 else 1
        return self.mean + self.sd * sign * ndtri((1 - u) * ndtr(sign * a) + u * ndtr(sign * b))

    def log_density(self, x: Array) -> Array:
        """The log density at values x."""
        from scipy.stats import truncnorm

        return truncnorm.logpdf(x, *self.cuts, self.mean, self.sd)


def _normal(given: Parameters) -> _TruncatedNormal:
    """The distribution of a normal input."""
    return _TruncatedNormal(given.parameters["mean"], given.parameters["sd"], *given.ends)


def _normal_of_log(given: Parameters) -> _TruncatedNormal:
    """The distribution of the natural logarithm of a log-normal input."""
    numbers = given.parameters
    if "median" in numbers:
        sigma = numbers["sigma"]
        mu = np.log(numbers["median"])
    else:
        sigma = float(np.sqrt(np.log1p((numbers["sd"] / numbers["mean"]) ** 2)))
        mu = np.log(numbers["mean"]) - sigma**2 / 2
    low, high = given.ends
    return _TruncatedNormal(mu, sigma, np.log(low) if low > 0 else -np.inf, np.log(high))


class _Arguments(NamedTuple):
    """The arguments of a distribution in `scipy.stats`."""

    shapes: tuple[float, ...]
    loc: float
    scale: float


class _Truncated(NamedTuple):
    """A frozen distribution of `scipy.stats`, cut off at both ends.

    Attributes
    ----------
    whole
        The distribution with no cut-offs.
    below, above, within
        Its probability below the lower cut-off, above the upper one, and between them.
    """

    whole: Any
    below: float
    above: float
    within: float

    def inverse_cdf(self, u: Array) -> Array:
        """The quantiles at probabilities u. Each is found from its nearer tail, for precision."""
        u = np.clip(u, FARTHEST_TAIL, 1 - FARTHEST_TAIL)
        lower_tail = self.below + u * self.within
        is_low = lower_tail < 0.5
        x = np.empty(np.shape(u))
        x[is_low] = self.whole.ppf(lower_tail[is_low])
        x[~is_low] = self.whole.isf(self.above + (1 - u[~is_low]) * self.within)
        return x

    def log_density(self, x: Array) -> Array:
        """The log density at values x."""
        return self.whole.logpdf(x) - np.log(self.within)


@lru_cache(maxsize=256)
def _truncated(name: str, arguments: _Arguments, low: float, high: float) -> _Truncated:
    """The distribution that `scipy.stats` has under a name, cut off at `low` and `high`."""
    from scipy import stats

    whole = getattr(stats, name)(*arguments.shapes, loc=arguments.loc, scale=arguments.scale)
    with np.errstate(over="ignore"):
        below = float(whole.cdf(low))
        above = float(whole.sf(high))
        within = whole.cdf(high) - below if below < 0.5 else whole.sf(low) - above
    return _Truncated(whole, below, above, float(within))


def _from_scipy(
    name: str,
    forms: tuple[tuple[str, ...], ...],
    optional: tuple[str, ...],
    arguments_of: Callable[[dict[str, float]], _Arguments],
    standard_support: tuple[float, float] = (0, np.inf),
) -> Family:
    """The family that `scipy.stats` has under a name, with optional cut-offs.

    `arguments_of` takes the numbers that the user gave, by key, to SciPy's arguments.
    `standard_support` has its ends for a location of 0 and a scale of 1.
    """

    def law(given: Parameters) -> _Truncated:
        return _truncated(name, arguments_of(given.parameters), *given.ends)

    def support(given: dict[str, float]) -> tuple[float, float]:
        _, loc, scale = arguments_of(given)
        low, high = standard_support
        return loc + scale * low, loc + scale * high

    return Family(
        forms=forms,
        optional=(*CUT_OFFS, *optional),
        inverse_cdf=lambda given, u: law(given).inverse_cdf(u),
        log_density=lambda given, x: law(given).log_density(x),
        support=support,
        has_tails=True,
    )


def _mean_above_location(given: dict[str, float]) -> float:
    """How far the mean lies above the value at which the distribution starts."""
    location = given.get("location", 0.0)
    if given["mean"] <= location:
        raise option_error(
            f"must be above {location:g}, where this distribution starts. Change it, or give"
            " another `location`.",
            "mean",
        )
    return given["mean"] - location


@lru_cache(maxsize=256)
def _weibull_shape(variation: float) -> float:
    """The shape of the Weibull distribution with this coefficient of variation, by bisection."""
    if not 1e-5 <= variation <= 100:
        raise option_error("must be from 1e-5 to 100 times the mean, for a Weibull input.", "sd")
    low, high = 0.05, 1e6
    for _ in range(60):
        shape = math.sqrt(low * high)
        if math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape) > math.log1p(variation**2):
            low = shape
        else:
            high = shape
    return shape


def _weibull(given: dict[str, float]) -> _Arguments:
    """A Weibull distribution of the smallest value."""
    location = given.get("location", 0.0)
    if "shape" in given:
        return _Arguments((given["shape"],), location, given["scale"])
    mean = _mean_above_location(given)
    shape = _weibull_shape(given["sd"] / mean)
    return _Arguments((shape,), location, mean / math.gamma(1 + 1 / shape))


def _gumbel(given: dict[str, float]) -> _Arguments:
    """A Gumbel distribution of the largest value."""
    if "location" in given:
        return _Arguments((), given["location"], given["scale"])
    scale = given["sd"] * math.sqrt(6) / math.pi
    return _Arguments((), given["mean"] - np.euler_gamma * scale, scale)


def _gamma(given: dict[str, float]) -> _Arguments:
    """A gamma distribution."""
    location = given.get("location", 0.0)
    if "shape" in given:
        scale = given["scale"] if "scale" in given else 1 / given["rate"]
        return _Arguments((given["shape"],), location, scale)
    variation = given["sd"] / _mean_above_location(given)
    return _Arguments((variation**-2,), location, given["sd"] * variation)


def _exponential(given: dict[str, float]) -> _Arguments:
    """An exponential distribution."""
    location = given.get("location", 0.0)
    if "mean" not in given:
        return _Arguments((), location, given["scale"] if "scale" in given else 1 / given["rate"])
    scale = _mean_above_location(given)
    if not math.isclose(given.get("sd", scale), scale, rel_tol=1e-6):
        raise option_error(
            f"an exponential input with this mean has an sd of {scale:g}. Leave `sd` out, give"
            f" `location: {given['mean'] - given['sd']:g}` to shift it, or use `gamma`.",
            "sd",
        )
    return _Arguments((), location, scale)


def _beta(given: dict[str, float]) -> _Arguments:
    """A beta distribution from min to max, which left out are 0 and 1."""
    low = given.get("min", 0.0)
    high = given.get("max", 1.0)
    if "alpha" in given:
        return _Arguments((given["alpha"], given["beta"]), low, high - low)
    mean = given["mean"]
    if not low < mean < high:
        raise option_error(f"must lie between min ({low:g}) and max ({high:g}).", "mean")
    largest_sd = math.sqrt((mean - low) * (high - mean))
    if given["sd"] >= largest_sd:
        raise option_error(
            f"must be under {largest_sd:.4g}, for a beta input with this mean and range.", "sd"
        )
    total = (largest_sd / given["sd"]) ** 2 - 1
    share = (mean - low) / (high - low)
    return _Arguments((share * total, (1 - share) * total), low, high - low)


FAMILIES = {
    "uniform": Family(
        forms=(CUT_OFFS, MOMENTS),
        optional=("scale", "type"),
        inverse_cdf=_uniform_inverse_cdf,
        log_density=_uniform_log_density,
        support=_symmetric_support(math.sqrt(3)),
    ),
    "normal": Family(
        forms=(MOMENTS,),
        optional=CUT_OFFS,
        inverse_cdf=lambda given, u: _normal(given).inverse_cdf(u),
        log_density=lambda given, x: _normal(given).log_density(x),
        has_tails=True,
    ),
    "lognormal": Family(
        forms=(("median", "sigma"), MOMENTS),
        optional=CUT_OFFS,
        inverse_cdf=lambda given, u: np.exp(_normal_of_log(given).inverse_cdf(u)),
        log_density=lambda given, x: _normal_of_log(given).log_density(np.log(x)) - np.log(x),
        has_tails=True,
    ),
    "triangular": Family(
        forms=(CUT_OFFS, (*CUT_OFFS, "mode"), MOMENTS),
        optional=(),
        inverse_cdf=_triangular_inverse_cdf,
        log_density=_triangular_log_density,
        support=_symmetric_support(math.sqrt(6)),
    ),
    "weibull": _from_scipy("weibull_min", (("shape", "scale"), MOMENTS), ("location",), _weibull),
    "gumbel": _from_scipy(
        "gumbel_r", (("location", "scale"), MOMENTS), (), _gumbel, (-np.inf, np.inf)
    ),
    "gamma": _from_scipy(
        "gamma", (("shape", "scale"), ("shape", "rate"), MOMENTS), ("location",), _gamma
    ),
    "exponential": _from_scipy(
        "expon", (("mean",), ("rate",), ("scale",), MOMENTS), ("location",), _exponential
    ),
    "beta": _from_scipy("beta", (("alpha", "beta"), MOMENTS), (), _beta, (0, 1)),
}
