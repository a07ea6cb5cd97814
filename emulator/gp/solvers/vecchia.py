"""The scaled Vecchia approximation (Katzfuss, Guinness and Lawrence, arXiv 2005.00386).

Each point is conditioned on its nearest neighbours alone, with distance in lengthscales.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from emulator.gp.arrays import Array
from emulator.gp.data import Data
from emulator.gp.kernels.stationary import Features, StationaryKernel
from emulator.gp.process import GP
from emulator.gp.solvers import vecchia_loops as loops
from emulator.gp.solvers.cholesky import least_squares, smallest_jitter
from emulator.gp.solvers.likelihood import Terms, regression_columns
from emulator.gp.solvers.neighbours import Tree
from emulator.gp.solvers.posterior import Posterior
from emulator.numerics.arrays import evenly
from emulator.numerics.threads import spread

# The likelihood sees at most this many points, each with this many neighbours, as in the paper.
LIKELIHOOD_POINTS = 5000
LIKELIHOOD_NEIGHBOURS = 30


def _fused(process: GP) -> StationaryKernel:
    if not isinstance(process.kernel, StationaryKernel):
        raise ValueError(
            "Vecchia's approximation needs one Gaussian, Matérn or exponential kernel."
        )
    return process.kernel


def _coordinates(kernel: StationaryKernel, X: Array) -> Array:
    """Points as the neighbour search sees them. A small weight acts as a long lengthscale."""
    return kernel.features(X).U.T * np.sqrt(kernel.weights(X.shape[1]))


def _chunks(sets: Array) -> list[slice]:
    """Work in pieces of a fixed size, so that sums do not depend on the number of threads."""
    return [slice(start, start + 250) for start in range(0, len(sets), 250)]


def earlier_neighbours(P: Array, first: int, count: int) -> Array:
    """For each point from `first` on: its nearest earlier points, padded with -1, then itself."""
    sets = np.full((len(P) - first, count + 1), -1)
    for i in range(first, len(P)):
        squares = ((P[:i] - P[i]) ** 2).sum(axis=1)
        near = np.argpartition(squares, count)[:count] if i > count else np.arange(i)
        sets[i - first, count - len(near) :] = [*near, i]
    return sets


def _arguments(process: GP, features: Features, noise: Array, sets: Array) -> list[Any]:
    """What all the loops take first."""
    kernel = _fused(process)
    P = np.ascontiguousarray(features.U.T)
    jitter = smallest_jitter(sets.shape[1])
    w = kernel.weights(P.shape[1])
    return [P, features.amplitude, noise, sets, kernel.shape, kernel.mode, w, jitter]


def _over_sets(loop: Any, arguments: list[Any], *rest: Array) -> list[Any]:
    sets = arguments[3]
    return spread(
        lambda part: loop(*arguments[:3], sets[part], *arguments[4:], *rest), _chunks(sets)
    )


class VecchiaLikelihood:
    """The negative restricted log likelihood, with the points in maximin order.

    The order and the neighbours are those of the hyperparameters that `process` starts with.
    """

    def __init__(self, process: GP, data: Data, neighbours: int = LIKELIHOOD_NEIGHBOURS) -> None:
        P = _coordinates(_fused(process), data.X)
        order = loops.maximin_order(np.ascontiguousarray(P.T))
        self.process = process
        self.data = data.take(order)
        self._sets = earlier_neighbours(P[order], 0, min(neighbours, len(data) - 1))
        self._Hy = regression_columns(process, self.data)

    def _solve(self, process: GP) -> tuple[Terms, Features, list[Any], Array, Array]:
        features = _fused(process).features(self.data.X, fitting=True)
        arguments = _arguments(process, features, process.noise_ratio * self.data.noise, self._sets)
        B = np.vstack(_over_sets(loops.innovations, arguments))
        G, _, beta, z = least_squares(np.einsum("ij,ijk->ik", B, self._Hy[self._sets]))
        log_det = 2 * (np.log(G.diagonal()).sum() - np.log(B[:, -1]).sum())
        terms = Terms(float(log_det), float(z @ z), len(z) - len(beta))
        return terms.with_replicates(self.data, process.noise_ratio), features, arguments, G, beta

    def terms(self, process: GP) -> Terms:
        """The likelihood's terms."""
        return self._solve(process)[0]

    def value(self, theta: Array) -> float:
        """The value alone."""
        process = self.process.with_theta(theta)
        return self.terms(process).value(process)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        process = self.process.with_theta(theta)
        terms, features, arguments, G, beta = self._solve(process)
        H = self._Hy[:, :-1]
        y = self._Hy[:, -1]
        # The coefficients' log determinant varies as the squared errors of H G⁻ᵀ do.
        scaled = (y - H @ beta) / math.sqrt(terms.variance(process))
        residuals = np.ascontiguousarray(np.vstack([scaled, np.linalg.solve(G, H.T)]))
        parts = _over_sets(loops.gradient, arguments, residuals)
        dU, dw, da, dnoise = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
        by_kernel = _fused(process).chain(features, dU, dw, da)
        gradient = terms.gradient(process, self.data, by_kernel, float(dnoise @ self.data.noise))
        return terms.value(process), gradient


def thinned(data: Data, points: int) -> Data:
    """At most this many points, evenly spaced in the data's order."""
    if len(data) <= points:
        return data
    return data.take(evenly(len(data), points))


@dataclass(frozen=True, eq=False)
class Vecchia(Posterior):
    """Predictions from each point's nearest `neighbours`, the mean's coefficients included."""

    neighbours: int = 140

    def around(self, X: Array) -> Vecchia:
        """With the neighbours held, as the mean steps wherever they change."""
        near = copy.copy(self)
        sets = self._nearest(X, self.neighbours)
        vars(near)["_nearest"] = lambda X, count: sets
        return near

    @cached_property
    def terms(self) -> Terms:
        everything = self.neighbours >= len(self.data)
        neighbours = self.neighbours if everything else LIKELIHOOD_NEIGHBOURS
        data = thinned(self.data, LIKELIHOOD_POINTS)
        return VecchiaLikelihood(self.process, data, neighbours).terms(self.process)

    @property
    def block_size(self) -> int:
        return 20_000

    @cached_property
    def _tree(self) -> Tree:
        return Tree.of(_coordinates(_fused(self.process), self.data.X))

    @cached_property
    def _runs(self) -> tuple[list[Any], Array, Array]:
        """The loops' arguments, [H, residual] and the least-squares coefficients taken out."""
        features = _fused(self.process).features(self.data.X)
        noise = self.process.noise_ratio * self.data.noise
        arguments = _arguments(self.process, features, noise, np.empty((0, self.neighbours)))
        Hy = np.ascontiguousarray(regression_columns(self.process, self.data))
        beta = least_squares(Hy)[2]
        Hy[:, -1] -= Hy[:, :-1] @ beta
        return arguments, Hy, beta

    def _nearest(self, X: Array, count: int) -> Array:
        P = _coordinates(_fused(self.process), X)
        count = min(count, len(self.data))
        return self._tree.nearest(P, count)

    def _krige(self, X: Array, sets: Array) -> tuple[Array, Array]:
        (P, a, noise, _, shape, mode, w, jitter), Hy, beta = self._runs
        features = _fused(self.process).features(X)
        sets = np.ascontiguousarray(sets)
        new = np.ascontiguousarray(features.U.T)
        new_a = features.amplitude

        def products(part: slice) -> Array:
            return loops.whiten(
                P, a, noise, sets[part], shape, mode, w, jitter, Hy, new[part], new_a[part]
            )

        S = np.concatenate(spread(products, _chunks(sets)))
        q = len(beta)
        H = self.process.mean.basis(X)
        u = H - S[:, :q, -1]
        # A set may not determine every coefficient. A faint ridge then keeps the overall one.
        ridge = 1e-12 * S[:, range(q), range(q)] + 1e-12
        solved = np.linalg.solve(S[:, :q, :q] + ridge[:, :, None] * np.eye(q), u[:, :, None])[
            ..., 0
        ]
        mean = self.process.mean.offset(X) + H @ beta + S[:, q, -1] + (solved * S[:, :q, q]).sum(1)
        return mean, new_a**2 + jitter - S[:, -1, -1] + (solved * u).sum(axis=1)

    def moments(self, X: Array) -> tuple[Array, Array]:
        return self._krige(X, self._nearest(X, self.neighbours))

    def left_out(self, rows: Array) -> tuple[Array, Array]:
        sets = self._nearest(self.data.X[rows], self.neighbours + 1)
        others = np.argsort(sets == rows[:, None], axis=1, kind="stable")[:, :-1]
        return self._krige(self.data.X[rows], np.take_along_axis(sets, others, axis=1))

    def correlation(self, X: Array) -> Array:
        """Each new point given its neighbours among the runs and the new points before it.

        The result is rescaled to the pointwise variances, which it would otherwise miss slightly.
        """
        kernel = _fused(self.process)
        m = len(X)
        used, near = np.unique(self._nearest(X, self.neighbours), return_inverse=True)
        earlier = earlier_neighbours(_coordinates(kernel, X), 0, min(self.neighbours, m - 1))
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
        if len(self._runs[2]):
            C += self._coefficient_term(root, B, sets, points, used)
        scale = np.sqrt(np.maximum(self.moments(X)[1], 0) / C.diagonal())
        return C * np.outer(scale, scale)

    def _coefficient_term(
        self, root: Array, B: Array, sets: Array, points: Array, used: Array
    ) -> Array:
        """What not knowing the mean's coefficients adds, judged from the runs nearby."""
        H = self.process.mean.basis(points)
        u = root @ np.einsum("ij,ijk->ik", B, H[sets])
        nearby = thinned(self.data.take(used), 1000)
        K = self.process.kernel.cross(nearby.X, nearby.X)
        K += np.diag(self.process.noise_ratio * nearby.noise + smallest_jitter(len(K)))
        H = self.process.mean.basis(nearby.X)
        values, vectors = np.linalg.eigh(H.T @ np.linalg.solve(K, H))
        u = u @ vectors / np.sqrt(np.maximum(values, 1e-12 * np.abs(values).max()))
        return u @ u.T
