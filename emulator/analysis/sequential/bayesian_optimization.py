"""Bayesian optimisation: choosing runs that seek the best design.

The acquisition function is the expected improvement, or for several objectives that of the
hypervolume, times the probability that the limits hold (Schonlau, Welch and Jones 1998).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from emulator.analysis.common.limit_state import (
    LimitStates,
    MarginMoments,
    probability_nonnegative,
)
from emulator.analysis.optimization.optimum import Optimum, find_optimum
from emulator.analysis.optimization.problem import CheckPoints, DesignProblem
from emulator.analysis.sequential.candidates import (
    CANDIDATES,
    best_candidate,
    condition_on_run,
    is_new,
    success_weight,
)
from emulator.analysis.sequential.hypervolume import (
    expected_hypervolume_improvement,
    reference_point,
)
from emulator.numerics.arrays import Array

# Points of one batch lie at least this far apart in the unit cube.
LEAST_SEPARATION = 0.01
# The level of the interval to which a normal is matched. The acquisition rests on the bulk of a
# prediction, which a normal matched to its heavy tails would overstate.
BULK_LEVEL = 0.68


def improve_design(
    problem: DesignProblem, failed: Array, runs: int, rng: np.random.Generator
) -> Array:
    """A batch of up to `runs` `Coded` points, by constrained expected improvement.

    With `reliability`, the scattering inputs take the limits' most probable points in turn.
    Otherwise they are at their medians. Points near those in `failed` are avoided.
    """
    distribution = problem.distribution
    optimum = find_optimum(problem, rng, cycles=3)
    acquisition = _Acquisition.of(problem, optimum, failed)
    spread = distribution.sample_unit(max(CANDIDATES // 2, 3 * runs), rng)
    starts = np.vstack([spread, distribution.to_unit(optimum.X)])
    climbed = _climb(lambda U: acquisition(distribution.nominal_designs(U)), starts, rng)
    candidates = np.vstack([optimum.X, distribution.nominal_designs(np.vstack([climbed, spread]))])
    batch = candidates[acquisition.choose_batch(candidates, failed, runs)]
    if not problem.options.reliability:
        return batch
    check_points = np.vstack(optimum.check_points)
    in_turn = check_points[np.arange(len(batch)) % len(check_points)]
    scattered = distribution.rounded(problem.with_scatter(batch, in_turn))
    return np.where((acquisition.weight(scattered) > 0)[:, None], scattered, batch)


@dataclass(frozen=True, eq=False)
class _Acquisition:
    """Constrained expected improvement over the runs so far, as a function of `Coded` designs.

    Attributes
    ----------
    problem, check_points
        The design problem, and where its limits are imposed.
    everything
        All its objectives and limits together.
    weight
        The `success_weight` of points.
    front
        (designs, objectives): the predicted costs of the runs that probably meet the limits.
    reference
        The hypervolume's reference point.
    cost_volume
        The volume of the box that holds all the runs' costs.
    """

    problem: DesignProblem
    check_points: CheckPoints
    everything: LimitStates
    weight: Callable[[Array], Array]
    front: Array
    reference: Array
    cost_volume: float

    @classmethod
    def of(cls, problem: DesignProblem, optimum: Optimum, failed: Array) -> _Acquisition:
        """The acquisition function of a problem, given the emulator's present optimum."""
        surrogate = problem.surrogate
        check_points = list(optimum.check_points)
        conditions = [c for part in (problem.objectives, *problem.limits) for c in part.conditions]
        everything = LimitStates(surrogate, problem.distribution, conditions)
        weight = success_weight(everything.surrogate if problem.outputs else surrogate, failed)
        complete = np.isfinite(everything.surrogate.trusted).all(axis=1)
        designs = problem.with_scatter(surrogate.X[complete][-2000:], problem.median_point)
        costs = -problem.objectives.mean(designs).T
        limits = problem.limit_moments(designs, check_points)
        feasible = _probability_feasible(limits, [moments.sd for moments in limits], len(designs))
        reference = costs.max(axis=0)
        if costs.shape[1] > 1 and len(optimum.costs) > 1:
            reference = reference_point(optimum.costs)
        front = costs[feasible > 0.5]
        volume = float(np.prod(np.ptp(costs, axis=0)))
        return cls(problem, check_points, everything, weight, front, reference, volume)

    def __call__(self, X: Array) -> Array:
        """The acquisition value (points,) of a single run at each design."""
        objectives = self.problem.objectives.moments(X, BULK_LEVEL)
        improvement = expected_hypervolume_improvement(
            self.front, self.reference, -objectives.mean, objectives.sd
        )
        limits = self.problem.limit_moments(X, self.check_points, BULK_LEVEL)
        feasible = _probability_feasible(limits, [moments.sd for moments in limits], len(X))
        return improvement * feasible * np.maximum(self.weight(X), 0)

    def choose_batch(self, X: Array, failed: Array, runs: int) -> list[int]:
        """The rows of up to `runs` of the candidates X, chosen greedily.

        Each choice shrinks the sds near it, and joins the front if it probably meets the limits.
        """
        problem = self.problem
        objectives = problem.objectives.moments(X, BULK_LEVEL)
        limits = problem.limit_moments(X, self.check_points, BULK_LEVEL)
        pairs = zip(problem.limits, self.check_points, strict=True)
        limit_states = [limit for limit, points in pairs for _ in points]
        weight = self.weight(X)
        R, noise = self.everything.error_correlations(X)
        relative_sd = sum(m.sd.sum(axis=0) / (m.sd.max() + 1e-300) for m in (objectives, *limits))
        available = is_new(X, problem.surrogate.X, failed) & (weight >= 0)
        U = problem.surrogate.encoding.encode(X)
        front = self.front
        chosen: list[int] = []
        while len(chosen) < runs and available.any():
            remaining = np.sqrt(np.maximum(R.diagonal(0, 1, 2), 0))
            sd = self._remaining_sd(problem.objectives, objectives, remaining)
            limit_sds = [
                self._remaining_sd(limit, moments, remaining)
                for limit, moments in zip(limit_states, limits, strict=True)
            ]
            feasible = _probability_feasible(limits, limit_sds, len(X))
            value = expected_hypervolume_improvement(front, self.reference, -objectives.mean, sd)
            # A run that is mostly noise teaches little (Huang and others 2006).
            signal = (1 - np.sqrt(noise / (noise + remaining**2))).max(axis=0, initial=1e-3)
            value = value * feasible * signal
            # Where nothing at all is to be gained, this picks the most uncertain point.
            uncertainty = relative_sd * remaining.max(axis=0, initial=0)
            best = best_candidate(value + 1e-12 * self.cost_volume * uncertainty, weight, available)
            chosen.append(best)
            available[best] = False
            is_apart = np.linalg.norm(U - U[best], axis=1) >= LEAST_SEPARATION
            if (available & is_apart).any():
                available &= is_apart
            if feasible[best] > 0.5:
                front = np.vstack([front, -objectives.mean[:, best]])
            condition_on_run(R, noise, best)
        return chosen

    def _remaining_sd(self, part: LimitStates, moments: MarginMoments, remaining: Array) -> Array:
        """Margins' sds (conditions, points) once each output's sd is cut to the share `remaining`.

        `remaining` (outputs, points) has a row for each output of `everything`.
        """
        rows = [self.everything.outputs.index(name) for name in part.outputs]
        return np.hypot.reduce(moments.shifts * remaining[rows], axis=1, initial=0.0)


def _probability_feasible(
    limits: Sequence[MarginMoments], sds: Sequence[Array], points: int
) -> Array:
    """The probability (points,) that all limits hold, as independent normals with these sds."""
    probability = np.ones(points)
    for moments, sd in zip(limits, sds, strict=True):
        probability *= probability_nonnegative(moments.mean, sd)[0]
    return probability


def _climb(function: Callable[[Array], Array], starts: Array, rng: np.random.Generator) -> Array:
    """Points of the unit cube near a function's local maxima, by random search in shrinking steps.

    The 24 best `starts` each climb. Their places at four stages are returned, the last first.
    """
    tops = starts[np.argsort(-function(starts))[:24]]
    count, dimensions = tops.shape
    stages = []
    for stage, step in enumerate(np.geomspace(0.2, 1e-3, 12), 1):
        moves = step * rng.standard_normal((count, 16, dimensions))
        moves[:, 0] = 0
        neighbours = np.clip(tops[:, None] + moves, 1e-9, 1 - 1e-9)
        best = function(neighbours.reshape(-1, dimensions)).reshape(count, 16).argmax(axis=1)
        tops = neighbours[np.arange(count), best]
        if stage % 3 == 0:
            stages.append(tops)
    return np.vstack(stages[::-1])
