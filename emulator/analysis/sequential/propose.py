"""`emulator.propose`: from a goal to the next points."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from emulator.analysis.calibration.observations import pose
from emulator.analysis.common.adequacy import (
    Declared,
    choose_subject,
    space_of,
    warn,
    warnings_about_ties,
)
from emulator.analysis.common.limit_state import names_of
from emulator.analysis.common.options import Optimization, Risk, Texts, parse_question
from emulator.analysis.optimization.optimize import Designing
from emulator.analysis.risk.failure_probability import Event
from emulator.analysis.sequential.candidates import (
    CANDIDATES,
    unused,
)
from emulator.analysis.sequential.expected_improvement import for_optimization
from emulator.analysis.sequential.fidelity_choice import with_levels
from emulator.analysis.sequential.history_waves import plausible_points
from emulator.analysis.sequential.integrated_variance import for_accuracy
from emulator.analysis.sequential.uncertainty_reduction import for_event
from emulator.checks import limits
from emulator.checks.errors import EmulatorError, counted, listed, suggestion
from emulator.checks.schema import Section
from emulator.design.digits import shortened
from emulator.design.marginals import Space, typed
from emulator.models.fidelity_router import FidelityRouter
from emulator.models.model import Model, surrogate_of
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.numerics.threads import one_thread

GOALS = ("accuracy", "minimize", "maximize", "optimization", "risk", "calibration")


def propose(
    model: Model,
    runs: int = 1,
    *,
    goal: str = "accuracy",
    output: str | None = None,
    inputs: Declared = None,
    failed: Any = None,
    question: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> dict[str, list[Any]]:
    """Distinct new points, as a column for each input. A small discrete space may give fewer.

    With fidelities, each run's level is chosen too.

    goal: `accuracy` lowers the integrated variance most, of `output` or else of all outputs.
        `minimize` and `maximize` use the expected improvement of `output`.
    inputs: ranges by name, in the study file's words, where the model's own will not do.
    failed: points at which the simulator failed, to keep away from.
    question: for the goals `optimization`, `risk` and `calibration`, the keys of that section of
        the study file.
    """
    surrogate = surrogate_of(model)
    space = space_of(surrogate, inputs)
    avoid = (
        np.empty((0, len(space))) if failed is None else FidelityRouter(surrogate).read(failed)[0]
    )
    values, level = choose_runs(
        surrogate, space, runs, goal, output, avoid, np.random.default_rng(seed), question
    )
    warn(warnings_about_ties(surrogate, space, "These points may be such combinations."))
    warn(shortfall(len(values), runs))
    columns = list(typed(space, values).items())
    if surrogate.lower_fidelities:
        f = surrogate.lower_fidelities.fidelity
        columns.insert(f.position, (f.name, [f.levels[k] for k in level]))
    return dict(columns)


def shortfall(found: int, asked: int) -> list[str]:
    """A sentence if a discrete space has fewer new points than were asked for."""
    fact = (
        f"{counted(asked, 'run')} were asked for, but only {found:,} of the possible points have"
        " not been run."
    )
    return [f"{fact} Widen the inputs' ranges for more."] * (found < asked)


@one_thread()
def choose_runs(
    model: Surrogate,
    space: Space,
    runs: int,
    goal: str,
    output: str | None,
    failed: Array,
    rng: np.random.Generator,
    question: Mapping[str, Any] | None = None,
) -> tuple[Array, Array]:
    """`propose`, as `Coded` values and their levels."""
    if goal not in GOALS:
        raise EmulatorError(f"goal: '{goal}' is not known. {suggestion(goal, GOALS)}")
    if not 1 <= runs <= limits.BATCH_RUNS:
        raise EmulatorError(f"runs must be from 1 to {limits.BATCH_RUNS:,}, but is {runs}.")
    if (question is None) == (goal in GOALS[3:]):
        raise EmulatorError(
            f"`question` goes with the goals {listed(GOALS[3:])}, and they need it."
        )
    if model.lower_fidelities and goal == "accuracy":
        points = shortened(
            space, model.constraints.points(space, max(CANDIDATES // 2, 2 * runs), rng)
        )
        return with_levels(model, output, points, failed, runs, settled=False)
    points = _points(model, space, runs, goal, output, failed, rng, question)
    if model.lower_fidelities and len(points):
        return with_levels(model, output, points, failed, runs, settled=True)
    return points, np.zeros(len(points), dtype=int)


def _points(
    model: Surrogate,
    space: Space,
    runs: int,
    goal: str,
    output: str | None,
    failed: Array,
    rng: np.random.Generator,
    question: Mapping[str, Any] | None,
) -> Array:
    count = max(CANDIDATES, 3 * runs)
    question = dict(question or {})
    if goal == "accuracy":
        points = shortened(space, model.constraints.points(space, count, rng))
        return for_accuracy(model, output, points, failed, runs)
    if goal == "calibration":
        asked = parse_question(_Measurements, question)
        problem = pose(
            model, space, asked.observations, asked.parameters, asked.noise, asked.discrepancy
        )[0]
        measured = model.select([model.outputs[k] for f in problem.fields for k in f.columns])
        return for_accuracy(
            measured, None, plausible_points(problem, space, count, rng), failed, runs
        )
    if goal == "risk":
        return _for_events(model, space, parse_question(Risk, question), failed, runs, rng)
    if goal != "optimization":
        name, part = choose_subject(model, output, 2)
        if len(part.outputs) > 1:
            raise EmulatorError(
                f"'{name}' is a series. To {goal}, name one element, such as {part.outputs[0]}."
            )
        question = {goal: part.outputs, "vary": list(space)}
    return for_optimization(
        Designing(model, space, parse_question(Optimization, question)), failed, runs, rng
    )


class _Measurements(Section):
    observations: Any
    parameters: Texts
    noise: Any = "auto"
    discrepancy: bool = False


def _for_events(
    model: Surrogate, space: Space, asked: Risk, failed: Array, runs: int, rng: np.random.Generator
) -> Array:
    """The runs are shared among the events, and a different one is first as the runs grow."""
    if asked.at == "optimum":
        raise EmulatorError("at: give the design's values, as `emulator.optimize` finds them.")
    asked.check(space, names_of(model), model.constraints.levels(space))
    texts = list(asked.events.values())
    counts = np.bincount((len(model.X) + np.arange(runs)) % len(texts))
    events = [
        (Event.of(model, space, t, asked.held(space)), n)
        for t, n in zip(texts, counts, strict=False)
        if n
    ]
    X = np.vstack([for_event(event, failed, count, rng) for event, count in events])
    return X[unused(X)] if len(X) else X
