"""A GP classifier with a probit link, by expectation propagation.

Rasmussen and Williams (2006), sections 3.6 and 5.5.2, with all the sites updated at once.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.special import log_ndtr, ndtr

from emulator.gp.arrays import Array
from emulator.gp.data import Data
from emulator.gp.process import GP

# The prior variance of the latent function's constant.
LEVEL_VARIANCE = 4.0


def _root(K: Array, precision: Array) -> Array:
    """The Cholesky factor of B = I + S K S, for S² the sites' precisions."""
    return cholesky(np.eye(len(K)) + np.sqrt(np.outer(precision, precision)) * K, lower=True)


def _weights(K: Array, L: Array, precision: Array, shift: Array) -> Array:
    return shift - np.sqrt(precision) * cho_solve((L, True), np.sqrt(precision) * (K @ shift))


class Evidence:
    """The negative log marginal likelihood of labels y = ±1, as a function of a process's theta.

    Each call starts from the last one's sites. The process's last hyperparameter is its variance.
    """

    def __init__(self, process: GP, data: Data) -> None:
        self.process = process
        self.data = data
        self.precision, self.shift = np.zeros((2, len(data)))

    def value(self, theta: Array) -> float:
        """The value alone."""
        return self(theta)[0]

    def __call__(self, theta: Array) -> tuple[float, Array]:
        process = self.process.with_theta(theta)
        X = self.data.X
        y = self.data.y
        assert process.variance is not None
        R = np.asfortranarray(process.kernel(X))
        tau = self.precision
        nu = self.shift
        K = process.variance * R + LEVEL_VARIANCE
        for sweep in range(40):
            L = _root(K, tau)
            V = solve_triangular(L, np.sqrt(tau)[:, None] * K, lower=True)
            b = _weights(K, L, tau, nu)
            mean = K @ b
            variance = K.diagonal() - (V * V).sum(axis=0)
            v = 1 / np.maximum(1 / variance - tau, 1e-10)
            m = v * (mean / variance - nu)
            z = y * m / np.sqrt(1 + v)
            ratio = np.exp(-z * z / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
            new_mean = m + y * v * ratio / np.sqrt(1 + v)
            new_variance = v - v * v * ratio * (z + ratio) / (1 + v)
            if sweep == 39 or (np.abs(new_mean - mean) < 0.01 * np.sqrt(variance)).all():
                break
            tau = tau + 0.7 * (np.maximum(1 / new_variance - 1 / v, 0) - tau)
            nu = nu + 0.7 * (new_mean / new_variance - m / v - nu)
        self.precision = tau
        self.shift = nu
        log_z = log_ndtr(z).sum() - np.log(L.diagonal()).sum() + np.log1p(tau * v).sum() / 2
        log_z += (nu @ mean + ((m * m * tau - 2 * m * nu - nu * nu * v) / (1 + tau * v)).sum()) / 2
        S = np.sqrt(tau)
        W = (S[:, None] * cho_solve((L, True), np.diag(S)) - np.outer(b, b)) * process.variance / 2
        by_kernel = process.kernel.contract(X, R, np.asfortranarray(np.tril(W)))
        return -float(log_z), np.append(by_kernel, (W * R).sum())


@dataclass(frozen=True, eq=False)
class Classifier:
    """A process, the points that it was given, and their sites' natural parameters."""

    process: GP
    X: Array
    precision: Array
    shift: Array

    def _covariance(self, X: Array) -> Array:
        return self.process.kernel.cross(X, self.X) * self.process.variance + LEVEL_VARIANCE

    @cached_property
    def _solved(self) -> tuple[Array, Array]:
        K = self._covariance(self.X)
        L = _root(K, self.precision)
        whiten = solve_triangular(L, np.diag(np.sqrt(self.precision)), lower=True)
        return _weights(K, L, self.precision, self.shift), whiten

    def chance(self, X: Array) -> Array:
        """The probability of the label +1 at each point."""
        b, whiten = self._solved
        found = []
        for block in np.split(X, range(2000, len(X), 2000)):
            K = self._covariance(block)
            prior = self.process.kernel.diagonal(block) * self.process.variance + LEVEL_VARIANCE
            variance = np.maximum(prior - ((K @ whiten.T) ** 2).sum(axis=1), 0)
            found.append(ndtr(K @ b / np.sqrt(1 + variance)))
        return np.concatenate(found)
