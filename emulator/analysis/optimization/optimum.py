"""The best design or the Pareto front, within limits that allow for the emulator's error."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from emulator.analysis.optimization import checks
from emulator.analysis.optimization.problem import STARTS, DesignProblem
from emulator.analysis.optimization.reliability import (
    Designs,
    best_designs,
    check_points,
    safer_design,
)
from emulator.analysis.optimization.rounding import printable
from emulator.formulas import logic
from emulator.numerics.arrays import Array
from emulator.numerics.threads import one_thread

# The confidence in the emulator with which limits must hold: at first that of the end of its 95%
# interval, and if no design can do that, of one sd and then of its central prediction.
CONFIDENCES = (0.975, 0.84, 0.5)
CYCLES = 7
# Caution is remarked on if it costs this share of the objective's sd over the runs.
NOTABLE_COST = 0.25
# An optimiser finds where the emulator errs in its favour. So a design is moved until its limits
# allow for errors this many times as large, if that costs under that share of the objective's sd.
SAFETY_FACTOR = 2.5
AFFORDABLE_COST = 0.1
# The warning where it would cost more. A run of the design that meets the limits settles it.
LITTLE_TO_SPARE = (
    "The design meets its limits with little to spare for the emulator's error, and more would cost"
    " much. Check it by a run before you build it."
)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The solution of a `DesignProblem`.

    Attributes
    ----------
    X
        (designs, inputs): the best design or the Pareto front, with scattering inputs at nominal.
    costs
        (designs, objectives): the objectives, negated where they are maximised.
    compromise
        The row of the design that lies nearest to the best of every objective.
    design, printed_design
        The `Coded` values of that design's variables by name: exactly, and rounded for print.
    feasible
        If false, the search found no feasible design, and the only one here is the nearest miss.
    confidence
        The confidence in the emulator with which the limits were imposed.
    failed_checks
        For each design, why it failed a check, as a clause; or "".
    reliability, joint_reliability
        (designs, 3): the probability that the weakest limit holds, and that all do together, each
        with its interval. Empty if no reliability was asked for.
    limit_reliability
        (designs, limits, 3): the same for each limit.
    statistics
        By its text, each statistic of the scatter and its 95% interval: (designs, 3).
    check_points
        For each limit, the points (points, inputs) at which it is nearest to failing at the
        compromise. Without `reliability` that is the design itself.
    caveats
        Sentences that are part of the answer.
    warnings
        Reasons to doubt it.
    simulated, derived
        (designs, outputs) and (designs, derived quantities): the simulator's own values once a
        study has run designs, or else NaN.
    """

    X: Array
    costs: Array
    compromise: int
    design: dict[str, float]
    printed_design: dict[str, float]
    feasible: bool
    confidence: float
    failed_checks: tuple[str, ...]
    reliability: Array
    joint_reliability: Array
    limit_reliability: Array
    statistics: dict[str, Array]
    check_points: tuple[Array, ...]
    caveats: tuple[str, ...]
    warnings: tuple[str, ...]
    simulated: Array
    derived: Array


@one_thread()
def search_designs(
    problem: DesignProblem, rng: np.random.Generator, cycles: int = CYCLES
) -> tuple[Designs, float]:
    """The best designs, unchecked, and the highest of `CONFIDENCES` at which any was found."""
    for confidence in CONFIDENCES if problem.has_uncertain_limits else CONFIDENCES[:1]:
        designs = best_designs(problem, confidence, rng, cycles)
        if designs.feasible:
            break
    return designs, confidence


def compromise_row(costs: Array) -> int:
    """The row of a front (designs, objectives) that lies nearest to the best of every objective."""
    scaled = (costs - costs.min(axis=0)) / (np.ptp(costs, axis=0) + 1e-300)
    return int((scaled**2).sum(axis=1).argmin())


@one_thread()
def nearest_to_failing(
    problem: DesignProblem, design: Array, confidence: float
) -> tuple[Array, ...]:
    """For each limit, the points (points, inputs) at which it is nearest to failing at a design."""
    if not problem.options.reliability:
        return (design[None],) * len(problem.limits)
    return tuple(
        check_points(problem, limit, design, confidence, 0)
        if logic.names_of(limit.clause)
        else design[None]
        for limit in problem.limits
    )


@one_thread()
def find_optimum(problem: DesignProblem, rng: np.random.Generator) -> Optimum:
    """Solve a design problem, and check the answer afresh.

    Designs of a front that fail the check are dropped, unless they all do.
    """
    caveats = checks.undefined_objectives(problem, rng) + checks.exact_inputs(problem)
    caveats += checks.unsteered_targets(problem)
    (X, costs, feasible), confidence = search_designs(problem, rng)
    problem = problem.focused_on(X)
    is_marginal = False
    is_nominal = problem.has_uncertain_limits and not problem.options.reliability
    if feasible and is_nominal and confidence == CONFIDENCES[0] and costs.shape == (1, 1):
        safer = safer_design(problem, X, confidence, SAFETY_FACTOR, rng)
        extra_cost = safer.costs[0] - costs[0]
        is_marginal = not (safer.feasible and extra_cost <= AFFORDABLE_COST * _cost_sd(problem))
        if not is_marginal:
            X, costs, _ = safer
    if problem.statistics:
        problem = problem.focused_on(X)
        costs = problem.costs(X)
    failed = [checks.broken_statistics(problem, x) if feasible else "" for x in X]
    assessments = []
    if problem.options.reliability:
        assessments = [checks.assess_reliability(problem, x, rng, len(X) > 1) for x in X]
        failed = [old or each.shortfall for old, each in zip(failed, assessments, strict=True)]
    if passed := [k for k, reason in enumerate(failed) if not reason]:
        X = X[passed]
        costs = costs[passed]
        failed = [""] * len(passed)
        assessments = [assessments[k] for k in passed if assessments]
    compromise = compromise_row(costs)
    if problem.options.reliability or problem.statistics:
        caveats += checks.scatter_caveats(problem, X[compromise], rng)
    caveats += checks.unused_tolerances(problem, X[compromise], rng)

    warnings = []
    if not feasible:
        failed = [failed[0] or checks.nearest_miss(problem, X[0])]
        warnings.append(
            f"No feasible design was found. This is the nearest miss: {failed[0]}. Loosen that, or"
            " widen the ranges."
        )
    elif failed[compromise]:
        warnings.append(f"Do not rely on this design: {failed[compromise]}.")
    elif confidence < CONFIDENCES[0]:
        caveats.append(
            "The limits are met only within the emulator's error, with a confidence of"
            f" {confidence:.0%}. Add runs with `goal: optimization`."
        )
    elif len(X) == 1 and (
        problem.has_uncertain_limits or problem.surrogate.runs_at_every_level[1].any()
    ):
        warnings += _price_of_caution(problem, costs, rng)
        if is_marginal and not warnings:
            warnings.append(LITTLE_TO_SPARE)
    warnings += caveats + checks.emulator_warnings(problem, X)
    points = nearest_to_failing(problem, X[compromise], confidence)
    return Optimum(
        X=X,
        costs=costs,
        compromise=compromise,
        design=problem.distribution.design_of(X[compromise]),
        printed_design=problem.distribution.design_of(printable(problem, X[compromise], points)),
        feasible=feasible,
        confidence=confidence,
        failed_checks=tuple(failed),
        reliability=np.reshape([each.weakest for each in assessments], (-1, 3)),
        joint_reliability=np.reshape([each.joint for each in assessments], (-1, 3)),
        limit_reliability=np.array([each.by_limit for each in assessments]),
        statistics={text: each.interval(X) for text, each in problem.statistics.items()},
        check_points=points,
        caveats=tuple(caveats),
        warnings=tuple(warnings),
        simulated=np.full((len(X), len(problem.surrogate.outputs)), np.nan),
        derived=np.full((len(X), len(problem.surrogate.derived.formulas)), np.nan),
    )


def _cost_sd(problem: DesignProblem) -> Array:
    """The sd (objectives,) of each predicted cost over the latest runs."""
    return np.nanstd(problem.costs(problem.surrogate.X[-STARTS:]), axis=0)


def _price_of_caution(problem: DesignProblem, costs: Array, rng: np.random.Generator) -> list[str]:
    """A sentence if a much better design than that of `costs` (1, objectives) may be feasible."""
    bold = best_designs(replace(problem, is_bold=True), 0.5, rng, cycles=2)
    spread = _cost_sd(problem)
    gain = costs[0] - bold.costs.min(axis=0)
    if not (bold.feasible and (gain > NOTABLE_COST * spread).any()):
        return []
    k = int((gain - NOTABLE_COST * spread).argmax())
    objective = [*problem.options.minimize, *problem.options.maximize][k]
    return [
        f"Another design may improve '{objective}' by {gain[k]:.3g}, but the emulator is too unsure"
        " that it runs and meets the limits. Add runs with `goal: optimization`."
    ]
