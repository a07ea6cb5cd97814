"""The root mean square error and R² of predictions, where some values may be missing."""

from __future__ import annotations

import math

import numpy as np

from emulator.models.regressors.transform import root_mean_square
from emulator.numerics.arrays import Array


def column_means(Y: Array, known: Array) -> Array:
    """The mean of each column of Y over the entries that a mask marks; zero if it marks none."""
    return np.where(known, Y, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)


def rmse_and_r2(Y: Array, predicted: Array) -> tuple[float, float]:
    """The RMSE and R² of predictions (runs, columns), pooled over all the finite values."""
    known = np.isfinite(Y) & np.isfinite(predicted)
    if not known.any():
        return math.nan, math.nan
    rmse = root_mean_square((Y - predicted)[known])
    sd = root_mean_square((Y - column_means(Y, known))[known])
    return rmse, 1 - (rmse / sd) ** 2 if sd else math.nan
