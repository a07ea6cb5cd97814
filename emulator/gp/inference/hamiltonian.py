"""Hamiltonian proposals (Neal 2011), for densities in too many dimensions for independent jumps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from emulator.gp.arrays import Array
from emulator.gp.inference.proposals import Proposal
from emulator.gp.inference.warm_up import LogDensity

# From points (n, d) to the gradients (n, d) of a log density. They need only be approximate.
Gradient = Callable[[Array], Array]

# A trajectory's length, in sds of the target, and the most leapfrog steps in one.
LENGTH = 1.8
MOST_STEPS = 24
# The step is tuned towards this acceptance rate, on this many trajectories in each round.
TARGET_ACCEPTANCE = 0.8
TUNING_POINTS = 16
TUNING_ROUNDS = 6
# If fewer than this share pass in the end, the gradient is no guide to the density.
LEAST_ACCEPTANCE = 0.4


@dataclass(frozen=True, eq=False)
class Leapfrog:
    """Trajectories along a `gradient`, with a typical `step` in units of the Cholesky factor `L`.

    They are reversible and keep volume whatever the gradient, so its errors cannot bias the draws.
    """

    gradient: Gradient
    L: Array
    step: float = 0.2

    @classmethod
    def tuned(
        cls, log_density: LogDensity, gradient: Gradient, points: Array, rng: np.random.Generator
    ) -> Leapfrog | None:
        """Trajectories that suit a density's rough draws (n, d), or None if too few would pass."""
        covariance = np.atleast_2d(np.cov(points.T))
        jitter = np.diag(1e-9 * covariance.diagonal() + 1e-30)
        leapfrog = cls(gradient, np.linalg.cholesky(covariance + jitter))
        rates = []
        for round_number in range(TUNING_ROUNDS):
            starts = points[rng.integers(len(points), size=TUNING_POINTS)]
            proposal = leapfrog.propose(starts, rng)
            gain = log_density(proposal.points) + proposal.log_ratio - log_density(starts)
            rates.append(np.exp(np.minimum(gain, 0)).mean())
            change = 3 * (rates[-1] - TARGET_ACCEPTANCE) / np.sqrt(1 + round_number)
            step = np.clip(leapfrog.step * np.exp(change), LENGTH / MOST_STEPS / 2, 1)
            leapfrog = replace(leapfrog, step=float(step))
        return leapfrog if np.mean(rates[-2:]) > LEAST_ACCEPTANCE else None

    @property
    def steps(self) -> int:
        """The number of leapfrog steps in a trajectory."""
        return min(round(LENGTH / self.step), MOST_STEPS)

    def propose(self, points: Array, rng: np.random.Generator) -> Proposal:
        """The end of a trajectory from each of the points (n, d)."""
        step = self.step * rng.uniform(0.6, 1.3, (len(points), 1))
        momentum = rng.standard_normal(points.shape)
        energy = (momentum**2).sum(axis=1) / 2
        force = self._force(points)
        for _ in range(self.steps):
            momentum = momentum + step / 2 * force
            points = points + step * momentum @ self.L.T
            force = self._force(points)
            momentum = momentum + step / 2 * force
        return Proposal(points, energy - (momentum**2).sum(axis=1) / 2, step[:, 0])

    def _force(self, points: Array) -> Array:
        """The gradient in units of L, limited so that a diverging trajectory stays finite."""
        return np.clip(np.nan_to_num(self.gradient(points), posinf=0, neginf=0) @ self.L, -1e3, 1e3)
