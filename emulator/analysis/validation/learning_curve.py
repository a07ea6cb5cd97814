"""The learning curve: the error against the number of runs, and how many would halve it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emulator.analysis.validation.cross_validation import assign_folds
from emulator.analysis.validation.rmse import rmse_and_r2
from emulator.checks.errors import EmulatorError
from emulator.models.data.runs import Runs
from emulator.models.fitting import fit_runs
from emulator.models.options import Options
from emulator.numerics.arrays import Array, evenly_spaced_rows
from emulator.numerics.progress import tracked

# A curve is drawn only if the number of unique points lies between these.
FEWEST_CURVE_POINTS = 12
MOST_CURVE_POINTS = 20_000
# The shares of the runs that are refitted to, in eighths.
EIGHTHS = (3, 4, 6)
# A curve's slope soon changes. Halving the error usually takes this many doublings of the runs.
USUAL_DOUBLINGS = 0.8
# An estimate of the doublings is good to about this factor.
DOUBLINGS_UNCERTAINTY = 1.6
# Under this slope, halving the error by the trend would take over thirty times the runs.
FLAT_SLOPE = 0.2
# An error under this share of the output's sd nears that of rounding, and no estimate is given.
ROUNDING_ERROR = 1e-4


@dataclass(frozen=True, eq=False)
class LearningCurve:
    """The held-out errors of fits to different numbers of runs. The last fit is the model's own.

    Attributes
    ----------
    runs
        (fits,): the number of runs in each fit.
    rmse
        (fits, outputs), where a series counts as one output.
    """

    runs: Array
    rmse: Array

    def slope(self, output: int) -> tuple[float, float]:
        """The exponent a in RMSE ∝ runs^(-a) for one output, and its standard error.

        It is fitted by least squares on log scales. With under three fits, both are NaN.
        """
        known = self.rmse[:, output] > 0
        if known.sum() < 3 or not np.ptp(self.runs[known]):
            return math.nan, math.nan
        x = np.log(self.runs[known])
        y = np.log(self.rmse[known, output])
        (slope, _), covariance = np.polyfit(x, y, 1, cov="unscaled")
        residual_variance = ((y - y.mean() - slope * (x - x.mean())) ** 2).sum() / (len(x) - 2)
        return -float(slope), math.sqrt(covariance[0, 0] * max(residual_variance, 0.03**2))

    def last_slope(self, output: int) -> float:
        """That exponent between the model and the fits to over 60% of its runs; NaN with none."""
        runs = self.runs[:-1] / self.runs[-1]
        rmse = self.rmse[:, output]
        is_late = (runs > 0.6) & (runs < 1) & (rmse[:-1] > 0)
        if not (is_late.any() and rmse[-1] > 0):
            return math.nan
        return float(-np.log(rmse[:-1][is_late] / rmse[-1]).sum() / np.log(runs[is_late]).sum())

    def runs_to_halve(self, output: int) -> tuple[float, float, float]:
        """The total runs that would halve one output's RMSE: an estimate, a low and a high one.

        Each is infinite if the slope that it assumes is flat.
        """
        slope, error = self.slope(output)
        slopes = np.array([slope, slope + error, slope - error])
        # The doublings that the trend implies, shrunk half-way to the usual number.
        doublings = (1 / np.maximum(slopes, FLAT_SLOPE) + USUAL_DOUBLINGS) / 2
        doublings *= DOUBLINGS_UNCERTAINTY ** np.array([0, -1, 1])
        runs = np.where(slopes > FLAT_SLOPE, self.runs[-1] * 2**doublings, np.inf)
        estimate, fewest, most = runs.tolist()
        return estimate, fewest, most


def learning_curve(
    runs: Runs,
    test: Runs | None,
    options: Options,
    full_fit: tuple[float, Sequence[float]],
    rng: np.random.Generator,
) -> LearningCurve | None:
    """Refit to random parts of the runs, and score each fit. None with too few or too many points.

    Parameters
    ----------
    runs, options
        The training runs, and the model to fit.
    test
        The runs to score on. Without them, each fit is scored on the training runs that it lacks.
    full_fit
        The curve's last point: the runs that the model itself was fitted to, and its RMSEs.
    """
    points = len(np.unique(runs.X[runs.worked], axis=0))
    if not FEWEST_CURVE_POINTS <= points <= MOST_CURVE_POINTS:
        return None
    sizes = []
    errors = []
    # Small fits vary most and cost least, so they are repeated.
    for _ in range(2 if points <= 100 else 1):
        fold = assign_folds(runs, 8, rng)
        for eighths in tracked(EIGHTHS, "Learning curve", len(EIGHTHS)):
            # Odd and even shares count from opposite ends, so that the parts overlap little.
            rank = fold if eighths % 2 else 7 - fold
            used = (fold >= 0) & (rank < eighths)
            scored = test.take(test.worked) if test else runs.take(~used & runs.worked)
            scored = scored.take(evenly_spaced_rows(len(scored), 2000))
            try:
                surrogate = fit_runs(runs, options, 0, used, whole_fields=False)
                mean = surrogate.mean(scored.X)
            except EmulatorError:  # Too few runs for this model.
                continue
            columns = (spec.columns for spec in surrogate.output_specs)
            sizes.append(used.sum())
            errors.append([rmse_and_r2(scored.Y[:, k], mean[:, k])[0] for k in columns])
    full_size, full_errors = full_fit
    return LearningCurve(np.array([*sizes, full_size]), np.array([*errors, full_errors]))
