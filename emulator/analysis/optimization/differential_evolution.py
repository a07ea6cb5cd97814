"""Differential evolution in the unit cube (Storn and Price 1997), for one or more objectives."""

from __future__ import annotations

from collections.abc import Callable

import moocore
import numpy as np

from emulator.numerics.arrays import Array

# From points to their costs (points, objectives), and by how much each is infeasible.
Judge = Callable[[Array], tuple[Array, Array]]


def spread_along(costs: Array, count: int) -> Array:
    """Some of a front's points, by position: the best in each objective, then the farthest."""
    scaled = costs / (np.ptp(costs, axis=0) + 1e-300)
    chosen = list(dict.fromkeys(scaled.argmin(axis=0).tolist()))
    gaps = np.min([np.linalg.norm(scaled - scaled[k], axis=1) for k in chosen], axis=0)
    while len(chosen) < count and gaps.max() > 1e-3:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
    return np.array(chosen[:count])


def best_of(costs: Array, misses: Array, count: int) -> Array:
    """The feasible points that no other dominates, thinned; or else the nearest miss."""
    feasible = np.flatnonzero(misses <= 0)
    if not len(feasible):
        return np.array([misses.argmin()])
    if costs.shape[1] == 1:
        return feasible[[costs[feasible, 0].argmin()]]
    front = feasible[moocore.is_nondominated(costs[feasible])]
    front = front[spread_along(costs[front], count)]
    return front[np.argsort(costs[front, 0])]


def evolve(
    judge: Judge, U: Array, generations: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """A population grown from some starts, with its costs and misses.

    A feasible point beats an infeasible one, and a smaller miss a larger (Deb 2000).
    """
    costs, misses = judge(U)
    size = min(len(U), 60 + 40 * (costs.shape[1] > 1) + 4 * U.shape[1])
    for generation in range(generations + 1):
        rank = costs[:, 0] if costs.shape[1] == 1 else _ranks(costs, misses <= 0, size)
        order = np.lexsort((rank, misses))
        if generation and costs.shape[1] == 1:
            # Each trial meets only its own parent, which keeps several basins alive.
            place = np.argsort(order)
            order = np.where(place[size:] < place[:size], size, 0) + np.arange(size)
            order = order[np.argsort(place[order])]
        U = U[order[:size]]
        costs = costs[order[:size]]
        misses = misses[order[:size]]
        if generation == generations:
            break
        a, b = U[rng.integers(size, size=(2, size))]
        leaders = U[rng.integers(size // 8 + 1, size=size)] if costs.shape[1] == 1 else U
        step = (
            rng.uniform(0.3, 0.9, (size, 1))
            if costs.shape[1] == 1
            else 10 ** rng.uniform(-2, 0, (size, 1))
        )
        trial = np.where(rng.random(U.shape) < 0.9, U + step * (leaders - U + a - b), U).clip(
            1e-9, 1 - 1e-9
        )
        more = judge(trial)
        U = np.vstack([U, trial])
        costs = np.vstack([costs, more[0]])
        misses = np.append(misses, more[1])
    return U, costs, misses


def _ranks(costs: Array, feasible: Array, size: int) -> Array:
    """Pareto ranks, with the crowded points of a first front that is too large after the rest."""
    rank = np.zeros(len(costs))
    if feasible.any():
        rank[feasible] = moocore.pareto_rank(costs[feasible])
        first = np.flatnonzero(feasible & (rank == rank[feasible].min()))
        rank[first[spread_along(costs[first], size)]] -= 0.5
    return rank
