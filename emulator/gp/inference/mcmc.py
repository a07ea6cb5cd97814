"""Draws from a density by ensemble MCMC, with convergence diagnostics."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.special import ndtri

from emulator.gp.arrays import Array

# Beyond these a chain is reported as poor. Sampling goes on until it is comfortably inside them.
POOR_R_HAT = 1.05
POOR_SAMPLE_SIZE = 200


@dataclass(frozen=True, eq=False)
class Chain:
    """Draws (draws, parameters), with each parameter's R-hat and effective sample size."""

    draws: Array
    r_hat: Array
    sample_size: Array


def convergence_warning(r_hat: float, sample_size: float) -> str:
    """A warning if the worst R-hat or the least effective sample size is poor, or else nothing."""
    if r_hat < POOR_R_HAT and sample_size > POOR_SAMPLE_SIZE:
        return ""
    return (
        f"MCMC has not converged: R-hat is {r_hat:.2f} (it should be under {POOR_R_HAT}) and the "
        f"effective sample size {sample_size:.0f} (it should be over {POOR_SAMPLE_SIZE})."
    )


def diagnose(steps: Array) -> tuple[Array, Array]:
    """Rank-normalised split R-hat and effective sample size (Vehtari and others 2021).

    `steps` has shape (steps, chains, parameters). R-hat is the larger of the draws' own and that
    of their distances from the median, which shows chains that differ in spread.
    """
    r_hat, sample_size = _by_ranks(steps)
    return np.maximum(r_hat, _by_ranks(np.abs(steps - np.median(steps, (0, 1))))[0]), sample_size


def _by_ranks(steps: Array) -> tuple[Array, Array]:
    n = len(steps) // 2
    halves = np.concatenate([steps[:n], steps[n : 2 * n]], axis=1)
    flat = halves.reshape(-1, halves.shape[2])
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
    pairs = rho[0 : n - 1 : 2] + rho[1:n:2]
    time = 2 * (pairs * np.cumprod(pairs > 0, axis=0)).sum(axis=0) - 1
    return np.sqrt(pooled / within), len(flat) / np.maximum(time, 1.0)


def walkers_for(parameters: int) -> int:
    """How many starting points `sample` wants."""
    return 2 * max(12, 2 * parameters + 4)


def sample(
    log_density: Callable[[Array], Array],
    starts: Array,
    rng: np.random.Generator,
    *,
    most_steps: int = 6000,
    draws: int = 4000,
) -> Chain:
    """Sample with two ensembles, by jumps and differential evolution (ter Braak 2006).

    `log_density` maps (points, parameters) to (points,). Early steps are dropped.
    """
    import emcee

    samplers = []
    states = []
    jump = _Jump(starts)
    for start in np.split(starts, 2):
        # Jumps cross a simple posterior at once. Differences between walkers follow any other,
        # and short ones get through its narrow parts.
        moves = [
            (emcee.moves.MHMove(jump), 0.6),
            (emcee.moves.DEMove(), 0.2),
            (emcee.moves.DEMove(gamma0=0.4 / start.shape[1] ** 0.5), 0.2),
        ]
        samplers.append(
            emcee.EnsembleSampler(*start.shape, log_density, moves=moves, vectorize=True)
        )
        seed = np.random.RandomState(rng.integers(2**32)).get_state()
        states.append(emcee.State(start, random_state=seed))

    def so_far() -> Array:
        return np.concatenate([s.get_chain(discard=s.iteration // 4) for s in samplers], axis=1)

    def advance(steps: int) -> None:
        for stage in np.array_split(range(steps), steps // 150 + 1):
            for k, sampler in enumerate(samplers):
                states[k] = sampler.run_mcmc(states[k], len(stage), skip_initial_state_check=True)
            jump.adapt(so_far().reshape(-1, starts.shape[1]))

    for _ in range(3):
        advance(50)
        for sampler, state in zip(samplers, states, strict=True):
            _rescue(state.coords, state.log_prob, rng)
            state.log_prob = None
            sampler.reset()
    done = 0
    while True:
        more = min(max(done // 3, 300 - done), most_steps - done)
        advance(more)
        done += more
        r_hat, size = diagnose(kept := so_far())
        if done >= most_steps or (r_hat.max() < 1.03 and size.min() > 3 * POOR_SAMPLE_SIZE):
            break
    flat = kept.reshape(-1, kept.shape[2])
    return Chain(flat[rng.choice(len(flat), min(draws, len(flat)), replace=False)], r_hat, size)


class _Jump:
    """Independent proposals from a Student-t mixture, fitted between stages to the steps so far.

    One component covers them all. The others follow clusters, and so any bends, tails or modes.
    """

    DOF = 8
    CLUSTERS = 30

    def __init__(self, points: Array) -> None:
        self.adapt(points)

    def adapt(self, points: Array) -> None:
        points = points[:: len(points) // 40_000 * 2 + 1]
        n, d = points.shape
        distinct = np.unique(points, axis=0)
        whole = np.atleast_2d(np.cov(points.T))
        whole += np.diag(1e-9 * whole.diagonal() + 1e-30)
        centres = [points.mean(axis=0)]
        covariances = [whole]
        weights = [n / 4]
        if (count := min(len(distinct) // (20 * d), 3 * d, self.CLUSTERS)) > 1:
            white = np.linalg.solve(np.linalg.cholesky(whole), points.T).T
            labels = vq(white, kmeans(white[::5], count, iter=1, thresh=1e-3, rng=0)[0])[0]
            for cluster in (points[labels == label] for label in np.unique(labels)):
                # A cluster with few distinct points borrows the shape of the whole.
                borrowed = d / (d + len(np.unique(cluster, axis=0)))
                own = np.atleast_2d(np.cov(cluster.T, bias=True))
                centres.append(cluster.mean(axis=0))
                covariances.append((1 - borrowed) * own + borrowed * whole / 4)
                # Small clusters get more than their share, or walkers would stick in them.
                weights.append((len(cluster) * n / count) ** 0.5)
        self.centres = np.array(centres)
        self.roots = np.linalg.cholesky(covariances)
        self.weights = np.array(weights) / sum(weights)

    def _log_density(self, points: Array) -> Array:
        white = np.linalg.solve(self.roots, points.T - self.centres[:, :, None])
        shapes = -(self.DOF + points.shape[1]) / 2 * np.log1p((white**2).sum(axis=1) / self.DOF)
        sizes = np.log(self.weights) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        return np.logaddexp.reduce(shapes + sizes[:, None], axis=0)

    def __call__(self, points: Array, rng: np.random.RandomState) -> tuple[Array, Array]:
        which = rng.choice(len(self.weights), len(points), p=self.weights)
        steps = np.einsum("nij,nj->ni", self.roots[which], rng.standard_normal(points.shape))
        new = self.centres[which] + steps * np.sqrt(
            self.DOF / rng.chisquare(self.DOF, (len(points), 1))
        )
        return new, self._log_density(points) - self._log_density(new)


def _rescue(points: Array, log_density: Array, rng: np.random.Generator) -> None:
    """During warm-up, move walkers that are stuck where there is no mass to beside the others."""
    lost = log_density < log_density.max() - 10 - 2 * points.shape[1]
    good = points[~lost]
    if len(good) > 2:
        first, second = rng.integers(len(good), size=(2, lost.sum()))
        points[lost] = good[first] + 0.1 * rng.random((lost.sum(), 1)) * (
            good[second] - good[first]
        )
