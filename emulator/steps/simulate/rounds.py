"""Choosing the points of a round of sequential design, or finding that it needs none."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from emulator.analysis.common.adequacy import best_by_loo
from emulator.analysis.optimization.optimize import Designing, solve
from emulator.analysis.sequential.propose import choose_runs
from emulator.analysis.validation.cross_validation import cross_validated, rmse_and_r2
from emulator.checks import limits
from emulator.design.marginals import typed
from emulator.models.data.runs import Runs
from emulator.models.fitting import fit_runs
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.numerics.seeds import stream, stream_seed
from emulator.outputs.spec import OutputSpec
from emulator.steps.simulate.collect_runs import gather
from emulator.steps.simulate.points import Points
from emulator.steps.snapshot import Frozen
from emulator.study.sections import Sequential


def choose_round(frozen: Frozen, earlier: list[Points]) -> tuple[Array, Array]:
    """The next round's points and levels, from the runs of the groups before it."""
    study, aim = frozen.study, frozen.study.sequential
    assert aim is not None
    if len(earlier) > 1 and not len(earlier[-1]):
        return earlier[-1].X, earlier[-1].level
    runs = gather(frozen, "train", earlier, limits.FEWEST_RUNS).nested()
    seed = stream_seed(study.seed, "fit")
    models = {name: fit_runs(runs, study.models[name], seed) for name in study.gps(aim)}
    model = models[name := best_by_loo(models)]
    # Leave-one-out is free but hopeful, so it only says when a true check is worth its time.
    if (
        aim.until
        and _is_accurate(aim, runs, model, model.loo().mean)
        and _is_accurate(aim, runs, model, cross_validated(runs, study.models[name], seed, 5))
    ):
        print(f"After {len(runs):,} runs the accuracy of `until` is reached, so the rounds stop.")
        return runs.X[:0], runs.rounds[:0]
    rng = np.random.default_rng(stream(study.seed, "sequential", len(earlier)))
    question = study.question
    if question and aim.goal == "calibration":
        question["observations"] = Path(frozen.folder) / question["observations"]
    if question and question.get("at") == "optimum" and study.optimization:
        found = solve(problem := Designing(model, study.space, study.optimization), rng)
        values = typed(study.space, found.X[[found.chosen]])
        question["at"] = {name: values[name][0] for name in problem.held(found.X[0])}
    return choose_runs(
        model, study.space, aim.runs, aim.goal, aim.output, runs.X[:0], rng, question
    )


def _is_accurate(aim: Sequential, runs: Runs, model: Surrogate, predicted: Array) -> bool:
    assert aim.until is not None
    targets = {group.name: group.columns for group in OutputSpec.from_columns(runs.outputs)}
    if aim.output:
        targets = {aim.output: targets.get(aim.output) or (runs.outputs.index(aim.output),)}
    predicted = predicted.reshape(runs.Y.shape)
    found = [rmse_and_r2(model.trusted[:, k], predicted[:, k]) for k in targets.values()]
    most = aim.until.rmse or np.inf
    least = aim.until.r2 or -np.inf
    return not any(rmse > most or r2 < least for rmse, r2 in found)
