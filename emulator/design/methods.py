"""Space-filling designs in the unit cube: Latin hypercubes, Sobol sequences and random points."""

from __future__ import annotations

import warnings

import numpy as np

from emulator.numerics.arrays import Array

# Annealing may do about this many multiplications, which takes a few seconds at most.
ANNEALING_EFFORT = 2e9
# Beyond this many runs it could not make enough swaps to matter.
MOST_ANNEALED_RUNS = 10_000


def design(method: str, runs: int, kept: Array, seed: np.random.SeedSequence) -> Array:
    """A design of experiments (runs, inputs) in the unit cube, made afresh or by extending one.

    Parameters
    ----------
    method
        "maximin" or "maxpro" for an optimised Latin hypercube, "lhs" for a plain one, "sobol" or
        "random".
    runs
        The number of points in all.
    kept
        (points, inputs): the design so far, which becomes the first rows. It may have no points.
    seed
        The same seed extends the same Sobol sequence.
    """
    old, inputs = kept.shape
    if runs <= old:
        return kept[:runs]
    if method == "sobol":
        sequence = sobol_points(runs, inputs, np.random.default_rng(seed.generate_state(4)))
        return np.vstack([kept, sequence[old:]])
    rng = np.random.default_rng([*seed.generate_state(4), old])
    if method == "random":
        return np.vstack([kept, rng.random((runs - old, inputs))])
    if method == "lhs" or runs > MOST_ANNEALED_RUNS:
        return np.vstack([kept, _latin_hypercube(kept, runs, rng, jitter=1.0)])

    from emulator.design.annealing import anneal, farthest_point_order

    U = np.vstack([kept, _latin_hypercube(kept, runs, rng, jitter=0.1)])
    P = np.ascontiguousarray(U.T)
    if inputs > 1 and runs - old > 1:
        swaps = int(min(100 * (runs - old) * inputs, ANNEALING_EFFORT / (4 * runs * inputs)))
        anneal(P, old, method == "maxpro", swaps, int(rng.integers(2**31)))
    return P.T[farthest_point_order(P, old)]


def sobol_points(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """A scrambled Sobol sequence (count, dimensions), strictly inside the unit cube."""
    from scipy.stats import qmc

    with warnings.catch_warnings(action="ignore"):  # It would ask for a power of two.
        return qmc.Sobol(dimensions, rng=rng).random(count) + 2.0**-31


def sobol_normals(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Quasi-Monte Carlo draws (count, dimensions) of a standard normal vector."""
    from scipy.special import ndtri

    return ndtri(sobol_points(count, dimensions, rng))


def stratified_normals(count: int, rng: np.random.Generator) -> Array:
    """The standard normal quantiles at `count` evenly spaced probabilities, shuffled."""
    from scipy.special import ndtri

    return rng.permutation(ndtri((np.arange(count) + 0.5) / count))


def _latin_hypercube(kept: Array, runs: int, rng: np.random.Generator, jitter: float) -> Array:
    """The new points that extend `kept` to a Latin hypercube of `runs` points, as nearly as can be.

    Along each input they take the strata that no kept point is in. Where kept points share strata
    too many are empty, and evenly spaced ones are taken. `jitter` is the part of its stratum, about
    the middle, in which a point may fall.
    """
    count = runs - len(kept)
    columns = []
    for column in kept.T:
        empty = np.setdiff1d(np.arange(runs), (column * runs).astype(int))
        strata = empty[((np.arange(count) + 0.5) * len(empty) / count).astype(int)]
        columns.append((rng.permutation(strata) + 0.5 + jitter * (rng.random(count) - 0.5)) / runs)
    return np.column_stack(columns)
