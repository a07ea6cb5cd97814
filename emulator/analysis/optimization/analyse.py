"""`emulator.optimize`, and the same analysis as a study runs it and confirms it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emulator.analysis.common import adequacy
from emulator.analysis.common.context import Outcome, ResultTable, StudyContext
from emulator.analysis.common.inputs import DeclaredInputs, input_distribution
from emulator.analysis.common.options import parse_question
from emulator.analysis.optimization.differential_evolution import spread_along_front
from emulator.analysis.optimization.optimum import Optimum, find_optimum
from emulator.analysis.optimization.options import OptimizationOptions
from emulator.analysis.optimization.problem import DesignProblem
from emulator.models.data.runs import Runs
from emulator.models.model import Model, surrogate_of
from emulator.numerics.arrays import Array


def optimize(
    model: Model,
    minimize: str | Sequence[str] = (),
    maximize: str | Sequence[str] = (),
    *,
    subject_to: str | Sequence[str] = (),
    vary: Sequence[str] | None = None,
    reliability: float | None = None,
    inputs: DeclaredInputs | None = None,
    seed: int = 1,
) -> dict[str, list[Any]]:
    """Find the best design on the emulator; or with several objectives, the Pareto front.

    Each limit must hold with 95% confidence under the emulator's uncertainty. With `reliability`,
    this is reliability-based design optimisation, by SORA.

    Parameters
    ----------
    model
        A fitted emulator.
    minimize, maximize
        The objectives: outputs, inputs or formulas of them.
    subject_to
        Limits on outputs and inputs, such as "stress <= 250".
    vary
        The design variables. Left out, they are the inputs with no distribution. The others
        scatter, and objectives are taken at their medians.
    reliability
        The probability with which each limit must hold under that scatter.
    inputs
        Ranges and distributions by name, with the keys of the study file. Other inputs are as they
        were declared for the fit, or else range over the runs.
    seed
        Seeds the search.

    Returns
    -------
    dict
        Columns with a row for each design: the inputs, and `NAME_mean`, `NAME_lower` and
        `NAME_upper` for each output. `reliability` adds the weakest limit's, with its interval. If
        no design is feasible, the row is the nearest miss, and a column `feasible` is False.

    Examples
    --------
    >>> import emulator, numpy as np
    >>> x = np.linspace(1, 5, 9)
    >>> model = emulator.fit({"width": x}, {"stress": 10 - 2 * x}, type="linear")
    >>> best = emulator.optimize(model, minimize="width", subject_to="stress <= 4")
    >>> round(best["width"][0], 2), round(best["stress_mean"][0], 2)
    (3.0, 4.0)
    """
    surrogate = surrogate_of(model)
    keys = {
        "minimize": minimize,
        "maximize": maximize,
        "subject_to": subject_to,
        "vary": vary,
        "reliability": reliability,
    }
    options = parse_question(OptimizationOptions, keys)
    problem = DesignProblem.pose(surrogate, input_distribution(surrogate, inputs), options)
    optimum = find_optimum(problem, np.random.default_rng(seed))
    adequacy.warn_caller(optimum.warnings)
    return _columns(problem, optimum)


def run(context: StudyContext, options: OptimizationOptions) -> Outcome:
    """A study's optimisation, up to the confirming runs. Its result is an `Optimum`.

    The designs to run are the best compromise and a front's two ends, unless they have been run.
    """
    optimum = find_optimum(_pose(context, options), np.random.default_rng(context.seed))
    rows = dict.fromkeys([optimum.compromise, *spread_along_front(optimum.costs, 2)])
    new = [row for row in rows if _find_row(context.surrogate.X, optimum.X[row]) is None]
    return Outcome(optimum, points_to_run=optimum.X[new])


def confirm(
    context: StudyContext, options: OptimizationOptions, optimum: Optimum, runs: Runs | None
) -> Outcome:
    """Set the simulator's values beside an optimum's predictions, and warn if they break a limit.

    The values are from any confirming `runs`, and from training runs at the very same designs.
    """
    problem = _pose(context, options)
    surrogate = context.surrogate
    X = surrogate.X
    Y = surrogate.Y
    warnings = list(optimum.warnings)
    if runs is not None:
        no_values = np.full((len(runs), Y.shape[1]), np.nan)
        X = np.vstack([X, runs.X])
        Y = np.vstack([Y, runs.Y if runs.outputs == surrogate.outputs else no_values])
        if runs.failures:
            warnings.append(f"The run of a chosen design failed: {runs.failures[0].reason}")
    simulated = optimum.simulated.copy()
    for k, design in enumerate(optimum.X):
        if (row := _find_row(X, design)) is not None:
            simulated[k] = Y[row]
    if optimum.feasible:
        warnings += _broken_limit_warnings(problem, optimum.X, simulated)
    columns = _columns(problem, optimum)
    if context.has_simulator or np.isfinite(simulated).any():
        columns |= dict(zip(surrogate.outputs, simulated.T.tolist(), strict=True))
    table = ResultTable(list(columns), zip(*columns.values(), strict=True))
    result = replace(optimum, warnings=tuple(warnings), simulated=simulated)
    return Outcome(result, {"table": table}, warnings)


def _pose(context: StudyContext, options: OptimizationOptions) -> DesignProblem:
    """A study's design problem."""
    return DesignProblem.pose(context.surrogate, input_distribution(context.surrogate), options)


def _find_row(X: Array, point: Array) -> int | None:
    """The first row of X that equals a point exactly, if any does."""
    rows = np.flatnonzero(np.equal(X, point).all(axis=1))
    return int(rows[0]) if len(rows) else None


def _broken_limit_warnings(problem: DesignProblem, X: Array, Y: Array) -> list[str]:
    """A sentence for each limit that the simulator's outputs Y break at any of the designs X."""
    warnings = []
    for text, limit in zip(problem.options.subject_to, problem.limits, strict=True):
        values = Y[:, [problem.surrogate.outputs.index(name) for name in limit.outputs]]
        was_run = np.isfinite(values).all(axis=1)
        if (was_run & (limit.margins(X, values)[0] < 0)).any():
            warnings.append(
                f"When run, a chosen design broke '{text}'. Add runs with `goal: optimization`."
            )
    return warnings


def _columns(problem: DesignProblem, optimum: Optimum) -> dict[str, list[Any]]:
    """An optimum as columns by name: its inputs, its predicted outputs and any reliability."""
    columns = problem.distribution.typed(optimum.X)
    prediction = problem.surrogate.predict(optimum.X, noise=False)
    for k, name in enumerate(problem.surrogate.outputs):
        columns[f"{name}_mean"] = prediction.mean[:, k].tolist()
        columns[f"{name}_lower"] = prediction.lower[:, k].tolist()
        columns[f"{name}_upper"] = prediction.upper[:, k].tolist()
    if len(optimum.reliability):
        names = ("reliability", "reliability_lower", "reliability_upper")
        columns |= dict(zip(names, optimum.reliability.T.tolist(), strict=True))
    if not optimum.feasible:
        columns["feasible"] = [False]
    return columns
