"""Hamiltonian proposals (Neal 2011), for densities in too many dimensions for independent jumps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from emulator.gp.arrays import Array
from emulator.gp.inference.proposals import Proposal
from emulator.gp.inference.warm_up import LogDensity

# A trajectory's length, in sds of the target, and the most leapfrog steps in one.
LENGTH = 1.8
MOST_STEPS = 24
# The step is tuned until the guide would accept this share, of this many trajectories in a round.
TARGET_ACCEPTANCE = 0.8
TUNING_POINTS = 16
TUNING_ROUNDS = 6
# If the target accepts less than this share in the end, the trajectories are not worth their cost.
LEAST_ACCEPTANCE = 0.2


class Guide(Protocol):
    """A smooth log density that resembles the target, and has a gradient.

    `gradient_cost` is roughly the cost of that, in evaluations of the target.
    """

    gradient_cost: ClassVar[float]

    def __call__(self, points: Array, /) -> Array:
        """The unnormalised log densities (n,) at points (n, d)."""

    def gradient(self, points: Array, /) -> Array:
        """Their gradients (n, d)."""


@dataclass(frozen=True, eq=False)
class Leapfrog:
    """Trajectories in a `guide`, with a typical `step` in units of the Cholesky factor `L`.

    They are reversible and keep volume whatever the guide, so its errors cannot bias the draws.
    """

    guide: Guide
    L: Array
    step: float = 0.2

    @classmethod
    def tuned(
        cls, log_density: LogDensity, guide: Guide, points: Array, rng: np.random.Generator
    ) -> Leapfrog | None:
        """Trajectories that suit a density's rough draws (n, d), or None if too few would pass."""
        covariance = np.atleast_2d(np.cov(points.T))
        jitter = np.diag(1e-9 * covariance.diagonal() + 1e-30)
        leapfrog = cls(guide, np.linalg.cholesky(covariance + jitter))
        rates = []
        for round_number in range(TUNING_ROUNDS):
            starts = points[rng.integers(len(points), size=TUNING_POINTS)]
            proposal = leapfrog.propose(starts, rng)
            rates.append(_acceptance(log_density, starts, proposal))
            # Shorter steps mend the integrator's error, but not the guide's.
            excess = _acceptance(guide, starts, proposal) - TARGET_ACCEPTANCE
            change = 3 * excess / np.sqrt(1 + round_number)
            step = np.clip(leapfrog.step * np.exp(change), LENGTH / MOST_STEPS / 2, 1)
            leapfrog = replace(leapfrog, step=float(step))
        return leapfrog if np.mean(rates[-3:]) > LEAST_ACCEPTANCE else None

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
        gradient = np.nan_to_num(self.guide.gradient(points), posinf=0, neginf=0)
        return np.clip(gradient @ self.L, -1e3, 1e3)


def _acceptance(log_density: LogDensity, starts: Array, proposal: Proposal) -> float:
    """The mean chance that a density accepts a proposal from some starts."""
    gain = log_density(proposal.points) + proposal.log_ratio - log_density(starts)
    return float(np.exp(np.minimum(np.nan_to_num(gain, nan=-np.inf), 0)).mean())
