"""Choosing the points of a round of sequential design, or finding that it needs none."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emulator.analysis.common.leave_one_out import best_by_loo
from emulator.analysis.optimization.optimum import compromise_row, search_designs
from emulator.analysis.optimization.options import OptimizationOptions
from emulator.analysis.optimization.problem import DesignProblem
from emulator.analysis.sequential.candidates import OtherRuns
from emulator.analysis.sequential.goals import BatchRequest, choose_runs
from emulator.analysis.sequential.options import SequentialOptions
from emulator.analysis.validation.cross_validation import cross_validated_means
from emulator.analysis.validation.rmse import rmse_and_r2
from emulator.checks import limits
from emulator.models.data.runs import Runs
from emulator.models.derived.ingredients import Ingredients
from emulator.models.derived.quantities import Quantities
from emulator.models.fitting import fit_runs
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.numerics.seeds import stream, stream_seed
from emulator.outputs.spec import OutputSpec
from emulator.steps.fit import as_declared
from emulator.steps.simulate.collect_runs import gather
from emulator.steps.simulate.points import Points
from emulator.steps.snapshot import FrozenStudy

# The folds of the cross-validation that decides whether the rounds may stop.
STOPPING_FOLDS = 5


def choose_round(frozen: FrozenStudy, earlier: list[Points]) -> tuple[Array, Array]:
    """The next round's `Coded` points (points, inputs) and their fidelity levels (points,).

    They are chosen with the best GP, by leave-one-out, of the `earlier` groups' runs. There are
    none if the accuracy of `sequential.until` is reached, or if the last round had none.
    """
    study = frozen.study
    options = study.sequential
    assert options is not None
    if len(earlier) > 1 and not len(earlier[-1]):
        return earlier[-1].X, earlier[-1].level
    runs = gather(frozen, "train", earlier, limits.FEWEST_RUNS).nested()
    seed = stream_seed(study.seed, "fit")
    surrogates = {name: fit_runs(runs, study.models[name], seed) for name in study.gps(options)}
    best = best_by_loo(surrogates)
    surrogate = as_declared(frozen, surrogates[best])
    # Leave-one-out is free but optimistic, so it only says when K-fold refits are worth their time.
    may_stop = options.until is not None and options.until.has_accuracy
    judged, judged_runs = _judged(options, surrogate, runs)
    if may_stop and _is_accurate(options, judged_runs, judged, judged.loo().mean):
        predicted = cross_validated_means(judged_runs, study.models[best], seed, STOPPING_FOLDS)
        if _is_accurate(options, judged_runs, judged, predicted):
            print(
                f"After {len(runs):,} runs the accuracy of `until` is reached, so the rounds stop."
            )
            return runs.X[:0], runs.rounds[:0]
    rng = np.random.default_rng(stream(study.seed, "sequential", len(earlier)))
    question = _question(frozen, surrogate, rng)
    request = BatchRequest(
        surrogate,
        study.distribution,
        options.runs,
        options.goal,
        options.output,
        question,
        OtherRuns(failed=runs.X[:0], pending=runs.X[:0], pending_levels=runs.rounds[:0]),
    )
    return choose_runs(request, rng)


def _question(
    frozen: FrozenStudy, surrogate: Surrogate, rng: np.random.Generator
) -> dict[str, Any] | None:
    """The keys of the section that the rounds serve, if any, as `emulator.propose` takes them.

    Paths start from the study's folder, and `at: optimum` becomes the best design so far.
    """
    study = frozen.study
    question = study.question
    if question is None or study.sequential is None:
        return None
    for key, name in study.analyses[study.sequential.goal].files.items():
        question[key] = Path(frozen.folder) / name
    if question.get("at") == "optimum":
        options = study.analyses["optimization"]
        assert isinstance(options, OptimizationOptions)
        problem = DesignProblem.pose(surrogate, study.distribution, options)
        designs, _ = search_designs(problem, rng)
        values = problem.space.typed(designs.X[[compromise_row(designs.costs)]])
        question["at"] = {name: values[name][0] for name in problem.distribution.chosen}
    return question


def _judged(options: SequentialOptions, surrogate: Surrogate, runs: Runs) -> tuple[Surrogate, Runs]:
    """An emulator and its runs, with columns for any cells that `options.output` needs."""
    if not surrogate.fields or options.output in (None, *surrogate.fields):
        return surrogate, runs
    needed = Ingredients(surrogate, [str(options.output)]).outputs
    runs = runs.with_columns(list(dict.fromkeys([*runs.outputs, *needed])))
    return replace(surrogate.select(runs.outputs), Y=runs.Y), runs


def _is_accurate(
    options: SequentialOptions, runs: Runs, surrogate: Surrogate, predicted: Array
) -> bool:
    """Whether held-out predictions (runs, outputs) meet the RMSE and R² of `options.until`.

    The output that `options` names is judged, or else every output. Outliers are left out.
    """
    assert options.until is not None
    targets = {spec.name: spec.columns for spec in OutputSpec.from_columns(runs.outputs)}
    observed = surrogate.trusted
    predicted = predicted.reshape(runs.Y.shape)
    if options.output in surrogate.derived.formulas:
        derived = Quantities(surrogate, [options.output])
        observed, predicted = (derived.of_all(surrogate.X, Y) for Y in (observed, predicted))
        targets = {options.output: (0,)}
    elif options.output:
        # A name that is no whole output's is that of one element of a series.
        columns = targets.get(options.output) or (runs.outputs.index(options.output),)
        targets = {options.output: columns}
    scores = [rmse_and_r2(observed[:, k], predicted[:, k]) for k in targets.values()]
    largest_rmse = options.until.rmse or np.inf
    smallest_r2 = options.until.r2 or -np.inf
    return not any(rmse > largest_rmse or r2 < smallest_r2 for rmse, r2 in scores)
