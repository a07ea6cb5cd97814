"""Whether an output's held-out error is mostly the simulator's noise, which nothing can learn.

A GP calls whatever it has not learnt noise, so its own estimate is believed only with evidence.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from emulator.models.regressors.transform import root_mean_square
from emulator.numerics.arrays import Array

# Where the noise sd is over this share of the RMSE, no emulator could lower that by a fifth.
NOISE_DOMINATED_SHARE = 0.8
# Replicates measure the noise once they have this many degrees of freedom.
FEWEST_DEGREES_OF_FREEDOM = 10
# Normal errors have a kurtosis of 3. Above this they are concentrated, as they are about a jump.
GREATEST_KURTOSIS = 5.0


class Noise(NamedTuple):
    """An output's noise sd, and whether replicates measured it. If not, a GP estimated it."""

    sd: float
    is_measured: bool


def pure_error_sd(points: Array, Y: Array) -> float:
    """The pooled sd of replicates about their own means, or NaN if there are too few of them.

    `points` (runs,) has a label that replicates share. Y is (runs, elements) for one output. Its
    elements that are always NaN are left out, and then any run with a NaN.
    """
    Y = Y[:, np.isfinite(Y).any(axis=0)]
    is_whole = np.isfinite(Y).all(axis=1)
    Y = Y[is_whole]
    _, point, counts = np.unique(points[is_whole], return_inverse=True, return_counts=True)
    degrees_of_freedom = len(Y) - len(counts)
    if degrees_of_freedom < FEWEST_DEGREES_OF_FREEDOM or not Y.size:
        return math.nan
    sums = np.zeros((len(counts), Y.shape[1]))
    np.add.at(sums, point, Y)
    deviations = Y - (sums / counts[:, None])[point]
    return root_mean_square(deviations) * math.sqrt(len(Y) / degrees_of_freedom)


def dominant_noise(
    errors: Array, *, measured_sd: float, estimated_sd: float, has_levelled_off: bool
) -> Noise | None:
    """The noise that makes up most of some held-out errors, or None if none is shown to.

    Parameters
    ----------
    errors
        The held-out errors of one output, of any shape, with NaN where there is no value.
    measured_sd
        The noise sd by `pure_error_sd`. Where it is known, it alone decides.
    estimated_sd, has_levelled_off
        A GP's estimate of that sd, and whether the learning curve has levelled off. The estimate
        is believed only if so, and if the errors are spread over the runs as noise is.
    """
    errors = errors[np.isfinite(errors)]
    rmse = root_mean_square(errors) if len(errors) else 0.0
    if not rmse:
        return None
    if not math.isnan(measured_sd):
        return Noise(measured_sd, True) if measured_sd > NOISE_DOMINATED_SHARE * rmse else None
    is_spread = np.mean((errors / rmse) ** 4) < GREATEST_KURTOSIS
    if has_levelled_off and is_spread and estimated_sd > NOISE_DOMINATED_SHARE * rmse:
        return Noise(estimated_sd, False)
    return None
