"""Scores of predictions on held-out runs: RMSE, R², CRPS and the coverage of intervals."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import erf

from emulator.analysis.validation.rmse import column_means
from emulator.models.regressors.transform import root_mean_square
from emulator.numerics.arrays import Array

if TYPE_CHECKING:
    from emulator.analysis.validation.learning_curve import LearningCurve

# The nominal levels at which the coverage curve is drawn.
COVERAGE_LEVELS = (0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 0.99)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One model's predictions of runs that it was not fitted to.

    Attributes
    ----------
    observed, truth
        (runs, outputs): what the runs gave, and their noise-free values where those are known.
    mean, sd, lower, upper, noise_sd, outside
        As in a `Prediction` of new runs, with 95% intervals.
    run_id
        (runs,): each run's number in its table.
    point
        (runs,): a label that the replicates of one point share.
    coverage
        (levels, outputs): the share of the runs inside the interval at each of `COVERAGE_LEVELS`.
    folds
        The number of folds of cross-validation, or zero for separate test runs.
    fit_seconds
        How long the fit to all the training runs took.
    learning
        The model's `LearningCurve`, if one was drawn.
    unaided
        (runs, outputs): for a model with lower fidelities or gradients, the mean of a fit without.
    fields
        By name, each field's errors over all its cells. The arrays above have only its sample.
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
    learning: LearningCurve | None = None
    unaided: Array | None = None
    fields: dict[str, FieldErrors] = field(default_factory=dict)


@dataclass(frozen=True)
class Scores:
    """The scores of one output, or pooled over a series. Each is NaN where it cannot be had.

    Attributes
    ----------
    rmse, rmse_truth
        The root mean square error against the runs, and against their noise-free values.
    r2
        The share of the held-out runs' variance that is explained.
    crps
        The mean continuous ranked probability score.
    coverage
        The share of the runs inside their 95% intervals.
    """

    rmse: float
    rmse_truth: float
    r2: float
    crps: float
    coverage: float


@dataclass(frozen=True, eq=False)
class HeldOutMap:
    """One held-out run of a field: its number, its RMSE, and the predicted mean (cells,)."""

    run_id: int
    rmse: float
    mean: Array


@dataclass(frozen=True, eq=False)
class FieldErrors:
    """A field's held-out errors over all its cells.

    Attributes
    ----------
    columns
        The field's columns among the outputs.
    scores, largest_error
        Pooled over the cells and the runs.
    rmse, coverage
        (cells,): over the runs, with NaN where a cell has no value.
    typical, worst
        A run whose RMSE is near the median, and that whose RMSE is the largest.
    """

    columns: tuple[int, ...]
    scores: Scores
    largest_error: float
    rmse: Array
    coverage: Array
    typical: HeldOutMap
    worst: HeldOutMap


def crps(error: Array, sd: Array) -> Array:
    """The continuous ranked probability score of normal forecasts (Gneiting and Raftery 2007)."""
    z = np.divide(np.abs(error), sd, out=np.full(error.shape, 40.0), where=sd > np.abs(error) / 40)
    return np.abs(error) * erf(z / math.sqrt(2)) + sd * (
        np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - np.pi**-0.5
    )


def score(held: HeldOut, columns: tuple[int, ...]) -> Scores:
    """The scores of held-out predictions, pooled over the columns of one output or series.

    Those of a field are over all its cells.
    """
    for errors in held.fields.values():
        if errors.columns == columns:
            return errors.scores
    y = held.observed[:, columns]
    mean = held.mean[:, columns]
    known = np.isfinite(y) & np.isfinite(mean)
    if not known.any():
        return Scores(*[math.nan] * 5)
    error = (y - mean)[known]
    true_error = (held.truth[:, columns] - mean)[known]
    inside = (held.lower[:, columns] <= y) & (y <= held.upper[:, columns])
    centre = column_means(y, known)
    rmse = root_mean_square(error)
    sd = root_mean_square((y - centre)[known])
    varies = sd > 1e-14 * np.abs(centre).max()
    return Scores(
        rmse=rmse,
        rmse_truth=root_mean_square(true_error) if np.isfinite(true_error).all() else math.nan,
        r2=1 - (rmse / sd) ** 2 if varies else math.nan,
        crps=float(crps(error, held.sd[:, columns][known]).mean()),
        coverage=float(inside[known].mean()),
    )


def column_r2(held: HeldOut, columns: tuple[int, ...]) -> Array:
    """Each column's own R²; NaN where it varies only by the rounding of the columns' values."""
    y = held.observed[:, columns]
    mean = held.mean[:, columns]
    known = np.isfinite(y) & np.isfinite(mean)
    unit = np.abs(y[known]).max(initial=1e-300)
    squared_errors = column_means(((y - mean) / unit) ** 2, known)
    variances = column_means(((y - column_means(y, known)) / unit) ** 2, known)
    return 1 - squared_errors / np.where(variances > 1e-24, variances, np.nan)


def _bootstrap_sums(table: Array) -> Array:
    """A table's column sums (1000, columns) over bootstrap resamples of its rows.

    To bound the cost, many rows are first summed into 2,000.
    """
    pools = np.arange(len(table)) % 2000
    pooled = np.column_stack([np.bincount(pools, column) for column in table.T])
    resamples = np.random.default_rng(0).integers(len(pooled), size=(1000, len(pooled)))
    return pooled[resamples].sum(axis=1)


def rmse_ratio(
    ours: HeldOut, theirs: HeldOut, columns: tuple[int, ...]
) -> tuple[float, float, float]:
    """One model's RMSE over another's, and the ends of its 95% interval by a paired bootstrap.

    Points are resampled, so that replicates stay together.
    """
    errors = [(held.observed - held.mean)[:, columns] for held in (ours, theirs)]
    unit = np.nanmax(np.abs(errors[1]))
    by_run = [np.nansum((error / unit) ** 2, axis=1) for error in errors]
    by_point = np.column_stack([np.bincount(ours.point, squares) for squares in by_run])
    sums = _bootstrap_sums(by_point)
    lower, upper = np.quantile(np.sqrt(sums[:, 0] / np.maximum(sums[:, 1], 1e-300)), [0.025, 0.975])
    return math.sqrt(by_point[:, 0].sum() / by_point[:, 1].sum()), float(lower), float(upper)


def wilson_interval(share: float, trials: int) -> tuple[float, float]:
    """Wilson's 95% confidence interval for a share seen in this many independent trials."""
    z2 = 1.96**2 / trials
    middle = (share + z2 / 2) / (1 + z2)
    half = math.sqrt(z2 * share * (1 - share) + z2 * z2 / 4) / (1 + z2)
    return middle - half, middle + half
