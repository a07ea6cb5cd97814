"""A stationary kernel on the inputs and on learnt projections of them, plus a linear term."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas

from emulator.gp.arrays import Array
from emulator.gp.kernels import contraction, loops
from emulator.gp.kernels.base import Hyperparameter, Kernel, per_input
from emulator.gp.kernels.stationary import ScaledPoints, StationaryKernel

# The weight of each projection's factor, where the base kernel has weights. It is not fitted.
PROJECTION_WEIGHT = 0.5


class ProjectedPoints(NamedTuple):
    """Points prepared for a `ProjectionKernel`.

    Attributes
    ----------
    scaled : ScaledPoints
        The points as the base kernel prepares them.
    Z : ndarray of shape (inputs, points)
        The warped points z, before any scaling.
    U : ndarray of shape (inputs + directions, points)
        The coordinates that the correlation takes: the scaled inputs, and then the projections.
    """

    scaled: ScaledPoints
    Z: Array
    U: Array


@dataclass(frozen=True, eq=False)
class ProjectionKernel(Kernel):
    """A stationary kernel with learnt projections as extra coordinates, plus a linear kernel.

    k(x, x') = base([z, D z], [z', D z']) + trend² z·z' / inputs, where D is `directions`. The point
    z is x after the warps of `base`, which centre the unit cube on zero; without warps z = x. A
    function that varies along few directions, such as a ridge function, then needs far fewer runs.

    Attributes
    ----------
    base : StationaryKernel
        It must have a lengthscale for each input. The projections have a lengthscale of one.
    directions : ndarray of shape (0 to 2, inputs)
        The vectors to project on. Their lengths act as inverse lengthscales.
    trend : float
        The size of the linear term. Zero leaves it out, and it is then no hyperparameter.
    """

    base: StationaryKernel
    directions: Array
    trend: float = 0.0

    name = "ridge"

    def features(self, X: Array, *, fitting: bool = False) -> ProjectedPoints:
        """Warp and scale the points X (points, inputs), and append their projections.

        With `fitting`, the derivatives with respect to the warp's coefficients are computed too.
        """
        features = self.base.features(X, fitting=fitting)
        stretched = features.U * self.base.lengthscale[:, None]
        U = np.concatenate([features.U, self.directions @ stretched])
        return ProjectedPoints(features, stretched / self.base.stretch, U)

    @property
    def weights(self) -> Array:
        """The weight of each coordinate's factor: the inputs' and then the projections'."""
        count, inputs = self.directions.shape
        return np.concatenate([self.base.weights(inputs), np.full(count, PROJECTION_WEIGHT)])

    @property
    def slope_variance(self) -> float:
        """The prior variance of each slope of the linear term: trend² / inputs."""
        return float(self.trend**2 / self.directions.shape[1])

    def cross(self, A: Array, B: Array) -> Array:
        a, ZA, UA = self.features(A)
        b, ZB, UB = self.features(B)
        base = self.base
        K = np.empty((len(A), len(B)))
        loops.fill(
            UA, UB, a.amplitude, b.amplitude, base.shape, base.mode, self.weights, loops.WHOLE, K
        )
        if self.trend and K.size:
            # K += slope_variance ZA' ZB, in place.
            blas.dgemm(self.slope_variance, ZB.T, ZA.T, 1.0, K.T, trans_b=1, overwrite_c=1)
        return K

    def diagonal(self, X: Array) -> Array:
        features, Z, _ = self.features(X)
        return features.amplitude**2 + self.slope_variance * (Z * Z).sum(axis=0)

    def fill_lower(self, X: Array, out: Array) -> None:
        self.prepare(X, out)

    def prepare(self, X: Array, out: Array) -> Callable[[Array], Array]:
        """Write k(X, X)'s lower triangle into `out`; return the map from W to Σ W ∂K/∂theta."""
        features, Z, U = self.features(X, fitting=True)
        d = X.shape[1]
        base = self.base
        w = self.weights
        a = features.amplitude
        R = out.T
        loops.fill(U, U, a, a, base.shape, base.mode, w, loops.UPPER, R)
        if self.trend:
            # The gradient needs the stationary part R without the linear term.
            R = R.copy()
            blas.dsyrk(self.slope_variance, Z.T, beta=1.0, c=out, lower=1, overwrite_c=1)

        def contract(W: Array) -> Array:
            """The gradient Σᵢⱼ Wᵢⱼ ∂Kᵢⱼ/∂theta, from the lower triangle of W."""
            upper = np.ascontiguousarray(W.T)
            dU, dw, da = contraction.contract(U, base.shape, base.mode, w, R, upper)
            dZ = base.stretch * self.directions.T @ dU[d:]
            by_trend = []
            if self.trend:
                by_plane = 2 * self.slope_variance * blas.dsymm(1.0, W, Z.T, lower=1).T
                dZ = dZ + by_plane
                by_trend = [(by_plane * Z).sum()]
            through_z = dZ * (base.lengthscale / base.stretch)[:, None]
            by_base = base.chain(features, dU[:d] + through_z, dw[:d], da)
            # z depends on the warps, but not on the lengthscales.
            by_base[:d] = -(dU[:d] * U[:d]).sum(axis=1)
            by_directions = base.stretch * (dU[d:] @ Z.T).ravel()
            return np.concatenate([by_base, by_directions, by_trend])

        return contract

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        return self.prepare(X, np.zeros(K.shape, order="F"))(W)

    @property
    def theta(self) -> Array:
        """The base kernel's theta, the directions row by row, and log `trend` if it is not zero."""
        theta = np.concatenate([self.base.theta, self.directions.ravel()])
        if self.trend:
            theta = np.append(theta, np.log([self.trend]))
        return theta

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        owner = self.base.name
        entries = list(self.base.hyperparameters)
        for kind, row in zip(("direction", "second_direction"), self.directions, strict=False):
            entries += per_input(kind, row, owner)
        if self.trend:
            entries.append(Hyperparameter("trend", None, owner))
        return entries

    def with_theta(self, theta: Array) -> Self:
        trend = 0.0
        if self.trend:
            trend = math.exp(theta[-1])
            theta = theta[:-1]
        split = len(theta) - self.directions.size
        directions = theta[split:].reshape(self.directions.shape).copy()
        return type(self)(self.base.with_theta(theta[:split]), directions, trend)
