"""A GP classifier with a probit link, by expectation propagation.

Rasmussen and Williams (2006), sections 3.6 and 5.5.2, with all the sites updated at once.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.special import log_ndtr, ndtr

from emulator.gp.arrays import Array
from emulator.gp.data import Data
from emulator.gp.process import GP

# The prior variance of the latent function's constant.
LEVEL_VARIANCE = 4.0
# The most sweeps of expectation propagation for one value of the hyperparameters.
MOST_SWEEPS = 40
# The fraction of each update that is taken. Whole parallel updates can oscillate.
DAMPING = 0.7
# Sweeps stop when no latent mean would move by this many of its sds.
SWEEP_TOLERANCE = 0.01
# Probabilities are predicted for this many points at once, to bound the memory.
PREDICTION_BLOCK = 2000


def _cholesky_of_B(K: Array, precision: Array) -> Array:
    """The lower Cholesky factor of B = I + S K S, where S² is diag(the sites' precisions)."""
    return cholesky(np.eye(len(K)) + np.sqrt(np.outer(precision, precision)) * K, lower=True)


def _mean_weights(K: Array, L: Array, precision: Array, shift: Array) -> Array:
    """The weights b for which the latent posterior mean is k(x, X) b; shape (points,).

    b = shift - S B⁻¹ S K shift, where S² is the sites' precisions and B = I + S K S = L L'.
    """
    return shift - np.sqrt(precision) * cho_solve((L, True), np.sqrt(precision) * (K @ shift))


class _Propagated(NamedTuple):
    """The result of expectation propagation.

    Attributes
    ----------
    log_evidence : float
        The approximate log marginal likelihood of the labels.
    L : ndarray of shape (points, points)
        The Cholesky factor of I + S K S, where S² holds the sites' precisions.
    b : ndarray of shape (points,)
        The weights for which the latent posterior mean is K b.
    """

    log_evidence: float
    L: Array
    b: Array


class ClassifierLikelihood:
    """The negative log marginal likelihood of labels y = ±1, as a function of `process.theta`.

    It is approximated by expectation propagation, and each call starts from the last one's sites.
    The process must have a variance, and no nugget or noise.

    Attributes
    ----------
    precision, shift : ndarray of shape (points,)
        The natural parameters of the Gaussian sites: 1 / variance, and mean / variance.
    """

    def __init__(self, process: GP, data: Data) -> None:
        self.process = process
        self.data = data
        self.precision, self.shift = np.zeros((2, len(data)))

    def value(self, theta: Array) -> float:
        """The negative log marginal likelihood at theta, without its gradient."""
        return self(theta)[0]

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The negative log marginal likelihood at theta, and its gradient. Updates the sites."""
        process = self.process.with_theta(theta)
        X = self.data.X
        assert process.variance is not None
        R = np.asfortranarray(process.kernel(X))
        log_evidence, L, b = self._propagate(process.variance * R + LEVEL_VARIANCE)
        S = np.sqrt(self.precision)
        W = (S[:, None] * cho_solve((L, True), np.diag(S)) - np.outer(b, b)) * process.variance / 2
        by_kernel = process.kernel.contract(X, R, np.asfortranarray(np.tril(W)))
        return -log_evidence, np.append(by_kernel, (W * R).sum())

    def _propagate(self, K: Array) -> _Propagated:
        """Run expectation propagation under the prior covariance K, and store the new sites."""
        y = self.data.y
        tau = self.precision
        nu = self.shift
        for sweep in range(MOST_SWEEPS):
            # The latent function's marginals under the present sites.
            L = _cholesky_of_B(K, tau)
            V = solve_triangular(L, np.sqrt(tau)[:, None] * K, lower=True)
            b = _mean_weights(K, L, tau, nu)
            mean = K @ b
            variance = K.diagonal() - (V * V).sum(axis=0)
            # The cavity distributions have variance v and mean m.
            v = 1 / np.maximum(1 / variance - tau, 1e-10)
            m = v * (mean / variance - nu)
            # The moments of each cavity times its probit likelihood.
            z = y * m / np.sqrt(1 + v)
            ratio = np.exp(-z * z / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
            new_mean = m + y * v * ratio / np.sqrt(1 + v)
            new_variance = v - v * v * ratio * (z + ratio) / (1 + v)
            converged = (np.abs(new_mean - mean) < SWEEP_TOLERANCE * np.sqrt(variance)).all()
            # The last sweep makes no update, so that the sites agree with L and b.
            if converged or sweep == MOST_SWEEPS - 1:
                break
            tau = tau + DAMPING * (np.maximum(1 / new_variance - 1 / v, 0) - tau)
            nu = nu + DAMPING * (new_mean / new_variance - m / v - nu)
        self.precision = tau
        self.shift = nu
        log_z = log_ndtr(z).sum() - np.log(L.diagonal()).sum() + np.log1p(tau * v).sum() / 2
        log_z += (nu @ mean + ((m * m * tau - 2 * m * nu - nu * nu * v) / (1 + tau * v)).sum()) / 2
        return _Propagated(float(log_z), L, b)


@dataclass(frozen=True, eq=False)
class Classifier:
    """A fitted probit GP classifier, held as the Gaussian sites of expectation propagation.

    Attributes
    ----------
    process : GP
        The prior of the latent function, to which a constant of variance `LEVEL_VARIANCE` is added.
    X : ndarray of shape (points, inputs)
        The training points.
    precision, shift : ndarray of shape (points,)
        The sites' natural parameters: 1 / variance, and mean / variance.
    """

    process: GP
    X: Array
    precision: Array
    shift: Array

    def _covariance(self, X: Array) -> Array:
        """The latent prior covariance between X and the training points, constant included."""
        return self.process.kernel.cross(X, self.X) * self.process.variance + LEVEL_VARIANCE

    @cached_property
    def expansion(self) -> tuple[Array, Array]:
        """The weights b of the latent mean k b, and the matrix L⁻¹ S for the latent variance.

        With k the prior covariances to the training points, that variance is k(x, x) - |L⁻¹ S k|².
        """
        K = self._covariance(self.X)
        L = _cholesky_of_B(K, self.precision)
        whiten = solve_triangular(L, np.diag(np.sqrt(self.precision)), lower=True)
        return _mean_weights(K, L, self.precision, self.shift), whiten

    def probability(self, X: Array) -> Array:
        """The probability of the label +1 at each row of X: Φ(latent mean / √(1 + variance))."""
        b, whiten = self.expansion
        probabilities = []
        for block in np.split(X, range(PREDICTION_BLOCK, len(X), PREDICTION_BLOCK)):
            K = self._covariance(block)
            prior = self.process.kernel.diagonal(block) * self.process.variance + LEVEL_VARIANCE
            variance = np.maximum(prior - ((K @ whiten.T) ** 2).sum(axis=1), 0)
            probabilities.append(ndtr(K @ b / np.sqrt(1 + variance)))
        return np.concatenate(probabilities)
