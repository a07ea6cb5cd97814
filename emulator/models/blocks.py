"""Fitting each block of outputs: one output, or many by their principal components."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.models.catalogue import BASELINES
from emulator.models.data.runs import too_few
from emulator.models.regressors.components import Components, Expansion, expand
from emulator.models.regressors.interface import Constant, Fitted
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform
from emulator.models.surrogate import Block
from emulator.numerics.arrays import Array
from emulator.storage.archive import import_object


@dataclass(frozen=True, eq=False)
class Plan:
    """Some outputs to fit together. The masks are of all the runs.

    known: the runs that have all these outputs.
    doubted: those to keep out of the principal components. `gross` ones cannot be taken back.
    """

    name: str
    columns: Array
    reduce: bool
    is_series: bool
    known: Array
    candidates: Array
    gross: Array

    @classmethod
    def of(cls, Y: Array, name: str, columns: list[int], reduce: bool, is_series: bool) -> Plan:
        """A plan that doubts no run."""
        known = np.isfinite(Y[:, columns]).all(axis=1)
        none = np.zeros(len(Y), dtype=bool)
        reduce = reduce and bool(known.sum() >= limits.FEWEST_RUNS)
        return cls(name, np.array(columns), reduce, is_series, np.asarray(known), none, none)


def fit_blocks(whole: Problem, plans: list[Plan]) -> tuple[list[Block], Array, list[str]]:
    """The blocks, the floors and ceilings (2, outputs) that their fits found, and warnings.

    `whole` has all the runs and all the outputs: its y and G have an axis for those.
    """
    Y = whole.y
    warnings = []
    bounds = np.repeat([[-np.inf], [np.inf]], Y.shape[1], axis=1)
    plans = [_screened(whole, plan) for plan in plans]
    posed = [_problems(whole, plan) for plan in plans]
    results = iter(_fit_all([p for problems, _ in posed for p in problems]))
    blocks = []
    for plan, (problems, expansion) in zip(plans, posed, strict=True):
        fits = [next(results) for _ in problems]
        if expansion is None:
            bounds[:, plan.columns[0]] = fits[0].floor, fits[0].ceiling
        warnings += [f"{plan.name}: {warning}" for fit in fits for warning in fit.warnings]
        blocks.append(_reviewed(whole, plan, _block(plan, fits, expansion)))
    return blocks, bounds, warnings


def _screened(whole: Problem, plan: Plan) -> Plan:
    if not (plan.reduce and whole.options.rejects_outliers and whole.U.shape[1]):
        return plan
    from emulator.models.automatic.outlier_rejection import screen_outliers_jointly

    masks = np.zeros((2, len(whole.y)), dtype=bool)
    some = replace(whole.take(plan.known), G=None, lower_fidelities=())
    masks[:, plan.known] = screen_outliers_jointly(some, some.y[:, plan.columns])
    return replace(plan, candidates=masks[0], gross=masks[1])


def _reviewed(whole: Problem, plan: Plan, block: Block) -> Block:
    """The block, fitted again with any doubted runs that it does not contradict."""
    rows = np.flatnonzero(plan.candidates & ~plan.gross)
    if not len(rows) or not isinstance(block.part, Components):
        return block
    from emulator.models.automatic.outlier_rejection import contradicted_by_components

    candidates = plan.candidates.copy()
    candidates[rows] = contradicted_by_components(
        block.part, whole.U[rows], whole.y[rows][:, plan.columns]
    )
    if candidates[rows].all():
        return block
    plan = replace(plan, candidates=candidates)
    problems, expansion = _problems(whole, plan)
    return _block(plan, _fit_all(problems), expansion)


def _problems(whole: Problem, plan: Plan) -> tuple[list[Problem], Expansion | None]:
    """A problem for the output, or for each principal component."""
    levels = [p.take(np.isfinite(p.y[:, plan.columns].sum(axis=1))) for p in whole.lower_fidelities]
    levels.append(whole.take(plan.known & ~plan.candidates))
    values = [level.y[:, plan.columns] for level in levels]
    slopes = [None if p.G is None else p.G[:, plan.columns] for p in levels]
    expansion = None
    if plan.reduce:
        # All the levels share one basis, so that each score is the same thing at each.
        expansion, scores = expand(Y := np.vstack(values), whole.options.components, plan.is_series)
        values = np.split(scores, np.cumsum([len(v) for v in values])[:-1])
        if any(G is not None for G in slopes):
            projection = (
                np.linalg.lstsq((Y - expansion.centre) / (sd := Y.std(axis=0) + 1e-300), scores)[
                    0
                ].T
                / sd
            )
            slopes = [None if G is None else projection @ G for G in slopes]

    def problem(k: int) -> Problem:
        own = [
            replace(p, y=y[:, k], G=_if_any(G, k), is_component=plan.reduce, lower_fidelities=())
            for p, y, G in zip(levels, values, slopes, strict=True)
        ]
        return replace(own[-1], lower_fidelities=tuple(own[:-1]))

    return [problem(k) for k in range(values[-1].shape[1])], expansion


def _if_any(G: Array | None, k: int) -> Array | None:
    return G[:, k] if G is not None and np.isfinite(G[:, k]).any() else None


def _block(plan: Plan, fits: list[Fitted], expansion: Expansion | None) -> Block:
    candidates = plan.candidates.copy()
    if expansion is None:
        candidates[np.flatnonzero(plan.known)[list(fits[0].suspects)]] = True
    used = plan.known & ~candidates
    rows = tuple(np.flatnonzero(candidates).tolist())
    singly = [Block(plan.name, plan.columns, used, fit.regressor, rows) for fit in fits]
    if failed := [block for block in singly if block.failed]:
        return replace(failed[0], suspects=())
    if expansion is None:
        return singly[0]
    return replace(singly[0], part=Components(expansion, tuple(fit.regressor for fit in fits)))


def _fit_one(problem: Problem) -> Fitted:
    """A model of one output, or NaN with the reason, so that the other outputs can finish."""
    y = problem.y
    try:
        if len(y) < limits.FEWEST_RUNS:
            raise EmulatorError(too_few(len(y)))
        if (
            constant := Constant.of(y)
            if problem.sd is None and not problem.lower_fidelities
            else None
        ):
            return Fitted(constant)
        # Imported on use, so that a baseline does not wait for the compiled loops.
        baseline = BASELINES.get(problem.options.type)
        place = (
            baseline.fit
            if baseline
            else "models.automatic.outlier_rejection:fit_rejecting_outliers"
        )
        place = "models.multifidelity.fit:fit_multifidelity" if problem.lower_fidelities else place
        made = import_object(place)(problem)
        return made if isinstance(made, Fitted) else Fitted(made)
    except (EmulatorError, np.linalg.LinAlgError) as error:
        return Fitted(Constant(Transform(), (str(error),), np.nan))


def _fit_all(problems: list[Problem]) -> list[Fitted]:
    """Fit each problem: in other processes, where the work outweighs starting them."""
    options = problems[0].options
    runs = len(problems[0].y)
    if options.type == "gp" and len(problems) > 1 and runs <= 20_000:
        import joblib

        from emulator.numerics.threads import thread_count

        workers = min(thread_count(), len(problems))
        if workers > 1 and (runs * len(problems) >= 1000 or options.inference == "mcmc"):
            return joblib.Parallel(workers, max_nbytes=None)(
                map(joblib.delayed(_fit_one), problems)
            )
    return [_fit_one(problem) for problem in problems]
