"""Main effects: the output against one input, averaged over all the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emulator.design.marginals import Space, Variable, from_unit
from emulator.design.methods import design
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Effect:
    """The average at each value `x` of one input, and its sd from the emulator's uncertainty."""

    x: Array
    mean: Array
    sd: Array


def grid_of(variable: Variable, count: int) -> Array:
    """Values across an input: all its levels, or up to `count` along nearly all its range."""
    if variable.levels:
        return np.arange(float(len(variable.levels)))
    tail = 0.005 if variable.distribution in ("normal", "lognormal") else 0.0
    low, high = variable.from_unit(np.array([tail, 1 - tail]))
    x = (np.geomspace if variable.is_log else np.linspace)(low, high, count)
    return np.unique(x.round() if variable.type == "integer" else x)


def main_effect(model: Surrogate, space: Space, name: str) -> Effect:
    """The effect of one input on a model of one output, or on the average of a series."""
    x = grid_of(space[name], 21)
    column = list(space).index(name)

    def points(count: int) -> Array:
        others = design("lhs", count, np.empty((0, len(space))), np.random.SeedSequence(0))
        values = np.tile(from_unit(space, others), (len(x), 1))
        values[:, column] = np.repeat(x, count)
        free = np.arange(len(space)) != column
        rng = np.random.default_rng(0)
        return model.constraints.redrawn(space, values, free, rng).reshape(len(x), count, -1)

    many = points(max(5000 // len(x), 1))
    few = points(max(420 // len(x), 1))
    # Constraints may leave an input no room at some of its values.
    kept = np.isfinite(many).all(axis=2).mean(axis=1) > 0.2
    if not kept.any():
        return Effect(x[:0], x[:0], x[:0])
    x = x[kept]
    many = many[kept]
    few = few[kept]
    first = many[np.arange(len(x)), np.isfinite(many[..., 0]).argmax(axis=1)][:, None]
    known, many, few = (
        np.isfinite(many[..., 0]),
        *(np.where(np.isnan(X), first, X) for X in (many, few)),
    )
    means = model.mean(many.reshape(-1, len(space))).reshape(*known.shape, -1).mean(axis=2)
    mean = np.average(means, axis=1, weights=known)
    draws = model.sample(few.reshape(-1, len(space)), 400, np.random.default_rng(0), noise=False)
    draws = draws.reshape(400, len(x), -1).mean(axis=2)
    unit = np.abs(draws).max() or 1.0
    return Effect(x, mean, (draws / unit).std(axis=0) * unit)
