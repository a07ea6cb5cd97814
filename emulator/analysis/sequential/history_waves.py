"""Waves of history matching: candidate runs among the parameters that are not yet ruled out."""

from __future__ import annotations

import numpy as np

from emulator.analysis.calibration.history_matching import HistoryMatcher
from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.analysis.calibration.sampling import warm_states
from emulator.numerics.arrays import Array


def not_ruled_out_points(
    posterior: CalibrationPosterior, count: int, rng: np.random.Generator
) -> Array:
    """`count` `Coded` points whose parameters are not ruled out, at the measured settings in turn.

    If all are ruled out, the parameters are rough draws of the posterior. So are half of them
    under a learnt discrepancy, which history matching leaves out but the posterior needs runs for.
    """
    states = warm_states(posterior, rng)
    z = HistoryMatcher.of(posterior, states).search(rng, states).points
    if not len(z) or posterior.errors.is_learnt:
        z = np.vstack([z, rng.permutation(states)[: len(z) or None, : z.shape[1]]])
    X = posterior.settings[np.arange(count) % len(posterior.settings)]
    rows = np.concatenate([rng.permutation(len(z)) for _ in range(count // len(z) + 1)])
    X[:, posterior.parameter_columns] = posterior.parameters(z[rows[:count]])
    return posterior.distribution.rounded(X)
