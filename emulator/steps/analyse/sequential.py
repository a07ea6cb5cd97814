"""The step that traces what each round of runs gained."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from emulator.analysis.common import adequacy
from emulator.models.fitting import fit_runs
from emulator.models.regressors.transform import size_of
from emulator.numerics.arrays import evenly
from emulator.numerics.seeds import stream_seed
from emulator.report.findings import Progress
from emulator.steps import intermediate
from emulator.steps.analyse.subject import chosen_model
from emulator.steps.snapshot import Frozen
from emulator.tables.writing import write_table

# Accuracy by round is traced with at most this many refits.
TRACED_ROUNDS = 8


def trace_rounds(frozen: Frozen) -> None:
    """Write sequential.csv: after each round, the best run or the error of a fit so far."""
    study = frozen.study
    runs = intermediate.get(frozen.work / "train.npz")
    aim = study.sequential
    name, model = chosen_model(frozen, "sequential")
    assert aim is not None
    every = np.concatenate([level.rounds for level in (*runs.lower_fidelities, runs)])
    rounds = np.unique(every)
    whole = aim.output is None and aim.goal not in ("minimize", "maximize")
    output, part = (
        ("all outputs", model)
        if whole
        else adequacy.choose_subject(model, aim.output, len(model.outputs))
    )
    columns = [runs.outputs.index(column) for column in part.outputs]
    best = -1
    if aim.goal not in ("minimize", "maximize"):
        rounds = rounds[evenly(len(rounds), TRACED_ROUNDS)]
        test = intermediate.get(frozen.work / "test.npz") if study.has_test_runs else None
        groups = part.output_specs
        values = []
        for number in rounds:
            so_far = replace(
                runs,
                lower_fidelities=tuple(c.take(c.rounds <= number) for c in runs.lower_fidelities),
            )
            fitted = (
                model
                if number == rounds[-1]
                else fit_runs(
                    so_far,
                    study.models[name],
                    stream_seed(study.seed, "fit"),
                    runs.rounds <= number,
                )
            )
            fitted = fitted.select(part.outputs)
            errors = (
                fitted.mean(test.X) - test.Y[:, columns]
                if test
                else fitted.loo().mean - fitted.trusted
            )
            sizes = [
                size_of(e[np.isfinite(e)]) for e in (errors[:, group.columns] for group in groups)
            ]
            values.append(np.exp(np.log(np.maximum(sizes, 1e-300)).mean()))
        output = groups[0].name if len(groups) == 1 else output
        measure = "rmse" if test else "loo_rmse"
    else:
        sign = 1 if aim.goal == "minimize" else -1
        y = sign * part.trusted[:, 0]
        values = [sign * np.nanmin(y[runs.rounds <= k]) for k in rounds]
        best = int(np.nanargmin(y))
        measure = "best"
    counts = np.array([(every <= number).sum() for number in rounds])
    rows = zip(rounds, counts, values, strict=True)
    write_table(Path(frozen.results) / "sequential.csv", ["round", "runs", measure], rows)
    warnings = tuple(adequacy.warnings_about(part))
    progress = Progress(
        name, aim.goal, output, measure, rounds, counts, np.array(values), best, warnings
    )
    intermediate.put(frozen.work / "sequential.npz", progress)
