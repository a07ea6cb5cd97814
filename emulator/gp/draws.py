"""Draws from multivariate normal and Student-t distributions, singular ones included."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh, lapack

from emulator.gp.arrays import Array

Seed = int | np.random.Generator | None


def square_root(covariance: Array) -> Array:
    """A matrix R with R R' = covariance: the Cholesky factor, or from eigenvectors if singular."""
    L, failed = lapack.dpotrf(covariance, lower=1)
    if not failed:
        return L
    values, vectors = eigh(covariance, driver="evd")
    return vectors * np.sqrt(np.maximum(values, 0))


def normal_draws(covariance: Array, count: int, seed: Seed, dof: float = np.inf) -> Array:
    """Zero-mean multivariate normal draws, or Student-t if `dof` is finite; shape (count, points).

    `covariance` is that of the draws in either case, and not a Student-t's scale matrix, so `dof`
    must be over two.
    """
    rng = np.random.default_rng(seed)
    draws = rng.standard_normal((count, len(covariance))) @ square_root(covariance).T
    if np.isfinite(dof):
        draws *= np.sqrt((dof - 2) / rng.chisquare(dof, (count, 1)))
    return draws
