"""Reliability-based design optimisation, by optimisation and reliability assessment in turn.

The cycles are those of SORA (Du and Chen 2004). But where SORA imposes a limit at one most
probable point, this imposes it over a small weighted sample of the limit's tail, a sample average
approximation. So a limit may fail in several ways, as a band does, and they share its allowance.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from emulator.analysis.common.limit_state import LimitState
from emulator.analysis.optimization.differential_evolution import Population, spread_along_front
from emulator.analysis.optimization.problem import ROBUST_CUSHION, DesignProblem
from emulator.analysis.optimization.search import GENERATIONS, Requirement, search
from emulator.analysis.optimization.weighted import cumulative_weights, subsample, weighted_quantile
from emulator.analysis.risk import search as rare_events
from emulator.analysis.risk.event import Event, WeightedSample
from emulator.numerics.arrays import Array

FRONT_POINTS = 30
# Each cycle measures a limit's tail with this many points, and keeps that many as scenarios.
TAIL_POINTS = 2**13
SCENARIOS = 96
# This many designs along a Pareto front are assessed, and their scenarios are imposed on all.
ASSESSED_ON_A_FRONT = 4
CYCLE_GENERATIONS = 50
# The cycles aim at this share of the allowed failure, and stop within that share of the aim.
AIM = 0.98
TOLERANCE = 0.03
# If this many cycles find no reliable design, each further one cuts the allowance by that factor.
FREE_CYCLES = 3
TIGHTENING = 0.88
MOST_CHECK_POINTS = 2
# A robust design is sought again up to this many times, with its statistics measured at the last.
REFOCUSINGS = 4
# If it then still breaks a limit, it is sought up to this many times more, with more to spare.
WIDER_CUSHIONS = 3


class Designs(NamedTuple):
    """The best designs of a search.

    Attributes
    ----------
    X, costs
        (designs, inputs) and (designs, objectives).
    feasible
        If false, the only design is the nearest miss.
    """

    X: Array
    costs: Array
    feasible: bool


def failure_event(problem: DesignProblem, limit: LimitState, design: Array) -> Event:
    """The event that a limit is broken or undefined at a design (inputs,), as the rest scatter."""
    return Event(limit, problem.built_at(design)).opposite()


def best_designs(
    problem: DesignProblem, confidence: float, rng: np.random.Generator, cycles: int
) -> Designs:
    """The best designs whose limits hold with this `confidence` in the emulator.

    With `reliability`, up to `cycles` of assessment follow a first search at the nominal point.
    Any statistics are then measured at the designs, and the search is repeated until they agree.
    """
    starts = problem.starting_points(rng)
    designs = _search_in_cycles(problem, starts, confidence, rng, cycles, GENERATIONS)

    def search_again(problem: DesignProblem, X: Array) -> Designs:
        found = np.resize(problem.space.to_unit(X), (2 * FRONT_POINTS, starts.shape[1]))
        restarts = _restarts(found, starts, rng)
        return _search_in_cycles(problem, restarts, confidence, rng, cycles, CYCLE_GENERATIONS)

    for attempt in range(min(cycles, REFOCUSINGS)):
        before = problem
        problem = problem.focused_on(designs.X)
        if not problem.needs_refocusing:
            return designs
        if attempt and _agree(before, problem, designs.X, confidence):
            return designs
        designs = search_again(problem, designs.X)
    # Among designs of nearly equal cost, each search finds one at which its scenarios err.
    for _ in range(WIDER_CUSHIONS if designs.feasible and cycles > REFOCUSINGS else 0):
        problem = problem.focused_on(designs.X)
        shortfall = _shortfall(problem, designs.X, confidence)
        if not shortfall:
            break
        problem = replace(problem, cushion=1.5 * (problem.cushion + shortfall))
        safer = search_again(problem, designs.X)
        if not safer.feasible:
            break
        designs = safer
    return designs


def _shortfall(problem: DesignProblem, X: Array, confidence: float) -> float:
    """By how much the best of the focus X breaks a limit on a statistic, with no cushion; or 0."""
    requirements = Requirement.of_statistics(replace(problem, cushion=0.0))
    slacks = [each.slack(problem, X, confidence) for each in requirements]
    return float(-np.min([np.zeros(len(X)), *slacks], axis=0).max())


def _agree(before: DesignProblem, after: DesignProblem, X: Array, confidence: float) -> bool:
    """Whether a change of focus leaves any tails, limits on statistics and targets unchanged."""
    if not all(x.agrees_with(before.statistics[text], X) for text, x in after.statistics.items()):
        return False
    pairs = zip(Requirement.of_statistics(before), Requirement.of_statistics(after), strict=True)
    changes = [np.abs(after.target_gaps(X) - before.target_gaps(X)).ravel()]
    for old, new in pairs:
        slacks = np.array([old.slack(before, X, confidence), new.slack(after, X, confidence)])
        # A limit with much to spare does not bear on the design.
        changes.append(np.ptp(np.minimum(slacks, 10 * ROBUST_CUSHION), axis=0))
    return bool((np.concatenate(changes) < ROBUST_CUSHION).all())


def _search_in_cycles(
    problem: DesignProblem,
    starts: Array,
    confidence: float,
    rng: np.random.Generator,
    cycles: int,
    generations: int,
) -> Designs:
    """`best_designs` from some points of the cube, with the statistics' focus as it is."""
    at_nominal = Requirement.at_nominal(problem)
    population = search(problem, starts, at_nominal, confidence, rng, generations)
    designs = _best_of(problem, population)
    if not (problem.options.reliability and designs.feasible):
        return designs
    aim = AIM * (1 - problem.options.reliability)
    tails = [_Tail(problem, limit, confidence, aim) for limit in problem.limits]
    verified = None
    nearest = (np.inf, designs)
    previous = designs
    for cycle in range(cycles + 1):
        assessed = designs.X[spread_along_front(designs.costs, ASSESSED_ON_A_FRONT)]
        requirements, failures = zip(*(tail.assess(assessed, rng) for tail in tails), strict=True)
        excess = max(failures) / aim - 1
        if excess < nearest[0] and (cycle or len(designs.X) == 1 or excess <= TOLERANCE):
            nearest = (excess, designs)
        if designs.feasible and excess <= TOLERANCE:
            if verified is None or len(designs.X) > 1 or designs.costs[0, 0] < verified.costs[0, 0]:
                verified = designs
            if not cycle or excess >= -TOLERANCE or _has_settled(previous, designs):
                break
        if cycle == cycles or not (designs.feasible or previous.feasible):
            break
        if verified is None and cycle >= FREE_CYCLES:
            # A search exploits the gaps between scenarios, so it is now asked for more.
            share = TIGHTENING ** (cycle + 1 - FREE_CYCLES)
            requirements = tuple(
                replace(each, allowed_failure=share * each.allowed_failure) for each in requirements
            )
        restarts = _restarts(population.U, starts, rng) if cycle else starts
        imposed = [*requirements, *Requirement.of_statistics(problem)]
        population = search(problem, restarts, imposed, confidence, rng, CYCLE_GENERATIONS)
        previous = designs
        designs = _best_of(problem, population)
    if verified:
        return verified
    excess, designs = nearest
    # The designs of a front are checked one by one, and some may pass.
    is_near = len(designs.X) > 1 or excess <= 2 * TOLERANCE
    return designs if designs.feasible and is_near else _nearest_miss(designs)


def safer_design(
    problem: DesignProblem,
    design: Array,
    confidence: float,
    factor: float,
    rng: np.random.Generator,
) -> Designs:
    """The best design with nothing scattering, were the emulator's errors `factor` times larger.

    The search starts from a `design` (1, inputs) that was found without that, among others. Any
    statistics must have it as their focus.
    """
    starts = np.vstack([problem.space.to_unit(design), problem.starting_points(rng)])
    requirements = Requirement.at_nominal(problem, factor)
    # A statistic needs no cushion at its focus, and an error smaller than one is not worth a move.
    if all(x.slack(problem, design, confidence)[0] >= -2 * x.cushion for x in requirements):
        return Designs(design, problem.costs(design), feasible=True)
    safer = _best_of(problem, search(problem, starts, requirements, confidence, rng))
    if _shortfall(problem.focused_on(safer.X), safer.X, confidence):
        return _nearest_miss(safer)
    return safer


def check_points(
    problem: DesignProblem, limit: LimitState, design: Array, confidence: float, seed: int
) -> Array:
    """The likeliest runnable points (points, inputs) at which a limit only just holds at a design.

    They are its most probable points (MPPs) at the required reliability: one for each side on which
    much of its failure lies.
    """
    rng = np.random.default_rng(seed)
    allowed_failure = 1 - (problem.options.reliability or 0)
    tail = _Tail(problem, limit, confidence, allowed_failure)
    sample, everywhere = tail.sample(design[None], rng)
    margins = everywhere.margins(problem, design[None], confidence)[0]
    X = problem.distribution.rounded(problem.with_scatter(design, everywhere.scatter))
    order = np.argsort(margins)
    is_in_tail = np.cumsum(sample.weights[order]) <= allowed_failure
    in_tail = order[is_in_tail]
    beyond = order[~is_in_tail]
    beyond = beyond[problem.distribution.allows(X[beyond])]
    edge = beyond[: 1 + np.searchsorted(np.cumsum(sample.weights[beyond]), allowed_failure / 4)]
    Z = ndtri(sample.U[:, : len(problem.built_at(design).free)])
    chosen: list[int] = []
    while len(edge) and len(chosen) < MOST_CHECK_POINTS:
        likeliest = edge[(Z[edge] ** 2).sum(axis=1).argmin()]
        chosen.append(likeliest)
        is_elsewhere = Z @ Z[likeliest] < (Z[likeliest] ** 2).sum() / 2
        edge = edge[is_elsewhere[edge]]
        in_tail = in_tail[is_elsewhere[in_tail]]
        if sample.weights[in_tail].sum() < 0.15 * allowed_failure:
            break
    return X[chosen]


@dataclass(eq=False)
class _Tail:
    """The tail of one limit's margin, as it has been met at the designs of successive cycles.

    Attributes
    ----------
    allowed_failure
        The tail's probability.
    clouds, designs
        Where the tail lay, and the designs that were assessed. They are remembered so that a way
        of failing that one cycle has cured is not brought back by the next.
    """

    problem: DesignProblem
    limit: LimitState
    confidence: float
    allowed_failure: float
    clouds: list[Array] = field(default_factory=list)
    designs: list[Array] = field(default_factory=list)

    def sample(
        self, designs: Array, rng: np.random.Generator
    ) -> tuple[WeightedSample, Requirement]:
        """A large sample of the tail at some designs, and the requirement that it makes."""
        events = [failure_event(self.problem, self.limit, design) for design in designs]
        event = events[0]
        if rare_events.is_roomy(event):
            for each in events:
                found = rare_events.search(each, [self.confidence], rng, self.allowed_failure)
                self.clouds += found.clouds
            sample = rare_events.sample_near(event, self.clouds, TAIL_POINTS, rng)
        else:
            sample = rare_events.sample_by_stages(event, TAIL_POINTS, rng, self.allowed_failure)[0]
        scatter = self.problem.scenarios_of(event.inputs(sample.U), designs[0])
        noise = event.noise(sample.U)
        return sample, Requirement(self.limit, scatter, noise, sample.weights, self.allowed_failure)

    def assess(self, designs: Array, rng: np.random.Generator) -> tuple[Requirement, float]:
        """Scenarios for the tail near some designs, and their largest failure probability.

        The scenarios' allowance is corrected so that they agree with the large sample there.
        """
        sample, everywhere = self.sample(designs, rng)
        weights = sample.weights
        remembered = np.vstack([designs, *self.designs])
        self.designs.append(designs[:1])
        margins = everywhere.margins(self.problem, remembered, self.confidence)
        count = SCENARIOS * min(len(designs), 2)
        # A design that is yet to be found may fail in any direction, far enough out.
        remoteness = (ndtri(sample.U) ** 2).sum(axis=1)
        rankings = np.vstack([margins, -remoteness])
        rows, scenario_weights = subsample(rankings, weights, self.allowed_failure, count)
        margins = margins[: len(designs)]
        ratios = []
        for row in margins:
            quantile = weighted_quantile(row, weights, self.allowed_failure)
            in_few = np.interp(quantile, *cumulative_weights(row[rows], scenario_weights))
            ratios.append(in_few / np.interp(quantile, *cumulative_weights(row, weights)))
        requirement = Requirement(
            self.limit,
            everywhere.scatter[rows],
            None if everywhere.noise is None else everywhere.noise[rows],
            scenario_weights,
            self.allowed_failure * min(ratios),
        )
        return requirement, float(((margins < 0) @ weights).max())


def _best_of(problem: DesignProblem, population: Population) -> Designs:
    """A population's best design, its Pareto front, or its nearest miss."""
    best = population.take(population.best_rows(FRONT_POINTS))
    return Designs(problem.designs(best.U), best.costs, bool(best.violations[0] <= 0))


def _nearest_miss(designs: Designs) -> Designs:
    """The first of some designs, marked as not feasible."""
    return Designs(designs.X[:1], designs.costs[:1], feasible=False)


def _has_settled(previous: Designs, designs: Designs) -> bool:
    """Whether a cycle changed the least of each cost by under a part in a million."""
    return np.allclose(designs.costs.min(axis=0), previous.costs.min(axis=0), rtol=1e-6, atol=0)


def _restarts(U: Array, starts: Array, rng: np.random.Generator) -> Array:
    """Where the next cycle starts: at every distance from the last population U."""
    towards = starts[rng.integers(len(starts), size=2 * len(U))]
    share = np.geomspace(1e-3, 1, len(towards))[:, None]
    near = np.resize(U, towards.shape)
    return np.vstack([U[:FRONT_POINTS], near + share * (towards - near), starts[: len(U)]])
