"""The inverse of a covariance matrix from its Cholesky factor, tuned for a few hundred rows."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from emulator.gp.arrays import Array
from emulator.gp.kernels.loops import LANES
from emulator.numerics.compiling import compiled

# LAPACK's triangular inverse reaches the speed of its products only above this order.
MAX_SPLIT_ORDER = 1000
# A triangle of up to this order stays in the fastest cache, where a plain loop does best.
MAX_LOOP_ORDER = 90


def invert_from_cholesky(L: Array) -> Array:
    """(L L')⁻¹ in the lower triangle of L, which is (n, n) in Fortran order, and is overwritten."""
    if len(L) > MAX_SPLIT_ORDER:
        return lapack.dpotri(L, lower=1, overwrite_c=1)[0]
    _invert_lower_triangle(L)
    return lapack.dlauum(L, lower=1, overwrite_c=1)[0]


def _invert_lower_triangle(L: Array) -> None:
    """Replace the lower triangle of L (n, n), in Fortran order, by that of its inverse.

    The inverse of [[A, 0], [B, C]] is [[A⁻¹, 0], [-C⁻¹ B A⁻¹, C⁻¹]].
    """
    if len(L) <= MAX_LOOP_ORDER:
        _invert_upper_triangle(L.T)
        return
    half = len(L) // 2
    A = L[:half, :half].copy(order="F")
    C = L[half:, half:].copy(order="F")
    _invert_lower_triangle(A)
    _invert_lower_triangle(C)
    B = blas.dtrmm(1.0, A, L[half:, :half], side=1, lower=1)
    L[half:, :half] = blas.dtrmm(-1.0, C, B, lower=1, overwrite_b=1)
    L[:half, :half] = A
    L[half:, half:] = C


@compiled
def _invert_upper_triangle(R: Array) -> None:
    """Replace the upper triangle of R (n, n), in C order, by that of its inverse X.

    Row i is (e_i - Σ_{k > i} R[i, k] X[k]) / R[i, i], from the last row up.
    """
    n = len(R)
    # Zeros to the right and below let the loops run over whole vectors, and six rows at a time.
    X = np.zeros((n + 6, n + LANES))
    r = np.zeros(n + 6)
    row = np.empty(n + LANES)
    for i in range(n - 1, -1, -1):
        R_row = R[i, i:]
        for j in range(n - i):
            r[j] = R_row[j]
        for j in range(n - i + LANES):
            row[j] = 0.0
        row[0] = 1.0
        for offset in range(1, n - i, 6):
            k = i + offset
            r0, r1, r2 = r[offset], r[offset + 1], r[offset + 2]
            r3, r4, r5 = r[offset + 3], r[offset + 4], r[offset + 5]
            x0, x1, x2 = X[k, k:], X[k + 1, k:], X[k + 2, k:]
            x3, x4, x5 = X[k + 3, k:], X[k + 4, k:], X[k + 5, k:]
            out = row[offset:]
            for j in range((n - k + LANES - 1) // LANES * LANES):
                three = r0 * x0[j] + r1 * x1[j] + r2 * x2[j]
                out[j] -= three + r3 * x3[j] + r4 * x4[j] + r5 * x5[j]
        X_row = X[i, i:]
        scale = 1.0 / r[0]
        for j in range(n - i):
            X_row[j] = R_row[j] = row[j] * scale
