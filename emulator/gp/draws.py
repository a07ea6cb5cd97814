"""Draws from multivariate normal and Student-t distributions, singular ones included."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh, lapack

from emulator.gp.arrays import Array

Seed = int | np.random.Generator | None


def square_root(covariance: Array) -> Array:
    """R with R R' = covariance: by Cholesky, or by eigendecomposition where that is singular."""
    L, failed = lapack.dpotrf(covariance, lower=1)
    if not failed:
        return L
    values, vectors = eigh(covariance, driver="evd")
    return vectors * np.sqrt(np.maximum(values, 0))


def normal_draws(covariance: Array, count: int, seed: Seed, dof: float = np.inf) -> Array:
    """Zero-mean draws (count, points) with this covariance: Student-t if `dof` is finite."""
    rng = np.random.default_rng(seed)
    draws = rng.standard_normal((count, len(covariance))) @ square_root(covariance).T
    if np.isfinite(dof):
        draws *= np.sqrt((dof - 2) / rng.chisquare(dof, (count, 1)))
    return draws
