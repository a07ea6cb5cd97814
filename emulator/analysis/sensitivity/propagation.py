"""Uncertainty propagation: the distribution of an output as the inputs scatter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from emulator.analysis.sensitivity.sobol import DRAWS, interval_from_errors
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
    surrogate: Surrogate, X: Array, prediction: Prediction, rng: np.random.Generator
) -> OutputSample:
    """The distribution of one output, or of the average of a series, noise included.

    X is a sample of the inputs, and `prediction` that of the noise-free function there.
    """
    noise = _draw_noise(surrogate, prediction, rng).mean(axis=1)
    low, high = np.hstack([spec.bounds for spec in surrogate.output_specs]).mean(axis=1)
    values = np.clip(prediction.mean.mean(axis=1) + noise, low, high)
    quantiles = np.quantile(values, PROBABILITIES)
    paths = surrogate.sample(X[:QUANTILE_POINTS], DRAWS, rng, noise=False).mean(axis=2)
    of_paths = np.quantile((paths + noise[:QUANTILE_POINTS]).clip(low, high), PROBABILITIES, axis=1)
    errors = of_paths.T - np.quantile(values[:QUANTILE_POINTS], PROBABILITIES)
    return OutputSample(values, quantiles, interval_from_errors(quantiles, errors).clip(low, high))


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
