"""Acquisition for accuracy: the reduction in integrated variance, or ALC (Cohn 1996)."""

from __future__ import annotations

import numpy as np

from emulator.analysis.common.outputs import choose_output, split_by_output
from emulator.analysis.sequential.candidates import (
    best_candidate,
    condition_on_run,
    is_new,
    success_weight,
)
from emulator.models.regressors.transform import root_mean_square
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# To bound the cost, a series stands in by this many elements, and many outputs by that many.
MOST_ELEMENTS = 3
MOST_OUTPUTS = 9


def reduce_variance(
    surrogate: Surrogate, output: str | None, candidates: Array, failed: Array, runs: int
) -> Array:
    """Up to `runs` of the `Coded` candidates, chosen greedily to lower the predictive variance.

    The variance is averaged over the candidates themselves. It is that of `output`, or else the
    sum over the outputs, each relative to its variance in the training runs. Points near those in
    `failed` are avoided.
    """
    if output is None:
        parts = list(split_by_output(surrogate, MOST_ELEMENTS).values())
        weight = success_weight(surrogate, failed)(candidates)
    else:
        parts = [choose_output(surrogate, output, MOST_ELEMENTS)[1]]
        weight = success_weight(parts[0], failed)(candidates)
    parts = parts[:: len(parts) // MOST_OUTPUTS + 1]
    covariances, noises = zip(*(_scaled_covariance(p, candidates) for p in parts), strict=True)
    C = np.concatenate(covariances)
    noise = np.concatenate(noises)
    available = is_new(candidates, surrogate.X, failed) & (weight >= 0)
    chosen = []
    for _ in range(min(runs, available.sum())):
        reduction = (C * C) @ np.maximum(weight, 0) / (np.maximum(C.diagonal(0, 1, 2), 0) + noise)
        best = best_candidate(reduction.sum(axis=0), weight, available)
        chosen.append(best)
        available[best] = False
        condition_on_run(C, noise, best)
    return candidates[chosen]


def _scaled_covariance(surrogate: Surrogate, points: Array) -> tuple[Array, Array]:
    """The predictive covariance (outputs, points, points) and noise variance (outputs, points).

    Both are divided by the outputs' pooled variance over the training runs.
    """
    Y = surrogate.trusted
    sd = root_mean_square((Y - np.nanmean(Y, axis=0))[np.isfinite(Y)]) or 1.0
    noise_sd = surrogate.predict(points, noise=False).noise_sd
    C = surrogate.covariance(points, noise=False)
    C /= sd * sd
    return C, (noise_sd.T / sd) ** 2 + 1e-9 * C.max() + 1e-100
