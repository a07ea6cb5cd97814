"""Checking an optimum against runs of the simulator at its designs and its most probable points."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emulator.analysis.optimization import checks
from emulator.analysis.optimization.optimum import LITTLE_TO_SPARE, Optimum
from emulator.analysis.optimization.problem import DesignProblem
from emulator.checks.errors import listed
from emulator.models.data.runs import Runs
from emulator.models.derived.ingredients import Ingredients
from emulator.models.derived.quantities import with_derived
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec

# A run belies a prediction if it lies outside the interval of this probability,
SURPRISE_LEVEL = 0.999
# and misses it by this share of the output's sd over the runs.
LEAST_MISS = 0.05
# A field belies its prediction if this share of the cells in the question do.
SURPRISING_CELLS = 0.1


def find_row(X: Array, point: Array) -> int | None:
    """The first row of X that equals a point exactly, if any does."""
    rows = np.flatnonzero(np.equal(X, point).all(axis=1))
    return int(rows[0]) if len(rows) else None


def confirmed(problem: DesignProblem, optimum: Optimum, runs: Runs | None) -> Optimum:
    """An optimum with the simulator's values, and with a failed check wherever they belie it.

    The values are from any confirming `runs`, and from training runs at the very same points.
    """
    surrogate = problem.surrogate
    X = surrogate.X
    Y = surrogate.Y
    if surrogate.fields:
        # A model keeps only an approximation of its runs' whole fields.
        X, Y = X[:0], Y[:0]
        runs = runs and runs.with_columns(surrogate.outputs)
    if runs is not None:
        no_values = np.full((len(runs), Y.shape[1]), np.nan)
        X = np.vstack([X, runs.X])
        Y = np.vstack([Y, runs.Y if runs.outputs == surrogate.outputs else no_values])
    cause = f" ({runs.failures[0].reason})" if runs is not None and runs.failures else ""

    of_runs = with_derived(surrogate, X, Y)[:, Y.shape[1] :]
    if runs is not None and runs.fields and surrogate.derived.formulas:
        exact = Ingredients(surrogate, list(surrogate.derived.formulas)).in_runs(X, Y, runs.fields)
        of_runs = np.column_stack(list(exact.values()))
    simulated = optimum.simulated.copy()
    derived = with_derived(surrogate, optimum.X, simulated)[:, Y.shape[1] :]
    reasons = [""] * len(optimum.X)
    for k, design in enumerate(optimum.X):
        if (row := find_row(X, design)) is not None:
            simulated[k] = Y[row]
            derived[k] = of_runs[row]
            reasons[k] = _fault_at_design(problem, X[[row]], Y[[row]], cause)
    if problem.options.reliability and not reasons[optimum.compromise]:
        reasons[optimum.compromise] = _fault_at_check_points(problem, optimum, X, Y, cause)
    if not optimum.feasible:
        return replace(optimum, simulated=simulated, derived=derived)
    warnings = [
        f"Do not rely on {'this design' if k == optimum.compromise else f'row {k + 1}'}: {reason}."
        " Add runs with `goal: optimization`."
        for k, reason in enumerate(reasons)
        if reason
    ]
    best = [optimum.compromise]
    limits = problem.all_limits
    was_run = np.isfinite(simulated[best][:, limits.columns]).all()
    is_seen_to_hold = was_run and not checks.is_broken(limits, optimum.X[best], simulated[best])
    warnings += [x for x in optimum.warnings if not (is_seen_to_hold and x == LITTLE_TO_SPARE)]
    failed = [old or new for old, new in zip(optimum.failed_checks, reasons, strict=True)]
    return replace(
        optimum,
        failed_checks=tuple(failed),
        warnings=tuple(warnings),
        simulated=simulated,
        derived=derived,
    )


def _fault_at_design(problem: DesignProblem, X: Array, Y: Array, cause: str) -> str:
    """What a run X (1, inputs) of a design shows to be wrong with it, as a clause; or ""."""
    outputs = problem.surrogate.outputs
    if np.isnan(Y).all() or np.isnan(Y[0, [outputs.index(x) for x in problem.outputs]]).any():
        return f"its own run failed{cause}"
    surprising = surprising_outputs(problem.surrogate, X, Y)
    broken = checks.broken_limits(problem, X, Y, checks.TARGET_MISS)
    if broken and not _may_be_noise(problem, surprising):
        return f"when run, it broke {listed(map(repr, broken))}"
    named = [x for objective in problem.objectives for x in objective.outputs if x in surprising]
    if named:
        fields = problem.surrogate.fields
        named = [owner if (owner := OutputSpec.owner_of(x)) in fields else x for x in named]
        return (
            f"when run, its {listed(dict.fromkeys(named))} lay far outside the predicted interval"
        )
    return ""


def _fault_at_check_points(
    problem: DesignProblem, optimum: Optimum, X: Array, Y: Array, cause: str
) -> str:
    """What runs at the points where limits are nearest to failing show to be wrong; or "".

    That is a crash; or a broken limit that was predicted to hold there, unless noise explains it.
    """
    limits = zip(problem.options.subject_to, problem.limits, optimum.check_points, strict=True)
    for text, limit, points in limits:
        for row in (find_row(X, point) for point in points):
            if row is None:
                continue
            where = f"where '{text}' is nearest to failing"
            if np.isnan(Y[row]).all() or np.isnan(Y[row, limit.columns]).any():
                return f"its run failed {where}{cause}"
            was_expected_to_hold = limit.central(X[[row]])[0] >= 0
            is_noise = _may_be_noise(
                problem, surprising_outputs(problem.surrogate, X[[row]], Y[[row]])
            )
            if (
                was_expected_to_hold
                and checks.is_broken(limit, X[[row]], Y[[row]])
                and not is_noise
            ):
                return f"when run {where}, it broke that limit"
    return ""


def surprising_outputs(surrogate: Surrogate, X: Array, Y: Array) -> set[str]:
    """The outputs of a run X (1, inputs) whose values Y belie the emulator's prediction."""
    prediction = surrogate.predict(X, level=SURPRISE_LEVEL)
    is_outside = (prediction.lower > Y) | (prediction.upper < Y)
    matters = np.abs(Y - prediction.mean) > LEAST_MISS * np.nanstd(surrogate.Y, axis=0)
    is_surprising = is_outside & matters
    for spec in surrogate.output_specs if surrogate.fields else ():
        # Among many cells, a few lie outside by chance.
        if spec.layout and is_surprising[:, spec.columns].mean() < SURPRISING_CELLS:
            is_surprising[:, spec.columns] = False
    return {surrogate.outputs[k] for k in np.flatnonzero(is_surprising)}


def _may_be_noise(problem: DesignProblem, surprising: set[str]) -> bool:
    """Whether random noise may explain a run that broke a limit: it has some, and no surprise."""
    limits = problem.all_limits
    return bool(limits.output_draws.noise_axes) and surprising.isdisjoint(limits.outputs)
