"""Acquisition for a probability of failure: stepwise uncertainty reduction (Bect and others 2012).

Each run is placed where it most lowers the probability mass that the emulator may have on the
wrong side of the limit state.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.special import stdtr

from emulator.analysis.common.limit_state import quantile_of_draws
from emulator.analysis.risk.event import Event
from emulator.analysis.risk.failure_probability import is_likely, sample_event
from emulator.analysis.sequential.candidates import (
    Candidates,
    OtherRuns,
    condition_on_run,
    error_correlations,
)
from emulator.numerics.arrays import Array

SAMPLES = 2**13
# This many of those serve both as the candidates and as the points that are integrated over.
UNCERTAIN_POINTS = 600


def refine_limit_state(
    event: Event, others: OtherRuns, runs: int, rng: np.random.Generator
) -> Array:
    """A batch of up to `runs` `Coded` points that best settle one event's probability."""
    if is_likely(event, rng):
        event = event.opposite()
    sample = sample_event(event, SAMPLES, rng)[0]
    distance = _sds_to_limit_state(event.draws(sample.U))
    doubtful_mass = sample.weights * _misclassification(distance)
    # A tenth of the points come from anywhere, for when nothing is in doubt.
    root = np.sqrt(doubtful_mass)
    share = 0.9 * root / (root.sum() + 1e-300) + 0.1 / len(root)
    count = min(max(UNCERTAIN_POINTS, 2 * runs), len(share))
    rows = rng.choice(len(share), count, replace=False, p=share / share.sum())
    points = event.distribution.rounded(event.inputs(sample.U[rows]))
    weights = sample.weights[rows] / share[rows]
    output_shares = _output_shares(event, sample.U[rows])

    limit_state = event.limit_state
    surrogate = limit_state.surrogate if limit_state.outputs else limit_state.whole
    candidates = Candidates.of(surrogate, event.distribution, points, others)
    R, noise = error_correlations(limit_state.surrogate, candidates.X)
    sampled = slice(candidates.pending, None)

    def acquisition(_available: Array) -> Array:
        remaining = np.maximum(R.diagonal(0, 1, 2), 0)
        variance = (output_shares * remaining[:, sampled]).sum(axis=0)
        with np.errstate(over="ignore"):
            doubt = _misclassification(distance[rows] / np.sqrt(variance + 1e-300))
        mass = weights * doubt + 1e-300 * (variance > 0)
        # (candidates, points): the margin's variance that a run at each candidate would remove.
        by_output = R[:, :, sampled] ** 2 / (remaining + noise)[:, :, None]
        removed = (by_output * output_shares[:, None, :]).sum(axis=0)
        value = np.minimum(removed / (variance + 1e-300), 1) @ mass
        return value / (value.max() + 1e-300)

    available = candidates.new_to(surrogate.X, others.failed)
    return candidates.choose(available, runs, acquisition, partial(condition_on_run, R, noise))


def _sds_to_limit_state(draws: Array) -> Array:
    """How many of the emulator's sds (points,) each margin is from changing sign.

    `draws` are the margin's. Its sd is judged from the end of its 95% interval that is towards 0.
    """
    central = draws[0]
    end = np.where(central >= 0, quantile_of_draws(draws, 0.025), quantile_of_draws(draws, 0.975))
    with np.errstate(over="ignore"):
        return 1.96 * (np.abs(central) + 1e-100) / (np.abs(end - central) + 1e-200)


def _output_shares(event: Event, U: Array) -> Array:
    """Each output's share (outputs, points) of the margin's variance, as it alone varies."""
    limit_state = event.limit_state
    X = event.inputs(U)
    Y = limit_state.output_draws.pointwise(X, event.noise(U))
    variances = np.empty((len(limit_state.outputs), len(X)))
    for k, row in enumerate(variances):
        varied = np.where(np.arange(len(variances)) == k, Y, Y[0])
        margins = np.clip(event.defined(limit_state.margin(X, varied)), -1e6, 1e6)
        row[:] = margins.var(axis=0) + 1e-200
    return variances / variances.sum(axis=0)


def _misclassification(distance: Array) -> Array:
    """The probability that an error is over this many sds, to one side, for a Student-t (4)."""
    return stdtr(4, -distance)
