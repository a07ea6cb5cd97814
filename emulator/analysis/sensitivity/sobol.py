"""Sobol indices by pick-freeze Monte Carlo, with intervals that include the emulator's error."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from emulator.analysis.sensitivity.sample import POINTS, SCRAMBLES, PickFreezeSample, sum_by
from emulator.analysis.sensitivity.shapley import shapley_effects
from emulator.analysis.sensitivity.smoothing import explained_variance
from emulator.design.methods import stratified_normals
from emulator.numerics.arrays import Array

# How much the indices could differ is judged from this many joint draws, on this many points.
DRAWS = 200
DRAW_POINTS = 256
# At least this share of the draws' variance is put down to the emulator, and not to those points.
LEAST_REAL_SHARE = 0.25


class SobolIndices(NamedTuple):
    """Sobol indices and Shapley effects (inputs,), with their 95% intervals (2, inputs)."""

    first: Array
    first_interval: Array
    total: Array
    total_interval: Array
    shapley: Array
    shapley_interval: Array


def sobol_indices(
    sample: PickFreezeSample,
    groups: Sequence[Sequence[int]],
    rng: np.random.Generator,
) -> list[SobolIndices]:
    """The indices of several outputs or series, which share their samples and draws.

    `groups` has the columns of each. Over a series the variances are summed (Lamboni, Monod and
    Makowski 2011). A Shapley effect is an average of which the two Sobol indices are the first
    and last terms, so it is taken to have as much of the emulator's error as the less sure of them.
    """
    centre = sample.f_A[0]
    unit = np.ones(len(centre))
    for columns in groups:
        unit[columns] = np.abs(sample.f_A - centre)[:, columns].max() or 1.0

    if sample.weights is not None:
        unit /= np.sqrt(sample.weights)
    estimates = []
    intervals = []
    shapley = shapley_effects(sample, groups, unit, rng.spawn(1)[0])
    for k, name in enumerate(sample.distribution.names):
        per_scramble, drawn_errors = _indices_of_input(sample, name, groups, centre, unit, rng)
        per_scramble = np.concatenate([per_scramble, shapley[:, None, :, k]], axis=1)
        less_sure = drawn_errors.std(axis=0).argmax(axis=0)[None, None]
        of_shapley = np.take_along_axis(drawn_errors, less_sure, axis=1)
        drawn_errors = np.concatenate([drawn_errors, of_shapley], axis=1)
        estimate = np.clip(per_scramble.mean(axis=0), 0, 1)
        sd = scramble_error(per_scramble)
        errors = drawn_errors + sd * stratified_normals(DRAWS, rng)[:, None, None]
        estimates.append(estimate)
        intervals.append(interval_from_errors(estimate, errors).clip(0, 1))
    by_group = np.moveaxis(np.stack(estimates, axis=-1), 1, 0)
    intervals_by_group = np.stack(intervals, axis=-1).transpose(2, 1, 0, 3)
    return [
        SobolIndices(*(part for pair in zip(values, ends, strict=True) for part in pair))
        for values, ends in zip(by_group, intervals_by_group, strict=True)
    ]


def scramble_error(per_scramble: Array) -> Array:
    """The sampling sd (...) of the mean of some estimates (scrambles, ...).

    It is raised so that a normal interval is as wide as Student's, since the scrambles are few.
    """
    few = stdtrit(SCRAMBLES - 1, 0.975) / ndtri(0.975)
    return few * per_scramble.std(axis=0, ddof=1) / SCRAMBLES**0.5


def interval_from_errors(estimate: Array, errors: Array) -> Array:
    """The central 95% interval (2, ...) of an estimate plus errors (draws, ...).

    It is stretched, if need be, to hold the estimate itself.
    """
    lower, upper = np.quantile(errors, [0.025, 0.975], axis=0)
    return estimate + np.array([np.minimum(lower, 0), np.maximum(upper, 0)])


def _indices_of_input(
    sample: PickFreezeSample,
    name: str,
    groups: Sequence[Sequence[int]],
    centre: Array,
    unit: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """One input's first-order and total index, for each group of columns.

    The outputs are taken less `centre` and over `unit`, so that their squares cannot overflow.

    Returns
    -------
    per_scramble
        (scrambles, 2, groups): the indices of the emulator's mean.
    errors
        (draws, 2, groups): how those of the joint draws scatter about their median.
    """
    distribution = sample.distribution
    k = distribution.names.index(name)
    is_dependent = name in distribution.dependent
    hybrid = distribution.redraw(sample.A, sample.B, np.arange(sample.A.shape[1]) == k, rng)
    points = np.array([sample.A, sample.B, hybrid])
    means = (np.array([sample.f_A, sample.f_B, sample.mean(hybrid)]) - centre) / unit

    def indices(rows: slice, f: Array) -> Array:
        """The indices (..., 2, groups), from outputs f (..., 3, points, columns) at some rows."""
        first, total, variance = _pick_freeze(*np.moveaxis(f, -3, 0))
        if is_dependent:
            both = np.concatenate([f[..., 0, :, :], f[..., 1, :, :]], axis=-2)
            first = explained_variance(
                distribution.marginals[name], points[:2, rows, k].ravel(), both
            )
        whole = np.maximum(sum_by(variance, groups), 1e-24)
        return np.stack([sum_by(first, groups) / whole, sum_by(total, groups) / whole], axis=-2)

    scrambles = [slice(start, start + POINTS) for start in range(0, len(hybrid), POINTS)]
    per_scramble = np.array([indices(rows, means[:, rows]) for rows in scrambles])
    few = slice(DRAW_POINTS)
    paths = sample.paths(np.vstack([*points[:, few]]), DRAWS, rng)
    paths = ((paths - centre) / unit).reshape(DRAWS, 3, DRAW_POINTS, -1)
    # On the same few points, most of their sampling error cancels in these differences.
    halves = slice(DRAW_POINTS // 2), slice(DRAW_POINTS // 2, DRAW_POINTS)
    a, b = (indices(rows, paths[:, :, rows]) - indices(rows, means[:, rows]) for rows in halves)
    errors = indices(few, paths)
    # What is left of it shows in the gap between the halves, and is taken out of the scatter.
    sampling_share = (a - b).var(axis=0) / np.maximum((a + b).var(axis=0), 1e-300)
    shrinkage = np.sqrt(np.maximum(1 - sampling_share, LEAST_REAL_SHARE))
    return per_scramble, shrinkage * (errors - np.median(errors, axis=0))


def _pick_freeze(f_A: Array, f_B: Array, f_hybrid: Array) -> tuple[Array, Array, Array]:
    """One input's first-order and total variance, and the whole variance; each (..., columns).

    The estimators are those of Saltelli and others (2010). The arguments are outputs (..., points,
    columns): at A, at B, and at A with this input drawn afresh. The first-order variance holds
    only if that fresh value is B's.
    """
    centre = (f_A + f_B).mean(axis=-2, keepdims=True) / 2
    variance = ((f_A - centre) ** 2 + (f_B - centre) ** 2).mean(axis=-2) / 2
    change = f_hybrid - f_A
    return ((f_B - centre) * change).mean(axis=-2), (change**2).mean(axis=-2) / 2, variance
