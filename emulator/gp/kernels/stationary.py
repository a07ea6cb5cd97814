"""The Gaussian and Matérn kernels, which run on the compiled loops."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from emulator.gp.arrays import Array
from emulator.gp.kernels import loops, warps
from emulator.gp.kernels.base import Hyperparameter, Kernel, check_lengths, per_input


class Features(NamedTuple):
    """Points as the loops take them: U is (inputs, points), `amplitude` is (points,)."""

    U: Array
    amplitude: Array
    warp_derivatives: Array | None = None
    envelope_basis: Array | None = None


@dataclass(frozen=True, eq=False)
class StationaryKernel(Kernel):
    """A correlation r of distance in lengthscales (Rasmussen and Williams 2006, section 4.2).

    One `lengthscale` gives the isotropic kernel r(|x - x'| / l). One for each input gives the
    separable product of r(|x_k - x'_k| / l_k) or, with `radial`, r of the scaled distance.

    The rest are optional, and the last two assume that the inputs span the unit cube:

    weight: (inputs,) in (0, 1). Each factor becomes 1 - w + w r; small weights make the process
        nearly additive.
    warp: (1 or 2, inputs). Monotone warps, which let the lengthscale drift along an input (first
        row) and differ between its middle and its ends (second row).
    envelope: (1 or 2, inputs). The same two shapes for the logarithm of the process's sd.
    """

    lengthscale: Any = 1.0
    _: KW_ONLY
    radial: bool = False
    weight: Array | None = None
    warp: Array | None = None
    envelope: Array | None = None

    name: ClassVar[str]
    shape: ClassVar[loops.Shape]
    stretch: ClassVar[float]

    def __post_init__(self) -> None:
        for name in ("lengthscale", "weight", "warp", "envelope"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.asarray(value, dtype=float))
        check_lengths(self.lengthscale, "lengthscale")

    @property
    def mode(self) -> int:
        """How the loops combine the inputs."""
        if self.weight is not None:
            return loops.WEIGHTED
        if self.radial or self.lengthscale.ndim == 0 or isinstance(self, Gaussian):
            return loops.RADIAL
        return loops.PRODUCT

    @classmethod
    def start(cls, ones: Any, origin: Array, **given: Any) -> Self:
        d = len(origin)
        return cls(
            given.get("lengthscale", ones),
            radial=given.get("radial", False),
            weight=np.full(d, 0.5) if given.get("weights") else None,
            warp=np.zeros((2, d)) if given.get("warps") else None,
            envelope=np.zeros((1, d)) if given.get("envelope") else None,
        )

    def weights(self, inputs: int) -> Array:
        """The weight of each input's factor."""
        return np.ones(inputs) if self.weight is None else self.weight

    def features(self, X: Array, *, fitting: bool = False) -> Features:
        """X warped and scaled, with the sd of the process at each point.

        Only `fitting` needs the warps' derivatives.
        """
        if self.lengthscale.ndim and self.lengthscale.size != X.shape[1]:
            check_lengths(self.lengthscale, "lengthscale", X.shape[1])
        U = columns = np.ascontiguousarray(X.T)
        rate = (self.stretch / self.lengthscale).reshape(-1, 1)
        derivatives = basis = None
        if self.warp is not None:
            bend = self.warp[1] if len(self.warp) > 1 else np.zeros(len(U))
            warped = warps.warp(columns, self.warp[0], bend, fitting)
            U = warped[0]
            derivatives = warped[1 : 1 + len(self.warp)] * rate
        if self.envelope is None:
            return Features(U * rate, np.ones(len(X)), derivatives)
        basis = np.minimum(np.maximum(columns - 0.5, -warps.REACH), warps.REACH)
        if len(self.envelope) > 1:
            basis = np.concatenate([basis, 4 * basis * basis - 1 / 3])
        return Features(U * rate, np.exp(self.envelope.ravel() @ basis), derivatives, basis)

    def cross(self, A: Array, B: Array) -> Array:
        K = np.empty((len(A), len(B)))
        self._fill(self.features(A), self.features(B), loops.WHOLE, K)
        return K

    def fill_lower(self, X: Array, out: Array) -> None:
        self.prepare(X, out)

    def prepare(self, X: Array, out: Array) -> Callable[[Array], Array]:
        features = self.features(X, fitting=True)
        self._fill(features, features, loops.UPPER, out.T)
        return partial(self._contract, features, out)

    def _fill(self, a: Features, b: Features, form: int, K: Array) -> None:
        w = self.weights(len(a.U))
        loops.fill(a.U, b.U, a.amplitude, b.amplitude, self.shape, self.mode, w, form, K)

    def diagonal(self, X: Array) -> Array:
        return np.ones(len(X)) if self.envelope is None else self.features(X).amplitude ** 2

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        return self._contract(self.features(X, fitting=True), K, W)

    def _contract(self, features: Features, K: Array, W: Array) -> Array:
        K = np.ascontiguousarray(K.T)
        W = np.ascontiguousarray(W.T)
        w = self.weights(len(features.U))
        return self.chain(features, *loops.contract(features.U, self.shape, self.mode, w, K, W))

    def chain(self, features: Features, dU: Array, dw: Array, da: Array) -> Array:
        """Turn the derivatives from `loops.contract` into the gradient by `theta`."""
        by_lengthscale = -(dU * features.U).sum(axis=1)
        parts = [by_lengthscale if self.lengthscale.ndim else by_lengthscale.sum(keepdims=True)]
        if self.weight is not None:
            parts.append(dw * self.weight * (1 - self.weight))
        if features.warp_derivatives is not None:
            parts.append((dU * features.warp_derivatives).sum(axis=2).ravel())
        if features.envelope_basis is not None:
            parts.append(features.envelope_basis @ da)
        return np.concatenate(parts)

    @property
    def theta(self) -> Array:
        weight = None if self.weight is None else logit(self.weight)
        parts = [np.log(self.lengthscale), weight, self.warp, self.envelope]
        return np.concatenate([np.ravel(part) for part in parts if part is not None])

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        entries = per_input("lengthscale", self.lengthscale, self.name)
        if self.weight is not None:
            entries += per_input("weight", self.weight, self.name)
        for kind, rows in (("warp", self.warp), ("envelope", self.envelope)):
            for suffix, row in zip(("", "_bend"), () if rows is None else rows, strict=False):
                entries += per_input(kind + suffix, row, self.name)
        return entries

    def with_theta(self, theta: Array) -> Self:
        parts: list[Any] = []
        used = 0
        theta = theta.copy()
        for old in (self.lengthscale, self.weight, self.warp, self.envelope):
            if old is None:
                parts.append(None)
            else:
                parts.append(theta[used : used + old.size].reshape(old.shape))
                used += old.size
        weight = None if parts[1] is None else expit(parts[1])
        return type(self)(
            np.exp(parts[0]), radial=self.radial, weight=weight, warp=parts[2], envelope=parts[3]
        )


class Gaussian(StationaryKernel):
    """exp(-d² / 2), with d the distance in lengthscales: infinitely smooth."""

    name = "gaussian"
    shape = (0.0, 0.0, 0.0, 1.0, 0.0, -2.0, 0.0)
    stretch = math.sqrt(0.5)


class Matern52(StationaryKernel):
    """(1 + t + t² / 3) exp(-t), with t = √5 d: twice differentiable."""

    name = "matern52"
    shape = (1.0, 1 / 3, 1.0, 0.0, 0.0, -1 / 3, -1 / 3)
    stretch = math.sqrt(5)


class Matern32(StationaryKernel):
    """(1 + t) exp(-t), with t = √3 d: once differentiable."""

    name = "matern32"
    shape = (1.0, 0.0, 1.0, 0.0, 0.0, -1.0, 0.0)
    stretch = math.sqrt(3)


class Exponential(StationaryKernel):
    """exp(-d), the Ornstein-Uhlenbeck kernel: continuous but nowhere smooth."""

    name = "exponential"
    shape = (0.0, 0.0, 1.0, 0.0, -1.0, 0.0, 0.0)
    stretch = 1.0
