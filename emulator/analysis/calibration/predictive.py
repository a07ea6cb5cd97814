"""The posterior predictive distribution of the real system, at new settings of the controls."""

from __future__ import annotations

import numpy as np

from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.design.methods import stratified_normals
from emulator.models.prediction import Prediction
from emulator.numerics.arrays import Array

PREDICTION_STATES = 200
SETTINGS_AT_ONCE = 20


def posterior_predictive(
    posterior: CalibrationPosterior,
    states: Array,
    settings: Array,
    *,
    discrepancy: bool,
    noise: bool,
    level: float = 0.95,
) -> Prediction:
    """Predictions (settings, outputs), as a mixture over draws `states` from the posterior.

    `settings` are `Coded` points whose parameters' columns are ignored. `discrepancy`, `noise` and
    `level` are as for `Calibration.predict`.
    """
    surrogate = posterior.surrogate
    states = states[:PREDICTION_STATES]
    chunks = []
    for start in range(0, len(settings), SETTINGS_AT_ONCE):
        some = settings[start : start + SETTINGS_AT_ONCE]
        means, sds, error_sds = _moments_by_state(posterior, states, some, discrepancy)
        if noise:
            sds = np.hypot(sds, error_sds)
        chunks.append([*_summarise_mixture(means, sds, level), np.median(error_sds, axis=0)])
    mean, sd, lower, upper, noise_sd = np.concatenate(chunks, axis=1)
    # The outputs' bounds hold for the simulator, but not for reality or for a measurement.
    if not (noise or (discrepancy and posterior.has_discrepancy)):
        mean, lower, upper = np.clip([mean, lower, upper], *surrogate.ends)
    median = posterior.parameters(np.median(states, axis=0)[None])
    points = posterior.points(median, settings)[0]
    outside = surrogate.domain.outside(points)
    failure = surrogate.domain.crash_probability(points)
    return Prediction(mean, sd, lower, upper, noise_sd, outside, failure)


def _moments_by_state(
    posterior: CalibrationPosterior, states: Array, settings: Array, discrepancy: bool
) -> tuple[Array, Array, Array]:
    """Predictive means and sds, and measurement error sds: each (states, settings, outputs).

    With `discrepancy`, the measured outputs are conditioned on the measurements. The others are
    the emulator's own predictions.
    """
    points = posterior.points(posterior.parameters(states), settings)
    emulated = posterior.surrogate.predict(points.reshape(-1, points.shape[2]))
    mean = emulated.mean.reshape(len(states), len(settings), -1).copy()
    sd = emulated.sd.reshape(mean.shape).copy()
    error_sd = np.zeros_like(sd)
    for term in posterior.terms:
        error_sd[:, :, term.columns] = posterior.error_sd(term, states)[:, None] * term.scale
    if not discrepancy:
        return mean, sd, error_sd
    measured_and_new = np.vstack([posterior.settings, settings])
    for rows in np.array_split(np.arange(len(states)), 20):
        by_term = posterior.coefficients(states[rows], measured_and_new)
        for term, coefficients in zip(posterior.terms, by_term, strict=True):
            scaled, variance = term.predict(coefficients, posterior.error_sd(term, states[rows]))
            at = np.ix_(rows, np.arange(len(settings)), term.columns)
            mean[at] = scaled * term.scale
            sd[at] = np.sqrt(variance) * term.scale
    return mean, sd, error_sd


def _summarise_mixture(means: Array, sds: Array, level: float) -> list[Array]:
    """The mean, sd and central interval's ends of an equal mixture of normals (states, ...)."""
    mean = means.mean(axis=0)
    sd = np.hypot.reduce(np.hypot(sds, means - mean), axis=0) / len(means) ** 0.5
    scores = stratified_normals(10 * len(means), np.random.default_rng(0)).reshape(10, -1, 1, 1)
    tails = [(1 - level) / 2, (1 + level) / 2]
    lower, upper = np.quantile(means + sds * scores, tails, axis=(0, 1))
    return [mean, sd, lower, upper]
