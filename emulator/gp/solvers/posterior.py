"""A Gaussian process conditioned on runs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas, lapack

from emulator.gp.arrays import Array, as_points
from emulator.gp.data import Data, GradientData
from emulator.gp.draws import Seed, normal_draws
from emulator.gp.process import GP
from emulator.gp.solvers.cholesky import Factor, regress
from emulator.gp.solvers.likelihood import Terms, exact_terms, factorise, regression_columns
from emulator.numerics.threads import one_thread

# Predictions go in blocks of about this many covariances, so their memory stays flat.
BLOCK = 600_000


@dataclass(frozen=True, eq=False)
class Posterior(ABC):
    """What every solver returns. Variances are of the function; a new run adds `noise_variance`."""

    process: GP
    data: Data

    @property
    @abstractmethod
    def terms(self) -> Terms:
        """The terms of the restricted likelihood."""

    @property
    def jitter(self) -> float:
        """What was added to the diagonal to make it factorise, as a fraction of the variance."""
        return 0.0

    @abstractmethod
    def moments(self, X: Array) -> tuple[Array, Array]:
        """The mean at one block of points, and the variance as a multiple of `spread`."""

    @abstractmethod
    def correlation(self, X: Array) -> Array:
        """The covariance as a multiple of `spread`."""

    @abstractmethod
    def left_out(self, rows: Array) -> tuple[Array, Array]:
        """`moments` at one block of the data's points, each given all the others."""

    @property
    def block_size(self) -> int:
        """How many points to predict at once."""
        return max(BLOCK // len(self.data.rows), 256)

    @cached_property
    def variance(self) -> float:
        """The process's variance: as given, or the residual sum of squares over its freedom."""
        return self.terms.variance(self.process)

    @cached_property
    def largest_prior(self) -> float:
        """About the kernel's largest value at the runs."""
        return float(self.process.kernel.diagonal(self.data.X[:: len(self.data) // 500 + 1]).max())

    @property
    def dof(self) -> float:
        """The predictions' Student-t degrees of freedom: at least three, so that sds exist."""
        return np.inf if self.process.variance else max(self.terms.dof, 3)

    @property
    def spread(self) -> float:
        """The posterior mean of the process's variance."""
        return self.variance / (1 - 2 / self.dof)

    @property
    def noise_variance(self) -> float:
        """The noise variance of a new run."""
        return self.spread * self.process.noise_ratio

    @property
    def log_likelihood(self) -> float:
        """The restricted log likelihood, at `variance`."""
        return -self.terms.value(self.process)

    def predict(self, X: ArrayLike) -> tuple[Array, Array]:
        """The mean and the variance of the function at each point."""
        return self._in_blocks(self.moments, as_points(X))

    def mean(self, X: Array) -> Array:
        """The mean alone."""
        return self.predict(X)[0]

    def around(self, X: Array) -> Posterior:
        """The same, made smooth for points that each lie near their own row of X."""
        return self

    def _in_blocks(
        self, moments: Callable[[Array], tuple[Array, Array]], items: Array
    ) -> tuple[Array, Array]:
        mean, variance = np.empty((2, len(items)))
        for start in range(0, len(items), self.block_size):
            block = slice(start, start + self.block_size)
            mean[block], variance[block] = moments(items[block])
        return mean, self.spread * np.maximum(variance, 0)

    def covariance(self, X: ArrayLike) -> Array:
        """The covariance of the function between the points."""
        C = self.correlation(as_points(X))
        C = (C + C.T) * (self.spread / 2)
        np.fill_diagonal(C, np.maximum(C.diagonal(), 0))
        return C

    def sample(self, X: ArrayLike, count: int = 1, *, seed: Seed = None) -> Array:
        """Joint draws of the function, with shape (count, points)."""
        return self.predict(X)[0] + normal_draws(self.covariance(X), count, seed, self.dof)

    def loo(self, rows: Array | None = None) -> tuple[Array, Array]:
        """The function's mean and variance at each distinct point, given all the others."""
        return self._in_blocks(self.left_out, np.arange(len(self.data)) if rows is None else rows)


@dataclass(frozen=True, eq=False)
class Exact(Posterior):
    """The exact posterior (Rasmussen and Williams 2006, eqs. 2.41 and 2.42)."""

    @cached_property
    def factor(self) -> Factor:
        """The factorisation of the runs' covariance."""
        K = np.zeros((len(self.data.rows),) * 2, order="F")
        self.process.kernel.fill_lower(self.data.rows.X, K)
        with one_thread():
            L, jitter = factorise(self.process, self.data, K, np.empty_like(K))
            return regress(L, jitter, regression_columns(self.process, self.data.rows))

    @property
    def jitter(self) -> float:
        return self.factor.jitter

    @cached_property
    def alpha(self) -> Array:
        """C⁻¹ (y - H beta)."""
        return self.factor.unwhiten()[:, 0].copy()

    @cached_property
    def terms(self) -> Terms:
        return exact_terms(self.factor, self.process, self.data.rows, restricted=True)

    @property
    def expansion(self) -> tuple[Array, Array, Array]:
        """Z, alpha and beta, such that the mean is offset(x) + k(x, Z) alpha + basis(x) beta."""
        return self.data.rows.X, self.alpha, self.factor.beta

    def mean(self, X: Array) -> Array:
        """The mean alone, which needs no solve."""
        process = self.process
        blocks = np.split(X, range(self.block_size, len(X), self.block_size))
        varying = [process.kernel.cross(block, self.data.rows.X) @ self.alpha for block in blocks]
        fixed = process.mean.offset(X) + process.mean.basis(X) @ self.factor.beta
        return fixed + np.concatenate(varying)

    def _project(self, X: Array) -> tuple[Array, Array, Array]:
        """The mean, and V and R such that the correlation is k(X, X) - V'V + R'R."""
        factor = self.factor
        K = self.process.kernel.cross(X, self.data.rows.X)
        H = self.process.mean.basis(X)
        mean = self.process.mean.offset(X) + H @ factor.beta + K @ self.alpha
        V = blas.dtrsm(1.0, factor.L, K.T, lower=1, overwrite_b=1)
        R = np.linalg.inv(factor.G) @ H.T - factor.Q.T @ V
        return mean, V, R

    def moments(self, X: Array) -> tuple[Array, Array]:
        mean, V, R = self._project(X)
        prior = self.process.kernel.diagonal(X) + self.factor.jitter
        return mean, prior - np.einsum("ij,ij->j", V, V) + np.einsum("ij,ij->j", R, R)

    def correlation(self, X: Array) -> Array:
        _, V, R = self._project(X)
        C = self.process.kernel.cross(X, X) - V.T @ V + R.T @ R
        C[np.diag_indices_from(C)] += self.factor.jitter
        return C

    @cached_property
    def precision_diagonal(self) -> Array:
        """The diagonal of `Factor.precision`."""
        with one_thread():
            return np.maximum(self.factor.precision().diagonal(), 1e-100)

    def left_out(self, rows: Array) -> tuple[Array, Array]:
        # Dubrule (1983): the coefficients are estimated afresh without each point.
        noise = self.process.noise_ratio * self.data.noise[rows]
        if isinstance(self.data, GradientData):
            miss, variance = self._without_each[:, rows]
            return self.data.y[rows] - miss, variance - noise
        P = self.precision_diagonal[rows]
        return self.data.y[rows] - self.alpha[rows] / P, 1 / P - noise

    @cached_property
    def _without_each(self) -> Array:
        """Each point's error and its variance, when its derivatives are left out with it."""
        assert isinstance(self.data, GradientData)
        factor = self.factor
        found = []
        with one_thread():
            inverse = lapack.dtrtri(factor.L, lower=1)[0]
            for rows in self.data.groups:
                # The precision's block is B'B. It is too ill-conditioned to be formed.
                B = inverse[:, rows] * (np.arange(len(inverse))[:, None] >= rows)
                Q, R = np.linalg.qr((B - factor.Q @ (factor.Q.T @ B))[:, ::-1])
                found.append([Q[:, -1] @ factor.z / R[-1, -1], R[-1, -1] ** -2])
        return np.transpose(found)
