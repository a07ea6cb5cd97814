"""The steps that fit a model, predict held-out runs with it, and score the predictions."""

from __future__ import annotations

import os
import time
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from emulator.analysis.validation.scores import COVERAGE_LEVELS, HeldOut, Scores, score
from emulator.checks.errors import EmulatorError
from emulator.formulas.derived import Derived
from emulator.models.data.runs import Runs
from emulator.numerics.arrays import Array
from emulator.numerics.progress import tracked
from emulator.numerics.seeds import stream, stream_seed
from emulator.outputs.spec import OutputSpec
from emulator.steps import intermediate
from emulator.steps.snapshot import FrozenStudy
from emulator.tables.writing import write_table

if TYPE_CHECKING:
    from emulator.analysis.validation.field_errors import FieldScorer
    from emulator.analysis.validation.learning_curve import LearningCurve
    from emulator.models.options import Options
    from emulator.models.prediction import Prediction
    from emulator.models.surrogate import Surrogate

# The coverage at each nominal level needs a prediction of its own, so it uses about this many runs.
COVERAGE_RUNS = 1000


@dataclass(frozen=True, eq=False)
class _Fold:
    """One fit's predictions of the runs held out from it: a fold, or all the test runs.

    Attributes
    ----------
    runs, prediction
        The held-out runs, and their predictive distribution.
    covered
        (levels, outputs): how many of a subsample lie in the interval at each of `COVERAGE_LEVELS`.
    observed
        (outputs,): how many of that subsample have a value.
    unaided
        (runs, outputs): the mean of a fit without lower fidelities or gradients, if there are any.
    """

    runs: Runs
    prediction: Prediction
    covered: Array
    observed: Array
    unaided: Array | None


def model_path(frozen: FrozenStudy, name: str) -> Path:
    """The file in the results folder to which the named model is saved."""
    return Path(frozen.results) / "models" / f"{name}.npz"


def load_runs(frozen: FrozenStudy) -> dict[str, Runs]:
    """The "train" runs and any "test" runs, with columns for the same cells of each field."""
    runs = {name: intermediate.get(frozen.work / f"{name}.npz") for name in frozen.groups}
    if "test" in runs:
        runs["test"] = runs["test"].sampled_like(runs["train"].outputs, runs["train"].layouts)
    return runs


def as_declared(frozen: FrozenStudy, surrogate: Surrogate) -> Surrogate:
    """A surrogate with the study's present correlations and derived quantities, and no others.

    No fit depends on those, so a saved model may have been fitted before they were edited.
    """
    from emulator.analysis.common.inputs import declaring

    study = frozen.study
    is_flat = len(surrogate.outputs) == 1
    bare = replace(surrogate, flat=is_flat, correlations=(), derived=Derived())
    return declaring(bare, study.correlations, study.derived)


def load_model(frozen: FrozenStudy, name: str) -> Surrogate:
    """The named model, `as_declared`. Its file is brought up to date by `update_model`."""
    from emulator.models.surrogate import Surrogate

    return as_declared(frozen, Surrogate.load(model_path(frozen, name)))


def update_model(frozen: FrozenStudy, name: str) -> Surrogate:
    """`load_model`, and save the result if the file's declarations are out of date."""
    from emulator.models.surrogate import Surrogate

    path = model_path(frozen, name)
    saved = Surrogate.load(path)
    surrogate = as_declared(frozen, saved)
    if (saved.correlations, saved.derived) != (surrogate.correlations, surrogate.derived):
        _save_as_same_fit(surrogate, path)
    return surrogate


def _save_as_same_fit(surrogate: Surrogate, path: Path) -> None:
    """Write over a model's file and keep its time, or Snakemake would repeat what reads it."""
    before = path.stat()
    surrogate.save(path)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def fit_model(frozen: FrozenStudy, name: str) -> None:
    """Fit one model to the training runs. Save it, and the seconds that the fit took."""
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
    as_declared(frozen, model).save(model_path(frozen, name))
    intermediate.put(frozen.work / "fits" / f"{name}.npz", seconds)
    print(f"Fitted {name} in {seconds:.2f} s.")


def validate_model(frozen: FrozenStudy, name: str) -> None:
    """Save a model's `HeldOut` predictions, of the test runs or else by K-fold cross-validation.

    The scores are also added to the model's file, and the study's first GP gets a learning curve.
    """
    study = frozen.study
    train = intermediate.get(frozen.work / "train.npz")
    scorers = []
    if train.fields:
        from emulator.analysis.validation.field_errors import FieldScorer

        saved = load_model(frozen, name)
        scorers = [FieldScorer.of(saved, field) for field in train.fields]
    if study.has_test_runs:
        test = load_runs(frozen)["test"]
        fold_count = 0
        folds = [_predict_test_runs(frozen, name, train, test, scorers)]
    else:
        test = None
        fold_count, folds = _cross_validate(frozen, name, train, scorers)
    fit_seconds = intermediate.get(frozen.work / "fits" / f"{name}.npz")
    held = _pool(folds, fold_count, fit_seconds)
    errors = {scorer.name: scorer.result() for scorer in scorers}
    held = replace(held, fields={field: each for field, each in errors.items() if each})
    gps = study.gps()
    if gps and name == gps[0]:
        held = replace(held, learning=_learning_curve(frozen, name, train, test, held))
    _add_scores_to_model(model_path(frozen, name), held)
    intermediate.put(frozen.work / "held" / f"{name}.npz", held)


def _predict_test_runs(
    frozen: FrozenStudy, name: str, train: Runs, test: Runs, scorers: list[FieldScorer]
) -> _Fold:
    """The saved model's predictions of the test runs that worked. The `scorers` get them too."""
    from emulator.models.surrogate import Surrogate

    surrogate = Surrogate.load(model_path(frozen, name))
    if test.outputs != surrogate.outputs:
        raise EmulatorError(
            "The test runs' series are not as long as the training runs'. Make them so."
        )
    held_out = test.take(test.worked)
    for scorer in scorers:
        scorer.add(surrogate, held_out)
    every_row = np.ones(len(train), bool)
    unaided = _unaided_mean(frozen.study.models[name], train, every_row, held_out.X)
    return _predict_fold(surrogate, held_out, COVERAGE_RUNS, unaided)


def _cross_validate(
    frozen: FrozenStudy, name: str, train: Runs, scorers: list[FieldScorer]
) -> tuple[int, list[_Fold]]:
    """The number of folds K, and the predictions of each fold from a fit to the other folds.

    K is 10 up to 100 unique points, and 5 beyond. Of a large table, only some are predicted.
    The `scorers` of any fields get each fold too.
    """
    from emulator.analysis.validation.cross_validation import assign_folds, folds_to_predict
    from emulator.models.fitting import fit_runs

    study = frozen.study
    options = study.models[name]
    points = _point_labels(train.X[train.worked]).max() + 1
    fold_count = int(min(points, 10 if points <= 100 else 5))
    fold_of = assign_folds(train, fold_count, np.random.default_rng(stream(study.seed, "folds")))
    seed = stream_seed(study.seed, "fit")
    folds = []
    predicted_folds = folds_to_predict(fold_count, points, len(train.outputs))
    for k in tracked(range(predicted_folds), "Folds", predicted_folds):
        try:
            surrogate = fit_runs(train, options, seed, fold_of != k)
        except EmulatorError as error:
            raise EmulatorError(f"models.{name}, in cross-validation: {error}") from None
        held_out = train.take(fold_of == k)
        for scorer in scorers:
            scorer.add(surrogate, held_out)
        unaided = _unaided_mean(options, train, fold_of != k, held_out.X)
        folds.append(_predict_fold(surrogate, held_out, COVERAGE_RUNS // predicted_folds, unaided))
    return fold_count, folds


def _point_labels(X: Array) -> Array:
    """A label from 0 for each row of X, which equal rows share; shape (rows,)."""
    return np.unique(X, axis=0, return_inverse=True)[1]


def _unaided_mean(options: Options, train: Runs, rows: Array, X: Array) -> Array | None:
    """The mean (points, outputs) at X of a fit to `rows` without lower fidelities or gradients.

    It shows what those add. It is None unless the runs have some and the model is the default GP.
    """
    from emulator.models.fitting import fit_runs

    is_aided = train.lower_fidelities or train.G is not None
    if not (options.is_automatic and is_aided):
        return None
    plain = replace(train, G=None, fidelity=None, level=None, lower_fidelities=())
    return fit_runs(plain, options, 0, rows, whole_fields=False).mean(X)


def _predict_fold(
    surrogate: Surrogate, runs: Runs, coverage_runs: int, unaided: Array | None
) -> _Fold:
    """Predict held-out runs, and count the intervals' coverage on about `coverage_runs` of them."""
    prediction = surrogate.predict(runs.X)
    stride = len(runs) // (coverage_runs + 1) + 1
    rows = np.arange(0, len(runs), stride)
    Y = runs.Y[rows]
    covered = []
    for level in COVERAGE_LEVELS:
        interval = surrogate.predict(runs.X[rows], level=level)
        inside = (interval.lower <= Y) & (interval.upper >= Y)
        covered.append(inside.sum(axis=0))
    return _Fold(runs, prediction, np.array(covered), np.isfinite(Y).sum(axis=0), unaided)


def _pool(folds: list[_Fold], fold_count: int, fit_seconds: float) -> HeldOut:
    """The folds' predictions one after another. `fold_count` is zero for separate test runs."""
    covered = np.sum([fold.covered for fold in folds], axis=0)
    observed = np.sum([fold.observed for fold in folds], axis=0)
    unaided = [fold.unaided for fold in folds if fold.unaided is not None]
    return HeldOut(
        observed=np.concatenate([fold.runs.Y for fold in folds]),
        truth=np.concatenate([fold.runs.truth for fold in folds]),
        mean=np.concatenate([fold.prediction.mean for fold in folds]),
        sd=np.concatenate([fold.prediction.sd for fold in folds]),
        lower=np.concatenate([fold.prediction.lower for fold in folds]),
        upper=np.concatenate([fold.prediction.upper for fold in folds]),
        noise_sd=np.concatenate([fold.prediction.noise_sd for fold in folds]),
        outside=np.concatenate([fold.prediction.outside for fold in folds]),
        run_id=np.concatenate([fold.runs.run_id for fold in folds]),
        point=_point_labels(np.concatenate([fold.runs.X for fold in folds])),
        coverage=covered / np.maximum(observed, 1),
        folds=fold_count,
        fit_seconds=fit_seconds,
        unaided=np.vstack(unaided) if unaided else None,
    )


def _learning_curve(
    frozen: FrozenStudy, name: str, train: Runs, test: Runs | None, held: HeldOut
) -> LearningCurve | None:
    """A model's learning curve, whose last point is the RMSE of the predictions in `held`."""
    from emulator.analysis.validation.learning_curve import learning_curve

    study = frozen.study
    # The refits know only a sample of each field, so the last point is scored on that too.
    sampled = replace(held, fields={})
    rmse = [score(sampled, spec.columns).rmse for spec in OutputSpec.from_columns(train.outputs)]
    runs_fitted = train.worked.sum()
    if held.folds:
        runs_fitted = runs_fitted * (1 - 1 / held.folds)
    rng = np.random.default_rng(stream(study.seed, "learning"))
    return learning_curve(train, test, study.models[name], (runs_fitted, rmse), rng)


def _add_scores_to_model(path: Path, held: HeldOut) -> None:
    """Add each output's RMSE, R² and number of held-out runs to a model's file, for its exports."""
    from emulator.models.surrogate import Surrogate

    surrogate = Surrogate.load(path)
    scores = {}
    for spec in surrogate.output_specs:
        scored = score(held, spec.columns)
        has_value = np.isfinite(held.observed[:, spec.columns]).any(axis=1)
        scores[spec.name] = scored.rmse, scored.r2, int(has_value.sum())
    _save_as_same_fit(replace(surrogate, scores=scores), path)


def score_models(frozen: FrozenStudy) -> None:
    """Write metrics.csv: a row for each model and each output or series."""
    specs = OutputSpec.from_columns(intermediate.get(frozen.work / "train.npz").outputs)
    rows = []
    for name in frozen.models:
        held = intermediate.get(frozen.work / "held" / f"{name}.npz")
        for spec in specs:
            scores = astuple(score(held, spec.columns))
            rows.append((name, spec.name, *scores, round(held.fit_seconds, 4)))
    header = ["model", "output", *(field.name for field in fields(Scores)), "fit_seconds"]
    write_table(Path(frozen.results) / "metrics.csv", header, rows)
