"""The learning curve: error against runs, and how many more would halve it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from emulator.analysis.validation.cross_validation import folds_of, rmse_and_r2
from emulator.checks.errors import EmulatorError
from emulator.models.data.runs import Runs
from emulator.models.fitting import fit_runs
from emulator.models.options import Options
from emulator.numerics.arrays import Array, evenly
from emulator.outputs.spec import OutputSpec

# A curve is drawn from this many points to that many.
FEWEST_POINTS = 12
MOST_POINTS = 20_000
# The shares of the runs that are refitted to, in eighths.
EIGHTHS = (3, 4, 6)
# A curve's slope soon changes. Halving the error usually takes this many doublings of the runs, and
# an estimate of that is good to about this factor.
USUAL = 0.8
DRIFT = 1.6
# Under this slope, halving the error by the trend would take over thirty times the runs.
FLAT = 0.2
# An error under this share of the output's sd nears that of rounding, and no estimate is given.
NEGLIGIBLE = 1e-4


@dataclass(frozen=True, eq=False)
class Learning:
    """The RMSE (fits, outputs or series) of fits to so many runs. The last is the model's own."""

    runs: Array
    rmse: Array

    def slope(self, group: int) -> tuple[float, float]:
        """The power a for which the error falls as runs to the -a, and its standard error."""
        known = self.rmse[:, group] > 0
        if known.sum() < 3 or not np.ptp(self.runs[known]):
            return math.nan, math.nan
        x = np.log(self.runs[known])
        y = np.log(self.rmse[known, group])
        (slope, _), covariance = np.polyfit(x, y, 1, cov="unscaled")
        scatter = ((y - y.mean() - slope * (x - x.mean())) ** 2).sum() / (len(x) - 2)
        return -float(slope), math.sqrt(covariance[0, 0] * max(scatter, 0.03**2))

    def to_halve(self, group: int) -> tuple[float, float, float]:
        """The runs in all that would halve the error, and a range: infinite where it is flat."""
        slope, error = self.slope(group)
        # The doublings of the runs that are needed, drawn half-way to the usual number.
        a = np.array([slope, slope + error, slope - error])
        doublings = (1 / np.maximum(a, FLAT) + USUAL) / 2 * DRIFT ** np.array([0, -1, 1])
        middle, fewest, most = np.where(a > FLAT, self.runs[-1] * 2**doublings, np.inf).tolist()
        return middle, fewest, most


def learning_curve(
    runs: Runs,
    test: Runs | None,
    options: Options,
    own: tuple[float, list[float]],
    rng: np.random.Generator,
) -> Learning | None:
    """Refit to random parts of the runs, and score on the test runs or else on those left out.

    own: the number of runs and the RMSEs that the model itself was scored with.
    """
    points = len(np.unique(runs.X[runs.worked], axis=0))
    if not FEWEST_POINTS <= points <= MOST_POINTS:
        return None
    groups = OutputSpec.from_columns(runs.outputs)
    sizes = []
    errors = []
    # Small fits vary most, and cost least.
    for _ in range(2 if points <= 100 else 1):
        fold = folds_of(runs, 8, rng)
        for eighths in EIGHTHS:
            used = (fold >= 0) & ((fold if eighths % 2 else 7 - fold) < eighths)
            scored = test.take(test.worked) if test else runs.take(~used & runs.worked)
            scored = scored.take(evenly(len(scored), 2000))
            try:
                mean = fit_runs(runs, options, 0, used).mean(scored.X)
            except EmulatorError:  # Too few runs for this model.
                continue
            sizes.append(used.sum())
            errors.append(
                [rmse_and_r2(scored.Y[:, g.columns], mean[:, g.columns])[0] for g in groups]
            )
    return Learning(np.array([*sizes, own[0]]), np.array([*errors, own[1]]))
