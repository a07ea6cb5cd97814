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
from emulator.gp.solvers.likelihood import LikelihoodTerms, regression_columns
from emulator.gp.solvers.posterior import Posterior

# A pass over the data takes this many points at once, to bound the memory.
PASS_BLOCK = 4096


def choose_inducing_points(kernel: Kernel, X: Array, most: int, tolerance: float) -> Array:
    """Choose up to `most` rows of X as inducing points, greedily by greatest conditional variance.

    It stops early once that variance, on the kernel's own scale, is under `tolerance`. This is a
    pivoted Cholesky factorisation (Burt, Rasmussen and van der Wilk 2020). Returns the points,
    shape (inducing points, inputs).
    """
    K = np.zeros((len(X), len(X)), order="F")
    kernel.fill_lower(X, K)
    tolerance = max(tolerance, 10 * smallest_jitter(most))
    _, pivots, rank, _ = lapack.dpstrf(K, tol=tolerance, lower=1, overwrite_a=1)
    return X[pivots[: max(min(rank, most), 1)] - 1]


@dataclass(frozen=True, eq=False)
class InducingStatistics:
    """The sufficient statistics of the runs for a sparse GP, in units of the process's variance.

    Attributes
    ----------
    R : ndarray of shape (features, features)
        The lower Cholesky factor of the posterior precision of the coefficients of [V; H'].
    coefficients : ndarray of shape (features,)
        Their posterior mean: the whitened inducing values, and then the mean's coefficients.
    log_det : float
        The log determinant of the noise covariance plus that of the precision R R'.
    squares : float
        The generalised residual sum of squares.
    unexplained : float
        The trace term of Titsias's bound: the sum of k(x, x) - |V(x)|² over each point's noise.
    """

    R: Array
    coefficients: Array
    log_det: float
    squares: float
    unexplained: float


class NystromFeatures:
    """The Nyström feature map V(x) = L⁻¹ k(Z, x) of a process, for inducing points Z.

    Attributes
    ----------
    Z : ndarray of shape (inducing points, inputs)
        The inducing points.
    K, L : ndarray of shape (inducing points, inducing points)
        The lower triangles of k(Z, Z) and of its Cholesky factor.
    jitter : float
        What was added to K's diagonal so that it factorises.
    """

    def __init__(self, process: GP, Z: Array) -> None:
        self.process = process
        self.Z = Z
        self.K = np.zeros((len(Z), len(Z)), order="F")
        process.kernel.fill_lower(Z, self.K)
        self.L, self.jitter = cholesky(self.K, 0.0, np.empty_like(self.K))

    def __call__(self, X: Array) -> tuple[Array, Array]:
        """The features at X, and the prior variance that the inducing points leave unexplained.

        The first is V(X) stacked on the mean's basis H', shape (features, points). The second is
        k(x, x) - |V(x)|², shape (points,).
        """
        kernel = self.process.kernel
        V = blas.dtrsm(1.0, self.L, kernel.cross(X, self.Z).T, lower=1, overwrite_b=1)
        leftover = kernel.diagonal(X) - np.einsum("ij,ij->j", V, V)
        return np.hstack([V.T, self.process.mean.basis(X)]).T, np.maximum(leftover, 0)

    def noise(self, data: Data) -> Array:
        """Each point's noise variance plus the jitter, as a fraction of the process's variance."""
        return self.process.noise_ratio * data.noise + self.jitter

    def blocks(self, data: Data, size: int) -> Iterator[tuple[Data, Array, Array, Array]]:
        """Iterate over the data in blocks of `size` points.

        Yields each block's data, its features (features, points), its unexplained prior variances,
        and its outputs less the mean's known part.
        """
        for start in range(0, len(data), size):
            block = data.take(np.arange(start, min(start + size, len(data))))
            yield block, *self(block.X), regression_columns(self.process, block)[:, -1]

    def summarise(self, data: Data) -> InducingStatistics:
        """Solve the Bayesian linear regression of the outputs on the features, block by block."""
        m = len(self.Z)
        size = m + self.process.mean.basis(self.Z[:1]).shape[1]
        A = np.zeros((size, size), order="F")
        b = np.zeros(size)
        squares = 0.0
        unexplained = 0.0
        for block, F, leftover, y in self.blocks(data, PASS_BLOCK):
            root = np.sqrt(self.noise(block))
            F /= root
            A = blas.dsyrk(1.0, F, beta=1.0, c=A, lower=1, overwrite_c=1)
            b += F @ (y / root)
            squares += float((y / root) @ (y / root))
            unexplained += (leftover / root**2).sum()
        # The standard normal prior on the whitened inducing values.
        A[range(m), range(m)] += 1
        # The features' sizes span many orders, so the jitter must be relative to each.
        scale = np.sqrt(A.diagonal())
        A /= np.outer(scale, scale)
        # The negative noise cancels the first jitter, so that none is added unless it is needed.
        L, _ = cholesky(A, -smallest_jitter(size), np.empty_like(A))
        R = np.tril(L) * scale[:, None]
        coefficients = cho_solve((R, True), b)
        misfit = squares - b @ coefficients
        if misfit < 1e-8 * squares:
            # Cancellation has taken most of the digits of that difference.
            misfit = self._residual_squares(data, coefficients)
        log_det = np.log(self.noise(data)).sum() + 2 * np.log(R.diagonal()).sum()
        return InducingStatistics(np.asfortranarray(R), coefficients, log_det, misfit, unexplained)

    def _residual_squares(self, data: Data, coefficients: Array) -> float:
        """The generalised residual sum of squares, by a second pass over the data.

        It is the noise-weighted squared residuals plus the squared whitened inducing values.
        """
        m = len(self.Z)
        mean = self.process.mean
        weights = lapack.dtrtrs(self.L, coefficients[:m], lower=1, trans=1)[0]
        total = coefficients[:m] @ coefficients[:m]
        for rows in np.array_split(np.arange(len(data)), len(data) // PASS_BLOCK + 1):
            X = data.X[rows]
            fitted = self.process.kernel.cross(X, self.Z) @ weights + mean.offset(X)
            fitted += mean.basis(X) @ coefficients[m:]
            total += ((data.y[rows] - fitted) ** 2 / self.noise(data.take(rows))).sum()
        return float(total)


def _bound_terms(
    summary: InducingStatistics, process: GP, data: Data, inducing: int
) -> LikelihoodTerms:
    """The terms of Titsias's bound, with the trace term counted in the log determinant.

    `inducing` is the number of inducing points. Replicates are included.
    """
    dof = len(data) - (len(summary.R) - inducing)
    terms = LikelihoodTerms(summary.log_det + summary.unexplained, summary.squares, dof)
    return terms.with_replicates(data, process.noise_ratio)


class InducingBound:
    """Titsias's upper bound on the negative restricted log likelihood, at fixed inducing points."""

    def __init__(self, process: GP, data: Data, Z: Array) -> None:
        self.process = process
        self.data = data
        self.Z = Z

    def value(self, theta: Array) -> float:
        """The bound on the negative log likelihood at theta, without its gradient."""
        process = self.process.with_theta(theta)
        summary = NystromFeatures(process, self.Z).summarise(self.data)
        return _bound_terms(summary, process, self.data, len(self.Z)).value(process)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The bound on the negative log likelihood at theta, and its gradient."""
        process = self.process.with_theta(theta)
        m = len(self.Z)
        features = NystromFeatures(process, self.Z)
        summary = features.summarise(self.data)
        terms = _bound_terms(summary, process, self.data, m)
        variance = terms.variance(process)
        c = summary.coefficients
        S = cho_solve((summary.R, True), np.eye(len(c)))
        by_kernel = np.zeros(len(process.kernel.theta))
        by_ratio = 0.0
        # Twice the bound has derivative 2 D by V. V depends on Kzx, and on Kzz through L.
        DV = np.zeros((m, m))
        for block, F, leftover, y in features.blocks(self.data, max(m, 128)):
            noise = features.noise(block)
            SF = S @ F
            error = y - c @ F
            D = (SF[:m] - F[:m] - np.outer(c[:m], error) / variance) / noise
            DV += D @ F[:m].T
            leverage = np.einsum("ij,ij->j", F, SF)
            by_ratio += block.noise @ (
                (noise - leverage - leftover - error**2 / variance) / noise**2
            )
            # The kernel takes the derivatives through Kzx and the diagonal of Kxx as one
            # contraction, over the inducing points and the block together.
            W = np.zeros((m + len(block), m + len(block)), order="F")
            W[m:, :m] = lapack.dtrtrs(features.L, D, lower=1, trans=1)[0].T
            W[m:, m:] = np.diag(1 / noise)
            points = np.vstack([self.Z, block.X])
            K = np.zeros_like(W)
            process.kernel.fill_lower(points, K)
            by_kernel += process.kernel.contract(points, K, W)
        # The derivative through Kzz.
        half = lapack.dtrtrs(features.L, (DV + DV.T) / 2, lower=1, trans=1)[0]
        W = -lapack.dtrtrs(features.L, half.T, lower=1, trans=1)[0]
        by_kernel += process.kernel.contract(self.Z, features.K, W)
        return terms.value(process), terms.gradient(process, self.data, by_kernel, by_ratio)


@dataclass(frozen=True, eq=False)
class Inducing(Posterior):
    """The optimal variational posterior of a sparse GP (Titsias 2009).

    Attributes
    ----------
    Z : ndarray of shape (inducing points, inputs)
        The inducing points.
    summary : Summary
        The runs' sufficient statistics. They are saved, since they take a pass over all the runs.
    """

    Z: Array
    summary: InducingStatistics

    @classmethod
    def of(cls, process: GP, data: Data, Z: Array) -> Inducing:
        """Condition on the data through the inducing points Z."""
        return cls(process, data, Z, NystromFeatures(process, Z).summarise(data))

    @cached_property
    def features(self) -> NystromFeatures:
        """The Nyström feature map of the inducing points."""
        return NystromFeatures(self.process, self.Z)

    @property
    def expansion(self) -> tuple[Array, Array, Array]:
        """The centres Z, weights alpha and coefficients beta of the posterior mean's formula.

        The mean is offset(x) + k(x, Z) alpha + basis(x) beta, and Z is the inducing points.
        """
        white, beta = np.split(self.summary.coefficients, [len(self.Z)])
        return self.Z, lapack.dtrtrs(self.features.L, white, lower=1, trans=1)[0], beta

    @property
    def terms(self) -> LikelihoodTerms:
        return _bound_terms(self.summary, self.process, self.data, len(self.Z))

    @property
    def block_size(self) -> int:
        return 2048

    def _project(self, X: Array) -> tuple[Array, Array, Array, Array]:
        """The posterior mean at X, the features F, the unexplained prior variance, and T = R⁻¹ F.

        T'T is the covariance, over `spread`, that comes from the features' uncertain coefficients.
        """
        F, leftover = self.features(X)
        mean = self.process.mean.offset(X) + self.summary.coefficients @ F
        return mean, F, leftover, blas.dtrsm(1.0, self.summary.R, F, lower=1)

    def moments(self, X: Array) -> tuple[Array, Array]:
        mean, _, leftover, T = self._project(X)
        return mean, leftover + self.features.jitter + np.einsum("ij,ij->j", T, T)

    def correlation(self, X: Array) -> Array:
        _, F, _, T = self._project(X)
        V = F[: len(self.Z)]
        C = self.process.kernel.cross(X, X) - V.T @ V + T.T @ T
        return C + self.features.jitter * np.eye(len(X))

    def left_out(self, rows: Array) -> tuple[Array, Array]:
        """The leave-one-out mean, and variance over `spread`, with the inducing points held."""
        data = self.data.take(rows)
        mean, _, leftover, T = self._project(data.X)
        explained = np.einsum("ij,ij->j", T, T)
        # As in any linear regression, leaving a point out divides its residual by 1 - leverage.
        kept = np.maximum(1 - explained / self.features.noise(data), 1e-12)
        return data.y - (data.y - mean) / kept, leftover + explained / kept
