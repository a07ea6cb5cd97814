"""The variational sparse GP (Titsias 2009), streamed in blocks of runs.

With Kzz = L L', V = L⁻¹ Kzx and noise N, the model is a regression on the features V with
standard normal coefficients. The mean's basis functions join them with a flat prior.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, cho_solve, lapack

from emulator.gp.arrays import Array
from emulator.gp.data import Data
from emulator.gp.kernels.base import Kernel
from emulator.gp.process import GP
from emulator.gp.solvers.cholesky import cholesky, smallest_jitter
from emulator.gp.solvers.likelihood import Terms, regression_columns
from emulator.gp.solvers.posterior import Posterior


def choose_points(kernel: Kernel, X: Array, most: int, tolerance: float) -> Array:
    """Rows of X by greatest remaining variance, until that is under the tolerance.

    This is a pivoted Cholesky factorisation (Burt, Rasmussen and van der Wilk 2020).
    """
    K = np.zeros((len(X), len(X)), order="F")
    kernel.fill_lower(X, K)
    tolerance = max(tolerance, 10 * smallest_jitter(most))
    _, pivots, rank, _ = lapack.dpstrf(K, tol=tolerance, lower=1, overwrite_a=1)
    return X[pivots[: max(min(rank, most), 1)] - 1]


@dataclass(frozen=True, eq=False)
class Summary:
    """All that the runs contribute.

    R: the lower Cholesky factor of the precision of the coefficients of the features [V, H].
    coefficients: their posterior mean.
    unexplained: the sum over points of k(x, x) - |V(x)|², each over its noise.
    """

    R: Array
    coefficients: Array
    log_det: float
    squares: float
    unexplained: float


class Features:
    """The features of a process, for given inducing points."""

    def __init__(self, process: GP, Z: Array) -> None:
        self.process = process
        self.Z = Z
        self.K = np.zeros((len(Z), len(Z)), order="F")
        process.kernel.fill_lower(Z, self.K)
        self.L, self.jitter = cholesky(self.K, 0.0, np.empty_like(self.K))

    def __call__(self, X: Array) -> tuple[Array, Array]:
        """[V; H'] with shape (features, points), and the variance that V leaves out."""
        kernel = self.process.kernel
        V = blas.dtrsm(1.0, self.L, kernel.cross(X, self.Z).T, lower=1, overwrite_b=1)
        rest = kernel.diagonal(X) - np.einsum("ij,ij->j", V, V)
        return np.hstack([V.T, self.process.mean.basis(X)]).T, np.maximum(rest, 0)

    def noise(self, data: Data) -> Array:
        """Each point's noise, as a fraction of the process's variance."""
        return self.process.noise_ratio * data.noise + self.jitter

    def blocks(self, data: Data, size: int) -> Iterator[tuple[Data, Array, Array, Array]]:
        """Each block of points, with its features, left-out variance and y less the offset."""
        for start in range(0, len(data), size):
            block = data.take(np.arange(start, min(start + size, len(data))))
            yield block, *self(block.X), regression_columns(self.process, block)[:, -1]

    def summarise(self, data: Data) -> Summary:
        """One pass over the runs."""
        m = len(self.Z)
        size = m + self.process.mean.basis(self.Z[:1]).shape[1]
        A = np.zeros((size, size), order="F")
        b = np.zeros(size)
        squares = unexplained = 0.0
        for block, F, rest, y in self.blocks(data, 4096):
            root = np.sqrt(self.noise(block))
            F /= root
            A = blas.dsyrk(1.0, F, beta=1.0, c=A, lower=1, overwrite_c=1)
            b += F @ (y / root)
            squares += float((y / root) @ (y / root))
            unexplained += (rest / root**2).sum()
        A[range(m), range(m)] += 1
        # The features' sizes span many orders, so the jitter must be relative to each.
        scale = np.sqrt(A.diagonal())
        A /= np.outer(scale, scale)
        R = np.tril(cholesky(A, -smallest_jitter(size), np.empty_like(A))[0]) * scale[:, None]
        coefficients = cho_solve((R, True), b)
        misfit = squares - b @ coefficients
        if misfit < 1e-8 * squares:
            misfit = self._misfit(data, coefficients)
        log_det = np.log(self.noise(data)).sum() + 2 * np.log(R.diagonal()).sum()
        return Summary(np.asfortranarray(R), coefficients, log_det, misfit, unexplained)

    def _misfit(self, data: Data, coefficients: Array) -> float:
        """The sum of squares by a second pass, where the short way would cancel to nothing."""
        m = len(self.Z)
        mean = self.process.mean
        weights = lapack.dtrtrs(self.L, coefficients[:m], lower=1, trans=1)[0]
        total = coefficients[:m] @ coefficients[:m]
        for rows in np.array_split(np.arange(len(data)), len(data) // 4096 + 1):
            X = data.X[rows]
            fitted = self.process.kernel.cross(X, self.Z) @ weights + mean.offset(X)
            fitted += mean.basis(X) @ coefficients[m:]
            total += ((data.y[rows] - fitted) ** 2 / self.noise(data.take(rows))).sum()
        return float(total)


def _terms(summary: Summary, process: GP, data: Data, inducing: int) -> Terms:
    dof = len(data) - (len(summary.R) - inducing)
    terms = Terms(summary.log_det + summary.unexplained, summary.squares, dof)
    return terms.with_replicates(data, process.noise_ratio)


class InducingBound:
    """Titsias's upper bound on the negative restricted log likelihood, at fixed inducing points."""

    def __init__(self, process: GP, data: Data, Z: Array) -> None:
        self.process = process
        self.data = data
        self.Z = Z

    def value(self, theta: Array) -> float:
        """The value alone."""
        process = self.process.with_theta(theta)
        summary = Features(process, self.Z).summarise(self.data)
        return _terms(summary, process, self.data, len(self.Z)).value(process)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        process = self.process.with_theta(theta)
        m = len(self.Z)
        features = Features(process, self.Z)
        summary = features.summarise(self.data)
        terms = _terms(summary, process, self.data, m)
        variance = terms.variance(process)
        c = summary.coefficients
        S = cho_solve((summary.R, True), np.eye(len(c)))
        by_kernel = np.zeros(len(process.kernel.theta))
        by_ratio = 0.0
        # Twice the bound has derivative 2 D by V. V depends on Kzx, and on Kzz through L.
        DV = np.zeros((m, m))
        for block, F, rest, y in features.blocks(self.data, max(m, 128)):
            noise = features.noise(block)
            SF = S @ F
            error = y - c @ F
            D = (SF[:m] - F[:m] - np.outer(c[:m], error) / variance) / noise
            DV += D @ F[:m].T
            leverage = np.einsum("ij,ij->j", F, SF)
            by_ratio += block.noise @ ((noise - leverage - rest - error**2 / variance) / noise**2)
            W = np.zeros((m + len(block), m + len(block)), order="F")
            W[m:, :m] = lapack.dtrtrs(features.L, D, lower=1, trans=1)[0].T
            W[m:, m:] = np.diag(1 / noise)
            both = np.vstack([self.Z, block.X])
            K = np.zeros_like(W)
            process.kernel.fill_lower(both, K)
            by_kernel += process.kernel.contract(both, K, W)
        half = lapack.dtrtrs(features.L, (DV + DV.T) / 2, lower=1, trans=1)[0]
        W = -lapack.dtrtrs(features.L, half.T, lower=1, trans=1)[0]
        by_kernel += process.kernel.contract(self.Z, features.K, W)
        return terms.value(process), terms.gradient(process, self.data, by_kernel, by_ratio)


@dataclass(frozen=True, eq=False)
class Inducing(Posterior):
    """The optimal variational posterior. The summary is kept, as it takes a pass over all runs."""

    Z: Array
    summary: Summary

    @classmethod
    def of(cls, process: GP, data: Data, Z: Array) -> Inducing:
        """Condition on the data through the inducing points Z."""
        return cls(process, data, Z, Features(process, Z).summarise(data))

    @cached_property
    def features(self) -> Features:
        """Those of its inducing points."""
        return Features(self.process, self.Z)

    @property
    def expansion(self) -> tuple[Array, Array, Array]:
        """As `Exact.expansion`."""
        white, beta = np.split(self.summary.coefficients, [len(self.Z)])
        return self.Z, lapack.dtrtrs(self.features.L, white, lower=1, trans=1)[0], beta

    @property
    def terms(self) -> Terms:
        return _terms(self.summary, self.process, self.data, len(self.Z))

    @property
    def block_size(self) -> int:
        return 2048

    def _project(self, X: Array) -> tuple[Array, Array, Array, Array]:
        F, rest = self.features(X)
        mean = self.process.mean.offset(X) + self.summary.coefficients @ F
        return mean, F, rest, blas.dtrsm(1.0, self.summary.R, F, lower=1)

    def moments(self, X: Array) -> tuple[Array, Array]:
        mean, _, rest, T = self._project(X)
        return mean, rest + self.features.jitter + np.einsum("ij,ij->j", T, T)

    def correlation(self, X: Array) -> Array:
        _, F, _, T = self._project(X)
        V = F[: len(self.Z)]
        C = self.process.kernel.cross(X, X) - V.T @ V + T.T @ T
        return C + self.features.jitter * np.eye(len(X))

    def left_out(self, rows: Array) -> tuple[Array, Array]:
        data = self.data.take(rows)
        mean, _, rest, T = self._project(data.X)
        explained = np.einsum("ij,ij->j", T, T)
        kept = np.maximum(1 - explained / self.features.noise(data), 1e-12)
        return data.y - (data.y - mean) / kept, rest + explained / kept
