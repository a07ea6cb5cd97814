"""How well predictions match runs that the model never saw."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from emulator.models.regressors.transform import size_of
from emulator.numerics.arrays import Array

if TYPE_CHECKING:
    from emulator.analysis.validation.learning_curve import Learning

# The levels at which the coverage curve is drawn.
LEVELS = (0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 0.99)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One model's predictions of held-out runs, each (runs, outputs), with 95% intervals.

    truth: the noise-free value, or NaN. point: which runs are replicates of one another.
    coverage: (levels, outputs), the share of runs inside the interval at each of `LEVELS`.
    folds: how many folds of cross-validation gave these, or zero for separate test runs.
    unaided: the mean of a fit that had neither coarser levels nor gradients, if this one had.
    """

    observed: Array
    truth: Array
    mean: Array
    sd: Array
    lower: Array
    upper: Array
    noise_sd: Array
    outside: Array
    run_id: Array
    point: Array
    coverage: Array
    folds: int
    fit_seconds: float
    learning: Learning | None = None
    unaided: Array | None = None


@dataclass(frozen=True)
class Scores:
    """Scores of one output, or pooled over a series. NaN where they cannot be had."""

    rmse: float
    rmse_truth: float
    r2: float
    crps: float
    coverage: float


def crps(error: Array, sd: Array) -> Array:
    """The continuous ranked probability score of a normal forecast (Gneiting and Raftery 2007)."""
    z = np.divide(np.abs(error), sd, out=np.full(error.shape, 40.0), where=sd > np.abs(error) / 40)
    erf = np.frompyfunc(math.erf, 1, 1)(z / math.sqrt(2)).astype(float)
    return np.abs(error) * erf + sd * (np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - np.pi**-0.5)


def score(held: HeldOut, columns: tuple[int, ...]) -> Scores:
    """The scores over some of the outputs."""
    y, truth, mean, sd, lower, upper = (
        part[:, columns]
        for part in (held.observed, held.truth, held.mean, held.sd, held.lower, held.upper)
    )
    known = np.isfinite(y) & np.isfinite(mean)
    if not known.any():
        return Scores(*[math.nan] * 5)
    error = (y - mean)[known]
    centre = np.where(known, y, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    rmse = size_of(error)
    spread = size_of((y - centre)[known])
    return Scores(
        rmse=rmse,
        rmse_truth=size_of((truth - mean)[known]) if np.isfinite(truth[known]).all() else math.nan,
        r2=1 - (rmse / spread) ** 2 if spread > 1e-14 * np.abs(centre).max() else math.nan,
        crps=float(crps(error, sd[known]).mean()),
        coverage=float(((lower <= y) & (y <= upper))[known].mean()),
    )


def _by_point(values: Array, point: Array) -> Array:
    return np.bincount(point, np.nansum(values, axis=1))


def _resampled_sums(columns: Array) -> Array:
    """Column sums under resampling of the rows. Many rows are first pooled into 2,000."""
    pools = np.arange(len(columns)) % 2000
    pooled = np.column_stack([np.bincount(pools, column) for column in columns.T])
    return pooled[np.random.default_rng(0).integers(len(pooled), size=(1000, len(pooled)))].sum(
        axis=1
    )


def rmse_ratio(
    ours: HeldOut, theirs: HeldOut, columns: tuple[int, ...]
) -> tuple[float, float, float]:
    """One model's RMSE over another's, and its 95% interval by a paired bootstrap over points."""
    errors = [(held.observed - held.mean)[:, columns] for held in (ours, theirs)]
    unit = np.nanmax(np.abs(errors[1]))
    squares = np.column_stack([_by_point((e / unit) ** 2, ours.point) for e in errors])
    sums = _resampled_sums(squares)
    lower, upper = np.quantile(np.sqrt(sums[:, 0] / np.maximum(sums[:, 1], 1e-300)), [0.025, 0.975])
    return math.sqrt(squares[:, 0].sum() / squares[:, 1].sum()), float(lower), float(upper)


def coverage_range(coverage: float, points: int) -> tuple[float, float]:
    """Wilson's 95% interval for a share, counted over this many independent points."""
    z2 = 1.96**2 / points
    middle = (coverage + z2 / 2) / (1 + z2)
    half = math.sqrt(z2 * coverage * (1 - coverage) + z2 * z2 / 4) / (1 + z2)
    return middle - half, middle + half
