"""Runs that settle the chance of an event.

Each lowers most the expected chance that lies on the wrong side of the limit state: stepwise
uncertainty reduction (Bect and others 2012), over a weighted sample of the points in doubt.
"""

from __future__ import annotations

import numpy as np
from scipy.special import stdtr

from emulator.analysis.risk.failure_probability import Event
from emulator.analysis.sequential.candidates import (
    best_free,
    chance_of_working,
    observe,
    unused,
)
from emulator.design.digits import shortened
from emulator.numerics.arrays import Array

SAMPLES = 2**13
IN_DOUBT = 600


def for_event(event: Event, failed: Array, runs: int, rng: np.random.Generator) -> Array:
    """A batch for one event."""
    z, weights = event.sample(SAMPLES, rng)
    found = event.beliefs(z)
    model = event.margins.model
    warning = weights * _wrong(found.margin[0], found.sd[0])
    # Points are drawn by their part of the doubt, with a few from anywhere for when there is none.
    share = 0.9 * np.sqrt(warning) / (np.sqrt(warning).sum() + 1e-300) + 0.1 / len(z)
    rows = rng.choice(
        len(z), min(max(IN_DOUBT, 2 * runs), len(z)), replace=False, p=share / share.sum()
    )
    X = shortened(event.margins.space, event.points(z[rows]))
    weights = weights[rows] / share[rows]
    margin = found.margin[0, rows]
    shifts = found.shifts[0][:, rows]
    R, noise = event.margins.correlations(X)
    weight = chance_of_working(model, failed)(X)
    free = unused(X, model.X, failed) & (weight >= 0)
    chosen = []
    for _ in range(min(runs, free.sum())):
        left = np.maximum(R.diagonal(0, 1, 2), 0)
        variance = (shifts**2 * left).sum(axis=0)
        # By candidate and point: the variance that a run would remove.
        removed = (R**2 / (left + noise)[:, :, None] * shifts[:, None, :] ** 2).sum(axis=0)
        gain = np.minimum(removed / (variance + 1e-300), 1) @ (
            weights * _wrong(margin, np.sqrt(variance)) + 1e-300 * (variance > 0)
        )
        chosen.append(at := best_free(gain / (gain.max() + 1e-300), weight, free))
        free[at] = False
        observe(R, noise, at)
    return X[chosen]


def _wrong(margin: Array, sd: Array) -> Array:
    """The chance that the emulator has a point on the wrong side, with a Student-t's tails."""
    with np.errstate(over="ignore"):
        return stdtr(4, -np.abs(margin) / np.maximum(sd, 1e-300))
