"""Where hyperparameters are searched: their bounds and their prior, on the scale of `theta`.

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


class Kind(NamedTuple):
    """A kind of hyperparameter: its link to theta, its bounds, and the sd of theta's prior."""

    warping: Literal["log", "logit", "identity"]
    lower: float
    upper: float
    sd: float = math.inf
    step: float = 1.0

    def to_theta(self, value: float) -> float:
        """From the hyperparameter's own scale to theta's."""
        if self.warping == "identity":
            return value
        return math.log(value) if self.warping == "log" else float(logit(min(value, 1 - 1e-12)))

    def to_value(self, theta: Array | float) -> Array:
        """From theta's scale to the hyperparameter's own."""
        if self.warping == "identity":
            return np.asarray(theta)
        return np.exp(theta) if self.warping == "log" else expit(theta)


KINDS = {
    # Far above the cube's side, so that an inert input can switch off.
    "lengthscale": Kind("log", 1e-3, 1e4),
    "weight": Kind("logit", 1e-5, 0.9997, step=2.0),
    "warp": Kind("identity", -6, 6, sd=1.0),
    "warp_bend": Kind("identity", -4, 4, sd=0.5),
    "envelope": Kind("identity", -6, 6, sd=0.3),
    "power": Kind("log", 1.0, 2.0, step=0.2),
    "envelope_bend": Kind("identity", -4, 4, sd=0.15),
    "period": Kind("log", 1e-3, 1e2, sd=3.0, step=0.03),
    "smoothness": Kind("log", 0.05, 1e3, sd=2.0),
    "direction": Kind("identity", -100, 100, sd=0.5, step=0.5),
    "second_direction": Kind("identity", -100, 100, sd=0.5, step=0.5),
    "trend": Kind("log", 1e-3, 1e3, sd=2.0),
    "bias": Kind("log", 1e-2, 1e2, sd=1.5),
    "gain": Kind("log", 1e-2, 1e3, sd=1.5),
    "link_low": Kind("log", 1e-2, 1e3, sd=2.0, step=2.0),
    "link_high": Kind("log", 1e-2, 1e3, sd=2.0, step=2.0),
    "spread": Kind("log", 1e-6, 1e6, sd=3.0),
    "scale": Kind("log", 1e-10, 1e10, sd=5.0, step=2.0),
    "variance": Kind("log", 1e-8, 1e10, step=2.0),
    "nugget": Kind("log", 1e-14, 1e3, step=2.0),
    "slope_nugget": Kind("log", 1e-14, 1e3, step=2.0),
    "noise": Kind("log", 1e-7, 10.0),
}

# Each inverse lengthscale is gamma with this shape, and with the spacing of the runs as its rate.
# That rules out lengthscales far below what the design can resolve, and is nearly flat above.
INVERSE_LENGTH_SHAPE = 0.2

# The weights' log-odds scatter by the first sd about a common level, which has the second.
WEIGHT_SDS = (1.5, 4.0)


@dataclass(frozen=True, eq=False)
class Search:
    """Bounds on theta, equal where it is fixed, and its prior.

    origin: what a unit is on theta's scale, where inputs or output are not of unit size.
    spacing: the typical distance between runs along an input.
    weak: whether entries without a prior of their own get the default one, or none.
    priors: by position, each with the factor from the hyperparameter to the prior's units.
    pooling: if not zero, the log lengthscales scatter by this sd about their own mean, and share
        one default prior between them.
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
    ) -> Search:
        """The default bounds and prior, for runs of this shape (runs, inputs)."""
        kinds = [KINDS[entry.kind] for entry in entries]
        origin = np.zeros(len(kinds)) if origin is None else origin
        lower = origin + [kind.to_theta(kind.lower) for kind in kinds]
        upper = origin + [kind.to_theta(kind.upper) for kind in kinds]
        spacing = shape[0] ** (-1 / shape[1])
        return cls(tuple(entry.kind for entry in entries), lower, upper, origin, spacing, weak)

    def bounded(self, index: int, lower: float, upper: float) -> Search:
        """The same, with other bounds on one entry of theta."""
        low = self.lower.copy()
        high = self.upper.copy()
        low[index] = lower
        high[index] = upper
        return replace(self, lower=low, upper=high)

    def with_prior(self, index: int, prior: Prior, unit: float = 1.0) -> Search:
        """The same, with a prior on one hyperparameter times `unit`."""
        return replace(self, priors=self.priors | {index: (prior, unit)})

    @property
    def free(self) -> Array:
        """Which entries are not fixed."""
        return self.lower < self.upper

    @property
    def steps(self) -> Array:
        """The size of a typical change in each free entry."""
        return np.array([KINDS[kind].step for kind in self.kinds])[self.free]

    def where(self, *kinds: str) -> Array:
        """The positions of the free entries of these kinds."""
        return np.flatnonzero(np.isin(self.kinds, kinds) & self.free)

    @cached_property
    def _defaults(self) -> tuple[Array, Array, Array]:
        default = self.free & self.weak
        default[list(self.priors)] = False
        precision = default * np.array([KINDS[kind].sd ** -2 for kind in self.kinds])
        kinds = np.array(self.kinds, dtype=str)
        lengths, weights = (
            np.flatnonzero(default & (kinds == k)) for k in ("lengthscale", "weight")
        )
        return precision, lengths, weights

    def penalty(self, theta: Array) -> tuple[float, Array]:
        """The negative log density of theta, less a constant, and its gradient."""
        precision, lengths, weights = self._defaults
        t = theta - self.origin
        gradient = precision * t
        value = 0.5 * (gradient @ t)
        shape = INVERSE_LENGTH_SHAPE
        rate = self.spacing
        pull = rate * np.exp(-t[lengths])
        share = 1 / len(lengths) if self.pooling and len(lengths) else 1.0
        value += share * (pull + shape * t[lengths]).sum()
        gradient[lengths] = share * (shape - pull)
        if self.pooling and len(lengths):
            apart = (t[lengths] - t[lengths].mean()) / self.pooling
            value += 0.5 * (apart @ apart)
            gradient[lengths] += apart / self.pooling
        if len(weights):
            own = WEIGHT_SDS[0] ** 2
            common = WEIGHT_SDS[1] ** 2
            odds = t[weights]
            gradient[weights] = pull = (odds - odds.sum() / (len(odds) + own / common)) / own
            value += 0.5 * (pull @ odds)
        for index, (prior, unit) in self.priors.items():
            kind = KINDS[self.kinds[index]]
            x = float(kind.to_value(theta[index]))
            jacobian, bend = {"log": (x, 1), "logit": (x * (1 - x), 1 - 2 * x)}.get(
                kind.warping, (1, 0)
            )
            cost, slope = prior(x * unit)
            value += cost - math.log(jacobian)
            gradient[index] += slope * unit * jacobian - bend
        return float(value), gradient
