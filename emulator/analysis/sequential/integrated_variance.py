"""Acquisition for accuracy: the reduction in integrated variance, or ALC (Cohn 1996)."""

from __future__ import annotations

from functools import partial

import numpy as np

from emulator.analysis.common.outputs import choose_output, split_by_output
from emulator.analysis.sequential.candidates import Candidates, OtherRuns, condition_on_run
from emulator.design.distribution import InputDistribution
from emulator.models.regressors.transform import root_mean_square
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# To bound the cost, a series stands in by this many elements, and many outputs by that many.
MOST_ELEMENTS = 3
MOST_OUTPUTS = 9


def reduce_variance(
    surrogate: Surrogate,
    output: str | None,
    distribution: InputDistribution,
    points: Array,
    others: OtherRuns,
    runs: int,
) -> Array:
    """Up to `runs` of some `Coded` points, chosen greedily to lower the predictive variance.

    The variance is averaged over the points themselves. It is that of `output`, or else the sum
    over the outputs, each relative to its variance in the training runs.
    """
    if output is None:
        parts = list(split_by_output(surrogate, MOST_ELEMENTS).values())
        candidates = Candidates.of(surrogate, distribution, points, others)
    else:
        name, part = choose_output(surrogate, output, MOST_ELEMENTS)
        is_derived = name in surrogate.derived.formulas
        parts = list(split_by_output(part, MOST_ELEMENTS).values()) if is_derived else [part]
        candidates = Candidates.of(part, distribution, points, others)
    parts = parts[:: len(parts) // MOST_OUTPUTS + 1]
    covariances, noises = zip(*(_scaled_covariance(p, candidates.X) for p in parts), strict=True)
    C = np.concatenate(covariances)
    noise = np.concatenate(noises)

    def reduction(_available: Array) -> Array:
        by_output = (C * C) @ candidates.weight / (np.maximum(C.diagonal(0, 1, 2), 0) + noise)
        return by_output.sum(axis=0)

    available = candidates.new_to(surrogate.X, others.failed)
    return candidates.choose(available, runs, reduction, partial(condition_on_run, C, noise))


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
