"""The compiled loop behind the hyperparameter gradients of the Gaussian and Matérn kernels.

It sums W times the kernel's derivatives as it goes, so no derivative matrix is ever stored. The
coefficients c1 to q2, and the layout of the points, are explained in `loops`.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import blas

from emulator.gp.arrays import Array
from emulator.gp.kernels.elementary import exp_minus
from emulator.gp.kernels.loops import (
    LANES,
    PRODUCT,
    RADIAL,
    Shape,
    add_squared_distances,
    exponential_factors,
    padded,
)
from emulator.numerics.compiling import compiled

# Points closer than this, in lengthscales, count as equal.
EQUAL_DISTANCE = 1e-12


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
    if mode != RADIAL:
        return _contract_products(U, shape, mode, w, K, W)
    # dU[:, i] = Σⱼ Mᵢⱼ (U[:, i] - U[:, j]), which one matrix product gives with M's row sums.
    M, da = _radial_factors(U, shape, K, W)
    centred = np.ones((len(U) + 1, U.shape[1]))
    np.subtract(U, U[:, :1], out=centred[:-1])
    sums = blas.dsymm(1.0, M.T, centred.T, lower=1).T
    return centred[:-1] * sums[-1] - sums[:-1], np.zeros(len(U)), da


@compiled
def contract_in_loop(
    U: Array, shape: Shape, mode: int, w: Array, K: Array, W: Array
) -> tuple[Array, Array, Array]:
    """`contract` without BLAS, for compiled loops over many small matrices."""
    if mode != RADIAL:
        return _contract_products(U, shape, mode, w, K, W)
    M, da = _radial_factors(U, shape, K, W)
    d, n = U.shape
    dU = np.zeros((d, n))
    for k in range(d):
        for i in range(n):
            M_row = M[i, i + 1 :]
            later = U[k, i + 1 :]
            at_j = dU[k, i + 1 :]
            at_i = 0.0
            for j in range(n - i - 1):
                term = M_row[j] * (U[k, i] - later[j])
                at_i += term
                at_j[j] -= term
            dU[k, i] += at_i
    return dU, np.zeros(d), da


@compiled
def _radial_factors(U: Array, shape: Shape, K: Array, W: Array) -> tuple[Array, Array]:
    """The upper triangle of M = 2 W K r'(t) / (t r(t)) for a radial kernel; and da of `contract`.

    M is zero for a pair of equal points, which adds nothing to the gradient.
    """
    c1, c2, e1, _, q0, q1, q2 = shape
    n = U.shape[1]
    U = padded(U)
    M = np.empty((n, n))
    da = np.zeros(n)
    total = np.empty(n + LANES)
    for i in range(n):
        first = i + 1
        count = n - first
        K_row = K[i, first:]
        W_row = W[i, first:]
        M_row = M[i, first:]
        da_row = da[first:]
        M[i, i] = 0.0
        at_i = 2.0 * K[i, i] * W[i, i]
        for j in range(count):
            product = 2.0 * K_row[j] * W_row[j]
            # For the Gaussian, r'(t) / (t r(t)) is the constant q1.
            M_row[j] = product if e1 > 0.0 else q1 * product
            da_row[j] += product
            at_i += product
        da[i] += at_i
        if e1 == 0.0:
            continue
        m = (count + LANES - 1) // LANES * LANES
        for j in range(m):
            total[j] = 0.0
        add_squared_distances(U, i, U, first, m, total)
        for j in range(m):
            t = math.sqrt(total[j])
            ratio = (q0 + t * (q1 + t * q2)) / (max(t, EQUAL_DISTANCE) * (1.0 + t * (c1 + t * c2)))
            total[j] = ratio if t > EQUAL_DISTANCE else 0.0
        for j in range(count):
            M_row[j] *= total[j]
    return M, da


@compiled
def _contract_products(
    U: Array, shape: Shape, mode: int, w: Array, K: Array, W: Array
) -> tuple[Array, Array, Array]:
    """`contract`, for the modes `PRODUCT` and `WEIGHTED`."""
    c1, c2, e1, _, q0, q1, q2 = shape
    d, n = U.shape
    U = padded(U)
    dU = np.zeros((d, n + LANES))
    dw = np.zeros(d)
    da = np.zeros(n + LANES)
    # M is row i of 2 W K, right of the diagonal: each pair stands for both of its entries. Its
    # derivative is M times that of log K, and goes to point i and, negated, to point j.
    M = np.zeros(n + LANES)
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
        for k in range(d):
            u = U[k, i]
            v = U[k, first:]
            at_j = dU[k, first:]
            wk = w[k]
            at_i = 0.0
            by_weight = 0.0
            if mode == PRODUCT:
                for j in range(m):
                    t = abs(u - v[j])
                    term = M[j] * (q0 + t * (q1 + t * q2)) / (1.0 + t * (c1 + t * c2))
                    term = term if u > v[j] else -term
                    at_i += term
                    at_j[j] -= term
            elif e1 == 0.0:
                # Weighted Gaussian. Dividing out this input's factor leaves that of the rest.
                for j in range(m):
                    t = u - v[j]
                    r = exp_minus(t * t)
                    others = M[j] / max(1.0 - wk + wk * r, 1e-100)
                    by_weight -= others * (1.0 - r)
                    term = others * (wk * q1) * t * r
                    at_i += term
                    at_j[j] -= term
            else:
                # Weighted Matérn, likewise.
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
                        exponential[j] = exp_minus(abs(u - v[j]))
                for j in range(m):
                    t = min(abs(u - v[j]), 200.0)
                    drop = 1.0 - (1.0 + t * (c1 + t * c2)) * exponential[j]
                    others = M[j] / max(1.0 - wk * drop, 1e-100)
                    by_weight -= others * drop
                    term = others * wk * (q0 + t * (q1 + t * q2)) * exponential[j]
                    term = term if u > v[j] else -term
                    at_i += term
                    at_j[j] -= term
            dU[k, i] += at_i
            dw[k] += by_weight
    return dU[:, :n].copy(), dw, da[:n]
