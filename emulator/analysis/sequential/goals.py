"""From the goal of a sequential design to its acquisition function, and so to the next runs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emulator.analysis.calibration.options import CalibrationQuestion
from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.analysis.common import adequacy
from emulator.analysis.common.options import parse_question
from emulator.analysis.common.outputs import choose_output
from emulator.analysis.optimization.options import OptimizationOptions
from emulator.analysis.optimization.problem import DesignProblem
from emulator.analysis.risk.event import Event
from emulator.analysis.risk.maps import fields_of
from emulator.analysis.risk.options import RiskOptions
from emulator.analysis.sequential.bayesian_optimization import improve_design
from emulator.analysis.sequential.candidates import CANDIDATES, OtherRuns
from emulator.analysis.sequential.fidelity_choice import choose_fidelities
from emulator.analysis.sequential.history_waves import not_ruled_out_points
from emulator.analysis.sequential.integrated_variance import reduce_variance
from emulator.analysis.sequential.options import ANALYSIS_GOALS, GOALS
from emulator.analysis.sequential.uncertainty_reduction import refine_limit_state
from emulator.checks import limits
from emulator.checks.errors import EmulatorError, listed, suggestion
from emulator.design.distribution import InputDistribution
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.numerics.threads import one_thread


@dataclass(frozen=True, eq=False)
class BatchRequest:
    """A request for the next runs of a simulator.

    Attributes
    ----------
    surrogate, distribution
        The emulator of the runs so far, and the inputs over which to choose.
    runs, goal, output, question
        As for `emulator.propose`.
    others
        Failed and pending runs, besides the emulator's own.
    """

    surrogate: Surrogate
    distribution: InputDistribution
    runs: int
    goal: str
    output: str | None
    question: Mapping[str, Any] | None
    others: OtherRuns

    @property
    def candidate_count(self) -> int:
        """How many candidate points to choose the batch from."""
        return max(CANDIDATES, 3 * self.runs)


@one_thread()
def choose_runs(request: BatchRequest, rng: np.random.Generator) -> tuple[Array, Array]:
    """The next batch: its `Coded` points, and their fidelity levels, which are 0 without any."""
    goal = request.goal
    runs = request.runs
    if goal not in GOALS:
        raise EmulatorError(f"goal: '{goal}' is not known. {suggestion(goal, GOALS)}")
    if not 1 <= runs <= limits.BATCH_RUNS:
        raise EmulatorError(f"runs must be from 1 to {limits.BATCH_RUNS:,}, but is {runs}.")
    if (request.question is None) == (goal in ANALYSIS_GOALS):
        raise EmulatorError(
            f"`question` goes with the goals {listed(ANALYSIS_GOALS)}, and they need it."
        )
    surrogate = request.surrogate
    picks_points_too = surrogate.lower_fidelities is not None and goal == "accuracy"
    if picks_points_too:
        points = _candidates(request, max(CANDIDATES // 2, 2 * runs), rng)
    else:
        points = ACQUISITIONS[goal](request, rng)
    if surrogate.lower_fidelities is None or not len(points):
        return points, np.zeros(len(points), dtype=int)
    return choose_fidelities(
        surrogate,
        request.output,
        request.distribution,
        points,
        request.others,
        runs,
        in_order=not picks_points_too,
    )


def _candidates(request: BatchRequest, count: int, rng: np.random.Generator) -> Array:
    """Runnable points from where the inputs' runs are placed."""
    distribution = request.distribution.for_runs()
    return distribution.rounded(distribution.sample(count, rng))


def _for_accuracy(request: BatchRequest, rng: np.random.Generator) -> Array:
    """The batch that most lowers the integrated variance (ALC)."""
    candidates = _candidates(request, request.candidate_count, rng)
    return reduce_variance(
        request.surrogate,
        request.output,
        request.distribution,
        candidates,
        request.others,
        request.runs,
    )


def _for_extreme(request: BatchRequest, rng: np.random.Generator) -> Array:
    """The batch with the greatest expected improvement of one output, over all the inputs."""
    name, part = choose_output(request.surrogate, request.output, 2)
    is_derived = name in request.surrogate.derived.formulas
    if len(part.outputs) > 1 and not is_derived:
        raise EmulatorError(
            f"'{name}' is a series. To {request.goal}, name one element, such as {part.outputs[0]}."
        )
    objective = [name] if is_derived else part.outputs
    request = replace(request, distribution=request.distribution.for_choosing())
    return _improve(request, {request.goal: objective, "vary": request.distribution.names}, rng)


def _for_optimization(request: BatchRequest, rng: np.random.Generator) -> Array:
    """The batch with the greatest constrained expected improvement, for the user's question."""
    return _improve(request, request.question or {}, rng)


def _improve(request: BatchRequest, keys: Mapping[str, Any], rng: np.random.Generator) -> Array:
    """A batch by Bayesian optimisation, for these keys of an `optimization` section."""
    options = parse_question(OptimizationOptions, keys)
    problem = DesignProblem.pose(request.surrogate, request.distribution, options)
    return improve_design(problem, request.others, request.runs, rng)


def _for_risk(request: BatchRequest, rng: np.random.Generator) -> Array:
    """The batch that best settles the events' probabilities (SUR).

    The runs are dealt to the events in turn, starting from another as the training runs grow.
    """
    surrogate = request.surrogate
    distribution = request.distribution
    options = parse_question(RiskOptions, request.question or {})
    options.refuse_optimum()
    options = options.spelt_for(distribution, surrogate.names)
    options.check(distribution, surrogate.names)
    held = options.held(distribution)
    asked = [Event.of(surrogate, distribution, text, held) for text in options.events.values()]
    events = [event for event in asked if not fields_of(event)]
    if not events:
        # A map of chances has a limit state in every cell, so it needs accuracy everywhere.
        return _for_accuracy(replace(request, output=min(fields_of(asked[0]))), rng)
    counts = np.bincount((len(surrogate.X) + np.arange(request.runs)) % len(events))
    others = request.others
    for event, count in zip(events, counts, strict=False):
        if count:
            batch = refine_limit_state(event, others, count, rng)
            others = others._replace(pending=np.vstack([others.pending, batch]))
    return others.pending[len(request.others.pending) :]


def _for_calibration(request: BatchRequest, rng: np.random.Generator) -> Array:
    """A wave of history matching: ALC for the measured outputs, among points not ruled out."""
    if request.distribution.held:
        raise EmulatorError(
            "at: a wave of history matching runs at the measured settings. Leave `at` out."
        )
    question = parse_question(CalibrationQuestion, request.question or {})
    posterior = CalibrationPosterior.pose(request.surrogate, request.distribution, question)
    adequacy.warn_caller(posterior.observations.warnings)
    candidates = not_ruled_out_points(posterior, request.candidate_count, rng)
    measured = posterior.measured_surrogate
    return reduce_variance(
        measured, None, request.distribution, candidates, request.others, request.runs
    )


ACQUISITIONS: dict[str, Callable[[BatchRequest, np.random.Generator], Array]] = {
    "accuracy": _for_accuracy,
    "minimize": _for_extreme,
    "maximize": _for_extreme,
    "optimization": _for_optimization,
    "risk": _for_risk,
    "calibration": _for_calibration,
}
