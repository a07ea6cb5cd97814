"""The search space of the hyperparameters: their bounds and their prior, on the scale of `theta`.

The defaults suit inputs in the unit cube and an output of unit size.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit, logit

from emulator.gp.arrays import Array
from emulator.gp.inference.priors import Prior
from emulator.gp.kernels.base import Hyperparameter
from emulator.numerics.compiling import compiled


class HyperparameterKind(NamedTuple):
    """The search scale, default bounds and default prior of one kind of hyperparameter.

    Attributes
    ----------
    warping : {"log", "logit", "identity"}
        The transform from the hyperparameter's value to its entry of theta.
    lower, upper : float
        The default bounds on the value.
    sd : float
        The sd of the default zero-mean normal prior on theta. Infinite where there is none.
    step : float
        The size of a typical change in theta, which scales the steps of optimisers and samplers.
    """

    warping: Literal["log", "logit", "identity"]
    lower: float
    upper: float
    sd: float = math.inf
    step: float = 1.0

    def to_theta(self, value: float) -> float:
        """Transform a hyperparameter's value to its entry of theta."""
        if self.warping == "identity":
            return value
        if self.warping == "log":
            return math.log(value)
        return float(logit(min(value, 1 - 1e-12)))

    def to_value(self, theta: Array | float) -> Array:
        """Transform entries of theta back to the hyperparameter's own values."""
        if self.warping == "identity":
            return np.asarray(theta)
        if self.warping == "log":
            return np.exp(theta)
        return expit(theta)

    def jacobian(self, value: float) -> tuple[float, float]:
        """J = d value / d theta at a hyperparameter's value, and d log J / d theta."""
        if self.warping == "identity":
            return 1.0, 0.0
        if self.warping == "log":
            return value, 1.0
        return value * (1 - value), 1 - 2 * value


HYPERPARAMETER_KINDS = {
    # Far above the cube's side, so that an inert input can switch off.
    "lengthscale": HyperparameterKind("log", 1e-3, 1e4),
    "weight": HyperparameterKind("logit", 1e-5, 0.9997, step=2.0),
    "warp": HyperparameterKind("identity", -6, 6, sd=1.0),
    "warp_bend": HyperparameterKind("identity", -4, 4, sd=0.5),
    "envelope": HyperparameterKind("identity", -6, 6, sd=0.3),
    "power": HyperparameterKind("log", 1.0, 2.0, step=0.2),
    "envelope_bend": HyperparameterKind("identity", -4, 4, sd=0.15),
    "period": HyperparameterKind("log", 1e-3, 1e2, sd=3.0, step=0.03),
    "smoothness": HyperparameterKind("log", 0.05, 1e3, sd=2.0),
    "direction": HyperparameterKind("identity", -100, 100, sd=0.5, step=0.5),
    "second_direction": HyperparameterKind("identity", -100, 100, sd=0.5, step=0.5),
    "trend": HyperparameterKind("log", 1e-3, 1e3, sd=2.0),
    "bias": HyperparameterKind("log", 1e-2, 1e2, sd=1.5),
    "gain": HyperparameterKind("log", 1e-2, 1e3, sd=1.5),
    # The p and q of an output warping.
    "link_low": HyperparameterKind("log", 1e-2, 1e3, sd=2.0, step=2.0),
    "link_high": HyperparameterKind("log", 1e-2, 1e3, sd=2.0, step=2.0),
    "spread": HyperparameterKind("log", 1e-6, 1e6, sd=3.0),
    "scale": HyperparameterKind("log", 1e-10, 1e10, sd=5.0, step=2.0),
    "variance": HyperparameterKind("log", 1e-8, 1e10, step=2.0),
    "nugget": HyperparameterKind("log", 1e-14, 1e3, step=2.0),
    "slope_nugget": HyperparameterKind("log", 1e-14, 1e3, step=2.0),
    "noise": HyperparameterKind("log", 1e-7, 10.0),
}

# Each inverse lengthscale is gamma with this shape, and with the spacing of the runs as its rate.
# That rules out lengthscales far below what the design can resolve, and is nearly flat above.
INVERSE_LENGTH_SHAPE = 0.2

# The prior sd of each weight's log-odds about a level that all the weights share.
WEIGHT_SD = 1.5
# The prior sd of that shared level about zero.
WEIGHT_LEVEL_SD = 4.0


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """The bounds and the prior of a hyperparameter vector theta.

    Attributes
    ----------
    kinds : tuple of str
        Each entry's key in `HYPERPARAMETER_KINDS`.
    lower, upper : ndarray, shaped like theta
        The bounds on theta. They are equal where an entry is fixed.
    origin : ndarray, shaped like theta
        The shift of the default bounds and prior: the logarithm of each hyperparameter's unit.
        Zero for inputs in the unit cube and an output of unit size.
    spacing : float
        The typical distance between points along an input, points^(-1 / inputs).
    weak : bool
        Whether the entries that are not in `priors` get the default weak prior, or none.
    priors : dict
        By position in theta: a prior, and the factor from the hyperparameter to the prior's units.
    pooling : float
        If not zero, the prior is hierarchical: the log lengthscales scatter by this sd about their
        mean, and their default priors together count as one.
    """

    kinds: tuple[str, ...]
    lower: Array
    upper: Array
    origin: Array
    spacing: float
    weak: bool = True
    priors: dict[int, tuple[Prior, float]] = field(default_factory=dict)
    pooling: float = 0.0

    @classmethod
    def default(
        cls,
        entries: Sequence[Hyperparameter],
        shape: tuple[int, ...],
        *,
        weak: bool = True,
        origin: Array | None = None,
    ) -> SearchSpace:
        """The default bounds and prior of some hyperparameters. `shape` is (points, inputs)."""
        kinds = [HYPERPARAMETER_KINDS[entry.kind] for entry in entries]
        origin = np.zeros(len(kinds)) if origin is None else origin
        lower = origin + [kind.to_theta(kind.lower) for kind in kinds]
        upper = origin + [kind.to_theta(kind.upper) for kind in kinds]
        spacing = shape[0] ** (-1 / shape[1])
        return cls(tuple(entry.kind for entry in entries), lower, upper, origin, spacing, weak)

    def bounded(self, index: int, lower: float, upper: float) -> SearchSpace:
        """A copy with new bounds, on theta's scale, for entry `index`. Equal bounds fix it."""
        low = self.lower.copy()
        high = self.upper.copy()
        low[index] = lower
        high[index] = upper
        return replace(self, lower=low, upper=high)

    def with_prior(self, index: int, prior: Prior, unit: float = 1.0) -> SearchSpace:
        """A copy in which `prior` is the density of `unit` times the hyperparameter at `index`."""
        return replace(self, priors=self.priors | {index: (prior, unit)})

    @property
    def free(self) -> Array:
        """A mask of the entries of theta that are not fixed."""
        return self.lower < self.upper

    @property
    def steps(self) -> Array:
        """The size of a typical change in each free entry of theta; shape (free entries,)."""
        return np.array([HYPERPARAMETER_KINDS[kind].step for kind in self.kinds])[self.free]

    def where(self, *kinds: str) -> Array:
        """The positions in theta of the free hyperparameters of the given kinds."""
        return np.flatnonzero(np.isin(self.kinds, kinds) & self.free)

    @cached_property
    def _default_prior(self) -> tuple[Array, Array, Array]:
        """Where the default prior applies, which is at free entries with no prior of their own.

        Returns each entry's normal precision, zero where it has none; the positions of the
        lengthscales; and the positions of the weights.
        """
        default = self.free & self.weak
        default[list(self.priors)] = False
        precision = default * np.array([HYPERPARAMETER_KINDS[kind].sd ** -2 for kind in self.kinds])
        kinds = np.array(self.kinds, dtype=str)
        lengths = np.flatnonzero(default & (kinds == "lengthscale"))
        weights = np.flatnonzero(default & (kinds == "weight"))
        return precision, lengths, weights

    def penalty(self, theta: Array) -> tuple[float, Array]:
        """The negative log prior density of theta, less a constant, and its gradient.

        It is a density over theta, so it includes the Jacobians of the transforms. The bounds
        are not enforced here.
        """
        value, gradient = _default_penalty(
            theta - self.origin, *self._default_prior, self.spacing, float(self.pooling)
        )
        for index, (prior, unit) in self.priors.items():
            kind = HYPERPARAMETER_KINDS[self.kinds[index]]
            x = float(kind.to_value(theta[index]))
            jacobian, log_jacobian_slope = kind.jacobian(x)
            cost, slope = prior(x * unit)
            value += cost - math.log(jacobian)
            gradient[index] += slope * unit * jacobian - log_jacobian_slope
        return float(value), gradient


@compiled
def _default_penalty(
    t: Array, precision: Array, lengths: Array, weights: Array, spacing: float, pooling: float
) -> tuple[float, Array]:
    """The negative log density of the default prior at t, which is theta less its origin.

    The other arguments are as in `SearchSpace`. The gradient is returned too.
    """
    gradient = np.empty(len(t))
    value = 0.0
    for k in range(len(t)):
        gradient[k] = precision[k] * t[k]
        value += 0.5 * gradient[k] * t[k]

    # The gamma prior on each inverse lengthscale, and the pooling of their logarithms.
    share = 1 / max(len(lengths), 1) if pooling else 1.0
    centre = 0.0
    for k in lengths:
        centre += t[k] / len(lengths)
    for k in lengths:
        spacing_over_length = spacing * math.exp(-t[k])
        value += share * (spacing_over_length + INVERSE_LENGTH_SHAPE * t[k])
        gradient[k] = share * (INVERSE_LENGTH_SHAPE - spacing_over_length)
        if pooling:
            deviation = (t[k] - centre) / pooling
            value += 0.5 * deviation**2
            gradient[k] += deviation / pooling

    # The normal prior on the weights' log-odds, with their shared level integrated out.
    level = 0.0
    for k in weights:
        level += t[k] / (len(weights) + WEIGHT_SD**2 / WEIGHT_LEVEL_SD**2)
    for k in weights:
        gradient[k] = (t[k] - level) / WEIGHT_SD**2
        value += 0.5 * gradient[k] * t[k]
    return value, gradient
