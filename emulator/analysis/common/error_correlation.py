"""The correlation between an emulator's errors in different outputs, from a few runs' errors."""

from __future__ import annotations

import numpy as np

from emulator.numerics.arrays import Array

# The shrinkage of correlations towards none is chosen from these, with this many folds.
SHRINKAGES = np.geomspace(1, 1e-3, 16)
FOLDS = 8


def correlation_root(errors: Array) -> Array | None:
    """The Cholesky factor of the correlation of errors (runs, regressors), or None for none."""
    loadings = correlation_loadings(errors, errors.shape[1])
    if not len(loadings):
        return None
    correlation = loadings.T @ loadings
    np.fill_diagonal(correlation, 1)
    return np.linalg.cholesky(correlation)


def correlation_loadings(errors: Array, most: int) -> Array:
    """Loadings L (patterns, columns), such that L'L is some errors' correlation off its diagonal.

    It is the sample correlation of `errors` (runs, columns) about zero, shrunk towards none by as
    much as best predicts held-out runs. No run counts for more than a typical one.
    """
    E = errors / np.maximum(np.sqrt((errors**2).mean(axis=0)), 1e-300)
    varies = E.any(axis=0)
    if varies.sum() < 2:
        return np.empty((0, errors.shape[1]))
    E /= np.maximum(np.sqrt((E[:, varies] ** 2).mean(axis=1, keepdims=True)), 1)
    E /= np.maximum(np.sqrt((E**2).mean(axis=0)), 1e-300)
    shrinkage = _best_shrinkage(E[:, varies])
    _, s, V = np.linalg.svd(E, full_matrices=False)
    variances = (1 - shrinkage) * s**2 / len(E)
    count = min(int((variances > 0.1 * shrinkage).sum()), most)
    return V[:count] * np.sqrt(variances[:count, None])


def _best_shrinkage(E: Array) -> float:
    """The λ for which (1 - λ) S + λ I, with S the rows' covariance, best predicts held-out rows."""
    n, columns = E.shape
    gram = E @ E.T
    fold = np.arange(n) % FOLDS
    deviance = np.zeros(len(SHRINKAGES))
    lam = SHRINKAGES[:, None]
    for k in np.unique(fold):
        train = fold != k
        # The eigenvectors of S come from the smaller of its two Gram matrices.
        if columns <= n:
            squares, V = np.linalg.eigh(E[train].T @ E[train])
            along = (E[~train] @ V) ** 2
        else:
            squares, W = np.linalg.eigh(gram[np.ix_(train, train)])
            along = (gram[np.ix_(~train, train)] @ W) ** 2 / np.maximum(squares, 1e-9)
        across = np.maximum(gram.diagonal()[~train] - along.sum(axis=1), 0)
        variances = (1 - lam) * np.maximum(squares, 0) / train.sum() + lam
        log_det = np.log(variances).sum(axis=1) + (columns - len(squares)) * np.log(SHRINKAGES)
        distances = (1 / variances) @ along.T + across / lam
        deviance += distances.sum(axis=1) + len(across) * log_det
    return float(SHRINKAGES[deviance.argmin()])
