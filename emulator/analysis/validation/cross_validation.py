"""K-fold cross-validation, with the emulator refitted for each fold."""

from __future__ import annotations

import numpy as np

from emulator.models.data.runs import Runs
from emulator.models.fitting import fit_runs
from emulator.models.options import Options
from emulator.models.regressors.components import AUTO_MOST
from emulator.numerics.arrays import Array
from emulator.numerics.progress import tracked

# The folds that are predicted refit about this many points, summed over their GPs.
REFITTED_POINTS = 20_000


def assign_folds(runs: Runs, folds: int, rng: np.random.Generator) -> Array:
    """A random fold for each run, or -1 if the run failed. Replicates of a point share a fold."""
    point = np.unique(runs.X[runs.worked], axis=0, return_inverse=True)[1]
    fold = np.full(len(runs), -1)
    fold[runs.worked] = (rng.permutation(point.max() + 1) % folds)[point]
    return fold


def folds_to_predict(folds: int, points: int, outputs: int) -> int:
    """How many of the folds to predict: all, unless refits are costly.

    They are costly only where each fold is large, so well over a hundred points are still held out.
    The count depends on the runs alone, so that all models are scored on the same ones.
    """
    gps = min(outputs, AUTO_MOST)  # More outputs share principal components.
    return int(np.clip(round(REFITTED_POINTS / (points * gps)), 1, folds))


def cross_validated_means(runs: Runs, options: Options, seed: int, folds: int) -> Array:
    """Each run's outputs (runs, outputs) as predicted by a fit to the other folds."""
    fold = assign_folds(runs, folds, np.random.default_rng(seed))
    predicted = np.full(runs.Y.shape, np.nan)
    fold_count = fold.max() + 1
    for k in tracked(range(fold_count), "Folds", fold_count):
        predicted[fold == k] = fit_runs(runs, options, seed, fold != k).mean(runs.X[fold == k])
    return predicted
