"""Bayesian optimisation: choosing runs that seek the best design.

The acquisition function is the expected improvement, or for several objectives that of the
hypervolume, times the probability that the limits hold (Schonlau, Welch and Jones 1998).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from emulator.analysis.common.crashes import CrashRisk
from emulator.analysis.common.limit_state import LimitState, broken_if_undefined, quantile_of_draws
from emulator.analysis.optimization.optimum import (
    nearest_to_failing,
    search_designs,
)
from emulator.analysis.optimization.problem import DesignProblem
from emulator.analysis.optimization.robust.state import RobustState
from emulator.analysis.optimization.search import onto_targets
from emulator.analysis.sequential.candidates import (
    CANDIDATES,
    Candidates,
    OtherRuns,
    condition_on_run,
    error_correlations,
)
from emulator.analysis.sequential.hypervolume import (
    expected_hypervolume_improvement,
    reference_point,
)
from emulator.analysis.sequential.integrated_variance import reduce_variance
from emulator.checks.errors import EmulatorError, listed
from emulator.numerics.arrays import Array

# Points of one batch lie at least this far apart, as a share of the candidates' extent.
LEAST_SEPARATION = 0.01
# Where less than this is to be gained anywhere, the emulator's error is taken to be these many
# times as large in turn. So the run goes where an improvement is least implausible.
NEGLIGIBLE_GAIN = 1e-12
INFLATIONS = 4.0 ** np.arange(12)
# A Pareto front's ends are where it pays ten times what it gains.
TRADE_OFF = 0.1
# A run counts as being on a target if it is within this share of its spread.
ON_TARGET = 0.01


def improve_design(
    problem: DesignProblem, others: OtherRuns, runs: int, rng: np.random.Generator
) -> Array:
    """A batch of up to `runs` `Coded` points, by constrained expected improvement.

    With `reliability`, the scattering inputs take the limits' most probable points in turn.
    For statistics, they go where the emulator is least sure of the scatter. Otherwise they are at
    their nominal values. No point breaks a limit on the inputs alone.
    """
    optimal, confidence = _present_optima(problem, rng)
    problem = problem.focused_on(optimal)
    check_points = nearest_to_failing(problem, optimal[0], confidence)
    scenarios = tuple(problem.scenarios_of(points, optimal[0]) for points in check_points)
    acquisition = _Acquisition.of(problem, scenarios, problem.costs(optimal))
    surrogate = problem.crash_risk.surrogate
    crash_risk = CrashRisk(surrogate, others.failed)
    constraints = problem.distribution.constraints
    runnable = problem.distribution.subject_to(
        constraints.only([*constraints.conditions, *problem.input_limits])
    )

    def designs(U: Array) -> Array:
        return problem.designs(onto_targets(problem, U))

    def value(U: Array) -> Array:
        X = designs(U)
        gain = acquisition.gain(acquisition.predict(X), np.ones((len(problem.outputs), len(X))))
        return np.where(runnable.allows(X), gain * crash_risk.success_weight(X, is_bold=True), -1)

    spread = problem.space.sample_unit(max(CANDIDATES // 2, 3 * runs), rng)
    climbed = _climb(value, spread, problem.space.to_unit(optimal), rng)
    points = np.vstack([optimal, designs(np.vstack([climbed, spread]))])
    points = points[runnable.allows(points) & ~np.isnan(problem.costs(points)).any(axis=1)]
    if not len(points):
        texts = [repr(condition.text) for condition in runnable.constraints.conditions]
        raise EmulatorError(
            f"no point was found that meets {listed(texts, 4) or 'the limits'} and has defined"
            " objectives. Loosen them, or widen the ranges."
        )
    candidates = Candidates.of(surrogate, runnable, points, others, is_bold=True)
    batch = acquisition.choose_batch(candidates, others.failed, runs)
    turns = len(surrogate.X) + np.arange(len(batch))
    scatter = np.vstack([batch[:0], *scenarios])
    placed = batch.copy()
    is_for_limits = np.zeros(len(batch), dtype=bool)
    if problem.options.reliability and len(scatter) and len(batch):
        is_for_limits = turns % 2 == 0 if problem.statistics else ~is_for_limits
        in_turn = scatter[turns // (2 if problem.statistics else 1) % len(scatter)]
        built = runnable.rounded(problem.with_scatter(batch, in_turn))
        scattered = Candidates.of(surrogate, runnable, built, others)
        is_usable = scattered.new_to(surrogate.X, others.pending) & (scattered.weight > 0)
        is_moved = is_for_limits & is_usable[scattered.pending :]
        placed[is_moved] = built[is_moved]
    statistics = [each for each in problem.statistics.values() if each.formula.outputs]
    for k in np.flatnonzero(~is_for_limits) if statistics else ():
        statistic = statistics[turns[k] % len(statistics)]
        about = runnable.rounded(statistic.points(batch[[k]], statistic.scenarios)[0])
        busy = others._replace(pending=np.vstack([others.pending, placed[:k]]))
        best = reduce_variance(statistic.formula.surrogate, None, runnable, about, busy, 1)
        placed[k] = best[0] if len(best) else batch[k]
    return placed


def _present_optima(problem: DesignProblem, rng: np.random.Generator) -> tuple[Array, float]:
    """The emulator's best design, or its front's middle and ends; and the first one's confidence.

    Each is the optimum of a weighted sum of the costs, which unlike a whole front is found to the
    same digits however the emulator was rounded. An end's sum charges `TRADE_OFF` of the other
    costs, so that it is no design that pays dearly for a tiny gain (Ikeda and others 2001).
    """
    count = len(problem.objectives)
    if count == 1:
        designs, confidence = search_designs(problem, rng, cycles=2)
        return designs.X, confidence

    def optima(weights: Array, known: Array) -> tuple[Array, float]:
        costs = problem.costs(known)
        extent = np.nanmax(costs, axis=0) - np.nanmin(costs, axis=0)
        unit = np.where(extent > 0, extent, 1.0)
        found = [search_designs(replace(problem, weights=w / unit), rng, cycles=2) for w in weights]
        return np.vstack([designs.X for designs, _ in found]), found[0][1]

    # The first pass finds the front's extent, which is the unit of each cost in the second.
    extremes, _ = optima(np.eye(count) + TRADE_OFF**3, problem.surrogate.X[-2000:])
    return optima(np.vstack([np.ones(count), np.eye(count) + TRADE_OFF]), extremes)


class _Draws(NamedTuple):
    """Pointwise draws Y of the outputs of an objective or a limit, at points X."""

    part: LimitState
    X: Array
    Y: Array


class _Predictions(NamedTuple):
    """The draws for each objective, and for each limit at each point where it is imposed."""

    objectives: list[_Draws]
    limits: list[_Draws]


@dataclass(frozen=True, eq=False)
class _Acquisition:
    """Constrained expected improvement over the runs so far, as a function of `Coded` designs.

    Attributes
    ----------
    problem
        The design problem.
    imposed
        Each limit, with a scenario (inputs,) of the scatter in which it must hold.
    cost_unit
        (objectives,): each cost's range over the runs. Costs below are in these units.
    front
        (designs, objectives): the predicted costs of the runs that probably meet the limits.
    reference
        The hypervolume's reference point.
    """

    problem: DesignProblem
    imposed: list[tuple[LimitState, Array]]
    cost_unit: Array
    front: Array
    reference: Array

    @classmethod
    def of(
        cls, problem: DesignProblem, scenarios: tuple[Array, ...], best_costs: Array
    ) -> _Acquisition:
        """The acquisition function of a problem, given the emulator's present optimum or front.

        `scenarios` has those in which each limit is nearest to failing there.
        """
        imposed = [(problem.all_limits, problem.nominal[0])] if problem.limits else []
        if problem.options.reliability:
            pairs = zip(problem.limits, scenarios, strict=True)
            imposed = [(limit, point) for limit, points in pairs for point in points]
        imposed += [(limit, problem.nominal[0]) for limit in problem.robust_limits.values()]
        complete = np.isfinite(problem.surrogate.select(problem.outputs).trusted).all(axis=1)
        designs = problem.designs_of_runs(problem.surrogate.X[complete][-2000:])
        costs = problem.costs(designs)
        is_defined = ~np.isnan(costs).any(axis=1)
        known = np.vstack([costs[is_defined], best_costs[~np.isnan(best_costs).any(axis=1)]])
        cost_unit = np.where(np.ptp(known, axis=0) > 0, np.ptp(known, axis=0), 1.0)
        reference = known.max(axis=0)
        if costs.shape[1] > 1 and (np.ptp(best_costs, axis=0) > 1e-6 * cost_unit).all():
            reference = reference_point(best_costs)
        blank = cls(problem, imposed, cost_unit, costs[:0], reference / cost_unit)
        whole = np.ones((len(problem.outputs), len(designs)))
        counts = is_defined & problem.space.allows(designs)
        counts &= blank.feasibility(blank.predict(designs), whole) > 0.5
        counts &= (np.abs(problem.target_gaps(designs)) < ON_TARGET).all(axis=1)
        return replace(blank, front=costs[counts] / cost_unit)

    def predict(self, X: Array) -> _Predictions:
        """The draws that the acquisition function needs at some designs."""

        def draws(part: LimitState, points: Array) -> _Draws:
            return _Draws(part, points, part.output_draws.pointwise(points, cut=False))

        return _Predictions(
            [draws(objective, X) for objective in self.problem.objectives],
            [draws(limit, self.problem.with_scatter(X, point)) for limit, point in self.imposed],
        )

    def gain(self, predictions: _Predictions, factor: Array) -> Array:
        """The acquisition value (points,), with the emulator's errors multiplied by `factor`.

        `factor` (outputs, points) has a row for each of the problem's outputs. An objective is
        taken as the normal that matches its 68% interval, as its heavy tails would overstate it.
        """
        margins = [self._margins(draws, factor) for draws in predictions.objectives]
        unit = self.cost_unit[:, None]
        mean = -np.array([m[0] for m in margins]) / unit
        sd = np.array([_bulk_sd(np.where(np.isnan(m), m[0], m)) for m in margins]) / unit
        improvement = expected_hypervolume_improvement(self.front, self.reference, mean, sd)
        return np.nan_to_num(improvement) * self.feasibility(predictions, factor)

    def feasibility(self, predictions: _Predictions, factor: Array) -> Array:
        """The probability (points,) that the limits hold: the share of the draws, smoothed."""
        probability = np.ones(factor.shape[1])
        for draws in predictions.limits:
            margins = broken_if_undefined(self._margins(draws, factor))
            width = _bulk_sd(margins) / 3
            with np.errstate(over="ignore"):
                smoothed = ndtr(margins[1:] / np.maximum(width, 1e-300))
            probability *= np.where(width > 0, smoothed, margins[1:] >= 0).mean(axis=0)
        return probability

    def choose_batch(self, candidates: Candidates, failed: Array, runs: int) -> Array:
        """Up to `runs` of the candidates, chosen greedily.

        Each choice shrinks the errors near it, and joins the front if it probably meets the limits.
        """
        surrogate = self.problem.surrogate
        predictions = self.predict(candidates.X)
        R, noise = error_correlations(surrogate.select(self.problem.outputs), candidates.X)
        costs = self.problem.costs(candidates.X) / self.cost_unit
        is_apart = np.ones(len(costs), dtype=bool)
        believed = self

        def remaining() -> Array:
            return np.sqrt(np.maximum(R.diagonal(0, 1, 2), 0))

        def acquisition(available: Array) -> Array:
            is_wanted = available & (candidates.weight > 0)
            if (is_wanted & is_apart).any():
                is_wanted &= is_apart
            # A run that is mostly noise teaches little (Huang and others 2006).
            signal = (1 - np.sqrt(noise / (noise + remaining() ** 2))).max(axis=0, initial=1e-3)
            for inflation in INFLATIONS:
                value = believed.gain(predictions, inflation * remaining()) * signal * is_wanted
                if value.max() > NEGLIGIBLE_GAIN:
                    return value
            # Nothing is uncertain, so the best of the rest is as good as any.
            return is_wanted / (1 + np.nan_to_num(costs - np.nanmin(costs, axis=0)).sum(axis=1))

        def take(row: int) -> None:
            nonlocal believed
            is_apart[~candidates.apart_from(row, LEAST_SEPARATION)] = False
            is_feasible = self.feasibility(predictions, remaining())[row] > 0.5
            if is_feasible and not np.isnan(costs[row]).any():
                believed = replace(believed, front=np.vstack([believed.front, costs[row]]))
            condition_on_run(R, noise, row)

        return candidates.choose(candidates.new_to(surrogate.X, failed), runs, acquisition, take)

    def _margins(self, draws: _Draws, factor: Array) -> Array:
        """The margins (1 + draws, points) of some draws, with their errors times `factor`."""
        part, X, Y = draws
        rows = [self.problem.outputs.index(name) for name in part.outputs]
        by_column = factor[rows].T
        if isinstance(part, RobustState):
            by_column = by_column.sum(axis=1, keepdims=True) / max(len(rows), 1)
        return part.margin(X, part.output_draws.cut(Y[0] + by_column * (Y - Y[0])))


def _bulk_sd(draws: Array) -> Array:
    """Half the width (points,) of the central 68% of some pointwise draws."""
    return (quantile_of_draws(draws, 0.84) - quantile_of_draws(draws, 0.16)) / 2


def _climb(
    function: Callable[[Array], Array], spread: Array, optimal: Array, rng: np.random.Generator
) -> Array:
    """Points of the unit cube near a function's local maxima, by random search in shrinking steps.

    The 24 best of the points `spread` and `optimal` each climb. Their places at four stages are
    returned, the last first, and then a halo about the optimal ones.
    """
    extent = np.ptp(spread, axis=0)
    starts = np.vstack([optimal, spread])
    tops = starts[np.argsort(-function(starts), kind="stable")[:24]]
    count, dimensions = tops.shape
    stages = []
    for stage, step in enumerate(np.geomspace(0.2, 1e-3, 12), 1):
        moves = step * extent * rng.standard_normal((count, 16, dimensions))
        moves[:, 0] = 0
        neighbours = np.clip(tops[:, None] + moves, 0, 1)
        best = function(neighbours.reshape(-1, dimensions)).reshape(count, 16).argmax(axis=1)
        tops = neighbours[np.arange(count), best]
        if stage % 3 == 0:
            stages.append(tops)
    radii = np.geomspace(0.005, 0.2, 96)[:, None]
    halo = np.resize(optimal, (len(radii), dimensions))
    halo = halo + radii * extent * rng.standard_normal(halo.shape)
    return np.vstack([*stages[::-1], halo.clip(0, 1)])
