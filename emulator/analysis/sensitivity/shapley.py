"""Shapley effects (Owen 2014): shares of the variance that sum to one, even for dependent inputs.

An input's effect is what it adds to the cost E Var(y | the inputs not yet taken), on average over
the orders in which the inputs can be taken (Song, Nelson and Staum 2016). Each point follows one
order (Goda 2021) and its reverse, so that interactions of two inputs are shared exactly.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from emulator.analysis.sensitivity.sample import POINTS, SCRAMBLES, PickFreezeSample, sum_by
from emulator.numerics.arrays import Array

# Each scramble follows this many orders; or that many, if more inputs than this are tied together.
ORDERS = 64
FEWER_ORDERS = 16
LARGE_BLOCK = 6


def shapley_effects(
    sample: PickFreezeSample, groups: Sequence[Sequence[int]], unit: Array, rng: np.random.Generator
) -> Array:
    """Each scramble's estimate (scrambles, groups, inputs) of the effects on the emulator's mean.

    `groups` has the columns of each output or series. They are divided by `unit` (columns,).
    """
    distribution = sample.distribution
    d = len(distribution.names)
    count = POINTS if distribution.dependent else POINTS // 2
    is_large = any(len(block) > LARGE_BLOCK for block in distribution.blocks)
    orders = FEWER_ORDERS if is_large else ORDERS
    scramble = np.repeat(np.arange(SCRAMBLES), count)
    rows = scramble * POINTS + np.tile(np.arange(count), SCRAMBLES)
    A, B, f_A = sample.A[rows], sample.B[rows], sample.f_A[rows]
    places = np.repeat(_places(SCRAMBLES * orders, d, rng), count // orders, axis=0)
    is_tied = np.eye(d, dtype=bool)
    for block in distribution.blocks:
        is_member = np.isin(distribution.names, block)
        is_tied |= np.outer(is_member, is_member)
    added = np.zeros((SCRAMBLES, d, len(groups)))
    for place in (places, d - 1 - places):
        cost = np.zeros((len(rows), len(groups)))
        X = A
        for step, taken in enumerate(np.argsort(place, axis=1).T, 1):
            f = sample.f_B[rows]
            if step < d:
                # Only the new input's block is drawn again, so that the others add no noise.
                redrawn = distribution.redraw(A, B, (place < step) & is_tied[taken], rng)
                X = np.where(is_tied[taken], redrawn, X)
                f = sample.mean(X)
            previous = cost
            cost = sum_by(((f - f_A) / unit) ** 2, groups)
            np.add.at(added, (scramble, taken), cost - previous)
    whole = np.maximum(added.sum(axis=1, keepdims=True), 1e-24 * count)
    return np.moveaxis(added / whole, 1, 2)


def _places(count: int, d: int, rng: np.random.Generator) -> Array:
    """Each input's place (count, d) in some orders: random ones, each with all its rotations."""
    random = rng.permuted(np.tile(np.arange(d), (count // d + 1, 1)), axis=1)
    return (random[np.arange(count) // d] + np.arange(count)[:, None]) % d
