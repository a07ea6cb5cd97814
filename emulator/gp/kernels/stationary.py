"""The Gaussian and Matérn kernels, with optional weights, input warping and a varying sd.

Each family's formula is on its class, at the end of the file. `loops` evaluates them all.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from emulator.gp.arrays import Array
from emulator.gp.kernels import contraction, loops, warps
from emulator.gp.kernels.base import Hyperparameter, Kernel, check_lengths, per_input


class ScaledPoints(NamedTuple):
    """Points prepared for the compiled loops of a `StationaryKernel`.

    Attributes
    ----------
    U : ndarray of shape (inputs, points)
        The points, warped and then multiplied by stretch / lengthscale.
    amplitude : ndarray of shape (points,)
        The envelope s(x), which multiplies the process's sd. Ones without an envelope.
    warp_derivatives : ndarray of shape (rows of the warp, inputs, points), or None
        The derivatives of U with respect to the warp's coefficients. Empty unless fitting.
    envelope_basis : ndarray of shape (coefficients of the envelope, points), or None
        The derivatives of log s(x) with respect to the envelope's coefficients.
    """

    U: Array
    amplitude: Array
    warp_derivatives: Array | None = None
    envelope_basis: Array | None = None


@dataclass(frozen=True, eq=False)
class StationaryKernel(Kernel):
    """A correlation r of distance in lengthscales (Rasmussen and Williams 2006, section 4.2).

    With d_k = |u_k(x_k) - u_k(x'_k)| / lengthscale_k, the kernel is s(x) s(x') times

        r(√(Σ d_k²))                 with one lengthscale, or with `radial`;
        Π r(d_k)                     with a lengthscale for each input;
        Π [1 - w_k + w_k r(d_k)]     with weights w, whatever `radial` is.

    By default u(x) = x and s(x) = 1. A warp u or an envelope s makes the kernel non-stationary.
    Both assume that the inputs span the unit cube, and are written in z = x - 1/2.

    Attributes
    ----------
    lengthscale : float or ndarray of shape (inputs,)
        In the units of the warped inputs.
    radial : bool
        Whether r is taken of the scaled Euclidean distance, and not input by input.
    weight : ndarray of shape (inputs,), or None
        The w_k, in (0, 1). Small weights make the process nearly additive.
    warp : ndarray of shape (1 or 2, inputs), or None
        Rows a and b, such that u_k has slope exp(a_k z_k + b_k (4 z_k² - 1/3)). The lengthscale
        then drifts along an input (a), or differs between its middle and its ends (b).
    envelope : ndarray of shape (1 or 2, inputs), or None
        Rows a and b, such that log s = Σ a_k z_k + b_k (4 z_k² - 1/3).
    stretch : float
        Set by each family: its formula is written in t = stretch * d.
    shape : tuple
        Set by each family: the (c1, c2, e1, e2, q0, q1, q2) for which
        r = (1 + c1 t + c2 t²) exp(-e1 t - e2 t²), and
        dr/dt = (q0 + q1 t + q2 t²) exp(-e1 t - e2 t²).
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
            value = getattr(self, name)
            if value is not None:
                object.__setattr__(self, name, np.asarray(value, dtype=float))
        check_lengths(self.lengthscale, "lengthscale")

    @property
    def mode(self) -> int:
        """How the inputs combine: `loops.WEIGHTED`, `loops.RADIAL` or `loops.PRODUCT`.

        A product of Gaussians equals the radial Gaussian, so it is computed as that.
        """
        if self.weight is not None:
            return loops.WEIGHTED
        if self.radial or self.lengthscale.ndim == 0 or isinstance(self, Gaussian):
            return loops.RADIAL
        return loops.PRODUCT

    @classmethod
    def start(cls, ones: Any, origin: Array, **given: Any) -> Self:
        """The kernel that a fit starts from, with neutral values for the parts that are asked for.

        The switches `weights`, `warps` and `envelope` in `given` add weights of one half, identity
        warps and a flat envelope.
        """
        d = len(origin)
        return cls(
            given.get("lengthscale", ones),
            radial=given.get("radial", False),
            weight=np.full(d, 0.5) if given.get("weights") else None,
            warp=np.zeros((2, d)) if given.get("warps") else None,
            envelope=np.zeros((1, d)) if given.get("envelope") else None,
        )

    def weights(self, inputs: int) -> Array:
        """The weight w_k of each input's factor, or ones if there are none; shape (inputs,)."""
        return np.ones(inputs) if self.weight is None else self.weight

    def features(self, X: Array, *, fitting: bool = False) -> ScaledPoints:
        """Warp and scale the points X (points, inputs), and evaluate the envelope at them.

        With `fitting`, the derivatives with respect to the warp's coefficients are computed too.
        """
        if self.lengthscale.ndim and self.lengthscale.size != X.shape[1]:
            check_lengths(self.lengthscale, "lengthscale", X.shape[1])
        columns = np.ascontiguousarray(X.T)
        rate = (self.stretch / self.lengthscale).reshape(-1, 1)
        U = columns
        derivatives = None
        if self.warp is not None:
            quadratic = self.warp[1] if len(self.warp) > 1 else np.zeros(len(U))
            warped = warps.warp(columns, self.warp[0], quadratic, fitting)
            U = warped[0]
            derivatives = warped[1 : 1 + len(self.warp)] * rate
        if self.envelope is None:
            return ScaledPoints(U * rate, np.ones(len(X)), derivatives)
        basis = np.minimum(np.maximum(columns - 0.5, -warps.REACH), warps.REACH)
        if len(self.envelope) > 1:
            basis = np.concatenate([basis, 4 * basis * basis - 1 / 3])
        amplitude = np.exp(self.envelope.ravel() @ basis)
        return ScaledPoints(U * rate, amplitude, derivatives, basis)

    def cross(self, A: Array, B: Array) -> Array:
        K = np.empty((len(A), len(B)))
        self._fill(self.features(A), self.features(B), loops.WHOLE, K)
        return K

    def fill_lower(self, X: Array, out: Array) -> None:
        self.prepare(X, out)

    def prepare(self, X: Array, out: Array) -> Callable[[Array], Array]:
        features = self.features(X, fitting=True)
        # The transpose is in C order, as the loops need, and its upper triangle is out's lower.
        self._fill(features, features, loops.UPPER, out.T)
        return partial(self._contract, features, out)

    def _fill(self, a: ScaledPoints, b: ScaledPoints, form: int, K: Array) -> None:
        """Write the covariances of two sets of scaled points into K, as `loops.fill` does."""
        w = self.weights(len(a.U))
        loops.fill(a.U, b.U, a.amplitude, b.amplitude, self.shape, self.mode, w, form, K)

    def diagonal(self, X: Array) -> Array:
        return np.ones(len(X)) if self.envelope is None else self.features(X).amplitude ** 2

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        return self._contract(self.features(X, fitting=True), K, W)

    def _contract(self, features: ScaledPoints, K: Array, W: Array) -> Array:
        """The gradient Σᵢⱼ Wᵢⱼ ∂Kᵢⱼ/∂theta, as `contract`, from points that are already scaled."""
        K = np.ascontiguousarray(K.T)
        W = np.ascontiguousarray(W.T)
        w = self.weights(len(features.U))
        dU, dw, da = contraction.contract(features.U, self.shape, self.mode, w, K, W)
        return self.chain(features, dU, dw, da)

    def chain(self, features: ScaledPoints, dU: Array, dw: Array, da: Array) -> Array:
        """The gradient of a scalar with respect to `theta`, by the chain rule.

        dU, dw and da are its derivatives with respect to the scaled points `features.U`, the
        weights and the log amplitudes, as `contraction.contract` returns them.
        """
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
        """The log lengthscales, then any weights' log-odds, warp and envelope, row by row."""
        weight = None if self.weight is None else logit(self.weight)
        parts = [np.log(self.lengthscale), weight, self.warp, self.envelope]
        return np.concatenate([np.ravel(part) for part in parts if part is not None])

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        entries = per_input("lengthscale", self.lengthscale, self.name)
        if self.weight is not None:
            entries += per_input("weight", self.weight, self.name)
        for kind, rows in (("warp", self.warp), ("envelope", self.envelope)):
            if rows is None:
                continue
            for suffix, row in zip(("", "_bend"), rows, strict=False):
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
        log_lengthscale, log_odds, warp, envelope = parts
        weight = None if log_odds is None else expit(log_odds)
        return type(self)(
            np.exp(log_lengthscale), radial=self.radial, weight=weight, warp=warp, envelope=envelope
        )


class Gaussian(StationaryKernel):
    """The Gaussian (squared-exponential) kernel, whose draws are infinitely differentiable.

    r(d) = exp(-d² / 2), where d is the distance in lengthscales.

    Parameters
    ----------
    lengthscale : float or array_like of shape (inputs,), default 1.0
        In the inputs' units. One value makes the kernel isotropic. One for each input makes it
        the product over the inputs of r(|x_k - x'_k| / lengthscale_k).
    radial : bool, default False
        With a lengthscale for each input, take r of the scaled Euclidean distance instead.
        For this kernel the two are equal.
    weight : array_like of shape (inputs,), optional
        In (0, 1). The kernel is then the product over the inputs of 1 - weight_k + weight_k r.
    warp, envelope : array_like of shape (1 or 2, inputs), optional
        Coefficients that let the lengthscale and the sd vary over the unit cube. See
        `StationaryKernel`.

    Examples
    --------
    >>> from emulator import gp
    >>> gp.Gaussian(2.0)([0.0], [0.0, 2.0, 4.0]).round(3)
    array([[1.   , 0.607, 0.135]])
    """

    name = "gaussian"
    # With t = d / √2:  r = exp(-t²),  dr/dt = -2 t exp(-t²).
    stretch = math.sqrt(0.5)
    shape = loops.shape_of(e2=1.0, q1=-2.0)


class Matern52(StationaryKernel):
    """The Matérn kernel of smoothness 5/2, whose draws are twice differentiable.

    r(d) = (1 + √5 d + 5 d² / 3) exp(-√5 d), where d is the distance in lengthscales.

    Parameters
    ----------
    lengthscale : float or array_like of shape (inputs,), default 1.0
        In the inputs' units. One value makes the kernel isotropic. One for each input makes it
        the product over the inputs of r(|x_k - x'_k| / lengthscale_k).
    radial : bool, default False
        With a lengthscale for each input, take r of the scaled Euclidean distance instead.
    weight : array_like of shape (inputs,), optional
        In (0, 1). The kernel is then the product over the inputs of 1 - weight_k + weight_k r.
    warp, envelope : array_like of shape (1 or 2, inputs), optional
        Coefficients that let the lengthscale and the sd vary over the unit cube. See
        `StationaryKernel`.

    Examples
    --------
    >>> from emulator import gp
    >>> gp.Matern52(2.0)([0.0], [0.0, 2.0, 4.0]).round(3)
    array([[1.   , 0.524, 0.139]])
    """

    name = "matern52"
    # With t = √5 d:  r = (1 + t + t² / 3) exp(-t),  dr/dt = (-t / 3 - t² / 3) exp(-t).
    stretch = math.sqrt(5)
    shape = loops.shape_of(c1=1.0, c2=1 / 3, e1=1.0, q1=-1 / 3, q2=-1 / 3)


class Matern32(StationaryKernel):
    """The Matérn kernel of smoothness 3/2, whose draws are once differentiable.

    r(d) = (1 + √3 d) exp(-√3 d), where d is the distance in lengthscales.

    Parameters
    ----------
    lengthscale : float or array_like of shape (inputs,), default 1.0
        In the inputs' units. One value makes the kernel isotropic. One for each input makes it
        the product over the inputs of r(|x_k - x'_k| / lengthscale_k).
    radial : bool, default False
        With a lengthscale for each input, take r of the scaled Euclidean distance instead.
    weight : array_like of shape (inputs,), optional
        In (0, 1). The kernel is then the product over the inputs of 1 - weight_k + weight_k r.
    warp, envelope : array_like of shape (1 or 2, inputs), optional
        Coefficients that let the lengthscale and the sd vary over the unit cube. See
        `StationaryKernel`.

    Examples
    --------
    >>> from emulator import gp
    >>> gp.Matern32(2.0)([0.0], [0.0, 2.0, 4.0]).round(3)
    array([[1.   , 0.483, 0.14 ]])
    """

    name = "matern32"
    # With t = √3 d:  r = (1 + t) exp(-t),  dr/dt = -t exp(-t).
    stretch = math.sqrt(3)
    shape = loops.shape_of(c1=1.0, e1=1.0, q1=-1.0)


class Exponential(StationaryKernel):
    """The exponential (Ornstein-Uhlenbeck) kernel, whose draws are continuous but not smooth.

    r(d) = exp(-d), where d is the distance in lengthscales. It is the Matérn of smoothness 1/2.

    Parameters
    ----------
    lengthscale : float or array_like of shape (inputs,), default 1.0
        In the inputs' units. One value makes the kernel isotropic. One for each input makes it
        the product over the inputs of r(|x_k - x'_k| / lengthscale_k).
    radial : bool, default False
        With a lengthscale for each input, take r of the scaled Euclidean distance instead.
    weight : array_like of shape (inputs,), optional
        In (0, 1). The kernel is then the product over the inputs of 1 - weight_k + weight_k r.
    warp, envelope : array_like of shape (1 or 2, inputs), optional
        Coefficients that let the lengthscale and the sd vary over the unit cube. See
        `StationaryKernel`.

    Examples
    --------
    >>> from emulator import gp
    >>> gp.Exponential(2.0)([0.0], [0.0, 2.0, 4.0]).round(3)
    array([[1.   , 0.368, 0.135]])
    """

    name = "exponential"
    # With t = d:  r = exp(-t),  dr/dt = -exp(-t).
    stretch = 1.0
    shape = loops.shape_of(e1=1.0, q0=-1.0)
