"""Differential evolution in the unit cube (Storn and Price 1997), for one or more objectives."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import moocore
import numpy as np
from scipy.spatial.distance import cdist

from emulator.numerics.arrays import Array

CROSSOVER_RATE = 0.9
# For this share of the generations each point mates only with that many nearest ones, so that every
# basin is descended before the basins compete (Qu, Suganthan and Liang 2012).
NICHING_SHARE = 0.3
NEIGHBOURS = 8


class Population(NamedTuple):
    """Points of the unit cube, and how good each is.

    Attributes
    ----------
    U
        (points, dimensions).
    costs
        (points, objectives), all to be minimised.
    violations
        (points,): the total constraint violation, which is zero for a feasible point.
    """

    U: Array
    costs: Array
    violations: Array

    def take(self, rows: Array) -> Population:
        """The population of some of the points."""
        return Population(self.U[rows], self.costs[rows], self.violations[rows])

    def join(self, other: Population) -> Population:
        """These points, followed by another population's."""
        return Population(*map(np.concatenate, zip(self, other, strict=True)))

    def best_rows(self, count: int) -> Array:
        """The rows of the best feasible point; or of up to `count` along the Pareto front.

        If no point is feasible, it is the row with the least violation.
        """
        feasible = np.flatnonzero(self.violations <= 0)
        if not len(feasible):
            return np.array([self.violations.argmin()])
        if self.costs.shape[1] == 1:
            return feasible[[self.costs[feasible, 0].argmin()]]
        front = feasible[moocore.is_nondominated(self.costs[feasible])]
        front = front[spread_along_front(self.costs[front], count)]
        return front[np.argsort(self.costs[front, 0])]


def spread_along_front(costs: Array, count: int) -> Array:
    """The rows of up to `count` well-separated points of a Pareto front (points, objectives).

    The best in each objective come first. Each later one is the farthest from those before it.
    """
    scaled = (costs - costs.min(axis=0)) / (np.ptp(costs, axis=0) + 1e-300)
    chosen = list(dict.fromkeys(scaled.argmin(axis=0).tolist()))
    gaps = np.min([np.linalg.norm(scaled - scaled[k], axis=1) for k in chosen], axis=0)
    while len(chosen) < count and gaps.max() > 1e-3:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
    return np.array(chosen[:count])


def evolve(
    evaluate: Callable[[Array, Array], Population],
    starts: Array,
    generations: int,
    rng: np.random.Generator,
    precision: float = 0.0,
) -> Population:
    """Minimise by differential evolution from the best of `starts`, and return the last population.

    A feasible point beats an infeasible one, and a smaller violation a larger (Deb 2000).
    `evaluate` gives the population of some points of the unit cube, which it may move. It is also
    given the cost (points,) that each must beat to be kept, and need not judge those that do not.
    The search for one objective ends early once the best quarter of the points are feasible, and
    their costs agree to `precision` times the sd of those of the `starts`.
    """
    population = evaluate(starts, np.full(len(starts), np.inf))
    is_single = population.costs.shape[1] == 1
    tolerance = precision * population.costs[:, 0].std() if precision and is_single else 0
    size = min(len(starts), (60 if is_single else 100) + 4 * starts.shape[1])
    population = population.take(_best_first(population, size)[:size])
    for generation in range(generations):
        to_beat = np.where(is_single & (population.violations <= 0), population.costs[:, 0], np.inf)
        is_niching = is_single and generation < NICHING_SHARE * generations
        best = population.take(np.arange(size // 4 + 1))
        if not (is_niching or best.violations.any()) and np.ptp(best.costs) < tolerance:
            break
        trials = _trial_points(population.U, is_single, is_niching, rng)
        both = population.join(evaluate(trials, to_beat))
        order = _best_first(both, size)
        if is_single:
            # Each trial meets only its own parent, which keeps several basins alive.
            place = np.argsort(order)
            winners = np.where(place[size:] < place[:size], size, 0) + np.arange(size)
            order = winners[np.argsort(place[winners])]
        population = both.take(order[:size])
    return population


def _trial_points(U: Array, is_single: bool, is_niching: bool, rng: np.random.Generator) -> Array:
    """A mutated and crossed-over trial for each point of a population that is sorted best first.

    For a single objective the mutation also pulls towards one of the best eighth; or while
    niching, towards the best of the point's neighbours.
    """
    size = len(U)
    a, b = U[rng.integers(size, size=(2, size))]
    if is_niching:
        scaled = U / (np.ptp(U, axis=0) + 1e-300)
        near = np.argsort(cdist(scaled, scaled), axis=1, kind="stable")[:, :NEIGHBOURS]
        a, b = U[near[np.arange(size), rng.integers(near.shape[1], size=(2, size))]]
        leaders = U[near.min(axis=1)]
        step = rng.uniform(0.5, 1.2, (size, 1))
    elif is_single:
        leaders = U[rng.integers(size // 8 + 1, size=size)]
        step = rng.uniform(0.3, 0.9, (size, 1))
    else:
        leaders = U
        step = 10 ** rng.uniform(-2, 0, (size, 1))
    mutants = U + step * (leaders - U + a - b)
    return np.where(rng.random(U.shape) < CROSSOVER_RATE, mutants, U).clip(0, 1)


def _best_first(population: Population, size: int) -> Array:
    """A population's rows sorted by violation, and then by cost or by Pareto rank.

    Within the first front, up to `size` well-separated points come before the crowded rest.
    """
    _, costs, violations = population
    if costs.shape[1] == 1:
        return np.lexsort((costs[:, 0], violations))
    feasible = violations <= 0
    rank = np.zeros(len(costs))
    if feasible.any():
        rank[feasible] = moocore.pareto_rank(costs[feasible])
        first_front = np.flatnonzero(feasible & (rank == rank[feasible].min()))
        rank[first_front[spread_along_front(costs[first_front], size)]] -= 0.5
    return np.lexsort((rank, violations))
