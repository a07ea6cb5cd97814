"""Conjugate Bayesian linear regression on any basis: the core of both baselines.

Under the prior 1 / sigma² its intervals are the classical Student-t ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from emulator.checks.errors import counted
from emulator.models.regressors.interface import Latent, ScalarRegressor
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform
from emulator.numerics.arrays import Array

# Least squares takes the runs in blocks of about this many basis values, which bounds its memory.
BLOCK_BASIS_VALUES = 4_000_000
# A singular value under this fraction of the largest counts as zero.
RANK_TOLERANCE = 1e-10
# The ridge penalties that generalised cross-validation chooses among.
RIDGE_PENALTIES = np.logspace(-3, 3, 25)


class Basis(Protocol):
    """The terms of a linear model offset(x) + basis(x)·beta."""

    def basis(self, X: Array) -> Array:
        """The functions whose coefficients are fitted, at points X: (points, terms)."""

    def offset(self, X: Array) -> Array:
        """The known part of the model, at points X: (points,)."""


@dataclass(frozen=True, eq=False)
class Regression(ScalarRegressor):
    """A fitted linear model of one transformed output: z = offset + H beta + noise.

    Attributes
    ----------
    terms
        Gives the offset and the basis H at encoded points.
    beta : (terms,)
        The coefficients' posterior mean.
    root : (terms, rank)
        The coefficients' posterior covariance is `noise` times root root'.
    noise
        The posterior mean of the noise variance.
    degrees_of_freedom
        Of the residuals, less any that choosing the terms used.
    U, z : (runs, columns), (runs,)
        The encoded training inputs and transformed outputs, kept for leave-one-out.
    """

    terms: Basis
    beta: Array
    root: Array
    noise: float
    degrees_of_freedom: float
    U: Array
    z: Array

    @property
    def dof(self) -> float:
        """The predictions' Student-t degrees of freedom: at least three, so that sds exist."""
        return max(self.degrees_of_freedom, 3)

    def _project(self, U: Array) -> tuple[Latent, Array]:
        """The moments at encoded points U, and T (points, rank) whose T T' is their covariance."""
        H = self.terms.basis(U)
        T = H @ self.root * math.sqrt(self.noise)
        mean = self.terms.offset(U) + H @ self.beta
        return Latent(mean, (T * T).sum(axis=1), np.full(len(U), self.noise)), T

    def latent(self, U: Array) -> Latent:
        """The fitted function's mean and variance, and the noise variance, at encoded points U."""
        return self._project(U)[0]

    def joint(self, U: Array) -> tuple[Latent, Array]:
        """The moments of `latent` at encoded points U, and the covariance (points, points)."""
        latent, T = self._project(U)
        return latent, T @ T.T

    def left_out(self, rows: Array) -> Latent:
        """The leave-one-out moments at the training runs `rows`, in closed form from leverages."""
        fitted = self.latent(self.U[rows])
        z = self.z[rows]
        leverage = fitted.variance / self.noise
        complement = np.maximum(1 - leverage, 1e-12)
        mean = z - (z - fitted.mean) / complement
        return Latent(mean, fitted.variance / complement, fitted.noise)


def _triangular_factor(U: Array, z: Array, terms: Basis) -> Array:
    """The R (terms + 1, terms + 1) of a QR factorisation of [H, z - offset], by blocks of runs."""
    n = len(z)
    p = terms.basis(U[:1]).shape[1]
    R = np.zeros((p + 1, p + 1))
    for rows in np.array_split(np.arange(n), n * (p + 1) // BLOCK_BASIS_VALUES + 1):
        block = np.column_stack([terms.basis(U[rows]), z[rows] - terms.offset(U[rows])])
        R = np.asarray(np.linalg.qr(np.vstack([R, block]), mode="r"))
    return R


def fit_regression(
    U: Array,
    z: Array,
    terms: Basis,
    transform: Transform,
    description: str,
    selection_dof: float = 0.0,
) -> Regression:
    """Fit a linear model by least squares, through a singular value decomposition.

    If the terms could interpolate the runs, a ridge penalty is chosen by generalised
    cross-validation.

    Parameters
    ----------
    U, z : (runs, columns), (runs,)
        The encoded inputs, and the outputs after `transform`.
    description
        The sentence that starts the model's summary.
    selection_dof
        The degrees of freedom used up in choosing the terms, which widen the intervals.
    """
    n = len(z)
    R = _triangular_factor(U, z, terms)
    p = len(R) - 1
    left, s, right = np.linalg.svd(R[:p, :p])
    rank = int((s > RANK_TOLERANCE * s.max(initial=0)).sum())
    # The outputs' component along each left singular vector.
    along = left.T @ R[:p, p]
    unexplained = R[p, p] ** 2 + (along[rank:] ** 2).sum()
    s = s[:rank]
    along = along[:rank]
    right = right[:rank]

    def residuals(ridge: float) -> tuple[float, float]:
        """The residual sum of squares under a ridge penalty, and its degrees of freedom."""
        shrinkage = s**2 / (s**2 + ridge)
        return unexplained + (((1 - shrinkage) * along) ** 2).sum(), n - shrinkage.sum()

    def gcv(ridge: float) -> float:
        squares, dof = residuals(ridge)
        return squares / dof**2

    ridge = 0.0
    summary: tuple[str, ...] = (description,)
    if rank >= n:
        ridge = min(RIDGE_PENALTIES, key=gcv)
        summary += (f"With {counted(n, 'run')} for {p} terms, it uses a ridge penalty.",)
    squares, dof = residuals(ridge)
    # Choosing the terms is never charged the last degree of freedom.
    dof = max(dof - selection_dof, min(dof, 1.0))
    # The posterior mean of the noise variance, kept positive for an exact fit.
    noise = max(squares / dof / (1 - 2 / max(dof, 3)), 1e-30)
    beta = right.T @ (along * s / (s**2 + ridge))
    root = right.T / np.sqrt(s**2 + ridge)
    return Regression(transform, summary, terms, beta, root, noise, float(dof), U, z)


def with_best_transform(problem: Problem, fit: Callable[[Transform], Regression]) -> Regression:
    """Call `fit` with each output transform that the options allow, and keep the most likely fit.

    The likelihoods include the transforms' Jacobians, so that all are of the untransformed output.
    """

    def negative_log_likelihood(model: Regression) -> float:
        transformed = (len(model.z) - 1) / 2 * math.log(model.noise)
        return transformed + model.transform.log_jacobian(problem.y)

    return min(map(fit, problem.transforms()), key=negative_log_likelihood)


@dataclass(frozen=True)
class Polynomial:
    """The basis of a polynomial about the middle of the unit cube.

    Attributes
    ----------
    degree
        1 for a plane, or 2 for a full quadratic.
    """

    degree: int

    def basis(self, X: Array) -> Array:
        """The intercept, linear terms, and any squares and products at X: (points, terms)."""
        X = X - 0.5
        quadratic_columns = X.shape[1] if self.degree > 1 else 0
        first, second = np.triu_indices(quadratic_columns)
        return np.column_stack([np.ones(len(X)), X, X[:, first] * X[:, second]])

    def offset(self, X: Array) -> Array:
        """Zeros (points,), since no part of the polynomial is known beforehand."""
        return np.zeros(len(X))


def fit_linear(problem: Problem) -> Regression:
    """Fit the linear or quadratic least-squares baseline, under the most likely transform."""
    terms = Polynomial(problem.options.degree or 1)
    description = "Linear least squares." if terms.degree == 1 else "Quadratic least squares."

    def fit(transform: Transform) -> Regression:
        return fit_regression(
            problem.U, transform.forward(problem.y), terms, transform, description
        )

    return with_best_transform(problem, fit)
