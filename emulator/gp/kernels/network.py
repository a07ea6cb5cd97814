"""The covariance of an infinitely wide neural network with two hidden layers.

A layer of erf units turns a covariance k into arcsin(k(x, x') / (n(x) n(x'))), with
n(x)² = 1 + k(x, x) (Williams 1997). With u the warped inputs over their lengthscales:

    C = (bias² + u·u') / (n₁(x) n₁(x')),    n₁² = 1 + bias² + u·u
    H = (1 + gain arcsin C) a(x) a(x'),     a = 1 / n₂,  n₂² = 2 + gain arcsin C(x, x)
    K = arcsin H

The kernel is not stationary, and suits plateaus and steep fronts.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas

from emulator.gp.arrays import Array
from emulator.gp.kernels import warps
from emulator.gp.kernels.base import Hyperparameter, Kernel, per_input
from emulator.gp.kernels.elementary import arcsin
from emulator.numerics.compiling import compiled


@compiled
def _layers(C: Array, a: Array, b: Array, gain: float, upper: bool, H: Array, K: Array) -> None:
    """Write H = (1 + gain arcsin C) a b' and the network's kernel matrix K = arcsin H.

    C (n, m) holds the first layer's normalised covariances, and H the second's. a (n,) and b (m,)
    are the second layer's normalisers of the two sets of points. With `upper`, only the upper
    triangles are read and written. K may be the same array as C.
    """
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
    """Write out[i] = Σⱼ b[j] k(A[:, i], B[:, j]) for the network kernel k, as in a posterior mean.

    Each column of A and B is a point: its `NetworkPoints.F`, and then its `a` in the last row.
    Unless `by_A` is empty, it receives the derivatives of out[i] with respect to A[:, i].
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
def _backpropagate(
    C: Array, H: Array, a: Array, gain: float, W: Array, dC: Array
) -> tuple[Array, float]:
    """Derivatives of Σᵢⱼ Wᵢⱼ Kᵢⱼ back through `_layers`, from the upper triangles of C, H and W.

    Those with respect to C are written into the upper triangle of dC. Returns those with respect
    to log a, shape (points,), and to log gain with the normalisers a held fixed.
    """
    by_a = np.zeros(len(a))
    by_gain = 0.0
    for i in range(len(a)):
        c = C[i, i:]
        h = H[i, i:]
        w = W[i, i:]
        out = dC[i, i:]
        scale = a[i:]
        at_j = by_a[i:]
        ai = a[i]
        at_i = 0.0
        row_by_gain = 0.0
        for j in range(len(c)):
            dH = w[j] / math.sqrt(max(1.0 - h[j] * h[j], 1e-15))
            out[j] = dH * gain * ai * scale[j] / math.sqrt(max(1.0 - c[j] * c[j], 1e-15))
            # An entry off the diagonal stands for its mirror image too.
            dH *= 2.0 if j else 1.0
            at_j[j] += dH * h[j]
            at_i += dH * h[j]
            row_by_gain += dH * (h[j] - ai * scale[j])
        by_a[i] += at_i
        by_gain += row_by_gain
    return by_a, by_gain


class NetworkPoints(NamedTuple):
    """Points prepared for the `Network` kernel.

    Attributes
    ----------
    F : ndarray of shape (inputs + 1, points)
        The scaled inputs and the bias, over `norm`. The first layer's C is F'F.
    norm : ndarray of shape (points,)
        The first layer's n₁(x).
    a : ndarray of shape (points,)
        The second layer's normaliser, 1 / n₂(x).
    by_warp : ndarray of shape (inputs, points)
        The derivatives of the scaled inputs with respect to their warps' coefficients.
    """

    F: Array
    norm: Array
    a: Array
    by_warp: Array


@dataclass(frozen=True, eq=False)
class Network(Kernel):
    """The arcsine kernel of a wide two-layer erf network, for inputs in the unit cube.

    Attributes
    ----------
    lengthscale : ndarray of shape (inputs,)
        One over the sd of the first layer's weights on each input.
    warp : ndarray of shape (inputs,)
        Each input's warp has slope exp(warp (x - 1/2)), and is zero at x = 1/2.
    bias : float
        The sd of the first layer's biases.
    gain : float
        The variance of the second layer's weights.
    """

    lengthscale: Array
    warp: Array
    bias: float = 1.0
    gain: float = 1.0

    name = "network"

    def features(self, X: Array) -> NetworkPoints:
        """The normalised features of the points X (points, inputs), and both layers' norms."""
        warped = warps.warp(np.ascontiguousarray(X.T), self.warp, np.zeros(X.shape[1]), True)
        U, by_warp = warped[:2] / self.lengthscale[:, None]
        U = np.vstack([U, np.full(len(X), self.bias)])
        squares = (U * U).sum(axis=0)
        norm = np.sqrt(1 + squares)
        a = (2 + self.gain * np.arcsin(squares / (1 + squares))) ** -0.5
        return NetworkPoints(U / norm, norm, a, by_warp)

    def cross(self, A: Array, B: Array) -> Array:
        FA, _, a, _ = self.features(A)
        FB, _, b, _ = self.features(B)
        K = FA.T @ FB
        _layers(K, a, b, self.gain, False, np.empty_like(K), K)
        return K

    def diagonal(self, X: Array) -> Array:
        return np.arcsin(1 - self.features(X).a ** 2)

    def fill_lower(self, X: Array, out: Array) -> None:
        self.prepare(X, out)

    def prepare(self, X: Array, out: Array) -> Callable[[Array], Array]:
        """Write k(X, X)'s lower triangle into `out`; return the map from W to Σ W ∂K/∂theta."""
        F, norm, a, by_warp = self.features(X)
        C = blas.dsyrk(1.0, F.T, lower=1).T
        H = np.empty_like(C)
        _layers(C, a, a, self.gain, True, H, out.T)

        def contract(W: Array) -> Array:
            """The gradient Σᵢⱼ Wᵢⱼ ∂Kᵢⱼ/∂theta, from the lower triangle of W."""
            dC = np.zeros_like(C)
            by_a, by_gain = _backpropagate(C, H, a, self.gain, np.ascontiguousarray(W.T), dC)
            # The normalisers a depend on the gain, and on F through arcsin C(x, x).
            diagonal = C.diagonal()
            by_arcsine = -by_a * a * a * self.gain / 2
            by_gain += by_arcsine @ np.arcsin(diagonal)
            dF = 2 * blas.dsymm(1.0, dC.T, F.T, lower=1).T
            dF += 2 * F * by_arcsine / np.sqrt(np.maximum(1 - diagonal * diagonal, 1e-15))
            dU = (dF - F * (dF * F).sum(axis=0)) / norm
            by_scale = (dU * F) @ norm
            by_lengthscale = -by_scale[:-1]
            by_bias = by_scale[-1]
            by_coefficient = (dU[:-1] * by_warp).sum(axis=1)
            return np.concatenate([by_lengthscale, by_coefficient, [by_bias, by_gain]])

        return contract

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        return self.prepare(X, np.empty(K.shape, order="F"))(W)

    @property
    def theta(self) -> Array:
        """The log lengthscales, the warps' coefficients, log `bias` and log `gain`."""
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
