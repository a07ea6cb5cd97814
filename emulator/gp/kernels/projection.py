"""A kernel that also sees a few learnt directions, with a plane added."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import blas

from emulator.gp.arrays import Array
from emulator.gp.kernels import loops
from emulator.gp.kernels.base import Hyperparameter, Kernel, per_input
from emulator.gp.kernels.stationary import Features, StationaryKernel


@dataclass(frozen=True, eq=False)
class ProjectionKernel(Kernel):
    """`base` on more coordinates, plus trend² z·z' / inputs. The inputs span the unit cube.

    z is a point after the warps of `base`, which centre it on the cube's middle. The added
    coordinates are its projections on `directions`, of shape (0 to 2, inputs). A function that
    varies along few directions then needs far fewer runs. Where `base` has weights, each
    direction's is one half.
    """

    base: StationaryKernel
    directions: Array
    trend: float = 0.0

    name = "ridge"

    def features(self, X: Array, *, fitting: bool = False) -> tuple[Features, Array, Array]:
        """Those of `base`; z; and all the coordinates. The last two are by column."""
        features = self.base.features(X, fitting=fitting)
        stretched = features.U * self.base.lengthscale[:, None]
        U = np.concatenate([features.U, self.directions @ stretched])
        return features, stretched / self.base.stretch, U

    @property
    def weights(self) -> Array:
        """Of all the coordinates."""
        count, inputs = self.directions.shape
        return np.concatenate([self.base.weights(inputs), np.full(count, 0.5)])

    @property
    def slope_variance(self) -> float:
        """Of each of the plane's slopes."""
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
            blas.dgemm(self.slope_variance, ZB.T, ZA.T, 1.0, K.T, trans_b=1, overwrite_c=1)
        return K

    def diagonal(self, X: Array) -> Array:
        features, Z, _ = self.features(X)
        return features.amplitude**2 + self.slope_variance * (Z * Z).sum(axis=0)

    def fill_lower(self, X: Array, out: Array) -> None:
        self.prepare(X, out)

    def prepare(self, X: Array, out: Array) -> Callable[[Array], Array]:
        features, Z, U = self.features(X, fitting=True)
        d = X.shape[1]
        base = self.base
        w = self.weights
        a = features.amplitude
        R = out.T
        loops.fill(U, U, a, a, base.shape, base.mode, w, loops.UPPER, R)
        if self.trend:
            R = R.copy()
            blas.dsyrk(self.slope_variance, Z.T, beta=1.0, c=out, lower=1, overwrite_c=1)

        def contract(W: Array) -> Array:
            dU, dw, da = loops.contract(U, base.shape, base.mode, w, R, np.ascontiguousarray(W.T))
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
            return np.concatenate([by_base, base.stretch * (dU[d:] @ Z.T).ravel(), by_trend])

        return contract

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        return self.prepare(X, np.zeros(K.shape, order="F"))(W)

    @property
    def theta(self) -> Array:
        trend = np.log([self.trend] if self.trend else [])
        return np.concatenate([self.base.theta, self.directions.ravel(), trend])

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        owner = self.base.name
        kinds = ("direction", "second_direction")
        along = [
            entry
            for kind, row in zip(kinds, self.directions, strict=False)
            for entry in per_input(kind, row, owner)
        ]
        trend = [Hyperparameter("trend", None, owner)] if self.trend else []
        return [*self.base.hyperparameters, *along, *trend]

    def with_theta(self, theta: Array) -> Self:
        end = len(theta) - bool(self.trend)
        start = end - self.directions.size
        return replace(
            self,
            base=self.base.with_theta(theta[:start]),
            directions=theta[start:end].reshape(self.directions.shape).copy(),
            trend=float(np.exp(theta[-1])) if self.trend else 0.0,
        )
