"""Metropolis-Hastings proposals from a Student-t mixture that is fitted to earlier draws."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, gammaln, ndtri

from emulator.gp.arrays import Array

# A mixture is fitted to at most this many distinct points, and has at most this many components.
MOST_POINTS = 2400
MOST_COMPONENTS = 32
# The EM iterations after each doubling of the components.
EM_ITERATIONS = 5
# The gain in held-out log density, for each point, that a doubling must bring.
LEAST_GAIN = 0.03
# The weight of one more component, twice as wide as all the points, which guards the tails.
DEFENSIVE_WEIGHT = 0.04
# The acceptance rate to which local moves are tuned.
TARGET_ACCEPTANCE = 0.35


@dataclass(frozen=True, eq=False)
class Mixture:
    """A mixture of multivariate Student-t distributions.

    Attributes
    ----------
    weights, centres, roots
        (components,), (components, d) and (components, d, d): the last are the lower Cholesky
        factors of the scale matrices.
    """

    weights: Array
    centres: Array
    roots: Array

    @classmethod
    def fitted(cls, points: Array) -> Mixture:
        """A mixture that covers points (n, d), in which those that are dependent lie together.

        The components are split in two and refitted by EM for as long as that predicts the last
        quarter of the points better. So they follow curved ridges and separate modes.
        """
        _, first, counts = np.unique(points[:, 0], return_index=True, return_counts=True)
        kept = np.argsort(first)[:: len(first) // MOST_POINTS + 1]
        centre = points.mean(axis=0)
        covariance = np.atleast_2d(np.cov(points.T))
        covariance += np.diag(1e-12 * covariance.diagonal() + 1e-30)
        if len(kept) <= 2 * len(centre):
            covariance += np.diag(covariance.diagonal())
        L = np.linalg.cholesky(covariance)
        white = np.linalg.solve(L, (points[first[kept]] - centre).T).T
        best = _select_components(white, counts[kept])
        # Small components get more than their share, or chains would stick in them.
        weights = best.weights**0.75
        return cls(
            np.append((1 - DEFENSIVE_WEIGHT) * weights / weights.sum(), DEFENSIVE_WEIGHT),
            np.vstack([centre + best.centres @ L.T, centre]),
            np.concatenate([L @ best.roots, [2 * L]]),
        )

    @property
    def dof(self) -> int:
        """Each component's degrees of freedom. In many dimensions, heavy tails waste proposals."""
        return 6 + self.centres.shape[1]

    @property
    def log_normaliser(self) -> float:
        """The constant that `log_density` leaves out."""
        d = self.centres.shape[1]
        log_ratio = gammaln((self.dof + d) / 2) - gammaln(self.dof / 2)
        return float(log_ratio - d / 2 * np.log(self.dof * np.pi))

    @cached_property
    def _inverse_roots(self) -> Array:
        return np.linalg.inv(self.roots)

    @cached_property
    def _log_constants(self) -> Array:
        return np.log(self.weights) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)

    def log_terms(self, points: Array) -> tuple[Array, Array]:
        """Each component's weighted log density, less a constant, and squared Mahalanobis distance.

        Both are (components, n), for points (n, d).
        """
        white = self._inverse_roots @ (points.T - self.centres[:, :, None])
        squares = np.einsum("kdn,kdn->kn", white, white)
        log_kernels = -(self.dof + points.shape[1]) / 2 * np.log1p(squares / self.dof)
        return log_kernels + self._log_constants[:, None], squares

    def log_density(self, points: Array) -> Array:
        """The log density (n,) at points (n, d), less `log_normaliser`."""
        return _log_sum(self.log_terms(points)[0])

    def from_unit(self, U: Array) -> Array:
        """Draws (n, d), made from uniform points U (n, d + 2), which may be quasi-random."""
        component = np.searchsorted(self.weights.cumsum()[:-1], U[:, 0])
        steps = np.einsum("nij,nj->ni", self.roots[component], ndtri(U[:, 1:-1]))
        chi_square = 2 * gammaincinv(self.dof / 2, U[:, -1:])
        return self.centres[component] + steps * np.sqrt(self.dof / chi_square)

    def move(self, points: Array, steps: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A proposal for each point, by a kernel that is reversible for the mixture's density q.

        A step of 1 is an independent draw. A shorter one is a Crank-Nicolson move within one
        component, which is picked by its responsibility for the point. Returns the proposals, and
        the Hastings terms log q(point) - log q(proposal).
        """
        n, d = points.shape
        terms, squares = self.log_terms(points)
        is_jump = steps >= 1
        log_odds = np.where(is_jump, np.log(self.weights)[:, None], terms)
        component = (log_odds + rng.gumbel(size=terms.shape)).argmax(axis=0)
        # The t is a normal with a random scale, which a local move draws given the point.
        spread = self.dof + np.where(is_jump, 0, squares[component, np.arange(n)])
        scale = np.sqrt(spread / rng.chisquare(self.dof + d * ~is_jump))
        noise = np.einsum("nij,nj->ni", self.roots[component], rng.standard_normal((n, d)))
        centres = self.centres[component]
        kept = np.sqrt(1 - steps**2)[:, None] * (points - centres)
        proposed = centres + kept + (steps * scale)[:, None] * noise
        return proposed, _log_sum(terms) - self.log_density(proposed)


def _log_sum(terms: Array) -> Array:
    """log Σ exp over the first axis."""
    largest = terms.max(axis=0)
    return largest + np.log(np.exp(terms - largest).sum(axis=0))


def _select_components(white: Array, counts: Array) -> Mixture:
    """The best mixture for standardised points (n, d), each of which came `counts` times."""
    n, d = white.shape
    train = slice(3 * n // 4)
    held = slice(3 * n // 4, None)
    whole = Mixture(np.ones(1), np.zeros((1, d)), np.eye(d)[None])
    if n < 16 * (d + 2):
        return whole
    best = trial = _refit(whole, white[train], counts[train], 1)
    best_score = np.average(best.log_density(white[held]), weights=counts[held])
    for size in 2 ** np.arange(1, int(np.log2(min(MOST_COMPONENTS, n / (8 * (d + 2))))) + 1):
        trial = _refit(_split(trial), white[train], counts[train], EM_ITERATIONS)
        score = np.average(trial.log_density(white[held]), weights=counts[held])
        if score > best_score + LEAST_GAIN:
            best = trial
            best_score = score
        elif size > 2:  # Two components may gain nothing where four would, as on a ring.
            break
    return _refit(best, white, counts, 2)


def _split(mixture: Mixture) -> Mixture:
    """Each component as two, on either side of its centre along its longest axis."""
    covariances = mixture.roots @ mixture.roots.swapaxes(1, 2)
    variances, axes = np.linalg.eigh(covariances)
    shift = 0.8 * np.sqrt(variances[:, -1:]) * axes[:, :, -1]
    roots = np.linalg.cholesky(covariances - shift[:, :, None] * shift[:, None, :])
    centres = np.vstack([mixture.centres + shift, mixture.centres - shift])
    return Mixture(np.tile(mixture.weights / 2, 2), centres, np.concatenate([roots, roots]))


def _refit(mixture: Mixture, points: Array, counts: Array, iterations: int) -> Mixture:
    """The mixture after some EM iterations. A component with too few points is dropped."""
    d = points.shape[1]
    for _ in range(iterations):
        terms, _ = mixture.log_terms(points)
        responsibility = np.exp(terms - _log_sum(terms))
        sizes = responsibility.sum(axis=1)
        is_kept = sizes >= min(2 * d + 3, sizes.max())
        W = responsibility[is_kept] * counts
        totals = W.sum(axis=1)
        W /= totals[:, None]
        centres = W @ points
        deviations = points.T - centres[:, :, None]
        S = (deviations * W[:, None, :]) @ deviations.swapaxes(1, 2)
        # Correlations from few points are shrunk, which widens the directions that seem thinnest.
        shrinkage = np.minimum((2 * d / sizes[is_kept]) ** 2, 1)[:, None, None]
        S = (1 - shrinkage) * S + (shrinkage * S + 1e-12) * np.eye(d)
        mixture = Mixture(totals / totals.sum(), centres, np.linalg.cholesky(S))
    return mixture


class Proposal(NamedTuple):
    """Proposed `points` (n, d), each with its Hastings term and the step that made it."""

    points: Array
    log_ratio: Array
    steps: Array

    def accepts(self, new: Array, old: Array, rng: np.random.Generator) -> Array:
        """A mask of the moves that pass, given the proposals' and the points' log densities."""
        return np.asarray(old - rng.exponential(size=len(old)) < new + self.log_ratio)


@dataclass(frozen=True, eq=False)
class Moves:
    """A random choice between independent jumps and local moves, both guided by a mixture.

    Attributes
    ----------
    mixture
        An approximation of the target.
    step
        The typical length of a local move, from 0 to 1.
    jump_acceptance
        The share of the last jumps that passed. The more pass, the more are tried.
    """

    mixture: Mixture
    step: float = 0.5
    jump_acceptance: float = 0.3

    def propose(self, points: Array, rng: np.random.Generator, *, jumps: bool = True) -> Proposal:
        """A proposal for each of the points (n, d). Without `jumps`, all are local."""
        steps = np.minimum(self.step * 2.5 ** rng.uniform(-1, 1, len(points)), 0.95)
        if jumps:
            steps[rng.random(len(points)) < min(0.1 + 2 * self.jump_acceptance, 0.8)] = 1
        return Proposal(*self.mixture.move(points, steps, rng), steps)

    def tuned(self, proposal: Proposal, accepted: Array) -> Moves:
        """These moves, adapted to which of a proposal's passed. That is for the warm-up only."""
        is_jump = proposal.steps >= 1

        def rate(passed: Array, before: float) -> float:
            return float((passed.sum() + 4 * before) / (len(passed) + 4))

        local_acceptance = rate(accepted[~is_jump], TARGET_ACCEPTANCE)
        step = min(self.step * np.exp(2.5 * (local_acceptance - TARGET_ACCEPTANCE)), 1.0)
        jump_acceptance = rate(accepted[is_jump], self.jump_acceptance)
        return replace(self, step=step, jump_acceptance=jump_acceptance)
