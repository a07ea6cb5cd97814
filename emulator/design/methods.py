"""Designs in the unit cube, made afresh or grown around points that exist already."""

from __future__ import annotations

import warnings

import numpy as np

from emulator.numerics.arrays import Array

# The optimiser may do about this many multiplications, which takes a few seconds at most.
EFFORT = 2e9
# Beyond this many runs it could not make enough swaps to matter.
OPTIMISED_RUNS = 10_000


def design(method: str, runs: int, kept: Array, seed: np.random.SeedSequence) -> Array:
    """`runs` points whose first rows are `kept`, which has shape (points or 0, inputs)."""
    old, inputs = kept.shape
    if runs <= old:
        return kept[:runs]
    if method == "sobol":
        sequence = even_points(runs, inputs, np.random.default_rng(seed.generate_state(4)))
        return np.vstack([kept, sequence[old:]])
    rng = np.random.default_rng([*seed.generate_state(4), old])
    if method == "random":
        return np.vstack([kept, rng.random((runs - old, inputs))])
    optimised = method != "lhs" and runs <= OPTIMISED_RUNS
    U = np.vstack([kept, _latin(kept, runs, rng, spread=0.1 if optimised else 1.0)])
    if optimised:
        from emulator.design.annealing import anneal, spread_order

        P = np.ascontiguousarray(U.T)
        if inputs > 1 and runs - old > 1:
            swaps = int(min(100 * (runs - old) * inputs, EFFORT / (4 * runs * inputs)))
            anneal(P, old, method == "maxpro", swaps, int(rng.integers(2**31)))
        U = P.T[spread_order(P, old)]
    return U


def even_points(count: int, inputs: int, rng: np.random.Generator) -> Array:
    """A scrambled Sobol sequence, strictly inside the unit cube."""
    from scipy.stats import qmc

    with warnings.catch_warnings(action="ignore"):  # It would ask for a power of two.
        return qmc.Sobol(inputs, rng=rng).random(count) + 2.0**-31


def _latin(kept: Array, runs: int, rng: np.random.Generator, spread: float) -> Array:
    """New points, one in each slice of each input that no kept point is in.

    Where kept points share slices there are too many empty ones, and evenly spaced ones are taken.
    `spread` is the part of its slice, about the middle, in which a point may fall.
    """
    count = runs - len(kept)
    columns = []
    for column in kept.T:
        empty = np.setdiff1d(np.arange(runs), (column * runs).astype(int))
        chosen = empty[((np.arange(count) + 0.5) * len(empty) / count).astype(int)]
        columns.append((rng.permutation(chosen) + 0.5 + spread * (rng.random(count) - 0.5)) / runs)
    return np.column_stack(columns)
