"""Acquisition for a probability of failure: stepwise uncertainty reduction (Bect and others 2012).

Each run is placed where it most lowers the probability mass that the emulator may have on the
wrong side of the limit state.
"""

from __future__ import annotations

import numpy as np
from scipy.special import stdtr

from emulator.analysis.risk.failure_probability import Event
from emulator.analysis.sequential.candidates import (
    best_candidate,
    condition_on_run,
    is_new,
    success_weight,
)
from emulator.numerics.arrays import Array

SAMPLES = 2**13
# This many of those serve both as the candidates and as the points that are integrated over.
UNCERTAIN_POINTS = 600


def refine_limit_state(event: Event, failed: Array, runs: int, rng: np.random.Generator) -> Array:
    """A batch of up to `runs` `Coded` points that best settle one event's probability.

    Points near those in `failed` are avoided.
    """
    surrogate = event.limit_state.surrogate
    z, weights = event.sample(SAMPLES, rng)
    moments = event.moments(z)
    doubtful_mass = weights * _misclassification(moments.mean[0], moments.sd[0])
    # A tenth of the points come from anywhere, for when nothing is in doubt.
    share = 0.9 * np.sqrt(doubtful_mass) / (np.sqrt(doubtful_mass).sum() + 1e-300) + 0.1 / len(z)
    count = min(max(UNCERTAIN_POINTS, 2 * runs), len(z))
    rows = rng.choice(len(z), count, replace=False, p=share / share.sum())
    X = event.distribution.rounded(event.distribution.from_normal(z[rows]))
    weights = weights[rows] / share[rows]
    margin = moments.mean[0, rows]
    shifts = moments.shifts[0][:, rows]

    R, noise = event.limit_state.error_correlations(X)
    weight = success_weight(surrogate, failed)(X)
    available = is_new(X, surrogate.X, failed) & (weight >= 0)
    chosen = []
    for _ in range(min(runs, available.sum())):
        remaining = np.maximum(R.diagonal(0, 1, 2), 0)
        variance = (shifts**2 * remaining).sum(axis=0)
        mass = weights * _misclassification(margin, np.sqrt(variance)) + 1e-300 * (variance > 0)
        # (candidates, points): the margin's variance that a run at each candidate would remove.
        removed = (R**2 / (remaining + noise)[:, :, None] * shifts[:, None, :] ** 2).sum(axis=0)
        value = np.minimum(removed / (variance + 1e-300), 1) @ mass
        best = best_candidate(value / (value.max() + 1e-300), weight, available)
        chosen.append(best)
        available[best] = False
        condition_on_run(R, noise, best)
    return X[chosen]


def _misclassification(margin: Array, sd: Array) -> Array:
    """The probability that a predicted margin has the wrong sign, with Student-t (4) errors."""
    with np.errstate(over="ignore"):
        return stdtr(4, -np.abs(margin) / np.maximum(sd, 1e-300))
