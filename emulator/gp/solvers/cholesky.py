"""The Cholesky factor of the runs' covariance, and generalised least squares with it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from emulator.gp.arrays import Array


@dataclass(frozen=True, eq=False)
class Factor:
    """C = K + noise + jitter = L L', with the regression of y on H solved under it.

    G: the lower Cholesky factor of H' C⁻¹ H.
    Q: L⁻¹ H G⁻ᵀ, whose columns are orthonormal.
    z: L⁻¹ (y - H beta), the whitened residual.
    """

    L: Array
    jitter: float
    G: Array
    Q: Array
    beta: Array
    z: Array

    def unwhiten(self) -> Array:
        """L⁻ᵀ [z, Q]. The first column is alpha = C⁻¹ (y - H beta)."""
        both = np.concatenate([self.z[:, None], self.Q], axis=1)
        return lapack.dtrtrs(self.L, both, lower=1, trans=1)[0]

    def precision(self) -> Array:
        """The lower triangle of P = C⁻¹ - C⁻¹ H (H' C⁻¹ H)⁻¹ H' C⁻¹."""
        inverse = lapack.dpotri(self.L, lower=1)[0]
        return subtract_outer(inverse, self.unwhiten()[:, 1:])


def smallest_jitter(points: int) -> float:
    """The size of the rounding errors in a Cholesky factorisation of this order."""
    return 2.2e-16 * max(points, 100)


def cholesky(
    K: Array, noise: Array | float, L: Array, shared: tuple[Any, Array] | None = None
) -> tuple[Array, float]:
    """Factor K + diag(noise), plus any `shared` noise (entries, values), into L.

    The jitter is raised tenfold until that works. K is in Fortran order, and only its lower
    triangle is read. Returns L and the jitter.
    """
    n = len(K)
    jitter = smallest_jitter(n)
    for _ in range(30):
        np.copyto(L, K)
        L.reshape(-1, order="F")[:: n + 1] += noise + jitter
        if shared is not None:
            L[shared[0]] += shared[1]
        L, failed = lapack.dpotrf(L, lower=1, overwrite_a=1, clean=0)
        if not failed:
            return L, jitter
        jitter *= 10
    raise np.linalg.LinAlgError("The covariance matrix is not positive definite.")


def regress(L: Array, jitter: float, Hy: Array) -> Factor:
    """Generalised least squares of the last column of Hy on the others (R&W, section 2.7)."""
    white = lapack.dtrtrs(L, Hy, lower=1)[0]
    return Factor(L, jitter, *least_squares(white))


def least_squares(white: Array) -> tuple[Array, Array, Array, Array]:
    """G, Q, beta and z of a `Factor`, from the whitened [H, y]."""
    F = white[:, :-1]
    z = white[:, -1]
    if F.shape[1] == 0:
        return np.empty((0, 0)), F, np.empty(0), z
    if F.shape[1] == 1:
        G = np.sqrt(F.T @ F)
        Q = F / G
        along = z @ Q
        return G, Q, along / G[0], z - Q @ along
    Q, R = np.linalg.qr(F)
    signs = np.sign(np.diag(R))
    Q = Q * signs
    R = R * signs[:, None]
    along = z @ Q
    return R.T, Q, np.linalg.solve(R, along), z - Q @ along


def subtract_outer(lower: Array, B: Array) -> Array:
    """lower - B B', in place, in the lower triangle of a Fortran-ordered matrix."""
    if not B.shape[1]:
        return lower
    return blas.dsyrk(-1.0, B, beta=1.0, c=lower, lower=1, overwrite_c=1)
