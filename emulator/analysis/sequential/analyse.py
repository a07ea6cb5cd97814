"""What a study's rounds of sequential design gained: its convergence history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import moocore
import numpy as np

from emulator.analysis.calibration.history_matching import HistoryMatcher
from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.analysis.common import adequacy
from emulator.analysis.common.context import Outcome, ResultTable, StudyContext
from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.common.outputs import choose_output
from emulator.analysis.optimization.optimum import search_designs
from emulator.analysis.optimization.problem import DesignProblem
from emulator.analysis.sequential.hypervolume import reference_point
from emulator.analysis.sequential.options import EXTREME_GOALS, SequentialOptions
from emulator.models.derived.quantities import Quantities
from emulator.models.fitting import fit_runs
from emulator.models.regressors.transform import root_mean_square
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array, evenly_spaced_rows
from emulator.numerics.seeds import stream_seed

# Accuracy is traced at no more rounds than this, since each needs a refit.
TRACED_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class RoundHistory:
    """The progress of a sequential design.

    Attributes
    ----------
    output
        The output that is measured, or "all outputs".
    measure
        "best" for the best value so far, or else "rmse" on the test runs or "loo_rmse".
    rounds, runs, values
        The rounds' numbers, the total runs after each, and the measure then.
    best_row
        The training run with the best value, or -1 if the measure is an error.
    warnings
        Reasons to doubt the emulator.
    optimum
        If the rounds serve an optimisation: after each, the predicted objective of the best design,
        or the front's share of the last one's hypervolume. NaN where none was feasible.
    not_ruled_out
        If they serve a calibration: after each, the share of the prior that history matching keeps.
    """

    output: str
    measure: str
    rounds: Array
    runs: Array
    values: Array
    best_row: int
    warnings: tuple[str, ...]
    optimum: Array | None = None
    not_ruled_out: Array | None = None


def run(context: StudyContext, options: SequentialOptions) -> Outcome:
    """Trace the best value or the emulator's error by round. The result is a `RoundHistory`."""
    train = context.runs["train"]
    round_of_run = np.concatenate([level.rounds for level in (*train.lower_fidelities, train)])
    rounds = np.unique(round_of_run)
    output = "all outputs"
    part = context.surrogate
    optimum = None
    not_ruled_out = None
    if options.output is not None or options.goal in EXTREME_GOALS:
        output, part = choose_output(part, options.output, len(part.outputs))
    if options.goal in EXTREME_GOALS:
        sign = 1 if options.goal == "minimize" else -1
        observed = part.trusted
        if output in part.derived.formulas:
            observed = Quantities(context.surrogate, [output]).of(part.X, observed)
        cost = sign * observed[:, 0]
        values = [sign * np.nanmin(cost[train.rounds <= number]) for number in rounds]
        best_row = int(np.nanargmin(cost))
        measure = "best"
    else:
        rounds = rounds[evenly_spaced_rows(len(rounds), TRACED_ROUNDS)]
        fits = [*(_refit_after(context, number) for number in rounds[:-1]), context.surrogate]
        values = [_typical_error(context, fit.select(part.outputs)) for fit in fits]
        if options.goal == "optimization":
            optimum = _optimum_by_round(context, fits)
        if options.goal == "calibration":
            not_ruled_out = _not_ruled_out_by_wave(context, fits)
        best_row = -1
        measure = "rmse" if "test" in context.runs else "loo_rmse"
        if len(part.output_specs) == 1:
            output = part.output_specs[0].name
        elif output in part.derived.formulas:
            output = f"the outputs behind {output}"
    counts = np.array([(round_of_run <= number).sum() for number in rounds])
    columns = {"round": rounds, "runs": counts, measure: values}
    if optimum is not None:
        columns["optimum"] = optimum
    if not_ruled_out is not None:
        columns["not_ruled_out"] = not_ruled_out
    table = ResultTable(list(columns), zip(*columns.values(), strict=True))
    warnings = tuple(adequacy.poor_fit_warnings(part))
    history = RoundHistory(
        output,
        measure,
        rounds,
        counts,
        np.array(values),
        best_row,
        warnings,
        optimum,
        not_ruled_out,
    )
    return Outcome(history, {"rounds": table})


def _optimum_by_round(context: StudyContext, fits: Sequence[Surrogate]) -> Array:
    """`RoundHistory.optimum`, from the emulator as it was after each round."""
    options = context.sections["optimization"]
    distribution = input_distribution(context.surrogate)
    fronts = []
    for fit in fits:
        problem = DesignProblem.pose(fit, distribution, options)
        designs, _ = search_designs(problem, np.random.default_rng(context.seed))
        fronts.append(designs.costs if designs.feasible else np.full_like(designs.costs, np.nan))
    if fronts[-1].shape[1] == 1:
        return np.concatenate(fronts)[:, 0] * (1 if options.minimize else -1)
    if np.isnan(fronts[-1]).any():
        return np.full(len(fits), np.nan)
    reference = reference_point(fronts[-1])
    volumes = [
        np.nan if np.isnan(x).any() else moocore.hypervolume(x, ref=reference) for x in fronts
    ]
    return np.array(volumes) / (volumes[-1] or np.nan)


def _not_ruled_out_by_wave(context: StudyContext, fits: Sequence[Surrogate]) -> Array:
    """`RoundHistory.not_ruled_out`, from the emulator as it was after each round."""
    question = context.sections["calibration"].asked_from(context.folder)
    distribution = input_distribution(context.surrogate)
    last = context.earlier["calibration"]
    shares = []
    for fit in fits[:-1]:
        posterior = CalibrationPosterior.pose(fit, distribution, question)
        matcher = HistoryMatcher(posterior, last.estimated_sd)
        shares.append(matcher.search(np.random.default_rng(context.seed)).share)
    return np.array([*shares, last.history_match.share])


def _refit_after(context: StudyContext, round_number: int) -> Surrogate:
    """The study's model fitted to just the runs that had been made by the end of one round."""
    train = context.runs["train"]
    lower = tuple(level.take(level.rounds <= round_number) for level in train.lower_fidelities)
    runs = replace(train, lower_fidelities=lower)
    seed = stream_seed(context.seed, "fit")
    fit = fit_runs(runs, context.model_options, seed, train.rounds <= round_number)
    return replace(fit, derived=context.surrogate.derived)


def _typical_error(context: StudyContext, surrogate: Surrogate) -> float:
    """A surrogate's RMSE, in geometric mean over its outputs: on test runs, or by leave-one-out."""
    if test := context.runs.get("test"):
        errors = surrogate.mean(test.X) - test.with_columns(surrogate.outputs).Y
    else:
        errors = surrogate.loo().mean - surrogate.trusted
    by_output = (errors[:, spec.columns] for spec in surrogate.output_specs)
    rmse = [root_mean_square(e[np.isfinite(e)]) for e in by_output]
    return np.exp(np.log(np.maximum(rmse, 1e-300)).mean())
