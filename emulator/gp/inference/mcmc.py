"""Draws from a density by independent Metropolis-Hastings chains, until they converge."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from emulator.gp.arrays import Array
from emulator.gp.inference.diagnostics import Diagnostics, diagnose
from emulator.gp.inference.hamiltonian import Guide, Leapfrog
from emulator.gp.inference.proposals import Moves
from emulator.gp.inference.warm_up import LogDensity, adapted_mixture, adaptive_step
from emulator.numerics.progress import Progress

# Chains with an R-hat this high are reported as not converged.
POOR_R_HAT = 1.05
# So are those with an effective sample size this low.
POOR_SAMPLE_SIZE = 200
# Sampling stops at this R-hat and these bulk and tail sample sizes.
TARGET_R_HAT = 1.01
TARGET_SAMPLE_SIZE = 1000
TARGET_TAIL_SAMPLE_SIZE = 400
# Once this share of the steps is spent, it also stops within this factor of those targets.
PATIENT_SHARE = 0.25
SHORTFALL_ALLOWED = 2.0

CHAINS = 8
# The steps of each chain before convergence is first checked, and those dropped before them.
FIRST_CHECK_STEPS = 500
BURN_IN_STEPS = 25
# Chains that would need this many times as many steps start again, with moves fitted to them.
SHORTFALL_FOR_RESTART = 3.0
MOST_RESTARTS = 2
# The moves are tuned on this many points, in this many steps.
PILOT_POINTS = 96
PILOT_STEPS = 3
# The more independent jumps pass, the more are made for each local move, up to this many.
JUMPS_PER_ACCEPTANCE = 100
MOST_JUMPS = 40
# If fewer than this share pass, Hamiltonian moves are tried as well.
POOR_JUMP_ACCEPTANCE = 0.1


@dataclass(frozen=True, eq=False)
class Chain:
    """Posterior draws, with their convergence diagnostics.

    Attributes
    ----------
    draws : ndarray of shape (draws, parameters)
        In random order.
    r_hat, sample_size, tail_sample_size : ndarray of shape (parameters,)
        As in `Diagnostics`. Empty if the draws did not come from MCMC.
    """

    draws: Array
    r_hat: Array
    sample_size: Array
    tail_sample_size: Array = field(default_factory=lambda: np.empty(0))


def convergence_warning(r_hat: float, sample_size: float) -> str:
    """A warning if the largest R-hat or the least effective sample size is poor, or else ""."""
    if r_hat < POOR_R_HAT and sample_size > POOR_SAMPLE_SIZE:
        return ""
    return (
        f"MCMC has not converged: R-hat is {r_hat:.2f} (it should be under {POOR_R_HAT}) and the "
        f"effective sample size {sample_size:.0f} (it should be over {POOR_SAMPLE_SIZE})."
    )


def sample(
    log_density: LogDensity,
    population: Array,
    rng: np.random.Generator,
    *,
    guide: Callable[[], Guide] | None = None,
    task: str = "MCMC",
    most_steps: int = 16_000,
    draws: int = 4000,
) -> Chain:
    """Draw from a density, until the chains converge or run out of steps.

    The moves are fitted beforehand and then held, and no chain sees another. So the chains are
    independent, as R-hat assumes. If they mix slowly they are dropped, and new ones start with
    moves fitted to their draws.

    Parameters
    ----------
    log_density : callable
        The unnormalised log density, from points (n, parameters) to values (n,).
    population : ndarray of shape (n, parameters)
        Rough draws from a warm-up, to which the moves are fitted and from which the chains start.
    rng : numpy.random.Generator
        The source of all random numbers.
    guide : callable, optional
        Gives a `Guide` for Hamiltonian moves, if they are needed. It cannot bias the draws.
    task : str
        What lines of progress call this.
    most_steps : int
        The limit on each chain's steps.
    draws : int
        The most draws to return, picked at random from the steps.
    """
    progress = Progress(task)
    spent = 0.0
    restarts = 0
    chains = _Chains.start(log_density, guide, population, rng)
    wanted = min(FIRST_CHECK_STEPS, most_steps)
    detail = "starting"
    while True:
        while len(chains.steps) < BURN_IN_STEPS + wanted:
            spent += chains.sweep()
            steps_left = BURN_IN_STEPS + wanted - len(chains.steps)
            progress.update(spent / (spent + max(steps_left, 1) * chains.step_cost), detail)
        kept = np.array(chains.steps[BURN_IN_STEPS:])
        found = diagnose(kept)
        shortfall = _shortfall(found)
        allowed = SHORTFALL_ALLOWED if spent > PATIENT_SHARE * most_steps else 1
        affordable = int((most_steps - spent) / chains.step_cost)
        if shortfall <= allowed or affordable < len(kept) // 10 + 1:
            break
        detail = f"R-hat {found.r_hat.max():.2f}, {found.sample_size.min():.0f} effective draws"
        wanted = len(kept) + min(int(len(kept) * np.clip(shortfall - 0.9, 0.3, 1.5)), affordable)
        is_slow = shortfall > SHORTFALL_FOR_RESTART and affordable > 4 * len(kept)
        if is_slow and not chains.leapfrog and restarts < MOST_RESTARTS:
            restarts += 1
            population = np.vstack([population[::2], *kept.swapaxes(0, 1)])
            chains = _Chains.start(log_density, guide, population, rng)
            wanted = FIRST_CHECK_STEPS * restarts
    flat = kept.reshape(-1, kept.shape[2])
    chosen = rng.choice(len(flat), min(draws, len(flat)), replace=False)
    return Chain(flat[chosen], *found)


def _shortfall(found: Diagnostics) -> float:
    """Roughly how many times as long the chains must be to meet the targets."""
    return max(
        (found.r_hat.max() - 1) / (TARGET_R_HAT - 1),
        TARGET_SAMPLE_SIZE / found.sample_size.min(),
        TARGET_TAIL_SAMPLE_SIZE / found.tail_sample_size.min(),
    )


@dataclass(eq=False)
class _Chains:
    """Independent chains with fixed moves, which advance together so that densities take batches.

    Attributes
    ----------
    log_density, moves, rng
        The target, how to move, and the source of random numbers.
    leapfrog
        The Hamiltonian move that comes before each local one, or None.
    jumps
        The number of independent jumps that follow each local move.
    points, values
        Each chain's state (chains, parameters), and its log density.
    steps
        All the states so far.
    """

    log_density: LogDensity
    moves: Moves
    rng: np.random.Generator
    leapfrog: Leapfrog | None
    jumps: int
    points: Array
    values: Array
    steps: list[Array] = field(default_factory=list)

    @classmethod
    def start(
        cls,
        log_density: LogDensity,
        guide: Callable[[], Guide] | None,
        population: Array,
        rng: np.random.Generator,
    ) -> _Chains:
        """Chains at random points of a population, with the moves that a pilot run favours."""
        moves = Moves(adapted_mixture(log_density, population, rng))
        points = population[rng.integers(len(population), size=PILOT_POINTS)]
        values = log_density(points)
        for _ in range(PILOT_STEPS):
            moves = adaptive_step(log_density, moves, points, values, rng)
        jumps = int(np.clip(JUMPS_PER_ACCEPTANCE * moves.jump_acceptance, 1, MOST_JUMPS))
        leapfrog = None
        if guide and moves.jump_acceptance < POOR_JUMP_ACCEPTANCE:
            leapfrog = Leapfrog.tuned(log_density, guide(), population, rng)
        if leapfrog:
            jumps = 1
        return cls(log_density, moves, rng, leapfrog, jumps, points[:CHAINS], values[:CHAINS])

    @property
    def step_cost(self) -> float:
        """Roughly the mean cost of a step, in evaluations of the density."""
        if not self.leapfrog:
            return 1.0
        return 1 + self.leapfrog.steps * self.leapfrog.guide.gradient_cost / 3

    def sweep(self) -> float:
        """Advance every chain by one move of each kind, and return their cost."""
        before = len(self.steps)
        if self.leapfrog:
            proposal = self.leapfrog.propose(self.points, self.rng)
            values = self.log_density(proposal.points)
            self._record(proposal.accepts(values, self.values, self.rng), proposal.points, values)
        self._step_and_jump()
        return (len(self.steps) - before) * self.step_cost

    def _step_and_jump(self) -> None:
        """One local move, and then the jumps. Those need no state, so all go in one batch."""
        local = self.moves.propose(self.points, self.rng, jumps=False)
        mixture = self.moves.mixture
        anywhere = np.tile(self.points, (self.jumps, 1))
        far, _ = mixture.move(anywhere, np.ones(len(anywhere)), self.rng)
        proposed = np.vstack([local.points, far])
        values = self.log_density(proposed)
        # Both kinds of move pass by the ratio of the importance weights, target over mixture.
        log_weights = (values - mixture.log_density(proposed)).reshape(-1, CHAINS)
        current = self.values - mixture.log_density(self.points)
        thresholds = self.rng.exponential(size=log_weights.shape)
        for k, log_weight in enumerate(log_weights):
            accepted = current - thresholds[k] < log_weight
            current = np.where(accepted, log_weight, current)
            rows = slice(k * CHAINS, (k + 1) * CHAINS)
            self._record(accepted, proposed[rows], values[rows])

    def _record(self, accepted: Array, points: Array, values: Array) -> None:
        """Move the chains that accepted their proposals, and store every chain's state."""
        self.points = np.where(accepted[:, None], points, self.points)
        self.values = np.where(accepted, values, self.values)
        self.steps.append(self.points)
