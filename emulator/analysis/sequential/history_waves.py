"""Waves of history matching: candidate runs among the parameters that are not yet ruled out."""

from __future__ import annotations

import numpy as np

from emulator.analysis.calibration.history_matching import CUTOFF, implausibility
from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.design.methods import sobol_normals
from emulator.numerics.arrays import Array

MOST_STAGES = 8


def not_ruled_out_points(
    posterior: CalibrationPosterior, count: int, rng: np.random.Generator
) -> Array:
    """`count` `Coded` points whose parameters are not ruled out, at the measured settings in turn.

    The region is approached in stages, as in subset simulation: each keeps the most plausible
    fifth and spreads them by Metropolis steps. If it is not reached, the points are the least
    implausible that were found.
    """
    states = sobol_normals(2048, posterior.dimension, rng)
    if posterior.prior.is_constrained:
        states[:, : len(posterior.parameter_columns)] = posterior.prior_scores(len(states), rng)
    likely_states = states[np.argsort(-posterior.log_density(states))[:20]]

    def implausibility_of(z: Array) -> Array:
        parameters = posterior.parameters(z)
        values = implausibility(posterior, likely_states, parameters)
        return np.where(posterior.allows(parameters), values, np.inf)

    z = posterior.prior_scores(max(count, 1024), rng)
    value = implausibility_of(z)
    for _ in range(MOST_STAGES):
        level = max(CUTOFF, np.quantile(value, 0.2, method="lower"))
        rows = np.resize(np.flatnonzero(value <= level), len(z))
        z = z[rows]
        value = value[rows]
        for step in (1.0, 0.5, 0.2):
            proposed = z + step * (z.std(axis=0) + 1e-6) * rng.standard_normal(z.shape)
            log_prior_ratio = (z * z - proposed * proposed).sum(axis=1) / 2
            proposed_value = implausibility_of(proposed)
            accepted = (np.log(rng.random(len(z))) < log_prior_ratio) & (proposed_value <= level)
            z = np.where(accepted[:, None], proposed, z)
            value = np.where(accepted, proposed_value, value)
        if level <= CUTOFF:
            break
    X = posterior.settings[np.arange(count) % len(posterior.settings)]
    X[:, posterior.parameter_columns] = posterior.parameters(z[rng.permutation(len(z))[:count]])
    return posterior.distribution.rounded(X)
