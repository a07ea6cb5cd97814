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
from emulator.models.regressors.interface import Latent, Regressor
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform
from emulator.numerics.arrays import Array


class Basis(Protocol):
    """A known offset, plus functions to be combined."""

    def basis(self, X: Array) -> Array: ...

    def offset(self, X: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Regression(Regressor):
    """z = offset + H beta + noise. The coefficients' covariance is noise times root root'."""

    terms: Basis
    beta: Array
    root: Array
    noise: float
    degrees_of_freedom: float
    U: Array
    z: Array

    @property
    def dof(self) -> float:
        return max(self.degrees_of_freedom, 3)

    def _project(self, U: Array) -> tuple[Latent, Array]:
        H = self.terms.basis(U)
        T = H @ self.root * math.sqrt(self.noise)
        mean = self.terms.offset(U) + H @ self.beta
        return Latent(mean, (T * T).sum(axis=1), np.full(len(U), self.noise)), T

    def latent(self, U: Array) -> Latent:
        return self._project(U)[0]

    def joint(self, U: Array) -> tuple[Latent, Array]:
        latent, T = self._project(U)
        return latent, T @ T.T

    def left_out(self, rows: Array) -> Latent:
        fitted = self.latent(self.U[rows])
        z = self.z[rows]
        kept = np.maximum(1 - fitted.variance / self.noise, 1e-12)
        return Latent(z - (z - fitted.mean) / kept, fitted.variance / kept, fitted.noise)


def regress(
    U: Array, z: Array, terms: Basis, transform: Transform, what: str, spent: float = 0.0
) -> Regression:
    """Least squares, in blocks of runs. `spent` is the freedom used up in choosing the terms.

    With too few runs for the terms, a ridge penalty is chosen by generalised cross-validation.
    """
    n = len(z)
    p = terms.basis(U[:1]).shape[1]
    R = np.zeros((p + 1, p + 1))
    for rows in np.array_split(np.arange(n), n * (p + 1) // 4_000_000 + 1):
        block = np.column_stack([terms.basis(U[rows]), z[rows] - terms.offset(U[rows])])
        R = np.asarray(np.linalg.qr(np.vstack([R, block]), mode="r"))
    left, s, right = np.linalg.svd(R[:p, :p])
    rank = int((s > 1e-10 * s.max(initial=0)).sum())
    along = left.T @ R[:p, p]
    unexplained = R[p, p] ** 2 + (along[rank:] ** 2).sum()
    s = s[:rank]
    along = along[:rank]
    right = right[:rank]

    def misfit(ridge: float) -> tuple[float, float]:
        kept = s**2 / (s**2 + ridge)
        return unexplained + (((1 - kept) * along) ** 2).sum(), n - kept.sum()

    ridge = 0.0
    summary = tuple[str, ...]([what])
    if rank >= n:
        ridge = min(np.logspace(-3, 3, 25), key=lambda r: misfit(r)[0] / misfit(r)[1] ** 2)
        summary += (f"With {counted(n, 'run')} for {p} terms, it uses a ridge penalty.",)
    squares, degrees_of_freedom = misfit(ridge)
    degrees_of_freedom = max(degrees_of_freedom - spent, min(degrees_of_freedom, 1.0))
    noise = max(squares / degrees_of_freedom / (1 - 2 / max(degrees_of_freedom, 3)), 1e-30)
    beta = right.T @ (along * s / (s**2 + ridge))
    root = right.T / np.sqrt(s**2 + ridge)
    return Regression(transform, summary, terms, beta, root, noise, float(degrees_of_freedom), U, z)


def on_best_scale(problem: Problem, fit: Callable[[Transform], Regression]) -> Regression:
    """Fit on each scale that the options allow, and keep the most likely."""

    def cost(model: Regression) -> float:
        return (len(model.z) - 1) / 2 * math.log(model.noise) + model.transform.log_jacobian(
            problem.y
        )

    return min(map(fit, problem.transforms()), key=cost)


@dataclass(frozen=True)
class Polynomial:
    """A plane or a full quadratic, about the middle of the cube."""

    degree: int

    def basis(self, X: Array) -> Array:
        X = X - 0.5
        first, second = np.triu_indices(X.shape[1] if self.degree > 1 else 0)
        return np.column_stack([np.ones(len(X)), X, X[:, first] * X[:, second]])

    def offset(self, X: Array) -> Array:
        return np.zeros(len(X))


def fit_linear(problem: Problem) -> Regression:
    """The least-squares baseline."""
    terms = Polynomial(problem.options.degree or 1)
    what = f"{'Linear' if terms.degree == 1 else 'Quadratic'} least squares."
    return on_best_scale(
        problem, lambda t: regress(problem.U, t.forward(problem.y), terms, t, what)
    )
