"""The model of one output at one level: a fit to its own runs, blended with a bridge from below."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emulator.models.automatic.ensemble import Ensemble
from emulator.models.regressors.interface import Latent, Marginals, Regressor
from emulator.models.regressors.transform import Transform
from emulator.numerics.arrays import Array


def rescaled(model: Regressor, latent: Latent, to: Transform) -> tuple[Latent, Any]:
    """A model's moments on another scale, and the slope between the two.

    The new scale is a logarithm only if the model's own is.
    """
    own = model.transform
    slope: Any
    if own.sign == to.sign:
        mean = (own.centre - to.centre + own.scale * latent.mean) / to.scale
        slope = 1.0
    else:
        slope = own.back(model.shifted(latent))
        mean = to.forward(slope)
    slope = slope * (own.scale / to.scale)
    return Latent(mean, latent.variance * slope**2, latent.noise * slope**2), slope


def mixed(weight: float, bridged: Latent, alone: Latent) -> Latent:
    """Two opinions as one."""
    mean, variance, noise = (
        weight * a + (1 - weight) * b for a, b in zip(bridged, alone, strict=True)
    )
    return Latent(mean, variance + weight * (1 - weight) * (bridged.mean - alone.mean) ** 2, noise)


@dataclass(frozen=True, eq=False)
class Bridge:
    """z = carried × m + blend(u, (m - low) / span), where m is the level below, on z's scale.

    gain: the root mean square of dz / dm, by which the lower level's errors come through.
    """

    ensemble: Ensemble
    low: float
    span: float
    carried: float
    gain: float

    def feature(self, m: Any) -> Any:
        """The blend's last input."""
        return (m - self.low) / self.span

    def across(self, own: Latent, below: Latent) -> Latent:
        """z's moments, from the blend's and the lower level's."""
        own = rescaled(self.ensemble, own, Transform())[0]
        mean = own.mean + self.carried * below.mean
        square = self.gain**2
        return Latent(
            mean, own.variance + square * below.variance, own.noise + square * below.noise
        )


@dataclass(frozen=True, eq=False)
class CoKriging(Regressor):
    """`bridge` has this `weight`, and is None where the lower level does not help.

    frame: (2, columns), the corner and sides of the box that `alone` takes for its unit cube.
    lower_suspects: of that level's runs. unseen: (3, runs), the moments of leave-one-out when a
    point is left out of every level.
    """

    level: int
    alone: Regressor
    frame: Array
    lower: Regressor
    lower_suspects: tuple[int, ...]
    bridge: Bridge | None
    weight: float
    unseen: Array

    @property
    def dof(self) -> float:
        return min(self.alone.dof, self.bridge.ensemble.dof) if self.bridge else self.alone.dof

    @property
    def noise_is_random(self) -> bool:
        return self.alone.noise_is_random

    def framed(self, U: Array) -> Array:
        """Points as `alone` sees them."""
        return (U - self.frame[0]) / self.frame[1]

    def latent(self, U: Array) -> Latent:
        found = []
        if self.bridge:
            below = rescaled(self.lower, self.lower.latent(U), self.transform)[0]
            V = np.column_stack([U, self.bridge.feature(below.mean)])
            found.append(self.bridge.across(self.bridge.ensemble.latent(V), below))
        if self.weight < 1:
            found.append(rescaled(self.alone, self.alone.latent(self.framed(U)), self.transform)[0])
        return mixed(self.weight, found[0], found[-1])

    def _by_level(self, model: Regressor, U: Array, level: int) -> tuple[Latent, dict[int, Array]]:
        latent, parts = by_level(model, U, level)
        latent, slope = rescaled(model, latent, self.transform)
        slope = np.broadcast_to(slope, len(U))
        return latent, {k: C * np.outer(slope, slope) for k, C in parts.items()}

    def by_level(self, U: Array) -> tuple[Latent, dict[int, Array]]:
        """Pointwise moments, and the part of the covariance that each level's runs can remove."""
        alone, parts = self._by_level(self.alone, self.framed(U), self.level)
        if not self.bridge:
            return alone, parts
        w = self.weight
        bridge = self.bridge
        below, lower = self._by_level(self.lower, U, self.level - 1)
        own, C = bridge.ensemble.joint(np.column_stack([U, bridge.feature(below.mean)]))
        bridged = bridge.across(own, below)
        apart = bridged.mean - alone.mean
        C = w * bridge.ensemble.transform.scale**2 * C + w * (1 - w) * np.outer(apart, apart)
        lower = {k: w * bridge.gain**2 * part for k, part in lower.items()}
        return mixed(w, bridged, alone), lower | {self.level: C + (1 - w) * parts[self.level]}

    def joint(self, U: Array) -> tuple[Latent, Array]:
        latent, parts = self.by_level(U)
        return latent, np.sum(list(parts.values()), axis=0)

    def left_out(self, rows: Array) -> Latent:
        return Latent(*self.unseen[:, rows])

    def shifted(self, latent: Latent) -> Array:
        """A median, for a logarithm: so the mean needs no variance."""
        return latent.mean

    def _marginals(self, latent: Latent, noise: bool, level: float) -> Marginals:
        found = super()._marginals(latent, noise, level)
        return found._replace(mean=self.transform.back(latent.mean))

    def around(self, U: Array) -> CoKriging:
        return replace(self, alone=self.alone.around(self.framed(U)), lower=self.lower.around(U))


def by_level(model: Regressor, U: Array, level: int) -> tuple[Latent, dict[int, Array]]:
    """`CoKriging.by_level`, of any model at a level."""
    if isinstance(model, CoKriging):
        return model.by_level(U)
    latent, C = model.joint(U)
    return latent, {level: C}
