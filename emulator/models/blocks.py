"""Fitting each block of outputs: a single output, or many by their principal components.

Throughout, `all_outputs` is the `Problem` of every run and every output, so its y and G have an
axis for the outputs. It is split into scalar problems, one for each output or component score.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.models.block_plan import BlockPlan
from emulator.models.catalogue import BASELINES
from emulator.models.data.runs import too_few_runs_message
from emulator.models.options import Options
from emulator.models.regressors.components import AUTO_SHARE, Components, Expansion, expand
from emulator.models.regressors.interface import Constant, Fitted
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.resting import find_limits, latent_values
from emulator.models.regressors.settings import FitSettings
from emulator.models.regressors.transform import Transform
from emulator.models.surrogate import Block
from emulator.numerics.arrays import Array
from emulator.numerics.progress import tracked
from emulator.storage.archive import import_object

# Below this many runs times scalar problems, starting other processes costs more than it saves.
MIN_PARALLEL_VALUES = 1000
# Above this many runs, the scalar problems are fitted one after another, in this process.
MAX_PARALLEL_RUNS = 20_000
# Only so many of a series' components get the whole ensemble.
LEADING_COMPONENTS = 4


class FittedBlocks(NamedTuple):
    """The result of fitting all of a model's outputs.

    Attributes
    ----------
    blocks
        The fitted block for each plan.
    censoring_limits
        (2, outputs): the floor and ceiling at which each output was found to be censored, or
        infinite where it was not.
    warnings
        The fits' warnings, each starting with its block's name.
    """

    blocks: list[Block]
    censoring_limits: Array
    warnings: list[str]


def fit_blocks(all_outputs: Problem, plans: list[BlockPlan], bounds: Array) -> FittedBlocks:
    """Fit a regressor to each planned block of outputs, in parallel where that pays.

    `bounds` (2, outputs) are those that the user declared.
    """
    plans = [_screen_outliers(all_outputs, plan) for plan in plans]
    plans = [_with_limits(all_outputs, plan, bounds) for plan in plans]
    split = [_scalar_problems(all_outputs, plan) for plan in plans]
    # All the blocks' problems go in one batch, so that they can share the workers.
    all_fits = iter(_fit_all([problem for problems, _ in split for problem in problems]))
    blocks = []
    censoring_limits = np.repeat([[-np.inf], [np.inf]], all_outputs.y.shape[1], axis=1)
    warnings = []
    for plan, (problems, expansion) in zip(plans, split, strict=True):
        fits = [next(all_fits) for _ in problems]
        if expansion is None:
            censoring_limits[:, plan.columns[0]] = fits[0].floor, fits[0].ceiling
        else:
            censoring_limits[:, plan.columns] = np.reshape(plan.limits, (2, 1))
        warnings += [f"{plan.name}: {warning}" for fit in fits for warning in fit.warnings]
        block = _assemble_block(plan, fits, expansion)
        blocks.append(_readmit_candidates(all_outputs, plan, block))
    return FittedBlocks(blocks, censoring_limits, warnings)


def _screen_outliers(all_outputs: Problem, plan: BlockPlan) -> BlockPlan:
    """Mark the outlier candidates in a plan for principal components, before they skew the basis.

    Any other plan is returned unchanged, since a single output's own fit finds its outliers.
    """
    has_varying_input = all_outputs.U.shape[1] > 0
    if not (plan.use_components and all_outputs.options.rejects_outliers and has_varying_input):
        return plan
    from emulator.models.automatic.outlier_rejection import screen_outliers_jointly

    problem = replace(all_outputs.take(plan.complete), G=None, lower_fidelities=())
    masks = np.zeros((2, len(all_outputs.y)), dtype=bool)
    masks[:, plan.complete] = screen_outliers_jointly(problem, problem.y[:, plan.columns])
    return replace(plan, outlier_candidates=masks[0], gross_outliers=masks[1])


def _with_limits(all_outputs: Problem, plan: BlockPlan, bounds: Array) -> BlockPlan:
    """Give a series or a field the limits that its elements stop at: as declared, or else zero.

    Zero is inferred only for the default GP, as it is for a single output.
    """
    if not (plan.use_components and plan.is_series):
        return plan
    floor = bounds[0, plan.columns].min()
    ceiling = bounds[1, plan.columns].max()
    if all_outputs.options.is_automatic and all_outputs.settings.detects_censoring:
        levels = [lower.y for lower in all_outputs.lower_fidelities]
        Y = np.vstack([*levels, all_outputs.y[~plan.gross_outliers]])[:, plan.columns]
        found = find_limits(Y[np.isfinite(Y).all(axis=1)])
        floor = floor if np.isfinite(floor) else found[0]
        ceiling = ceiling if np.isfinite(ceiling) else found[1]
    return replace(plan, limits=(float(floor), float(ceiling)))


def _readmit_candidates(all_outputs: Problem, plan: BlockPlan, block: Block) -> Block:
    """Refit a block of principal components with the outlier candidates that it predicts well.

    Gross outliers are never re-admitted. If no run is, the block is returned unchanged.
    """
    rows = np.flatnonzero(plan.outlier_candidates & ~plan.gross_outliers)
    if not len(rows) or not isinstance(block.part, Components):
        return block
    from emulator.models.automatic.outlier_rejection import contradicted_by_components

    Y = all_outputs.y[:, plan.columns]
    ranges = np.ptp(Y[plan.complete & ~plan.gross_outliers], axis=0)
    U = all_outputs.U[rows]
    contradicted = contradicted_by_components(block.part, U, Y[rows], ranges, plan.limits)
    if contradicted.all():
        return block
    candidates = plan.outlier_candidates.copy()
    candidates[rows] = contradicted
    plan = replace(plan, outlier_candidates=candidates)
    problems, expansion = _scalar_problems(all_outputs, plan)
    return _assemble_block(plan, _fit_all(problems), expansion)


def _scalar_problems(
    all_outputs: Problem, plan: BlockPlan
) -> tuple[list[Problem], Expansion | None]:
    """Split a block into regression problems: for its output, or for each component's score.

    Returns the problems, and the principal-component expansion, or None if there is none. Runs that
    lack one of the block's outputs, and outlier candidates, are left out.
    """
    levels = [
        lower.take(np.isfinite(lower.y[:, plan.columns].sum(axis=1)))
        for lower in all_outputs.lower_fidelities
    ]
    levels.append(all_outputs.take(plan.complete & ~plan.outlier_candidates))
    values = [level.y[:, plan.columns] for level in levels]
    gradients = [None if level.G is None else level.G[:, plan.columns] for level in levels]
    expansion = None
    if plan.use_components:
        # All the levels share one basis, so that each score is the same thing at each.
        Y = np.vstack(values)
        # The derivatives of the latent values behind a limit are not known.
        if all(G is None for G in gradients):
            Y = latent_values(Y, plan.limits)
        options = all_outputs.options
        is_gp = options.type == "gp" and options.kernel != "none" and all_outputs.U.shape[1] > 0
        test = partial(_is_predictable, levels) if is_gp else None
        expansion, scores = expand(
            Y, options.components, plan.is_series, test, is_field=plan.is_field
        )
        level_ends = np.cumsum([len(level.y) for level in levels])
        values = np.split(scores, level_ends[:-1])
        if any(G is not None for G in gradients):
            projection = _projection_to_scores(Y, expansion, scores)
            gradients = [None if G is None else projection @ G for G in gradients]
    problems = []
    for k in range(values[-1].shape[1]):
        *lower_fidelities, highest = (
            replace(
                level,
                y=y[:, k],
                G=_gradients_of_output(G, k),
                is_component=plan.use_components,
                lower_fidelities=(),
            )
            for level, y, G in zip(levels, values, gradients, strict=True)
        )
        if expansion is not None:
            settings = _component_settings(highest.settings, expansion, k, plan.is_series)
            highest = replace(highest, settings=settings)
        problems.append(replace(highest, lower_fidelities=tuple(lower_fidelities)))
    return problems, expansion


def _component_settings(
    settings: FitSettings, expansion: Expansion, k: int, is_series: bool
) -> FitSettings:
    """The settings for component k, which are cheaper the less it holds of the variance.

    The later components of a series or a field are many, and the whole ensemble gains nothing on
    them. They get two members, weighted by closed-form leave-one-out.
    """
    # The components of a series' small elements are ranked among themselves.
    rank = (expansion.basis[:k, expansion.basis[k] != 0] != 0).any(axis=1).sum()
    if is_series and rank >= LEADING_COMPONENTS:
        return replace(settings.with_few_members(), folds=0)
    return settings.with_few_members() if expansion.shares[:k].sum() >= AUTO_SHARE else settings


def _is_predictable(levels: list[Problem], score: Array) -> bool:
    """Whether a pilot GP predicts a component's score clearly better than its mean does.

    `score` has a value for each run of the `levels` in turn. The last level's runs are judged.
    """
    from emulator.models.automatic.log_inputs import LogInputs
    from emulator.models.automatic.pilot_fit import fit_pilot
    from emulator.models.gaussian.intervals import optimism_factor
    from emulator.numerics.threads import one_thread

    y = score[len(score) - len(levels[-1].y) :]
    if len(y) < limits.FEWEST_RUNS or not np.ptp(y):
        return False
    problem = replace(levels[-1], y=y, sd=None, G=None, options=Options())
    with one_thread():
        pilot = fit_pilot(problem, LogInputs(), Transform.of(y))
        errors = (pilot.posterior.loo()[0] - pilot.data.y) * optimism_factor(
            pilot.mode, len(pilot.data)
        )
    return bool(np.mean(errors**2) < np.var(pilot.data.y))


def _projection_to_scores(Y: Array, expansion: Expansion, scores: Array) -> Array:
    """The linear map (components, outputs) from centred outputs to their components' scores.

    It is found by least squares from the runs' outputs Y (runs, outputs) and their `scores`
    (runs, components). It also carries the outputs' derivatives to those of the scores.
    """
    sd = Y.std(axis=0) + 1e-300
    coefficients = np.linalg.lstsq((Y - expansion.centre) / sd, scores)[0]
    return coefficients.T / sd


def _gradients_of_output(G: Array | None, k: int) -> Array | None:
    """Output k's derivatives (runs, columns) from G (runs, outputs, columns); None if unknown."""
    if G is None or not np.isfinite(G[:, k]).any():
        return None
    return G[:, k]


def _assemble_block(plan: BlockPlan, fits: list[Fitted], expansion: Expansion | None) -> Block:
    """Combine the fits of a plan's scalar problems into a `Block`, and record its outliers.

    If any of the fits failed, the whole block has failed, for the first one's reason.
    """
    outliers = plan.outlier_candidates.copy()
    if expansion is None:
        outliers[np.flatnonzero(plan.complete)[list(fits[0].suspects)]] = True
    used = plan.complete & ~outliers
    for fit in fits:
        block = Block(plan.name, plan.columns, used, fit.regressor)
        if block.failed:
            return block
    regressors = tuple(fit.regressor for fit in fits)
    part = regressors[0] if expansion is None else Components(expansion, regressors)
    return Block(plan.name, plan.columns, used, part, tuple(np.flatnonzero(outliers).tolist()))


def _fitting_function(problem: Problem) -> str:
    """The `module:function` that fits a scalar problem: co-kriging, a baseline, or a GP.

    It is imported on use, so that a baseline does not wait for the GP's compiled loops.
    """
    if problem.lower_fidelities:
        return "models.multifidelity.fit:fit_multifidelity"
    if problem.options.type in BASELINES:
        return BASELINES[problem.options.type].fit
    return "models.automatic.outlier_rejection:fit_rejecting_outliers"


def _fit_one(problem: Problem) -> Fitted:
    """Fit one scalar problem by the kind of model that its options ask for.

    A fit that fails gives a regressor that predicts NaN, with the reason as its summary, so that
    the other outputs can finish.
    """
    try:
        if len(problem.y) < limits.FEWEST_RUNS:
            raise EmulatorError(too_few_runs_message(len(problem.y)))
        if problem.sd is None and not problem.lower_fidelities:
            constant = Constant.of(problem.y)
            if constant:
                return Fitted(constant)
        result = import_object(_fitting_function(problem))(problem)
        return result if isinstance(result, Fitted) else Fitted(result)
    except (EmulatorError, np.linalg.LinAlgError) as error:
        return Fitted(Constant(Transform(), (str(error),), np.nan))


def _fit_all(problems: list[Problem]) -> list[Fitted]:
    """Fit each scalar problem: in other processes, where the work outweighs starting them."""
    options = problems[0].options
    runs = len(problems[0].y)
    fits = map(_fit_one, problems)
    if options.type == "gp" and len(problems) > 1 and runs <= MAX_PARALLEL_RUNS:
        import joblib

        from emulator.numerics.threads import thread_count

        workers = min(thread_count(), len(problems))
        is_slow = runs * len(problems) >= MIN_PARALLEL_VALUES or options.inference == "mcmc"
        if workers > 1 and is_slow:
            jobs = map(joblib.delayed(_fit_one), problems)
            fits = joblib.Parallel(workers, max_nbytes=None, return_as="generator")(jobs)
    return list(tracked(fits, "Outputs", len(problems)))
