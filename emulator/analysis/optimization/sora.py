"""Reliability-based design optimisation by SORA (Du and Chen 2004).

Sequential optimisation and reliability assessment takes two steps in turn. It optimises the design
with each limit imposed at its most probable point (MPP) of the scattering inputs, and then finds
the MPPs of that design. Without `reliability`, it optimises once, at the inputs' medians.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from emulator.analysis.optimization.differential_evolution import spread_along_front
from emulator.analysis.optimization.problem import CheckPoints, DesignProblem
from emulator.analysis.risk.failure_probability import Event, estimate_probability
from emulator.numerics.arrays import Array

FRONT_POINTS = 30
SAMPLES = 2**13


class Designs(NamedTuple):
    """The best designs of a search.

    Attributes
    ----------
    X, costs
        (designs, inputs) and (designs, objectives).
    feasible
        If false, the only design is the nearest miss.
    check_points
        Where the limits were imposed.
    """

    X: Array
    costs: Array
    feasible: bool
    check_points: CheckPoints


def assess_reliability(
    problem: DesignProblem, design: Array, caution: float, seed: int
) -> tuple[CheckPoints, Array]:
    """Inverse reliability analysis of each limit at one design (inputs,).

    Returns
    -------
    most_probable_points
        For each limit, the likeliest point (1, inputs) at which its margin, less `caution` sds,
        is at the quantile that the required reliability sets.
    reliability
        (limits, 3): the probability that each limit holds, and the ends of its 95% interval.
    """
    allowed_failure = 1 - (problem.options.reliability or 0)
    held = problem.distribution.design_of(design)
    most_probable_points = []
    reliability = []
    for limit in problem.options.subject_to:
        failure = Event.of(problem.surrogate, problem.distribution, f"not ({limit})", held)
        # The same draws each time keep the cycles from chasing their noise.
        z, weights = failure.sample_tail(allowed_failure, SAMPLES, np.random.default_rng(seed))
        moments = failure.moments(z)
        worst_first = np.argsort(-(moments.mean + caution * moments.sd)[0])
        tail_size = int(np.searchsorted(np.cumsum(weights[worst_first]), allowed_failure))
        tail = worst_first[: max(tail_size, 1)]
        at_quantile = z[tail[-len(tail) // 100 - 1 :]]
        likeliest = at_quantile[[(at_quantile**2).sum(axis=1).argmin()]]
        most_probable_points.append(failure.distribution.from_normal(likeliest))
        estimate, lower, upper = estimate_probability(moments, weights)
        reliability.append([1 - estimate, 1 - upper, 1 - lower])
    return most_probable_points, np.array(reliability)


def sora(problem: DesignProblem, caution: float, rng: np.random.Generator, cycles: int) -> Designs:
    """The best designs, after at most `cycles` of optimisation and reliability assessment.

    Each limit must hold by `caution` predictive sds. The cycles stop early once the least costs
    change by under 0.1%. Along a Pareto front, the MPPs of three designs are imposed on all.
    """
    starts = problem.starting_points(rng)
    seed = int(rng.integers(2**31))

    def optimise(U: Array, check_points: CheckPoints) -> tuple[Array, Designs]:
        population = problem.search(U, check_points, caution, rng)
        best = population.take(population.best_rows(FRONT_POINTS))
        X = problem.distribution.nominal_designs(best.U)
        return population.U, Designs(X, best.costs, bool(best.violations[0] <= 0), check_points)

    U, designs = optimise(starts, [problem.median_point] * len(problem.limits))
    if not problem.options.reliability:
        return designs
    for cycle in range(1, cycles):
        previous = designs
        assessed = previous.X[spread_along_front(previous.costs, 3)]
        by_design = [assess_reliability(problem, x, caution, seed)[0] for x in assessed]
        by_limit = [np.vstack(points) for points in zip(*by_design, strict=True)]
        U, designs = optimise(np.vstack([U, starts]), by_limit)
        if cycle > 1 and np.allclose(designs.costs.min(0), previous.costs.min(0), rtol=1e-3):
            break
    return designs
