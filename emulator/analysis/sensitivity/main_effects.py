"""Main effects: the output's conditional mean given one input, E[y | x_k]."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emulator.design.distribution import InputDistribution
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

GRID_VALUES = 21
# Over the whole grid, the mean is averaged on this many points, and joint draws on that many.
MEAN_POINTS = 5000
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
        The sd of that average, from the emulator's uncertainty.
    """

    x: Array
    mean: Array
    sd: Array


def main_effect(surrogate: Surrogate, distribution: InputDistribution, name: str) -> Effect:
    """The main effect of the input `name` on one output, or on the average of a series.

    Values at which the constraints leave the other inputs almost no room are left out.
    """
    x = distribution.marginals[name].grid(GRID_VALUES)
    for_mean = _conditional_samples(distribution, name, x, max(MEAN_POINTS // len(x), 1))
    for_draws = _conditional_samples(distribution, name, x, max(DRAW_POINTS // len(x), 1))
    has_room = np.isfinite(for_mean).all(axis=2).mean(axis=1) > 0.2
    if not has_room.any():
        return Effect(x[:0], x[:0], x[:0])
    x = x[has_room]
    for_mean = for_mean[has_room]
    for_draws = for_draws[has_room]
    allowed = np.isfinite(for_mean[..., 0])
    stand_in = for_mean[np.arange(len(x)), allowed.argmax(axis=1)][:, None]

    def as_rows(samples: Array) -> Array:
        """The samples as (points, inputs), with an allowed point in place of each missing one."""
        return np.where(np.isnan(samples), stand_in, samples).reshape(-1, samples.shape[2])

    means = surrogate.mean(as_rows(for_mean)).reshape(*allowed.shape, -1).mean(axis=2)
    draws = surrogate.sample(as_rows(for_draws), DRAWS, np.random.default_rng(0), noise=False)
    averages = draws.reshape(DRAWS, len(x), -1).mean(axis=2)
    unit = np.abs(averages).max() or 1.0
    return Effect(
        x, np.average(means, axis=1, weights=allowed), (averages / unit).std(axis=0) * unit
    )


def _conditional_samples(distribution: InputDistribution, name: str, x: Array, count: int) -> Array:
    """`count` points with the input `name` at each value in x: (values, count, inputs).

    Every value shares one Latin hypercube of the other inputs. A point that breaks a constraint is
    drawn again, and is NaN if that does not mend it.
    """
    is_fixed = np.array([other == name for other in distribution.names])
    points = np.tile(distribution.latin_hypercube(count, np.random.SeedSequence(0)), (len(x), 1))
    points[:, is_fixed] = np.repeat(x, count)[:, None]
    points = distribution.redraw(points, ~is_fixed, np.random.default_rng(0))
    return points.reshape(len(x), count, -1)
