"""Calibrating prediction intervals on a model's cross-validation errors.

A GP's variance ignores that its hyperparameters were fitted to the same runs, and that no kernel
is the truth. Cross-validation errors show both. Over their predicted sds they have heavier tails
than a normal distribution, so a Student-t is fitted to them. Its scale makes the narrow intervals
hold, its degrees of freedom the wide ones, and no single error has much say in either.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from emulator.gp.inference.optimiser import Mode
from emulator.models.regressors.interface import Latent
from emulator.numerics.arrays import Array

# Errors are measured at no more points than this: their spread is then known well enough.
MAX_VALIDATION_POINTS = 2000
# With fewer errors than this, the model's own variance is the better guide.
MIN_CALIBRATION_POINTS = 5
# The Student-t's degrees of freedom ν are averaged over this grid.
DOF_GRID = 2 + np.geomspace(1, 200, 40)
# The log-normal prior on ν - 2: its median, and the sd of its logarithm.
DOF_PRIOR_MEDIAN = 4.0
DOF_PRIOR_SIGMA = 1.0
# A scale estimated from n errors is itself uncertain. So this over n is added to 1 / ν, and is the
# least share to which a variance is cut.
SCALE_UNCERTAINTY = 5.0
# Cross-validation errors are taken as they are at this many digits of accuracy times points for
# each input,
NEUTRAL_INFORMATION = 10.0
# and those of the final hyperparameters are believed instead at this many more.
INFORMATION_RANGE = 40.0


class IntervalCalibration(NamedTuple):
    """The corrections that make a model's prediction intervals hold their stated level.

    Attributes
    ----------
    variance_inflation
        The factors on the function's variance and on the noise variance. They may be below 1.
    degrees_of_freedom
        Those of the Student-t predictive distribution.
    """

    variance_inflation: tuple[float, float]
    degrees_of_freedom: float


def optimism_factor(mode: Mode, points: int) -> float:
    """The factor by which leave-one-out errors understate new ones, if nothing is refitted.

    It is the root of Akaike's final prediction error factor, √((1 + p/n) / (1 - p/n)), for the p
    free hyperparameters of `mode` and n `points`. p/n is capped at a half.
    """
    ratio = min(mode.search.free.sum() / points, 0.5)
    return float(np.sqrt((1 + ratio) / (1 - ratio)))


def sd_margin(with_refits: Latent, without_refits: Latent, y: Array, inputs: int) -> float:
    """The factor by which standardised errors at new points exceed those of cross-validation.

    Both predictions are of n standardised outputs y, each from the others: `with_refits` of the
    hyperparameters in each fold, and `without_refits`, by the final fit. For their mean total
    variances v and v₀, and their mean absolute errors e and e₀, the factor is

        (1 + 1/√n) max(v / v₀, 1)^¼ max(e / e₀, 1)^k.

    The first term allows for the ensemble's weights having seen all the errors. The second is for a
    fit that passes through few runs by luck, and claims a far smaller variance than the refits that
    were checked: the geometric mean of the two variances is believed.

    The third is for the refits' having lost a whole fold, where a new point loses nothing. The
    better the runs fix the hyperparameters, the more of e / e₀ is due to that alone. So k falls
    from 0.1 to -1 as the information grows: the digits of accuracy times the points for each input.

    A few points may decide e / e₀. So the last two terms never narrow the intervals by more than
    the final fit's typical standardised error is smaller than the refits'.
    """
    n = len(y)
    checked = np.mean(with_refits.variance + with_refits.noise) + 1e-100
    claimed = np.mean(without_refits.variance + without_refits.noise) + 1e-100
    errors = np.abs(with_refits.mean - y) + 1e-100
    error_ratio = errors.mean() / (np.abs(without_refits.mean - y).mean() + 1e-100)
    information = -np.log10(np.mean(errors**2)) / 2 * n / inputs
    k = np.clip((NEUTRAL_INFORMATION - information) / INFORMATION_RANGE, -1, 0.1)
    for_refits = max(checked / claimed, 1) ** 0.25 * max(error_ratio, 1) ** k
    least = min(_typical_miss(without_refits, y) / _typical_miss(with_refits, y), 1)
    return float((1 + n**-0.5) * max(for_refits, least))


def _typical_miss(held_out: Latent, y: Array) -> float:
    """The median absolute standardised error of some held-out predictions of y; positive."""
    sd = np.sqrt(held_out.variance + held_out.noise + 1e-100)
    return float(np.median(np.abs(held_out.mean - y) / sd)) + 1e-100


def with_heavier_tails(degrees_of_freedom: float, by: float) -> tuple[float, float]:
    """Make a Student-t's tails heavier at a fixed scale, by adding `by` to 1 / ν.

    ν, the degrees of freedom, is not lowered below 3. Returns the factor by which the variance
    grows, and the new ν.
    """
    old = degrees_of_freedom
    new = float(max(1 / (1 / old + by), min(DOF_GRID[0], old)))
    return (new / (new - 2)) / (old / (old - 2)), new


def fit_student_t(squares: Array, dof_grid: Array = DOF_GRID) -> tuple[float, float]:
    """Fit a zero-mean Student-t to a sample, given the sample's squares.

    The scale is found by maximum likelihood for each degrees of freedom ν in `dof_grid`. The log
    scale and 1 / ν are then averaged over the grid, weighted by likelihood times prior.

    Returns the fitted distribution's variance and its degrees of freedom.
    """
    squares = np.maximum(squares, 1e-12)
    nu = dof_grid[:, None]
    # The squared scale, by expectation-maximisation for every ν at once.
    s2 = np.full((len(dof_grid), 1), np.median(squares))
    for _ in range(40):
        weights = 1 / (nu + squares / s2)
        s2 = (weights * squares).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    log_normaliser = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(nu * s2) / 2
    log_likelihood = (log_normaliser - (nu + 1) / 2 * np.log1p(squares / (nu * s2))).sum(axis=1)
    prior_penalty = (np.log((dof_grid - 2) / DOF_PRIOR_MEDIAN) / DOF_PRIOR_SIGMA) ** 2 / 2
    log_posterior = log_likelihood - prior_penalty
    posterior = np.exp(log_posterior - log_posterior.max())
    dof = 1 / np.average(1 / dof_grid, weights=posterior)
    squared_scale = np.exp(np.average(np.log(s2[:, 0]), weights=posterior))
    return float(squared_scale * dof / (dof - 2)), float(dof)


def calibrate_intervals(
    held_out: Latent,
    y: Array,
    noise_is_measured: bool,
    dof_grid: Array = DOF_GRID,
    margin: float = 1.0,
) -> IntervalCalibration:
    """Find the variance inflation and degrees of freedom that match the cross-validation errors.

    A Student-t is fitted to the standardised errors. With under `MIN_CALIBRATION_POINTS` of them,
    the variances are left as they are.

    Parameters
    ----------
    held_out
        The uncalibrated predictions of each point from the others.
    y
        (points,): the observed values, on the same scale.
    noise_is_measured
        Whether the noise is known, or measured by replicates. Its variance is then not scaled.
    dof_grid
        The degrees of freedom to consider. With only one, that is kept, and the variance inflation
        has no lower limit.
    margin
        Errors at new points are taken to be this many times as large as these.
    """
    if len(y) < MIN_CALIBRATION_POINTS:
        return IntervalCalibration((1.0, 1.0), max(len(y) - 1.0, 3.0))
    variance = np.maximum(held_out.variance, 1e-100)
    total_variance = variance + held_out.noise
    inflation, dof = fit_student_t((y - held_out.mean) ** 2 / total_variance, dof_grid)
    # The share of the total variance that calibration may scale.
    scaled_share = float(np.mean(variance / total_variance)) if noise_is_measured else 1.0
    if len(dof_grid) > 1:
        factor, dof = with_heavier_tails(dof, scaled_share * SCALE_UNCERTAINTY / len(y))
        inflation = max(inflation * factor, SCALE_UNCERTAINTY / len(y))
    # All the excess falls on that share, but it is never narrowed by more than the total is.
    inflation = max(1 + (inflation - 1) / scaled_share, min(inflation, 1.0)) * margin**2
    noise_inflation = 1.0 if noise_is_measured else inflation
    return IntervalCalibration((inflation, noise_inflation), dof)
