"""Draws from a density by ensemble MCMC, with convergence diagnostics."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.special import ndtri

from emulator.gp.arrays import Array

# A chain with an R-hat this high is reported as not converged.
POOR_R_HAT = 1.05
# So is one with an effective sample size this low.
POOR_SAMPLE_SIZE = 200
# Sampling stops only when both are comfortably better.
TARGET_R_HAT = 1.03
TARGET_SAMPLE_SIZE = 3 * POOR_SAMPLE_SIZE

# The warm-up is this many stages, after each of which stuck walkers are moved.
WARM_UP_STAGES = 3
# The steps in each stage of the warm-up.
WARM_UP_STEPS = 50
# The steps after the warm-up before convergence is first checked.
FIRST_CHECK_STEPS = 300
# The proposal is refitted at least once in this many steps.
ADAPTATION_STEPS = 150


@dataclass(frozen=True, eq=False)
class Chain:
    """Posterior draws, with their convergence diagnostics.

    Attributes
    ----------
    draws : ndarray of shape (draws, parameters)
        In random order.
    r_hat : ndarray of shape (parameters,)
        Each parameter's R-hat. Empty if the draws did not come from MCMC.
    sample_size : ndarray of shape (parameters,)
        Each parameter's effective sample size. Empty likewise.
    """

    draws: Array
    r_hat: Array
    sample_size: Array


def convergence_warning(r_hat: float, sample_size: float) -> str:
    """A warning if the largest R-hat or the least effective sample size is poor, or else ""."""
    if r_hat < POOR_R_HAT and sample_size > POOR_SAMPLE_SIZE:
        return ""
    return (
        f"MCMC has not converged: R-hat is {r_hat:.2f} (it should be under {POOR_R_HAT}) and the "
        f"effective sample size {sample_size:.0f} (it should be over {POOR_SAMPLE_SIZE})."
    )


def diagnose(steps: Array) -> tuple[Array, Array]:
    """Rank-normalised split R-hat and effective sample size (Vehtari and others 2021).

    `steps` has shape (steps, chains, parameters), and both results (parameters,). R-hat is the
    larger of the draws' own and the folded one, of their distances from the median, which shows
    chains that differ in spread.
    """
    r_hat, sample_size = _rank_normalised_diagnostics(steps)
    folded = np.abs(steps - np.median(steps, (0, 1)))
    folded_r_hat, _ = _rank_normalised_diagnostics(folded)
    return np.maximum(r_hat, folded_r_hat), sample_size


def _rank_normalised_diagnostics(steps: Array) -> tuple[Array, Array]:
    """Split R-hat and bulk effective sample size of the draws' normal scores; each (parameters,).

    `steps` has shape (steps, chains, parameters).
    """
    n = len(steps) // 2
    halves = np.concatenate([steps[:n], steps[n : 2 * n]], axis=1)
    flat = halves.reshape(-1, halves.shape[2])
    # Tied draws, which rejected moves make common, share their middle rank.
    ranks = np.column_stack(
        [
            (np.searchsorted(s, x, "left") + np.searchsorted(s, x, "right")) / 2
            for x, s in zip(flat.T, np.sort(flat, axis=0).T, strict=True)
        ]
    )
    z = ndtri(ranks / len(flat)).reshape(halves.shape)
    within = np.maximum(z.var(axis=0, ddof=1).mean(axis=0), 1e-12)
    pooled = (n - 1) / n * within + z.mean(axis=0).var(axis=0, ddof=1)
    spectrum = np.abs(np.fft.rfft(z - z.mean(axis=0), 2 * n, axis=0)) ** 2
    covariance = np.fft.irfft(spectrum.mean(axis=1), axis=0)[:n] / n
    rho = 1 - (within - covariance) / pooled
    # Geyer's initial positive sequence: sum pairs of autocorrelations until one is not positive.
    pairs = rho[0 : n - 1 : 2] + rho[1:n:2]
    autocorrelation_time = 2 * (pairs * np.cumprod(pairs > 0, axis=0)).sum(axis=0) - 1
    return np.sqrt(pooled / within), len(flat) / np.maximum(autocorrelation_time, 1.0)


def walkers_for(parameters: int) -> int:
    """The number of starting points that `sample` needs for a density of this many parameters."""
    return 2 * max(12, 2 * parameters + 4)


def sample(
    log_density: Callable[[Array], Array],
    starts: Array,
    rng: np.random.Generator,
    *,
    most_steps: int = 6000,
    draws: int = 4000,
) -> Chain:
    """Draw from a density by adaptive ensemble MCMC, until it converges or runs out of steps.

    Two emcee ensembles mix independence proposals from a fitted Student-t mixture with
    differential-evolution moves (ter Braak 2006). The warm-up is dropped, and so is the first
    quarter of the steps after it.

    Parameters
    ----------
    log_density : callable
        The unnormalised log density, from points (n, parameters) to values (n,).
    starts : ndarray of shape (walkers, parameters)
        The walkers' starting points, as many as `walkers_for` says.
    rng : numpy.random.Generator
        The source of all random numbers.
    most_steps : int
        The limit on each walker's steps after the warm-up.
    draws : int
        The most draws to return, picked at random from the retained steps.

    Returns
    -------
    Chain
        The draws, and diagnostics that treat each walker as a chain.
    """
    import emcee

    samplers = []
    states = []
    proposal = _MixtureProposal(starts)
    for start in np.split(starts, 2):
        # Independence proposals cross a simple posterior at once. Differential evolution follows
        # any other, and its short moves get through the narrow parts.
        moves = [
            (emcee.moves.MHMove(proposal), 0.6),
            (emcee.moves.DEMove(), 0.2),
            (emcee.moves.DEMove(gamma0=0.4 / start.shape[1] ** 0.5), 0.2),
        ]
        samplers.append(
            emcee.EnsembleSampler(*start.shape, log_density, moves=moves, vectorize=True)
        )
        seed = np.random.RandomState(rng.integers(2**32)).get_state()
        states.append(emcee.State(start, random_state=seed))

    def retained_steps() -> Array:
        """The last three quarters of both ensembles' steps; shape (steps, walkers, parameters)."""
        return np.concatenate([s.get_chain(discard=s.iteration // 4) for s in samplers], axis=1)

    def advance(steps: int) -> None:
        """Move both ensembles on by this many steps, refitting the proposal between stages."""
        for stage in np.array_split(range(steps), steps // ADAPTATION_STEPS + 1):
            for k, sampler in enumerate(samplers):
                states[k] = sampler.run_mcmc(states[k], len(stage), skip_initial_state_check=True)
            proposal.adapt(retained_steps().reshape(-1, starts.shape[1]))

    for _ in range(WARM_UP_STAGES):
        advance(WARM_UP_STEPS)
        for sampler, state in zip(samplers, states, strict=True):
            _relocate_stuck_walkers(state.coords, state.log_prob, rng)
            state.log_prob = None
            sampler.reset()
    done = 0
    while True:
        more = min(max(done // 3, FIRST_CHECK_STEPS - done), most_steps - done)
        advance(more)
        done += more
        kept = retained_steps()
        r_hat, size = diagnose(kept)
        converged = r_hat.max() < TARGET_R_HAT and size.min() > TARGET_SAMPLE_SIZE
        if converged or done >= most_steps:
            break
    flat = kept.reshape(-1, kept.shape[2])
    chosen = rng.choice(len(flat), min(draws, len(flat)), replace=False)
    return Chain(flat[chosen], r_hat, size)


class _MixtureProposal:
    """A Metropolis-Hastings independence proposal: a Student-t mixture fitted to earlier steps.

    One component covers all the steps. The others follow k-means clusters, and so any curved
    ridges, tails or separate modes.
    """

    # Each component's degrees of freedom. Heavy tails keep walkers from sticking far out.
    DOF = 8
    # The most clusters.
    CLUSTERS = 30

    def __init__(self, points: Array) -> None:
        self.adapt(points)

    def adapt(self, points: Array) -> None:
        """Refit the mixture's centres, Cholesky factors and weights to points (n, parameters)."""
        # Thin a long history, to bound the cost.
        points = points[:: len(points) // 40_000 * 2 + 1]
        n, d = points.shape
        distinct = np.unique(points, axis=0)
        overall = np.atleast_2d(np.cov(points.T))
        overall += np.diag(1e-9 * overall.diagonal() + 1e-30)
        centres = [points.mean(axis=0)]
        covariances = [overall]
        weights = [n / 4]
        count = min(len(distinct) // (20 * d), 3 * d, self.CLUSTERS)
        if count > 1:
            white = np.linalg.solve(np.linalg.cholesky(overall), points.T).T
            centroids, _ = kmeans(white[::5], count, iter=1, thresh=1e-3, rng=0)
            labels, _ = vq(white, centroids)
            for label in np.unique(labels):
                cluster = points[labels == label]
                # A cluster with few distinct points borrows the shape of the whole.
                borrowed = d / (d + len(np.unique(cluster, axis=0)))
                within = np.atleast_2d(np.cov(cluster.T, bias=True))
                centres.append(cluster.mean(axis=0))
                covariances.append((1 - borrowed) * within + borrowed * overall / 4)
                # Small clusters get more than their share, or walkers would stick in them.
                weights.append((len(cluster) * n / count) ** 0.5)
        self.centres = np.array(centres)
        self.roots = np.linalg.cholesky(covariances)
        self.weights = np.array(weights) / sum(weights)

    def _log_density(self, points: Array) -> Array:
        """The mixture's log density at points (n, parameters), less a constant; shape (n,)."""
        white = np.linalg.solve(self.roots, points.T - self.centres[:, :, None])
        log_kernels = (
            -(self.DOF + points.shape[1]) / 2 * np.log1p((white**2).sum(axis=1) / self.DOF)
        )
        log_constants = np.log(self.weights) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        return np.logaddexp.reduce(log_kernels + log_constants[:, None], axis=0)

    def __call__(self, points: Array, rng: np.random.RandomState) -> tuple[Array, Array]:
        """Propose a new point for each walker. Returns them, and log q(old) - log q(new)."""
        component = rng.choice(len(self.weights), len(points), p=self.weights)
        steps = np.einsum("nij,nj->ni", self.roots[component], rng.standard_normal(points.shape))
        scale = np.sqrt(self.DOF / rng.chisquare(self.DOF, (len(points), 1)))
        new = self.centres[component] + steps * scale
        return new, self._log_density(points) - self._log_density(new)


def _relocate_stuck_walkers(points: Array, log_density: Array, rng: np.random.Generator) -> None:
    """Move walkers whose log density is far below the best to beside the others, in place.

    `points` is (walkers, parameters). This breaks detailed balance, so it is for the warm-up only.
    """
    stuck = log_density < log_density.max() - 10 - 2 * points.shape[1]
    good = points[~stuck]
    if len(good) > 2:
        first, second = rng.integers(len(good), size=(2, stuck.sum()))
        fraction = 0.1 * rng.random((stuck.sum(), 1))
        points[stuck] = good[first] + fraction * (good[second] - good[first])
