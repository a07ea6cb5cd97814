"""`emulator.optimize`, and the same analysis as a study runs it and confirms it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emulator.analysis.common import adequacy
from emulator.analysis.common.context import Outcome, ResultTable, StudyContext
from emulator.analysis.common.inputs import (
    DeclaredCorrelations,
    DeclaredInputs,
    declaring,
    input_distribution,
)
from emulator.analysis.common.options import parse_question
from emulator.analysis.optimization import confirmation
from emulator.analysis.optimization.differential_evolution import spread_along_front
from emulator.analysis.optimization.optimum import Optimum, find_optimum
from emulator.analysis.optimization.options import OptimizationOptions
from emulator.analysis.optimization.problem import DesignProblem
from emulator.models.data.runs import Runs
from emulator.models.derived.quantities import as_seen
from emulator.models.model import Model, surrogate_of


def optimize(
    model: Model,
    minimize: str | Sequence[str] = (),
    maximize: str | Sequence[str] = (),
    *,
    subject_to: str | Sequence[str] = (),
    vary: Sequence[str] | None = None,
    reliability: float | None = None,
    inputs: DeclaredInputs | None = None,
    constraints: str | Sequence[str] | None = None,
    correlations: DeclaredCorrelations | None = None,
    derived: Mapping[str, str] | None = None,
    seed: int = 1,
) -> dict[str, list[Any]]:
    """Find the best design on the emulator; or with several objectives, the Pareto front.

    The limits must hold across the emulator's 95% interval. With `reliability`, this is
    reliability-based design optimisation, and the design is then checked by a new sample.

    Parameters
    ----------
    model
        A fitted emulator.
    minimize, maximize
        The objectives: outputs, inputs or formulas of them. For a robust design, these and the
        limits may take `expected(f)`, `sd(f)` and `quantile(f, 0.99)` over the scatter.
    subject_to
        Limits on outputs and inputs, such as "stress <= 250". An equality, such as "f == 1", is a
        target, which the central prediction meets.
    vary
        The design variables. Left out, they are the inputs with no distribution. The others
        scatter, and objectives are taken at their medians. One with a `tolerance` scatters about
        the value that is chosen.
    reliability
        The probability with which each limit must hold under that scatter.
    inputs
        Ranges and distributions by name, with the keys of the study file. Other inputs are as they
        were declared for the fit, or else range over the runs.
    constraints
        Conditions on the inputs, besides the model's own.
    correlations, derived
        Correlations of inputs and derived quantities, as for `emulator.fit`, besides its own.
    seed
        Seeds the search.

    Returns
    -------
    dict
        Columns with a row for each design: the inputs, and `NAME_mean`, `NAME_lower` and
        `NAME_upper` for each output, derived quantity and statistic. `reliability` adds the weakest
        limit's, with its interval. Several limits add `joint_reliability`, and `reliability_1` and
        so on for each. If no feasible design is found, the row is the nearest miss. For that, or a
        design that fails its check, a column `feasible` is False and a column `check` says why.

    Examples
    --------
    >>> import emulator, numpy as np
    >>> x = np.linspace(1, 5, 9)
    >>> model = emulator.fit({"width": x}, {"stress": 10 - 2 * x}, type="linear")
    >>> best = emulator.optimize(model, minimize="width", subject_to="stress <= 4")
    >>> round(best["width"][0], 2), round(best["stress_mean"][0], 2)
    (3.0, 4.0)
    """
    surrogate = declaring(surrogate_of(model), correlations, derived)
    keys = {
        "minimize": minimize,
        "maximize": maximize,
        "subject_to": subject_to,
        "vary": vary,
        "reliability": reliability,
    }
    options = parse_question(OptimizationOptions, keys)
    distribution = input_distribution(surrogate, inputs, constraints)
    problem = DesignProblem.pose(surrogate, distribution, options)
    optimum = find_optimum(problem, np.random.default_rng(seed))
    adequacy.warn_caller(optimum.warnings)
    return _columns(problem, optimum)


def run(context: StudyContext, options: OptimizationOptions) -> Outcome:
    """A study's optimisation, up to the confirming runs. Its result is an `Optimum`.

    The points to run are the best compromise, a front's two ends, and the points at which the
    compromise's limits are nearest to failing, unless they have been run.
    """
    optimum = find_optimum(_pose(context, options), np.random.default_rng(context.seed))
    rows = [optimum.compromise, *spread_along_front(optimum.costs, 2)]
    points = np.vstack([optimum.X[rows], *(optimum.check_points if optimum.feasible else ())])
    first_seen = np.sort(np.unique(points, axis=0, return_index=True)[1])
    new = [k for k in first_seen if confirmation.find_row(context.surrogate.X, points[k]) is None]
    return Outcome(optimum, points_to_run=points[new])


def confirm(
    context: StudyContext, options: OptimizationOptions, optimum: Optimum, runs: Runs | None
) -> Outcome:
    """Check an optimum against the simulator's own values, and make its table."""
    problem = _pose(context, options)
    result = confirmation.confirmed(problem, optimum, runs)
    columns = _columns(problem, result)
    if context.has_simulator or np.isfinite(result.simulated).any():
        check = columns.pop("check", None)
        by_quantity = np.hstack([result.simulated, result.derived]).T.tolist()
        simulated = zip(problem.surrogate.quantities, by_quantity, strict=True)
        columns |= {name: values for name, values in simulated if name in problem.shown}
        if check:
            columns["check"] = check
    table = ResultTable(list(columns), zip(*columns.values(), strict=True))
    return Outcome(result, {"table": table}, result.warnings)


def _pose(context: StudyContext, options: OptimizationOptions) -> DesignProblem:
    """A study's design problem."""
    return DesignProblem.pose(context.surrogate, input_distribution(context.surrogate), options)


def _columns(problem: DesignProblem, optimum: Optimum) -> dict[str, list[Any]]:
    """An optimum as columns by name: its inputs, its predicted outputs and any reliability."""
    columns = problem.space.typed(optimum.X)
    seen = as_seen(problem.surrogate)
    prediction = seen.predict(optimum.X, noise=False)
    position = {name: k for k, name in enumerate(seen.outputs)}
    for name in problem.shown:
        k = position[name]
        columns[f"{name}_mean"] = prediction.mean[:, k].tolist()
        columns[f"{name}_lower"] = prediction.lower[:, k].tolist()
        columns[f"{name}_upper"] = prediction.upper[:, k].tolist()
    for text, values in optimum.statistics.items():
        names = (f"{text}_mean", f"{text}_lower", f"{text}_upper")
        columns |= dict(zip(names, values.T.tolist(), strict=True))
    reliabilities = {"reliability": optimum.reliability}
    if problem.options.reliability and len(problem.limits) > 1:
        reliabilities["joint_reliability"] = optimum.joint_reliability
        for k in problem.chance_limits:
            reliabilities[f"reliability_{k + 1}"] = optimum.limit_reliability[:, k]
    for name, values in reliabilities.items() if problem.options.reliability else ():
        names = (name, f"{name}_lower", f"{name}_upper")
        columns |= dict(zip(names, values.T.tolist(), strict=True))
    if any(optimum.failed_checks):
        columns["feasible"] = [not reason for reason in optimum.failed_checks]
        columns["check"] = [f"Failed: {x}." if x else "Passed." for x in optimum.failed_checks]
    return columns
