"""Sobol indices by pick-freeze Monte Carlo, with intervals that include the emulator's error."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from emulator.design.distribution import InputDistribution
from emulator.design.methods import stratified_normals
from emulator.models.regressors.transform import root_mean_square
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# The indices of the emulator's mean use this many scrambled Sobol sequences of this many points.
SCRAMBLES = 4
POINTS = 2048
# How much they could differ is judged from this many joint draws, on this many points.
DRAWS = 200
DRAW_POINTS = 256


class SobolIndices(NamedTuple):
    """First-order and total indices (inputs,), and their 95% intervals (2, inputs)."""

    first: Array
    first_interval: Array
    total: Array
    total_interval: Array


def sobol_indices(
    surrogate: Surrogate,
    distribution: InputDistribution,
    A: Array,
    B: Array,
    mean_at_A: Array,
    rng: np.random.Generator,
) -> SobolIndices:
    """The Sobol indices of one output, or of a series as a whole.

    Parameters
    ----------
    A, B
        Independent samples of the inputs, from `InputDistribution.sample_pair`.
    mean_at_A
        (points, columns): the predicted mean at A.
    """
    centre = mean_at_A[0]
    unit = root_mean_square(mean_at_A - centre) or 1.0

    def by_scramble(values: Array) -> Array:
        return ((values - centre) / unit).reshape(SCRAMBLES, POINTS, -1)

    f_A = by_scramble(mean_at_A)
    f_B = by_scramble(surrogate.mean(B))
    inputs = len(distribution.names)
    estimate = np.empty((2, inputs))
    interval = np.empty((2, 2, inputs))
    for k in range(inputs):
        hybrids = _hybrid_samples(distribution, A, B, k, rng)
        f_hybrids = [by_scramble(surrogate.mean(X)) for X in hybrids]
        means = f_A, f_B, f_hybrids[0], f_hybrids[-1]
        per_scramble = _pick_freeze(*means)
        estimate[:, k] = np.clip(per_scramble.mean(axis=1), 0, 1)

        few = np.vstack([X[:DRAW_POINTS] for X in (A, B, *hybrids)])
        paths = (surrogate.sample(few, DRAWS, rng, noise=False) - centre) / unit
        g_A, g_B, *g_hybrids = np.split(paths, 2 + len(hybrids), axis=1)
        of_paths = _pick_freeze(g_A, g_B, g_hybrids[0], g_hybrids[-1])
        of_mean = _pick_freeze(*(f[0, :DRAW_POINTS] for f in means))
        # On the same few points, most of their sampling error cancels in this difference.
        errors = of_paths - of_mean[:, None]
        standard_error = per_scramble.std(axis=1, ddof=1) / SCRAMBLES**0.5
        errors += np.outer(standard_error, stratified_normals(DRAWS, rng))
        interval[:, :, k] = interval_from_errors(estimate[:, k], errors.T).T.clip(0, 1)
    return SobolIndices(estimate[0], interval[0], estimate[1], interval[1])


def interval_from_errors(estimate: Array, errors: Array) -> Array:
    """The central 95% interval (2, ...) of an estimate plus errors (draws, ...).

    It is stretched, if need be, to hold the estimate itself.
    """
    lower, upper = np.quantile(errors, [0.025, 0.975], axis=0)
    return estimate + np.array([np.minimum(lower, 0), np.maximum(upper, 0)])


def _hybrid_samples(
    distribution: InputDistribution, A: Array, B: Array, k: int, rng: np.random.Generator
) -> list[Array]:
    """The samples that share with A all inputs but k, and with B only input k.

    Without constraints one sample is both: A with input k from B. Under constraints there are two,
    in which the inputs that are not shared are drawn from their conditional distribution
    (Kucherenko, Tarantola and Annoni 2012).
    """
    is_k = np.arange(A.shape[1]) == k
    hybrid = np.where(is_k, B, A)
    if not distribution.is_constrained:
        return [hybrid]
    fresh = distribution.sample_marginals(len(A), rng)
    samples = []
    for redrawn, original in ((is_k, A), (~is_k, B)):
        X = distribution.redraw(np.where(redrawn, fresh, hybrid), redrawn, rng)
        samples.append(np.where(np.isnan(X), original, X))
    return samples


def _pick_freeze(f_A: Array, f_B: Array, f_rest_of_A: Array, f_one_of_B: Array) -> Array:
    """One input's first-order and total index (2, ...), by Saltelli and others (2010).

    The arguments are outputs (..., points, columns): at A, at B, at points that share all other
    inputs with A, and at points that share this input with B. Over several columns the variances
    are summed (Lamboni, Monod and Makowski 2011).
    """
    both = np.concatenate([f_A, f_B], axis=-2)
    centre = both.mean(axis=-2, keepdims=True)
    variance = np.maximum(((both - centre) ** 2).mean(axis=(-2, -1)), 1e-24)
    first = ((f_B - centre) * (f_one_of_B - f_A)).mean(axis=(-2, -1))
    total = ((f_rest_of_A - f_A) ** 2).mean(axis=(-2, -1)) / 2
    return np.array([first, total]) / variance
