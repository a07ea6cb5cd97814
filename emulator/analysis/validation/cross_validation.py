"""Judging a fit by refits: cross-validation, and old runs against new ones."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import bdtrc

from emulator.models.data.runs import Runs, Source
from emulator.models.fitting import fit_runs
from emulator.models.options import Options
from emulator.models.regressors.transform import size_of
from emulator.numerics.arrays import Array, evenly
from emulator.outputs.spec import OutputSpec

# One source's runs can check the other's from this many.
FEWEST_RUNS = 5


def folds_of(runs: Runs, folds: int, rng: np.random.Generator) -> Array:
    """Each run's fold, or -1 if it failed. Replicates stay together."""
    point = np.unique(runs.X[runs.worked], axis=0, return_inverse=True)[1]
    fold = np.full(len(runs), -1)
    fold[runs.worked] = (rng.permutation(point.max() + 1) % folds)[point]
    return fold


def cross_validated(runs: Runs, options: Options, seed: int, folds: int) -> Array:
    """Each run's outputs as a fit to the other folds predicts them."""
    fold = folds_of(runs, folds, np.random.default_rng(seed))
    predicted = np.full(runs.Y.shape, np.nan)
    for k in range(fold.max() + 1):
        mean = fit_runs(runs, options, seed, fold != k).mean(runs.X[fold == k])
        predicted[fold == k] = mean.reshape(len(mean), -1)
    return predicted


def rmse_and_r2(Y: Array, predicted: Array) -> tuple[float, float]:
    """Over all the values that are known, of one output or of a series."""
    known = np.isfinite(Y) & np.isfinite(predicted)
    if not known.any():
        return math.nan, math.nan
    centre = np.where(known, Y, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    rmse = size_of((Y - predicted)[known])
    spread = size_of((Y - centre)[known])
    return rmse, 1 - (rmse / spread) ** 2 if spread else math.nan


def disagreements(runs: Runs) -> list[str]:
    """A sentence for each output on which a table's runs and the simulator's differ."""
    is_old = np.equal(runs.source, Source.TABLE)
    old = np.flatnonzero(runs.worked & is_old)
    new = np.flatnonzero(runs.worked & ~is_old)
    fitted, checked = (
        rows[evenly(len(rows), 400)] for rows in sorted((old, new), key=len, reverse=True)
    )
    if len(fitted) < FEWEST_RUNS or not len(checked):
        return []
    p = fit_runs(runs, Options(), 0, fitted).predict(runs.X[checked], level=0.99)
    mean, lower, upper = (x.reshape(len(checked), -1) for x in (p.mean, p.lower, p.upper))
    Y = runs.Y[checked]
    warnings = []
    sign = 1 if checked[0] in old else -1
    # A difference within a table's printed digits is none.
    slack = 1e-3 * np.nan_to_num(np.fmax.reduce(runs.Y) - np.fmin.reduce(runs.Y))
    misses = np.less(Y, lower - slack) | np.greater(Y, upper + slack)
    errors = sign * (Y - mean)
    for group in OutputSpec.from_columns(runs.outputs):
        known = np.isfinite(errors[:, group.columns])
        count = int(known.any(axis=1).sum())
        missed = int((misses[:, group.columns].mean(axis=1) > 0.3).sum())
        if missed and bdtrc(missed - 1, count, 0.05) < 1e-3:
            error = errors[:, group.columns][known]
            warnings.append(
                f"The table's runs disagree with the simulator's on {group.name}: at {missed:,} of"
                f" {count:,} points checked, by {size_of(error):.3g} typically, and"
                f" {error.mean():+.3g}"
                " on average. Check the table's units and the simulator's version, or remove"
                " `data`."
            )
    return warnings
