"""Sobol indices by pick-freeze Monte Carlo, with intervals that include the emulator's error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from emulator.analysis.sensitivity.smoothing import explained_variance
from emulator.design.distribution import InputDistribution
from emulator.design.methods import stratified_normals
from emulator.models.output_draws import OutputDraws
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# The indices of the emulator's mean use this many scrambled Sobol sequences of this many points.
SCRAMBLES = 4
POINTS = 2048
# How much they could differ is judged from this many joint draws, on this many points.
DRAWS = 200
DRAW_POINTS = 256
# At least this share of the draws' variance is put down to the emulator, and not to those points.
LEAST_REAL_SHARE = 0.25


class SobolIndices(NamedTuple):
    """First-order and total indices (inputs,), and their 95% intervals (2, inputs)."""

    first: Array
    first_interval: Array
    total: Array
    total_interval: Array


@dataclass(frozen=True, eq=False)
class PickFreezeSample:
    """Two independent samples of the inputs, A and B, and an emulator's mean at them."""

    surrogate: Surrogate
    distribution: InputDistribution
    A: Array
    B: Array

    @cached_property
    def f_A(self) -> Array:
        """The predicted mean (points, outputs) at A."""
        return self.surrogate.mean(self.A)

    @cached_property
    def f_B(self) -> Array:
        """The predicted mean (points, outputs) at B."""
        return self.surrogate.mean(self.B)


def sobol_indices(
    sample: PickFreezeSample,
    groups: Sequence[Sequence[int]],
    rng: np.random.Generator,
) -> list[SobolIndices]:
    """The Sobol indices of several outputs or series, which share their samples and draws.

    `groups` has the columns of each. Over a series the variances are summed (Lamboni, Monod and
    Makowski 2011).
    """
    centre = sample.f_A[0]
    unit = np.ones(len(centre))
    for columns in groups:
        unit[columns] = np.abs(sample.f_A - centre)[:, columns].max() or 1.0

    estimates = []
    intervals = []
    for name in sample.distribution.names:
        per_scramble, drawn_errors = _indices_of_input(sample, name, groups, centre, unit, rng)
        estimate = np.clip(per_scramble.mean(axis=0), 0, 1)
        sd = scramble_error(per_scramble)
        errors = drawn_errors + sd * stratified_normals(DRAWS, rng)[:, None, None]
        estimates.append(estimate)
        intervals.append(interval_from_errors(estimate, errors).clip(0, 1))
    first, total = np.stack(estimates, axis=-1)
    first_interval, total_interval = np.moveaxis(np.stack(intervals, axis=-1), 0, 2)
    by_group = zip(first, first_interval, total, total_interval, strict=True)
    return [SobolIndices(*parts) for parts in by_group]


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
    if is_dependent:
        hybrid = distribution.redraw(sample.A, name, rng)
    else:
        hybrid = np.where(np.arange(sample.A.shape[1]) == k, sample.B, sample.A)
    points = np.array([sample.A, sample.B, hybrid])
    means = (np.array([sample.f_A, sample.f_B, sample.surrogate.mean(hybrid)]) - centre) / unit

    def indices(rows: slice, f: Array) -> Array:
        """The indices (..., 2, groups), from outputs f (..., 3, points, columns) at some rows."""
        first, total, variance = _pick_freeze(*np.moveaxis(f, -3, 0))
        if is_dependent:
            both = np.concatenate([f[..., 0, :, :], f[..., 1, :, :]], axis=-2)
            first = explained_variance(
                distribution.marginals[name], points[:2, rows, k].ravel(), both
            )
        whole = np.maximum(_sum_by(variance, groups), 1e-24)
        return np.stack([_sum_by(first, groups) / whole, _sum_by(total, groups) / whole], axis=-2)

    scrambles = [slice(start, start + POINTS) for start in range(0, len(hybrid), POINTS)]
    per_scramble = np.array([indices(rows, means[:, rows]) for rows in scrambles])
    few = slice(DRAW_POINTS)
    paths = OutputDraws(sample.surrogate).smooth(np.vstack([*points[:, few]]), DRAWS, rng)
    paths = ((paths - centre) / unit).reshape(DRAWS, 3, DRAW_POINTS, -1)
    # On the same few points, most of their sampling error cancels in these differences.
    halves = slice(DRAW_POINTS // 2), slice(DRAW_POINTS // 2, DRAW_POINTS)
    a, b = (indices(rows, paths[:, :, rows]) - indices(rows, means[:, rows]) for rows in halves)
    errors = indices(few, paths)
    # What is left of it shows in the gap between the halves, and is taken out of the scatter.
    sampling_share = (a - b).var(axis=0) / np.maximum((a + b).var(axis=0), 1e-300)
    shrinkage = np.sqrt(np.maximum(1 - sampling_share, LEAST_REAL_SHARE))
    return per_scramble, shrinkage * (errors - np.median(errors, axis=0))


def _sum_by(values: Array, groups: Sequence[Sequence[int]]) -> Array:
    """Values (..., columns), summed over each group of columns: (..., groups)."""
    return np.stack([values[..., columns].sum(axis=-1) for columns in groups], axis=-1)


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
