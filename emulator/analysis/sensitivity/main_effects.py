"""Main effects: the output's conditional mean given one input, E[y | x_k]."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emulator.analysis.sensitivity.sample import POINTS, PickFreezeSample
from emulator.analysis.sensitivity.smoothing import hat_basis, knots_of
from emulator.design.distribution import InputDistribution
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

GRID_VALUES = 21
# Over the whole grid, the mean is averaged on this many points, and joint draws on that many.
MEAN_POINTS = 5376
DRAW_POINTS = 420
DRAWS = 400


@dataclass(frozen=True, eq=False)
class Effect:
    """The main effect of one input.

    Attributes
    ----------
    x
        A grid of the input's values. Levels are given by position.
    mean
        The output at each of those values, averaged over the other inputs.
    sd
        The sd of that average, from the emulator's uncertainty and any sampling error.
    """

    x: Array
    mean: Array
    sd: Array


def effects_of(
    surrogate: Surrogate, distribution: InputDistribution, names: Sequence[str]
) -> dict[str, Effect]:
    """Some inputs' main effects on one output, or on the average of a series, by name."""
    A, B = distribution.sample_pair(POINTS, 1, np.random.default_rng(0))
    sample = PickFreezeSample(surrogate, distribution, A, B)
    columns = len(surrogate.outputs)
    averaging = np.full((columns, 1), 1 / columns)
    return {name: main_effects(sample, name, averaging)[0] for name in names}


def main_effects(sample: PickFreezeSample, name: str, averaging: Array) -> list[Effect]:
    """The main effect of one input on each of several outputs, or averages of a series.

    `averaging` (columns, outputs) takes the surrogate's columns to those.
    """
    unit = np.abs(sample.f_A @ averaging).max(axis=0) + 1e-300
    x = _grid(sample, name)
    estimate = _by_regression if name in sample.distribution.dependent else _by_substitution
    mean, variance = estimate(sample, name, x, averaging / unit)
    return [
        Effect(x, m, sd) for m, sd in zip((mean * unit).T, (variance**0.5 * unit).T, strict=True)
    ]


def _grid(sample: PickFreezeSample, name: str) -> Array:
    """The values of an input at which its effect is given: those that the constraints allow."""
    distribution = sample.distribution
    marginal = distribution.marginals[name]
    if not distribution.constraints.involving([name]).texts:
        return marginal.grid(GRID_VALUES)
    drawn = sample.A[:, distribution.names.index(name)]
    if marginal.levels:
        return np.unique(drawn)
    low, high = np.quantile(drawn, [0.005, 0.995])
    spacing = np.geomspace if marginal.is_log else np.linspace
    # Values that were drawn are allowed, even where the constraints leave gaps.
    nearest = np.abs(drawn - spacing(low, high, GRID_VALUES)[:, None]).argmin(axis=1)
    return np.unique(drawn[nearest])


def _by_substitution(
    sample: PickFreezeSample, name: str, x: Array, averaging: Array
) -> tuple[Array, Array]:
    """The effect (values, outputs) and its variance, for an input that is independent of the rest.

    Each value is put into the same sample of the others, so an inert input's effect is flat.
    """
    k = sample.distribution.names.index(name)

    def points(count: int) -> Array:
        X = np.tile(sample.A[:count], (len(x), 1))
        X[:, k] = np.repeat(x, count)
        return X

    count = max(MEAN_POINTS // max(len(x), GRID_VALUES), 1)
    means = (sample.mean(points(count)) @ averaging).reshape(len(x), count, -1)
    # The whole sample knows the overall mean better than these few points do.
    correction = (sample.f_A.mean(axis=0) - sample.f_A[:count].mean(axis=0)) @ averaging
    few = points(max(DRAW_POINTS // len(x), 1))
    draws = sample.paths(few, DRAWS, np.random.default_rng(0)) @ averaging
    averages = draws.reshape(DRAWS, len(x), -1, draws.shape[-1]).mean(axis=2)
    return means.mean(axis=1) + correction, averages.var(axis=0)


def _by_regression(
    sample: PickFreezeSample, name: str, x: Array, averaging: Array
) -> tuple[Array, Array]:
    """The effect (values, outputs) and its variance, for an input that depends on others."""
    k = sample.distribution.names.index(name)
    X = np.vstack([sample.A, sample.B])
    f = np.vstack([sample.f_A, sample.f_B]) @ averaging
    f = _less_the_rest(sample, name, X, f, averaging)
    knots = knots_of(sample.distribution.marginals[name], X[:, k])
    basis = hat_basis(X[:, k], knots)
    projection = np.linalg.pinv(basis)
    smoother = hat_basis(x, knots) @ projection
    sampling_variance = smoother**2 @ (f - basis @ (projection @ f)) ** 2

    # Each value's draws are averaged over the points that lie nearest to it.
    count = max(DRAW_POINTS // len(x), 1)
    nearest = np.argsort(np.abs(X[:, k] - x[:, None]), axis=1, kind="stable")[:, :count]
    draws = sample.paths(X[nearest.ravel()], DRAWS, np.random.default_rng(0))
    averages = (draws @ averaging).reshape(DRAWS, len(x), count, -1).mean(axis=2)
    return smoother @ f, averages.var(axis=0) + sampling_variance


def _less_the_rest(
    sample: PickFreezeSample, name: str, X: Array, f: Array, averaging: Array
) -> Array:
    """Outputs f (points, outputs) at X, less the noise of inputs that are independent of this one.

    The control variate is the output with this input's block held at a typical point. It is
    independent of the input, so taking it off changes no conditional mean.
    """
    distribution = sample.distribution
    (block,) = (block for block in distribution.blocks if name in block)
    if len(block) == len(distribution.names):
        return f
    held = np.where(np.isin(distribution.names, block), distribution.centre(), X)
    control = sample.mean(held) @ averaging
    control = control - control.mean(axis=0)
    # The floor keeps the rounding error of a constant from being taken for a signal.
    variance = np.maximum(control.var(axis=0), 1e-20)
    covariance = (control * (f - f.mean(axis=0))).mean(axis=0)
    return f - covariance / variance * control
