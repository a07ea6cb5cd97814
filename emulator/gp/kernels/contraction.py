"""The compiled loop behind the hyperparameter gradients of the Gaussian and Matérn kernels.

It sums W times the kernel's derivatives as it goes, so no derivative matrix is ever stored. The
coefficients c1 to q2, and the layout of the points, are explained in `loops`.
"""

from __future__ import annotations

import math

import numpy as np

from emulator.gp.arrays import Array
from emulator.gp.kernels.elementary import exp_minus
from emulator.gp.kernels.loops import LANES, PRODUCT, RADIAL, Shape, exponential_factors, padded
from emulator.numerics.compiling import compiled


@compiled
def contract(
    U: Array, shape: Shape, mode: int, w: Array, K: Array, W: Array
) -> tuple[Array, Array, Array]:
    """Derivatives of Σᵢⱼ Wᵢⱼ Kᵢⱼ for a fixed W, where Kᵢⱼ = aᵢ aⱼ r(U[:, i], U[:, j]).

    Parameters
    ----------
    U : ndarray of shape (inputs, points)
        The scaled points, by column.
    shape, mode, w
        The correlation's coefficients, how the inputs combine, and their weights: see `loops.fill`.
    K, W : ndarray of shape (points, points)
        The kernel matrix and a symmetric matrix. Only their upper triangles are read.

    Returns
    -------
    dU : ndarray of shape (inputs, points)
        With respect to the scaled points.
    dw : ndarray of shape (inputs,)
        With respect to the weights. Zero unless the mode is `WEIGHTED`.
    da : ndarray of shape (points,)
        With respect to the log amplitudes, log a.
    """
    c1, c2, e1, e2, q0, q1, q2 = shape
    d, n = U.shape
    U = padded(U)
    dU = np.zeros((d, n + LANES))
    dw = np.zeros(d)
    da = np.zeros(n + LANES)
    # M is row i of 2 W K, right of the diagonal: each pair stands for both of its entries. Its
    # derivative is M times that of log K, and goes to point i and, negated, to point j.
    M = np.zeros(n + LANES)
    total = np.empty(n + LANES)
    exponential = np.empty(n + LANES)
    factored, exp_plus_U, exp_minus_U = exponential_factors(U, shape, mode)
    for i in range(n):
        first = i + 1
        count = n - i - 1
        m = (count + LANES - 1) // LANES * LANES
        K_row = K[i, first:]
        W_row = W[i, first:]
        da_row = da[first:]
        at_i = 2.0 * K[i, i] * W[i, i]
        for j in range(count):
            M[j] = 2.0 * K_row[j] * W_row[j]
            da_row[j] += M[j]
            at_i += M[j]
        da[i] += at_i
        for j in range(count, m):
            M[j] = 0.0
        if mode == RADIAL and e1 > 0.0:
            # Multiply M by r'(t) / (t r(t)). The tiny start avoids 0 / 0 at equal points.
            for j in range(m):
                total[j] = 1e-300
            for k in range(d):
                u = U[k, i]
                v = U[k, first:]
                for j in range(m):
                    total[j] += (u - v[j]) * (u - v[j])
            for j in range(m):
                t = math.sqrt(total[j])
                M[j] *= (q0 + t * (q1 + t * q2)) / (t * (1.0 + t * (c1 + t * c2)))
        elif mode == RADIAL:
            # For the Gaussian that ratio is the constant q1.
            for j in range(m):
                M[j] *= q1
        for k in range(d):
            u = U[k, i]
            v = U[k, first:]
            at_j = dU[k, first:]
            wk = w[k]
            at_i = 0.0
            by_weight = 0.0
            if mode == RADIAL:
                for j in range(m):
                    term = M[j] * (u - v[j])
                    at_i += term
                    at_j[j] -= term
            elif mode == PRODUCT:
                for j in range(m):
                    t = abs(u - v[j])
                    term = M[j] * (q0 + t * (q1 + t * q2)) / (1.0 + t * (c1 + t * c2))
                    term = term if u > v[j] else -term
                    at_i += term
                    at_j[j] -= term
            else:
                if factored:
                    exp_plus_u = exp_plus_U[k, i]
                    exp_minus_u = exp_minus_U[k, i]
                    exp_plus_v = exp_plus_U[k, first:]
                    exp_minus_v = exp_minus_U[k, first:]
                    for j in range(m):
                        exponential[j] = min(
                            exp_plus_u * exp_minus_v[j], exp_minus_u * exp_plus_v[j]
                        )
                else:
                    for j in range(m):
                        t = abs(u - v[j])
                        exponential[j] = exp_minus(t * (e1 + t * e2))
                for j in range(m):
                    t = min(abs(u - v[j]), 200.0)
                    drop = 1.0 - (1.0 + t * (c1 + t * c2)) * exponential[j]
                    # Dividing out this input's factor leaves the product of the others.
                    others = M[j] / max(1.0 - wk * drop, 1e-100)
                    by_weight -= others * drop
                    term = others * wk * (q0 + t * (q1 + t * q2)) * exponential[j]
                    term = term if u > v[j] else -term
                    at_i += term
                    at_j[j] -= term
            dU[k, i] += at_i
            dw[k] += by_weight
    return dU[:, :n].copy(), dw, da[:n]
