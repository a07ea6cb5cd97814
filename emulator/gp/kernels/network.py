"""The covariance of an infinitely wide neural network with two hidden layers.

A layer of erf units turns a covariance k into arcsin(k(x, x') / (n(x) n(x'))), with
n(x)² = 1 + k(x, x) (Williams 1997). It is not stationary, and suits plateaus and steep fronts.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import blas

from emulator.gp.arrays import Array
from emulator.gp.kernels import warps
from emulator.gp.kernels.base import Hyperparameter, Kernel, per_input
from emulator.gp.kernels.elementary import arcsin
from emulator.numerics.compiling import compiled


@compiled
def _layers(C: Array, a: Array, b: Array, gain: float, upper: bool, H: Array, K: Array) -> None:
    """From the first layer's correlations C, the second's H, and its arcsine K."""
    for i in range(len(a)):
        first = i if upper else 0
        c = C[i, first:]
        h = H[i, first:]
        k = K[i, first:]
        scale = b[first:]
        ai = a[i]
        for j in range(len(c)):
            h[j] = (1.0 + gain * arcsin(c[j])) * ai * scale[j]
        for j in range(len(c)):
            k[j] = arcsin(h[j])


@compiled
def sums(A: Array, B: Array, b: Array, gain: float, out: Array, by_A: Array) -> None:
    """Σ_j b_j k(A[:, i], B[:, j]), and its derivatives unless `by_A` is empty.

    Points are by column: their features F, and then 1 / n of the second layer.
    """
    d = len(B) - 1
    n = B.shape[1]
    c = np.empty(n)
    h = np.empty(n)
    scale = B[d]
    for i in range(A.shape[1]):
        a = A[d, i]
        total = 0.0
        c[:] = 0.0
        for k in range(d):
            u = A[k, i]
            v = B[k]
            for j in range(n):
                c[j] += u * v[j]
        for j in range(n):
            h[j] = (1.0 + gain * arcsin(c[j])) * a * scale[j]
        for j in range(n):
            total += b[j] * arcsin(h[j])
        out[i] = total
        if not by_A.size:
            continue
        total = 0.0
        for j in range(n):
            by_h = b[j] / math.sqrt(max(1.0 - h[j] * h[j], 1e-15))
            total += by_h * h[j]
            c[j] = by_h * gain * a * scale[j] / math.sqrt(max(1.0 - c[j] * c[j], 1e-15))
        by_A[d, i] = total / a
        for k in range(d):
            v = B[k]
            total = 0.0
            for j in range(n):
                total += c[j] * v[j]
            by_A[k, i] = total


@compiled
def _back(C: Array, H: Array, a: Array, gain: float, W: Array, dC: Array) -> tuple[Array, float]:
    """Derivatives of the sum of W * K, from upper triangles: by C (into dC), log a, log gain."""
    by_a = np.zeros(len(a))
    by_gain = 0.0
    for i in range(len(a)):
        c = C[i, i:]
        h = H[i, i:]
        w = W[i, i:]
        out = dC[i, i:]
        scale = a[i:]
        across = by_a[i:]
        ai = a[i]
        along = 0.0
        row = 0.0
        for j in range(len(c)):
            dH = w[j] / math.sqrt(max(1.0 - h[j] * h[j], 1e-15))
            out[j] = dH * gain * ai * scale[j] / math.sqrt(max(1.0 - c[j] * c[j], 1e-15))
            dH *= 2.0 if j else 1.0
            across[j] += dH * h[j]
            along += dH * h[j]
            row += dH * (h[j] - ai * scale[j])
        by_a[i] += along
        by_gain += row
    return by_a, by_gain


@dataclass(frozen=True, eq=False)
class Network(Kernel):
    """For inputs in the unit cube.

    lengthscale: (inputs,), one over the sd of the first layer's weights on each input.
    warp: (inputs,), as the first row of a `StationaryKernel` kernel's.
    bias: the sd of the first layer's biases. gain: the variance of the second's weights.
    """

    lengthscale: Array
    warp: Array
    bias: float = 1.0
    gain: float = 1.0

    name = "network"

    def features(self, X: Array) -> tuple[Array, Array, Array, Array]:
        """F, whose products are the first layer's correlations; its norms; 1 / n of the second
        layer; and the derivatives of the scaled inputs by their warps.
        """
        warped = warps.warp(np.ascontiguousarray(X.T), self.warp, np.zeros(X.shape[1]), True)
        U, by_warp = warped[:2] / self.lengthscale[:, None]
        U = np.vstack([U, np.full(len(X), self.bias)])
        squares = (U * U).sum(axis=0)
        norm = np.sqrt(1 + squares)
        a = (2 + self.gain * np.arcsin(squares / (1 + squares))) ** -0.5
        return U / norm, norm, a, by_warp

    def cross(self, A: Array, B: Array) -> Array:
        FA, _, a, _ = self.features(A)
        FB, _, b, _ = self.features(B)
        K = FA.T @ FB
        _layers(K, a, b, self.gain, False, np.empty_like(K), K)
        return K

    def diagonal(self, X: Array) -> Array:
        return np.arcsin(1 - self.features(X)[2] ** 2)

    def fill_lower(self, X: Array, out: Array) -> None:
        self.prepare(X, out)

    def prepare(self, X: Array, out: Array) -> Callable[[Array], Array]:
        F, norm, a, by_warp = self.features(X)
        C = blas.dsyrk(1.0, F.T, lower=1).T
        H = np.empty_like(C)
        _layers(C, a, a, self.gain, True, H, out.T)

        def contract(W: Array) -> Array:
            dC = np.zeros_like(C)
            by_a, by_gain = _back(C, H, a, self.gain, np.ascontiguousarray(W.T), dC)
            own = C.diagonal()
            by_inner = -by_a * a * a * self.gain / 2
            by_gain += by_inner @ np.arcsin(own)
            dF = 2 * blas.dsymm(1.0, dC.T, F.T, lower=1).T
            dF += 2 * F * by_inner / np.sqrt(np.maximum(1 - own * own, 1e-15))
            dU = (dF - F * (dF * F).sum(axis=0)) / norm
            by_scale = (dU * F) @ norm
            return np.concatenate(
                [-by_scale[:-1], (dU[:-1] * by_warp).sum(axis=1), [by_scale[-1], by_gain]]
            )

        return contract

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        return self.prepare(X, np.empty(K.shape, order="F"))(W)

    @property
    def theta(self) -> Array:
        return np.concatenate([np.log(self.lengthscale), self.warp, np.log([self.bias, self.gain])])

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [
            *per_input("lengthscale", self.lengthscale, self.name),
            *per_input("warp", self.warp, self.name),
            Hyperparameter("bias", None, self.name),
            Hyperparameter("gain", None, self.name),
        ]

    def with_theta(self, theta: Array) -> Self:
        lengths, warp = theta[:-2].reshape(2, -1)
        bias, gain = np.exp(theta[-2:]).tolist()
        return replace(self, lengthscale=np.exp(lengths), warp=warp.copy(), bias=bias, gain=gain)
