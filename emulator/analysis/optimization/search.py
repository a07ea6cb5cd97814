"""Searching a design problem's space, with each limit imposed over scenarios of the scatter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emulator.analysis.common.limit_state import LimitState, broken_if_undefined, quantile_of_draws
from emulator.analysis.optimization.differential_evolution import Population, evolve
from emulator.analysis.optimization.problem import DesignProblem
from emulator.analysis.optimization.weighted import weighted_quantile
from emulator.numerics.arrays import Array

GENERATIONS = 100
# A target is met if the gap is under this share of its spread.
TARGET_TOLERANCE = 1e-6
NEWTON_STEPS = 5
# Statistics are dear and not exact, so a search that has any ends at this share of the cost's sd;
# or at that share, if it is only to show what caution costs.
ROBUST_PRECISION = 2e-3
BOLD_PRECISION = 0.05
# The weights that rank the kinds of violation: a constraint's outranks an undefined objective's,
# which outranks a likely crash, and so on down to a limit's, which is at most `LIMIT_WEIGHT`.
CONSTRAINT_WEIGHT = 1e12
UNDEFINED_WEIGHT = 1e9
CRASH_WEIGHT = 1e4
LIMIT_WEIGHT = 1e3


@dataclass(frozen=True, eq=False)
class Requirement:
    """A limit, and the weighted scenarios of the scatter over which it must mostly hold.

    Attributes
    ----------
    limit
        The condition.
    scatter, noise
        (scenarios, inputs): rows as `scatter.py` describes. And the scores of the
        simulator's random noise (scenarios, sources), or None to take its mean.
    weights
        (scenarios,): the probability that each stands for.
    allowed_failure
        The total weight of the scenarios in which the limit may be broken.
    error_factor
        What the emulator's errors are multiplied by.
    cushion
        The margin that it must keep to spare.
    """

    limit: LimitState
    scatter: Array
    noise: Array | None
    weights: Array
    allowed_failure: float
    error_factor: float = 1.0
    cushion: float = 0.0

    @classmethod
    def at_nominal(cls, problem: DesignProblem, error_factor: float = 1.0) -> list[Requirement]:
        """That all a problem's limits hold together, with nothing scattering but in statistics."""
        robust = cls.of_statistics(problem, error_factor)
        if not problem.limits:
            return robust
        nominal = problem.nominal
        return [cls(problem.all_limits, nominal, None, np.ones(1), 0.0, error_factor), *robust]

    @classmethod
    def of_statistics(cls, problem: DesignProblem, error_factor: float = 1.0) -> list[Requirement]:
        """That each limit on a statistic of the scatter holds."""
        return [
            cls(limit, problem.nominal, None, np.ones(1), 0.0, error_factor, problem.cushion)
            for limit in problem.robust_limits.values()
        ]

    def margins(self, problem: DesignProblem, designs: Array, confidence: float) -> Array:
        """The margin (designs, scenarios) that the limit keeps with this confidence."""
        X = problem.with_scatter(designs[:, None], self.scatter).reshape(-1, designs.shape[1])
        noise = None if self.noise is None else np.tile(self.noise, (len(designs), 1))
        if confidence == 0.5:
            margins = broken_if_undefined(self.limit.central(X, noise))
        else:
            draws = broken_if_undefined(self.limit.draws(X, noise, self.error_factor))
            margins = quantile_of_draws(draws, 1 - confidence)
        return margins.reshape(len(designs), len(self.scatter))

    def slack(self, problem: DesignProblem, designs: Array, confidence: float) -> Array:
        """The margin's quantile (designs,) at `allowed_failure`: at least 0 for a good design."""
        margins = self.margins(problem, designs, confidence) - self.cushion
        return np.array([weighted_quantile(m, self.weights, self.allowed_failure) for m in margins])


def search(
    problem: DesignProblem,
    starts: Array,
    requirements: Sequence[Requirement],
    confidence: float,
    rng: np.random.Generator,
    generations: int = GENERATIONS,
) -> Population:
    """Optimise the central prediction by differential evolution, and return the last population.

    A design is feasible if it meets the constraints and targets, has defined objectives, is
    unlikely to crash, and meets each requirement with this `confidence` in the emulator.
    """

    def evaluate(U: Array, to_beat: Array) -> Population:
        problem.progress.update(None)
        U = onto_targets(problem, U)
        X = problem.designs(U)
        costs = problem.costs(X)
        is_undefined = np.isnan(costs).any(axis=1)
        is_ruled_out = ~problem.space.allows(X)
        violations = CONSTRAINT_WEIGHT * (is_ruled_out + np.tanh(problem.space.violation(U)))
        violations += UNDEFINED_WEIGHT * is_undefined + CRASH_WEIGHT * problem.crash_excess(X)
        gaps = np.abs(np.nan_to_num(problem.target_gaps(X), nan=np.inf))
        violations += np.clip(gaps - TARGET_TOLERANCE, 0, LIMIT_WEIGHT).sum(axis=1)
        # The limits are dear, and need not be judged for a design that has lost on its cost.
        may_win = ~(costs[:, 0] > to_beat)
        violations[~may_win] = np.inf
        for requirement in requirements if may_win.any() else ():
            slack = requirement.slack(problem, X[may_win], confidence)
            violations[may_win] += np.clip(-slack, 0, LIMIT_WEIGHT)
        return Population(U, np.nan_to_num(costs, nan=0.0), violations)

    precision = 0.0
    if problem.statistics and not problem.has_costs_in_tails:
        precision = BOLD_PRECISION if problem.is_bold else ROBUST_PRECISION
    return evolve(evaluate, starts, generations, rng, precision)


def onto_targets(problem: DesignProblem, U: Array) -> Array:
    """Points of the cube, moved towards the problem's targets by Gauss-Newton steps."""
    if not problem.targets:
        return U
    U = U.copy()
    axes = U.shape[1]
    for _ in range(NEWTON_STEPS):
        gaps = problem.target_gaps(problem.space.from_unit(U))
        rows = np.flatnonzero(np.abs(gaps).max(axis=1) > TARGET_TOLERANCE / 100)
        if not len(rows):
            break
        steps = np.where(U[rows] < 0.5, 1e-5, -1e-5)
        nudged = (U[rows, None] + steps[:, None] * np.eye(axes)).reshape(-1, axes)
        after = problem.target_gaps(problem.space.from_unit(nudged)).reshape(len(rows), axes, -1)
        J = np.nan_to_num((after - gaps[rows, None]) / steps[:, :, None], posinf=0, neginf=0)
        gaps = np.nan_to_num(gaps[rows], posinf=0, neginf=0)
        # An axis that is at its end cannot go further, so the others must make up for it.
        downhill = -np.einsum("pat,pt->pa", J, gaps)
        J[((U[rows] <= 0) & (downhill < 0)) | ((U[rows] >= 1) & (downhill > 0))] = 0
        U[rows] = np.clip(U[rows] - np.einsum("pta,pt->pa", np.linalg.pinv(J), gaps), 0, 1)
    return U
