"""Runs that seek the best design.

A point's merit is its expected improvement of the hypervolume (Emmerich and others 2006), which for
one objective is that of the best value, times its chance of being feasible (Schonlau and others
1998).
"""

from __future__ import annotations

from collections.abc import Callable

import moocore
import numpy as np
from scipy.special import ndtr

from emulator.analysis.common.limit_state import Beliefs, Margins, chance_above_zero
from emulator.analysis.optimization.optimize import Designing, Scenarios, solve
from emulator.analysis.sequential.candidates import (
    CANDIDATES,
    best_free,
    chance_of_working,
    observe,
    unused,
)
from emulator.design.digits import shortened
from emulator.design.marginals import to_unit
from emulator.design.methods import even_points
from emulator.numerics.arrays import Array

# Points of one batch lie at least this far apart in the unit cube; and from the runs, under noise.
APART = 0.01
# Merits rest on the bulk of a prediction, which a normal matched to its tails would overstate.
BULK = 0.68


def expected_improvement(gap: Array, sd: Array) -> Array:
    """E max(0, gap + sd Z), for standard normal Z (Jones, Schonlau and Welch 1998)."""
    z = np.clip(gap / np.maximum(sd, 1e-100), -40, 40)
    return np.maximum(gap * ndtr(z) + sd * np.exp(-z * z / 2) / np.sqrt(2 * np.pi), 0)


def _gain(front: Array, corner: Array, mean: Array, sd: Array) -> Array:
    """The expected volume below a corner that costs (objectives, points) would add to a front's."""
    if len(corner) == 1:
        return expected_improvement(front.min(initial=corner[0]) - mean[0], sd[0])
    front = front[(front < corner).all(axis=1)]
    front = front[moocore.is_nondominated(front)] if len(front) else front
    if len(corner) == 2:
        # The space under the front is a row of strips.
        front = front[np.argsort(front[:, 0])]
        ends = np.append(front[:, 0], corner[0]), np.append(corner[1], front[:, 1])
        across, up = (
            expected_improvement(e[:, None] - m, s) for e, m, s in zip(ends, mean, sd, strict=True)
        )
        return (np.diff(across, axis=0, prepend=0) * up).sum(axis=0)
    low = np.vstack([front, corner]).min(axis=0)
    z = corner - 1.3 * (corner - low + 1e-300) * even_points(
        2048, len(corner), np.random.default_rng(0)
    )
    z = z[~(front <= z[:, None]).all(axis=2).any(axis=1)][:512]
    return np.prod(
        [chance_above_zero(c[:, None] - m, s) for c, m, s in zip(z.T, mean, sd, strict=True)],
        axis=0,
    ).sum(axis=0)


def _corner(front: Array) -> Array:
    """A little beyond a front's worst costs, but for designs that pay dearly for a tiny gain.

    The emulator's error alone makes such designs. Charging each cost a tenth of the others' leaves
    them dominated (Ikeda, Kita and Kobayashi 2001).
    """
    scaled = (front - front.min(axis=0)) / (np.ptp(front, axis=0) + 1e-300)
    fair = front[moocore.is_nondominated(0.9 * scaled + 0.1 * scaled.sum(axis=1, keepdims=True))]
    fair = fair if len(fair) > 1 else front
    return fair.max(axis=0) + 0.1 * np.ptp(fair, axis=0)


def _feasibility(limits: list[Beliefs], left: list[Array] | None = None) -> Array | float:
    """The chance that all limits hold, with what is `left` of each output's sd."""
    sds = [
        np.hypot.reduce(b.shifts * k, axis=1, initial=0.0)
        for b, k in zip(limits, left or [np.ones(1)] * len(limits), strict=True)
    ]
    return np.prod(
        [chance_above_zero(b.margin, sd)[0] for b, sd in zip(limits, sds, strict=True)], axis=0
    )


def _climbed(merit: Callable[[Array], Array], U: Array, rng: np.random.Generator) -> Array:
    """Points found by climbing a merit from the best of some, in shrinking steps."""
    tops = U[np.argsort(-merit(U))[:24]]
    found = []
    for stage, step in enumerate(np.geomspace(0.2, 1e-3, 12)):
        moves = (
            step * rng.standard_normal((len(tops), 16, U.shape[1])) * (np.arange(16) > 0)[:, None]
        )
        near = np.clip(tops[:, None] + moves, 1e-9, 1 - 1e-9)
        best = merit(near.reshape(-1, U.shape[1])).reshape(len(tops), 16).argmax(axis=1)
        tops = near[np.arange(len(tops)), best]
        found += [tops] * (stage % 3 == 2)
    return np.vstack(found[::-1])


def for_optimization(
    problem: Designing, failed: Array, runs: int, rng: np.random.Generator
) -> Array:
    """A batch of designs. With `reliability`, they take turns in the limits' worst scenarios."""
    model = problem.model
    space = problem.space
    found = solve(problem, rng, cycles=3)
    scenarios: Scenarios = list(found.scenarios)
    outputs = {name for m in (problem.objectives, *problem.limits) for name in m.outputs}
    everything = Margins(
        model, space, [c for m in (problem.objectives, *problem.limits) for c in m.conditions]
    )
    works = chance_of_working(everything.model if outputs else model, failed)
    ran = model.X[np.isfinite(everything.model.trusted).all(axis=1)][-2000:]
    ran = np.where(problem.varied, ran, problem.designs(np.full((1, len(space)), 0.5)))
    costs = -problem.objectives.mean(ran).T
    front = costs[
        np.broadcast_to(_feasibility(problem.limit_beliefs(ran, scenarios)) > 0.5, len(ran))
    ]
    corner = costs.max(axis=0)
    if costs.shape[1] > 1 and len(found.costs) > 1:
        corner = _corner(found.costs)

    def merit(U: Array) -> Array:
        aims = problem.objectives.beliefs(X := problem.designs(U), BULK)
        gain = _gain(front, corner, -aims.margin, aims.sd)
        feasible = _feasibility(problem.limit_beliefs(X, scenarios, BULK))
        return gain * feasible * np.maximum(works(X), 0)

    even = model.constraints.unit_points(space, max(CANDIDATES // 2, 3 * runs), rng)
    starts = np.vstack([even, to_unit(space, found.X)])
    X = np.vstack([found.X, problem.designs(np.vstack([_climbed(merit, starts, rng), even]))])
    aims = problem.objectives.beliefs(X, BULK)
    limits = problem.limit_beliefs(X, scenarios, BULK)
    weight = works(X)
    R, noise = everything.correlations(X)
    places = [
        [everything.outputs.index(name) for name in m.outputs]
        for m in (problem.objectives, *problem.limits)
    ]
    places[1:] = [k for k, some in zip(places[1:], scenarios, strict=True) for _ in some]
    free = unused(X, model.X, failed) & (weight >= 0)
    U = model.encoding.encode(X)
    chosen = list[int]()
    while len(chosen) < runs and free.any():
        left = np.sqrt(np.maximum(R.diagonal(0, 1, 2), 0))
        sd = np.hypot.reduce(aims.shifts * left[places[0]], axis=1, initial=0.0)
        feasible = np.broadcast_to(_feasibility(limits, [left[k] for k in places[1:]]), len(X))
        # A run that is mostly noise teaches little (Huang and others 2006). Where nothing at all is
        # to be gained, the last term picks the most uncertain point.
        news = (1 - np.sqrt(noise / (noise + left**2))).max(axis=0, initial=1e-3)
        gain = _gain(front, corner, -aims.margin, sd) * feasible * news
        unsure = sum(b.sd.sum(axis=0) / (b.sd.max() + 1e-300) for b in (aims, *limits)) * left.max(
            axis=0, initial=0
        )
        chosen.append(
            at := best_free(gain + 1e-12 * np.prod(np.ptp(costs, axis=0)) * unsure, weight, free)
        )
        near = np.linalg.norm(U - U[at], axis=1) < APART
        free &= ~near if (free & ~near).any() else np.arange(len(X)) != at
        if feasible[at] > 0.5:
            front = np.vstack([front, -aims.margin[:, at]])
        observe(R, noise, at)
    if not problem.asked.reliability:
        return X[chosen]
    turns = np.vstack(scenarios)[np.arange(len(chosen)) % sum(map(len, scenarios))]
    moved = shortened(space, np.where(problem.varied, X[chosen], turns))
    return np.where((works(moved) > 0)[:, None], moved, X[chosen])
