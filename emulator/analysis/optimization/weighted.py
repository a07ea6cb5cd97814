"""Weighted samples of the scatter: their quantiles, and thinning them to a few scenarios."""

from __future__ import annotations

import numpy as np

from emulator.numerics.arrays import Array


def cumulative_weights(values: Array, weights: Array) -> tuple[Array, Array]:
    """Some values in rising order, and the weight below each, with half of its own."""
    order = np.argsort(values)
    return values[order], np.cumsum(weights[order]) - weights[order] / 2


def weighted_quantile(values: Array, weights: Array, probability: float) -> float:
    """The value below which this much weight lies, by linear interpolation."""
    ordered, below = cumulative_weights(values, weights)
    return float(np.interp(probability, below, ordered))


def subsample(rankings: Array, weights: Array, tail: float, count: int) -> tuple[Array, Array]:
    """About `count` rows of a weighted sample, and their new weights, by systematic resampling.

    `rankings` (rankings, points) order the points in several ways, such as by a limit's margin at
    several designs. Half of the rows go to the lower `tail` of any of them, and the rest thin out
    away from it. The first ranking counts for half.
    """
    share = np.zeros(len(weights))
    for k, row in enumerate(rankings):
        order = np.argsort(row)
        density = weights[order] / np.maximum(np.cumsum(weights[order]), tail) ** 2
        share[order] += density / density.sum() * (1 if k else len(rankings) - 1)
    share /= share.sum()
    order = np.argsort(rankings[0])
    picked = order[np.searchsorted(np.cumsum(share[order]), (np.arange(count) + 0.5) / count)]
    rows, repeats = np.unique(picked, return_counts=True)
    return rows, weights[rows] * repeats / (count * share[rows])
