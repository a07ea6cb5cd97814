"""The steps that fit a model, predict held-out runs with it, and score the predictions."""

from __future__ import annotations

import os
import time
from dataclasses import astuple, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from emulator.analysis.validation.scores import COVERAGE_LEVELS, HeldOut, Scores, score
from emulator.checks.errors import EmulatorError
from emulator.models.data.runs import Runs
from emulator.numerics.arrays import Array
from emulator.numerics.seeds import stream, stream_seed
from emulator.outputs.spec import OutputSpec
from emulator.steps import intermediate
from emulator.steps.snapshot import FrozenStudy
from emulator.tables.writing import write_table

if TYPE_CHECKING:
    from emulator.models.surrogate import Surrogate

# Past this many points, one fold already holds out enough runs to score on.
ONE_FOLD_POINTS = 20_000
CURVE_RUNS = 1000


def model_path(frozen: FrozenStudy, name: str) -> Path:
    """Where a model is saved."""
    return Path(frozen.results) / "models" / f"{name}.npz"


def fit_model(frozen: FrozenStudy, name: str) -> None:
    """Fit one model to the training runs, and save it."""
    from emulator.models.fitting import fit, fit_runs

    runs = intermediate.get(frozen.work / "train.npz")
    options = frozen.study.models[name]
    # A tiny fit first, so that the clock does not count importing and compiling.
    fit([0, 1, 2, 3], [0, 1, 0, 2], type=options.type)
    start = time.perf_counter()
    try:
        model = fit_runs(runs, options, stream_seed(frozen.study.seed, "fit"))
    except EmulatorError as error:
        raise EmulatorError(f"models.{name}: {error}") from None
    seconds = time.perf_counter() - start
    model.save(model_path(frozen, name))
    intermediate.put(frozen.work / "fits" / f"{name}.npz", seconds)
    print(f"Fitted {name} in {seconds:.2f} s.")


def _point_numbers(X: Array) -> Array:
    return np.unique(X, axis=0, return_inverse=True)[1]


def _predictions(model: Surrogate, runs: Runs, curve_runs: int) -> tuple[list[Array], Array]:
    """The columns of a `HeldOut`; and by level and output, the runs covered and in all."""
    p = model.predict(runs.X)
    shape = runs.Y.shape
    parts = [x.reshape(shape) for x in (p.mean, p.sd, p.lower, p.upper, p.noise_sd)]
    rows = np.arange(len(runs))[:: len(runs) // (curve_runs + 1) + 1]
    y = runs.Y[rows]
    counts = []
    for level in COVERAGE_LEVELS:
        at = model.predict(runs.X[rows], level=level)
        inside = (at.lower.reshape(y.shape) <= y) & (y <= at.upper.reshape(y.shape))
        counts.append([inside.sum(axis=0), np.isfinite(y).sum(axis=0)])
    return [runs.Y, runs.truth, *parts, p.outside, runs.run_id, runs.X], np.array(counts)


def _unaided(frozen: FrozenStudy, name: str, runs: Runs, rows: Array, X: Array) -> list[Array]:
    """If a model has coarser levels or gradients, the mean at X of a fit to some rows without."""
    from emulator.models.fitting import fit_runs

    options = frozen.study.models[name]
    if not (options.is_automatic and (runs.lower_fidelities or runs.G is not None)):
        return []
    bare = replace(runs, G=None, fidelity=None, level=None, lower_fidelities=())
    return [fit_runs(bare, options, 0, rows).mean(X)]


def validate_model(frozen: FrozenStudy, name: str) -> None:
    """Predict the test runs; or with none, each fold of the runs from a fit to the rest."""
    from emulator.analysis.validation.cross_validation import assign_folds
    from emulator.analysis.validation.learning_curve import learning_curve
    from emulator.models.fitting import fit_runs
    from emulator.models.surrogate import Surrogate

    study = frozen.study
    folds = 0
    test = None
    runs = intermediate.get(frozen.work / "train.npz")
    if study.has_test_runs:
        test = intermediate.get(frozen.work / "test.npz")
        model = Surrogate.load(model_path(frozen, name))
        if test.outputs != model.outputs:
            raise EmulatorError(
                "The test runs' series are not as long as the training runs'. Make them so."
            )
        found = [_predictions(model, test.take(test.worked), CURVE_RUNS)]
        unaided = _unaided(frozen, name, runs, np.ones(len(runs), bool), test.X[test.worked])
    else:
        points = _point_numbers(runs.X[runs.worked]).max() + 1
        folds = int(min(points, 10 if points <= 100 else 5))
        fold = assign_folds(runs, folds, np.random.default_rng(stream(study.seed, "folds")))
        found = []
        unaided = []
        seed = stream_seed(study.seed, "fit")
        for k in range(1 if points > ONE_FOLD_POINTS else folds):
            try:
                model = fit_runs(runs, study.models[name], seed, fold != k)
            except EmulatorError as error:
                raise EmulatorError(f"models.{name}, in cross-validation: {error}") from None
            found.append(_predictions(model, runs.take(fold == k), CURVE_RUNS // folds))
            unaided += _unaided(frozen, name, runs, fold != k, runs.X[fold == k])
    *columns, X = (np.concatenate(part) for part in zip(*(made for made, _ in found), strict=True))
    inside, total = np.sum([counts for _, counts in found], axis=0).swapaxes(0, 1)
    seconds = intermediate.get(frozen.work / "fits" / f"{name}.npz")
    parts: list[Any] = [*columns, _point_numbers(X), inside / np.maximum(total, 1), folds, seconds]
    held = replace(HeldOut(*parts), unaided=np.vstack(unaided) if unaided else None)
    if name in study.gps()[:1]:
        errors = [
            score(held, group.columns).rmse for group in OutputSpec.from_columns(runs.outputs)
        ]
        own = runs.worked.sum() * (1 - 1 / folds if folds else 1), errors
        rng = np.random.default_rng(stream(study.seed, "learning"))
        held = replace(held, learning=learning_curve(runs, test, study.models[name], own, rng))
    _note_scores(model_path(frozen, name), held)
    intermediate.put(frozen.work / "held" / f"{name}.npz", held)


def _note_scores(path: Path, held: HeldOut) -> None:
    """Add the scores to a model's file, for its exports. As a fit it is no newer than it was."""
    from emulator.models.surrogate import Surrogate

    model = Surrogate.load(path)
    before = path.stat()
    scores = {}
    for group in model.output_specs:
        found = score(held, group.columns)
        known = np.isfinite(held.observed[:, group.columns])
        scores[group.name] = found.rmse, found.r2, int(known.any(axis=1).sum())
    replace(model, scores=scores).save(path)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def score_models(frozen: FrozenStudy) -> None:
    """Write metrics.csv: a row for each model and each output or series."""
    groups = OutputSpec.from_columns(intermediate.get(frozen.work / "train.npz").outputs)
    rows = []
    for name in frozen.models:
        held = intermediate.get(frozen.work / "held" / f"{name}.npz")
        rows += [
            (name, g.name, *astuple(score(held, g.columns)), round(held.fit_seconds, 4))
            for g in groups
        ]
    header = ["model", "output", *(field.name for field in fields(Scores)), "fit_seconds"]
    write_table(Path(frozen.results) / "metrics.csv", header, rows)
