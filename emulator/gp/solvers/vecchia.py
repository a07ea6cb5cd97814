"""The scaled Vecchia approximation (Katzfuss, Guinness and Lawrence, arXiv 2005.00386).

Each point is conditioned on its nearest neighbours alone, with distance in lengthscales.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from emulator.gp.arrays import Array
from emulator.gp.data import Data
from emulator.gp.kernels.loops import Shape
from emulator.gp.kernels.stationary import ScaledPoints, StationaryKernel
from emulator.gp.process import GP
from emulator.gp.solvers import vecchia_loops as loops
from emulator.gp.solvers.cholesky import LeastSquares, least_squares, smallest_jitter
from emulator.gp.solvers.likelihood import LikelihoodTerms, regression_columns
from emulator.gp.solvers.neighbours import Tree
from emulator.gp.solvers.posterior import Posterior
from emulator.numerics.arrays import evenly_spaced_rows
from emulator.numerics.threads import parallel_map

# The most points that the likelihood uses, as in the paper.
LIKELIHOOD_POINTS = 5000
# The size of each conditioning set in the likelihood, as in the paper.
LIKELIHOOD_NEIGHBOURS = 30
# The sets in each task for a thread. It is fixed, so that sums do not depend on the thread count.
SETS_PER_TASK = 250


class LoopArguments(NamedTuple):
    """The arguments, in order, with which the compiled loops over conditioning sets begin.

    Attributes
    ----------
    P : ndarray of shape (points, inputs)
        The warped and scaled points.
    amplitude : ndarray of shape (points,)
        The kernel's envelope at each.
    noise : ndarray of shape (points,)
        Each point's noise variance, as a fraction of the process's variance.
    sets : ndarray of shape (sets, set size)
        Rows of indices into the points.
    shape, mode, weights
        The kernel, as `kernels.loops.fill` takes it.
    jitter : float
        The first jitter to try on each set's covariance.
    """

    P: Array
    amplitude: Array
    noise: Array
    sets: Array
    shape: Shape
    mode: int
    weights: Array
    jitter: float


class _Solution(NamedTuple):
    """One evaluation of Vecchia's likelihood, with what its gradient reuses.

    Attributes
    ----------
    terms : LikelihoodTerms
        The likelihood's terms, replicates included.
    features : ScaledPoints
        The scaled points, with their derivatives.
    arguments : LoopArguments
        What the loops were given.
    regression : LeastSquares
        The generalised least-squares fit of the mean.
    """

    terms: LikelihoodTerms
    features: ScaledPoints
    arguments: LoopArguments
    regression: LeastSquares


def _stationary_kernel(process: GP) -> StationaryKernel:
    """The process's kernel, which must be a single `StationaryKernel`, or else ValueError."""
    if not isinstance(process.kernel, StationaryKernel):
        raise ValueError(
            "Vecchia's approximation needs one Gaussian, Matérn or exponential kernel."
        )
    return process.kernel


def _search_coordinates(kernel: StationaryKernel, X: Array) -> Array:
    """The coordinates (points, inputs) in which neighbours are found: X warped and scaled.

    Each input is also multiplied by the root of its weight, as a small weight acts as a long
    lengthscale.
    """
    return kernel.features(X).U.T * np.sqrt(kernel.weights(X.shape[1]))


def _chunks(sets: Array) -> list[slice]:
    """Slices that split the conditioning sets into tasks of `SETS_PER_TASK`."""
    return [slice(start, start + SETS_PER_TASK) for start in range(0, len(sets), SETS_PER_TASK)]


def earlier_neighbours(P: Array, count: int) -> Array:
    """The conditioning sets of the ordered points P (points, inputs); shape (points, count + 1).

    Row i holds the indices of the `count` nearest points before point i, and then i itself. Where
    there are too few, it is padded at the front with -1.
    """
    sets = np.full((len(P), count + 1), -1)
    for i in range(len(P)):
        squares = ((P[:i] - P[i]) ** 2).sum(axis=1)
        near = np.argpartition(squares, count)[:count] if i > count else np.arange(i)
        sets[i, count - len(near) :] = [*near, i]
    return sets


def _arguments(process: GP, features: ScaledPoints, noise: Array, sets: Array) -> LoopArguments:
    """Gather the compiled loops' common arguments, for a process's kernel at scaled points."""
    kernel = _stationary_kernel(process)
    P = np.ascontiguousarray(features.U.T)
    jitter = smallest_jitter(sets.shape[1])
    w = kernel.weights(P.shape[1])
    return LoopArguments(P, features.amplitude, noise, sets, kernel.shape, kernel.mode, w, jitter)


def _over_sets(loop: Any, arguments: LoopArguments, *extra: Array) -> list[Any]:
    """Run a compiled loop on chunks of the conditioning sets in parallel; a result for each chunk.

    `extra` is the loop's arguments after the common ones.
    """

    def run(chunk: slice) -> Any:
        return loop(*arguments._replace(sets=arguments.sets[chunk]), *extra)

    return parallel_map(run, _chunks(arguments.sets))


class VecchiaLikelihood:
    """Vecchia's negative restricted log likelihood, as a function of `process.theta`.

    The points are put in maximin order, and each is conditioned on its nearest `neighbours` among
    the earlier ones. Both are fixed at the hyperparameters that `process` starts with.
    """

    def __init__(self, process: GP, data: Data, neighbours: int = LIKELIHOOD_NEIGHBOURS) -> None:
        P = _search_coordinates(_stationary_kernel(process), data.X)
        order = loops.maximin_order(np.ascontiguousarray(P.T))
        self.process = process
        self.data = data.take(order)
        self._sets = earlier_neighbours(P[order], min(neighbours, len(data) - 1))
        self._Hy = regression_columns(process, self.data)

    def _solve(self, process: GP) -> _Solution:
        """Whiten the data by the sparse inverse Cholesky factor, and regress out the mean."""
        features = _stationary_kernel(process).features(self.data.X, fitting=True)
        arguments = _arguments(process, features, process.noise_ratio * self.data.noise, self._sets)
        B = np.vstack(_over_sets(loops.innovations, arguments))
        regression = least_squares(np.einsum("ij,ijk->ik", B, self._Hy[self._sets]))
        G, _, beta, z = regression
        log_det = 2 * (np.log(G.diagonal()).sum() - np.log(B[:, -1]).sum())
        terms = LikelihoodTerms(float(log_det), float(z @ z), len(z) - len(beta))
        terms = terms.with_replicates(self.data, process.noise_ratio)
        return _Solution(terms, features, arguments, regression)

    def terms(self, process: GP) -> LikelihoodTerms:
        """The likelihood's log determinant, sum of squares and dof, at a process's values."""
        return self._solve(process).terms

    def value(self, theta: Array) -> float:
        """The negative log likelihood at theta, without its gradient."""
        process = self.process.with_theta(theta)
        return self.terms(process).value(process)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The negative log likelihood at theta, and its gradient with respect to theta."""
        process = self.process.with_theta(theta)
        terms, features, arguments, regression = self._solve(process)
        H = self._Hy[:, :-1]
        y = self._Hy[:, -1]
        # The coefficients' log determinant varies as the squared errors of H G⁻ᵀ do.
        scaled = (y - H @ regression.beta) / math.sqrt(terms.variance(process))
        residuals = np.ascontiguousarray(np.vstack([scaled, np.linalg.solve(regression.G, H.T)]))
        parts = _over_sets(loops.gradient, arguments, residuals)
        dU, dw, da, dnoise = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
        by_kernel = _stationary_kernel(process).chain(features, dU, dw, da)
        gradient = terms.gradient(process, self.data, by_kernel, float(dnoise @ self.data.noise))
        return terms.value(process), gradient


def evenly_spaced_subset(data: Data, points: int) -> Data:
    """A subset of the data with at most `points` points, evenly spaced in the data's order."""
    if len(data) <= points:
        return data
    return data.take(evenly_spaced_rows(len(data), points))


@dataclass(frozen=True, eq=False)
class Vecchia(Posterior):
    """A posterior that predicts each point by local kriging from its nearest runs.

    The mean's coefficients are estimated locally too.

    Attributes
    ----------
    neighbours : int
        How many of the data's points each prediction uses.
    """

    neighbours: int = 140

    def with_fixed_neighbours(self, X: Array) -> Vecchia:
        """A copy whose neighbour sets are frozen at those of X's rows, for finite differences.

        The mean jumps wherever a set changes. The copy is valid only at small shifts of X, row for
        row.
        """
        near = copy.copy(self)
        sets = self._nearest(X, self.neighbours)
        # The copy shares the cached tree. Being frozen, it takes the override only in its dict.
        vars(near)["_nearest"] = lambda X, count: sets
        return near

    @cached_property
    def terms(self) -> LikelihoodTerms:
        """The terms of Vecchia's likelihood, on a subset of at most `LIKELIHOOD_POINTS` points."""
        is_exact = self.neighbours >= len(self.data)
        neighbours = self.neighbours if is_exact else LIKELIHOOD_NEIGHBOURS
        data = evenly_spaced_subset(self.data, LIKELIHOOD_POINTS)
        return VecchiaLikelihood(self.process, data, neighbours).terms(self.process)

    @property
    def block_size(self) -> int:
        return 20_000

    @cached_property
    def _tree(self) -> Tree:
        """The k-d tree of the data's points, in lengthscales."""
        return Tree.of(_search_coordinates(_stationary_kernel(self.process), self.data.X))

    @cached_property
    def _training(self) -> tuple[LoopArguments, Array, Array]:
        """What predictions need of the runs: the loops' arguments, [H, y - H beta], and beta.

        beta is the mean's ordinary least-squares fit to all the points. The arguments have no sets.
        """
        features = _stationary_kernel(self.process).features(self.data.X)
        noise = self.process.noise_ratio * self.data.noise
        arguments = _arguments(self.process, features, noise, np.empty((0, self.neighbours)))
        Hy = np.ascontiguousarray(regression_columns(self.process, self.data))
        beta = least_squares(Hy).beta
        Hy[:, -1] -= Hy[:, :-1] @ beta
        return arguments, Hy, beta

    def _nearest(self, X: Array, count: int) -> Array:
        """The indices of the data's nearest `count` points to each row of X, or of all if fewer."""
        P = _search_coordinates(_stationary_kernel(self.process), X)
        count = min(count, len(self.data))
        return self._tree.nearest(P, count)

    def _krige(self, X: Array, sets: Array) -> tuple[Array, Array]:
        """Universal kriging of each row of X from its own row of `sets`, the data's point indices.

        Returns the mean, and the variance over `spread`; each has shape (points,).
        """
        arguments, Hy, beta = self._training
        features = _stationary_kernel(self.process).features(X)
        sets = np.ascontiguousarray(sets)
        new = np.ascontiguousarray(features.U.T)
        new_a = features.amplitude

        def products(chunk: slice) -> Array:
            common = arguments._replace(sets=sets[chunk])
            return loops.kriging_products(*common, Hy, new[chunk], new_a[chunk])

        # S = M' C⁻¹ M for each point. M has the q basis functions, the residual, and then k.
        S = np.concatenate(parallel_map(products, _chunks(sets)))
        q = len(beta)
        H = self.process.mean.basis(X)
        u = H - S[:, :q, -1]
        # A set may not determine every coefficient. A faint ridge then keeps the overall one.
        ridge = 1e-12 * S[:, range(q), range(q)] + 1e-12
        precision = S[:, :q, :q] + ridge[:, :, None] * np.eye(q)
        solved = np.linalg.solve(precision, u[:, :, None])[..., 0]
        mean = self.process.mean.offset(X) + H @ beta + S[:, q, -1] + (solved * S[:, :q, q]).sum(1)
        variance = new_a**2 + arguments.jitter - S[:, -1, -1] + (solved * u).sum(axis=1)
        return mean, variance

    def moments(self, X: Array) -> tuple[Array, Array]:
        return self._krige(X, self._nearest(X, self.neighbours))

    def left_out(self, rows: Array) -> tuple[Array, Array]:
        """Krige the points `rows` from their nearest others: mean, and variance over `spread`."""
        sets = self._nearest(self.data.X[rows], self.neighbours + 1)
        # Sort each point to the end of its own set, and drop it.
        others = np.argsort(sets == rows[:, None], axis=1, kind="stable")[:, :-1]
        return self._krige(self.data.X[rows], np.take_along_axis(sets, others, axis=1))

    def correlation(self, X: Array) -> Array:
        """The joint posterior covariance at X over `spread`; shape (points, points).

        Each new point is conditioned on its neighbours among the runs and among the new points
        before it. The result is rescaled to the pointwise variances, which it would otherwise miss
        slightly.
        """
        kernel = _stationary_kernel(self.process)
        m = len(X)
        used, near = np.unique(self._nearest(X, self.neighbours), return_inverse=True)
        earlier = earlier_neighbours(_search_coordinates(kernel, X), min(self.neighbours, m - 1))
        # Indices count the runs that are used first, and then the new points.
        sets = np.hstack([near.reshape(m, -1), np.where(earlier < 0, -1, earlier + len(used))])
        sets.sort(axis=1)
        points = np.vstack([self.data.X[used], X])
        noise = np.append(self.process.noise_ratio * self.data.noise[used], np.zeros(m))
        arguments = _arguments(self.process, kernel.features(points), noise, sets)
        B = np.vstack(_over_sets(loops.innovations, arguments))
        precision_root = np.zeros((m, m))
        row, column = np.nonzero(sets >= len(used))
        precision_root[row, sets[row, column] - len(used)] = B[row, column]
        root = solve_triangular(precision_root, np.eye(m), lower=True)
        C = root @ root.T
        _, _, beta = self._training
        if len(beta):
            C += self._coefficient_term(root, B, sets, points, used)
        scale = np.sqrt(np.maximum(self.moments(X)[1], 0) / C.diagonal())
        return C * np.outer(scale, scale)

    def _coefficient_term(
        self, root: Array, B: Array, sets: Array, points: Array, used: Array
    ) -> Array:
        """The covariance, over `spread`, that the mean's unknown coefficients add at new points.

        Their precision is taken from at most 1,000 of the neighbouring runs.

        Parameters
        ----------
        root : ndarray of shape (new points, new points)
            A lower triangular square root of the covariance with the coefficients known.
        B, sets : ndarray of shape (new points, set size)
            The rows of the sparse inverse Cholesky factor, and their indices into `points`.
        points : ndarray of shape (neighbours + new points, inputs)
            The neighbouring runs, and then the new points.
        used : ndarray of shape (neighbours,)
            Those runs' indices in the data.
        """
        H = self.process.mean.basis(points)
        u = root @ np.einsum("ij,ijk->ik", B, H[sets])
        nearby = evenly_spaced_subset(self.data.take(used), 1000)
        K = self.process.kernel.cross(nearby.X, nearby.X)
        K += np.diag(self.process.noise_ratio * nearby.noise + smallest_jitter(len(K)))
        H = self.process.mean.basis(nearby.X)
        values, vectors = np.linalg.eigh(H.T @ np.linalg.solve(K, H))
        u = u @ vectors / np.sqrt(np.maximum(values, 1e-12 * np.abs(values).max()))
        return u @ u.T
