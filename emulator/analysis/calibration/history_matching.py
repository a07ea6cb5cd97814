"""History matching: which parameters the measurements rule out."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.numerics.arrays import Array

# Parameters whose implausibility is above this are ruled out (Pukelsheim's three-sigma rule).
CUTOFF = 3.0
# With fewer draws from the prior not ruled out than this, their share is too rough an estimate.
FEWEST_KEPT_DRAWS = 30


def implausibility(posterior: CalibrationPosterior, states: Array, parameters: Array) -> Array:
    """The implausibility (sets,) of each set of `Coded` parameters (Vernon and others 2010).

    That is the largest |measurement - emulator| / sd, once the worst one in twenty is skipped. The
    sd combines the emulator's with the medians, over `states`, of the error and discrepancy sds.
    """
    surrogate = posterior.surrogate
    chunk = max(1_000_000 // (len(posterior.settings) * len(surrogate.outputs)), 1)
    results = []
    for some in np.split(parameters, range(chunk, len(parameters), chunk)):
        points = posterior.points(some, posterior.settings)
        prediction = surrogate.predict(points.reshape(-1, points.shape[2]))
        mean = prediction.mean.reshape(*points.shape[:2], -1)
        sd = prediction.sd.reshape(mean.shape)
        misses = []
        for term in posterior.terms:
            variance = np.median(posterior.error_sd(term, states), axis=0) ** 2 / term.data.weight
            variance = variance + np.median(posterior.discrepancy_sd(term, states)) ** 2
            variance = variance + (sd[:, :, term.columns] / term.scale) ** 2
            miss = np.abs(term.data.mean - mean[:, :, term.columns] / term.scale) / variance**0.5
            misses.append(miss[:, term.data.count > 0])
        ranked = np.sort(np.hstack(misses), axis=1)
        results.append(ranked[:, -1 - ranked.shape[1] // 20])
    return np.concatenate(results)


def fraction_not_ruled_out(
    posterior: CalibrationPosterior, states: Array, rng: np.random.Generator
) -> float:
    """The prior probability of the not-ruled-out-yet (NROY) space, given posterior `states`.

    It is estimated from draws of the prior; or if too few of those are left, by importance
    sampling around the posterior.
    """
    p = len(posterior.parameter_columns)
    count = int(np.clip(40_000 // len(posterior.settings), 256, 4096))

    def is_kept(z: Array) -> Array:
        parameters = posterior.parameters(z)
        is_plausible = implausibility(posterior, states, parameters) <= CUTOFF
        return is_plausible & posterior.allows(parameters)

    from_prior = posterior.prior_scores(count, rng)
    allowed = max(posterior.allows(posterior.parameters(from_prior)).mean(), 1 / count)
    kept = is_kept(from_prior)
    if kept.sum() >= FEWEST_KEPT_DRAWS:
        return float(kept.mean() / allowed)
    z, weights = _sample_around(states[:, :p], count, rng)
    prior = posterior.prior
    weights *= np.exp(prior.log_weight(posterior.parameters(z))) / prior.allowed_fraction
    return float(min(np.mean(is_kept(z) * weights) / allowed, 1))


def _sample_around(draws: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Normal scores (count, p) near some posterior draws, and their importance weights.

    They come from a mixture of normals about 20 of the draws, with the draws' covariance at five
    scales. A weight is the standard normal density over the mixture's.
    """
    p = draws.shape[1]
    centres = draws[:20]
    scales = np.array([0.1, 1, 2, 4, 12])
    L = np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)) + 1e-24 * np.eye(p))
    normals = rng.standard_normal((count, p))
    z = centres[np.arange(count) % 20] + rng.choice(scales, (count, 1)) * normals @ L.T
    squares = (np.linalg.solve(L, (z[:, None] - centres).reshape(-1, p).T) ** 2).sum(axis=0)
    terms = -squares.reshape(count, 20, 1) / (2 * scales**2) - p * np.log(scales)
    log_mixture = logsumexp(terms, axis=(1, 2)) - np.log(20 * len(scales))
    log_mixture -= np.log(L.diagonal()).sum()
    return z, np.exp(-(z * z).sum(axis=1) / 2 - log_mixture)
