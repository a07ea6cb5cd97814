"""Choosing the points of a round of sequential design, or finding that it needs none."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from emulator.analysis.common.leave_one_out import best_by_loo
from emulator.analysis.optimization.optimum import find_optimum
from emulator.analysis.optimization.options import OptimizationOptions
from emulator.analysis.optimization.problem import DesignProblem
from emulator.analysis.sequential.goals import BatchRequest, choose_runs
from emulator.analysis.sequential.options import SequentialOptions
from emulator.analysis.validation.cross_validation import cross_validated_means
from emulator.analysis.validation.rmse import rmse_and_r2
from emulator.checks import limits
from emulator.models.data.runs import Runs
from emulator.models.fitting import fit_runs
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.numerics.seeds import stream, stream_seed
from emulator.outputs.spec import OutputSpec
from emulator.steps.simulate.collect_runs import gather
from emulator.steps.simulate.points import Points
from emulator.steps.snapshot import FrozenStudy


def choose_round(frozen: FrozenStudy, earlier: list[Points]) -> tuple[Array, Array]:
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
        and _is_accurate(aim, runs, model, cross_validated_means(runs, study.models[name], seed, 5))
    ):
        print(f"After {len(runs):,} runs the accuracy of `until` is reached, so the rounds stop.")
        return runs.X[:0], runs.rounds[:0]
    rng = np.random.default_rng(stream(study.seed, "sequential", len(earlier)))
    question = _question(frozen, model, rng)
    request = BatchRequest(
        model, study.distribution, aim.runs, aim.goal, aim.output, question, failed=runs.X[:0]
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
        optimum = find_optimum(DesignProblem.pose(surrogate, study.distribution, options), rng)
        values = study.distribution.typed(optimum.X[[optimum.compromise]])
        question["at"] = {name: values[name][0] for name in optimum.design}
    return question


def _is_accurate(aim: SequentialOptions, runs: Runs, model: Surrogate, predicted: Array) -> bool:
    assert aim.until is not None
    targets = {group.name: group.columns for group in OutputSpec.from_columns(runs.outputs)}
    if aim.output:
        targets = {aim.output: targets.get(aim.output) or (runs.outputs.index(aim.output),)}
    predicted = predicted.reshape(runs.Y.shape)
    found = [rmse_and_r2(model.trusted[:, k], predicted[:, k]) for k in targets.values()]
    most = aim.until.rmse or np.inf
    least = aim.until.r2 or -np.inf
    return not any(rmse > most or r2 < least for rmse, r2 in found)
