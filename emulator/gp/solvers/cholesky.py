"""The Cholesky factor of the runs' covariance, and generalised least squares with it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from emulator.gp.arrays import Array
from emulator.gp.solvers.inverse import invert_from_cholesky

# How many jitters, each ten times the last, are tried before a factorisation is given up.
JITTER_ATTEMPTS = 30


class LeastSquares(NamedTuple):
    """The solution of a least-squares regression of y on the columns of F.

    Attributes
    ----------
    G : ndarray of shape (coefficients, coefficients)
        The lower Cholesky factor of F'F.
    Q : ndarray of shape (rows, coefficients)
        F G⁻ᵀ, whose columns are orthonormal.
    beta : ndarray of shape (coefficients,)
        The coefficients.
    z : ndarray of shape (rows,)
        The residual, y - F beta.
    """

    G: Array
    Q: Array
    beta: Array
    z: Array


@dataclass(frozen=True, eq=False)
class Factor:
    """The Cholesky factor of C = K + noise + jitter, with the GLS regression of y on H under C.

    Attributes
    ----------
    L : ndarray of shape (rows, rows)
        C = L L'. Only the lower triangle is meaningful.
    jitter : float
        What was added to the diagonal so that C factorises.
    G : ndarray of shape (coefficients, coefficients)
        The lower Cholesky factor of H' C⁻¹ H.
    Q : ndarray of shape (rows, coefficients)
        L⁻¹ H G⁻ᵀ, whose columns are orthonormal.
    beta : ndarray of shape (coefficients,)
        The generalised least-squares coefficients of the mean.
    z : ndarray of shape (rows,)
        L⁻¹ (y - H beta), the whitened residual.
    """

    L: Array
    jitter: float
    G: Array
    Q: Array
    beta: Array
    z: Array

    def unwhiten(self) -> Array:
        """The matrix L⁻ᵀ [z, Q], shape (rows, 1 + coefficients).

        Its first column is the kriging weights alpha = C⁻¹ (y - H beta), and the rest is C⁻¹ H G⁻ᵀ.
        """
        columns = np.concatenate([self.z[:, None], self.Q], axis=1)
        return lapack.dtrtrs(self.L, columns, lower=1, trans=1)[0]

    def precision(self) -> Array:
        """P = C⁻¹ - C⁻¹ H (H' C⁻¹ H)⁻¹ H' C⁻¹: y's precision with the coefficients integrated out.

        Only the lower triangle of the result is meaningful.
        """
        inverse = invert_from_cholesky(self.L.copy(order="F"))
        return subtract_outer(inverse, self.unwhiten()[:, 1:])


def smallest_jitter(points: int) -> float:
    """The first jitter to try on a correlation matrix of this order: about its rounding error.

    It is the machine epsilon times the order, or times 100 if that is more.
    """
    return 2.2e-16 * max(points, 100)


def cholesky(
    K: Array, noise: Array | float, L: Array, shared: tuple[Any, Array] | None = None
) -> tuple[Array, float]:
    """The Cholesky factor of K + diag(noise + jitter), raising the jitter tenfold until it exists.

    Parameters
    ----------
    K : ndarray of shape (n, n)
        In Fortran order. Only its lower triangle is read.
    noise : float or ndarray of shape (n,)
        Variances to add to the diagonal.
    L : ndarray of shape (n, n)
        Space for the result, in Fortran order.
    shared : (indices, values), optional
        Noise covariances to add below the diagonal.

    Returns
    -------
    L : ndarray of shape (n, n)
        The factor, in the lower triangle. The upper one is not cleared.
    jitter : float
        The jitter that worked.
    """
    n = len(K)
    jitter = smallest_jitter(n)
    for _ in range(JITTER_ATTEMPTS):
        np.copyto(L, K)
        # Every (n + 1)th entry is on the diagonal.
        L.reshape(-1, order="F")[:: n + 1] += noise + jitter
        if shared is not None:
            indices, values = shared
            L[indices] += values
        L, failed = lapack.dpotrf(L, lower=1, overwrite_a=1, clean=0)
        if not failed:
            return L, jitter
        jitter *= 10
    raise np.linalg.LinAlgError("The covariance matrix is not positive definite.")


def regress(L: Array, jitter: float, Hy: Array) -> Factor:
    """Generalised least squares of the last column of Hy on the others, under the covariance L L'.

    See Rasmussen and Williams (2006), section 2.7. `jitter` is only recorded in the result.
    """
    white = lapack.dtrtrs(L, Hy, lower=1)[0]
    return Factor(L, jitter, *least_squares(white))


def least_squares(white: Array) -> LeastSquares:
    """Ordinary least squares of the last column of `white` on the others, by QR.

    For a whitened [H, y], this is generalised least squares.
    """
    F = white[:, :-1]
    z = white[:, -1]
    if F.shape[1] == 0:
        return LeastSquares(np.empty((0, 0)), F, np.empty(0), z)
    if F.shape[1] == 1:
        G = np.sqrt(F.T @ F)
        Q = F / G
        projection = z @ Q
        return LeastSquares(G, Q, projection / G[0], z - Q @ projection)
    Q, R = np.linalg.qr(F)
    signs = np.sign(np.diag(R))
    Q = Q * signs
    R = R * signs[:, None]
    projection = z @ Q
    return LeastSquares(R.T, Q, np.linalg.solve(R, projection), z - Q @ projection)


def subtract_outer(lower: Array, B: Array) -> Array:
    """Subtract B B' from the lower triangle of a Fortran-ordered matrix in place, and return it."""
    if not B.shape[1]:
        return lower
    return blas.dsyrk(-1.0, B, beta=1.0, c=lower, lower=1, overwrite_c=1)
