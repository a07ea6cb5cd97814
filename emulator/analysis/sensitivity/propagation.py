"""Uncertainty propagation: the distribution of an output as the inputs scatter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from emulator.analysis.sensitivity.sample import SCRAMBLES, PickFreezeSample
from emulator.analysis.sensitivity.sobol import DRAWS, interval_from_errors, scramble_error
from emulator.design.methods import stratified_normals
from emulator.models.output_draws import OutputDraws
from emulator.models.prediction import Prediction
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

PROBABILITIES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
# The emulator's error in the quantiles is judged by joint draws on this many points.
QUANTILE_POINTS = 1024


class OutputSample(NamedTuple):
    """A sample of an output, its quantiles at `PROBABILITIES`, and their 95% interval (2, ...)."""

    values: Array
    quantiles: Array
    quantile_interval: Array


def propagate(
    sample: PickFreezeSample, averaging: Array, rng: np.random.Generator
) -> list[OutputSample]:
    """The distribution of each of several outputs, or averages of a series, noise included.

    `averaging` (columns, outputs) takes the sample's columns to those.
    """
    surrogate = sample.surrogate
    prediction = surrogate.predict(sample.A, noise=False)
    noise = _draw_noise(surrogate, prediction, rng)

    def of_runs(rows: slice, Y: Array) -> Array:
        """What runs at some rows of A give, where the outputs are Y (..., rows, columns)."""
        noisy = np.clip(Y + noise[rows], *surrogate.ends)
        return sample.columns_from(sample.A[rows], noisy) @ averaging

    values = of_runs(slice(None), prediction.mean)
    quantiles = np.quantile(values, PROBABILITIES, axis=0)
    few = slice(QUANTILE_POINTS)
    paths = OutputDraws(surrogate).smooth(sample.A[few], DRAWS, rng)
    of_paths = np.quantile(of_runs(few, paths), PROBABILITIES, axis=1)
    errors = np.moveaxis(of_paths, 1, 0) - np.quantile(values[few], PROBABILITIES, axis=0)
    by_scramble = np.quantile(np.split(values, SCRAMBLES), PROBABILITIES, axis=1)
    unit = np.abs(values).max(axis=0) + 1e-300
    standard_error = unit * scramble_error(np.moveaxis(by_scramble, 1, 0) / unit)
    errors += standard_error * stratified_normals(DRAWS, rng)[:, None, None]
    interval = interval_from_errors(quantiles, errors)
    if sample.derived is None:
        low, high = (np.array([end[w > 0].mean() for w in averaging.T]) for end in surrogate.ends)
        interval = interval.clip(low, high)
    return [OutputSample(x, quantiles[:, k], interval[..., k]) for k, x in enumerate(values.T)]


def _draw_noise(surrogate: Surrogate, prediction: Prediction, rng: np.random.Generator) -> Array:
    """A zero-mean draw (points, outputs) of the simulator's noise at the predicted points.

    It is normal, or log-normal for an output that is modelled by its logarithm.
    """
    z = rng.standard_normal(prediction.mean.shape)
    noise = prediction.noise_sd * z
    for block in surrogate.blocks:
        if block.part.is_log:
            k = block.columns
            mean = prediction.mean[:, k]
            sigma = np.sqrt(np.log1p((prediction.noise_sd[:, k] / mean) ** 2))
            noise[:, k] = mean * np.expm1(sigma * z[:, k] - sigma**2 / 2)
    return noise
