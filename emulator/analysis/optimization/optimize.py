"""The best design, or the trade-off front, within limits that allow for the emulator's error.

With `reliability`, each limit is checked in its worst likely scenario of the scattering inputs, and
design and scenarios are found in turn (Du and Chen 2004).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from emulator.analysis.common import adequacy
from emulator.analysis.common.limit_state import Beliefs, Margins, names_of
from emulator.analysis.common.options import Optimization, parse_question
from emulator.analysis.optimization.differential_evolution import best_of, evolve, spread_along
from emulator.analysis.risk.failure_probability import Event, chances
from emulator.checks.errors import listed
from emulator.design.digits import shortened
from emulator.design.marginals import Space, from_unit, to_unit, typed
from emulator.formulas.conditions import Condition
from emulator.models.model import Model, surrogate_of
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.numerics.threads import one_thread

# A limit must hold by this many of the emulator's sds: with a chance of 95%.
CAUTION = 1.645
FRONT_POINTS = 30
GENERATIONS = 80
CYCLES = 6
SAMPLES = 2**13
# For each limit: the `Coded` points (scenarios, inputs) whose scattering inputs it must hold at.
Scenarios = list[Array]


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best designs X, with the scattering inputs at their medians.

    costs: (designs, objectives), negated where maximized. chosen: the best compromise's row.
    reliability: (designs, 3), of the limit that holds least often, with its interval; or empty.
    scenarios: as in `Scenarios`.
    """

    X: Array
    costs: Array
    chosen: int
    feasible: bool
    reliability: Array
    scenarios: tuple[Array, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Designing:
    """A question about a model's best design."""

    model: Surrogate
    space: Space
    asked: Optimization

    def __post_init__(self) -> None:
        self.asked.check(
            self.space, names_of(self.model), self.model.constraints.levels(self.space)
        )

    @cached_property
    def varied(self) -> Array:
        """A mask of the inputs to choose."""
        return np.isin(list(self.space), self.asked.varied(self.space))

    @cached_property
    def objectives(self) -> Margins:
        """Their margins are to be made large."""
        return Margins(self.model, self.space, self.asked.objectives(names_of(self.model)))

    @cached_property
    def limits(self) -> list[Margins]:
        """One for each of `subject_to`."""
        return [
            Margins(self.model, self.space, [Condition(text)]) for text in self.asked.subject_to
        ]

    @cached_property
    def nominal(self) -> Scenarios:
        """The scattering inputs at their medians."""
        return [self.designs(np.full((1, len(self.space)), 0.5))] * len(self.limits)

    def designs(self, U: Array) -> Array:
        """Points of the unit cube as designs."""
        return shortened(self.space, from_unit(self.space, np.where(self.varied, U, 0.5)))

    def held(self, x: Array) -> dict[str, float]:
        """A design's chosen inputs."""
        return {name: float(x[k]) for k, name in enumerate(self.space) if self.varied[k]}

    def limit_beliefs(self, X: Array, scenarios: Scenarios, level: float = 0.95) -> list[Beliefs]:
        """Of each limit in each of its scenarios."""
        pairs = zip(self.limits, scenarios, strict=True)
        return [
            limit.beliefs(np.where(self.varied, X, s), level) for limit, some in pairs for s in some
        ]

    def starts(self, rng: np.random.Generator) -> Array:
        """Points of the unit cube, all over it and at the runs."""
        even = self.model.constraints.unit_points(self.space, 512, rng)
        return np.vstack([even, to_unit(self.space, self.model.X[-500:])])

    def search(
        self, starts: Array, scenarios: Scenarios, caution: float, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """The last population's unit points, costs and misses."""
        sizes = [
            np.median(np.abs(b.margin)) + 1e-300
            for b in self.limit_beliefs(self.designs(starts), scenarios)
        ]
        riskiest = max(0.5, 1.5 * self.model.domain.crash_probability(self.model.X[:2000]).min())

        def judge(U: Array) -> tuple[Array, Array]:
            X = self.designs(U)
            misses = 1e9 * ~self.model.domain.allows(X) + 1e3 * np.maximum(
                self.model.domain.crash_probability(X) - riskiest, 0
            )
            for found, size in zip(self.limit_beliefs(X, scenarios), sizes, strict=True):
                misses += np.minimum(
                    np.maximum(caution * found.sd - found.margin, 0)[0] / size, 1e6
                )
            return -self.objectives.mean(X).T, misses

        return evolve(judge, starts, GENERATIONS, rng)

    def assess(self, x: Array, caution: float, seed: int) -> tuple[Scenarios, Array]:
        """Each limit's worst likely scenario at a design, and its reliability (limits, 3)."""
        scenarios = []
        found = []
        allowed = 1 - (self.asked.reliability or 0)
        for text in self.asked.subject_to:
            # The same draws each time keep the cycle from chasing their noise.
            event = Event.of(self.model, self.space, f"not ({text})", self.held(x))
            z, weights = event.sample_at(allowed, SAMPLES, np.random.default_rng(seed))
            beliefs = event.beliefs(z)
            worst = (beliefs.margin + caution * beliefs.sd)[0]
            order = np.argsort(-worst)
            beyond = order[: max(int(np.searchsorted(np.cumsum(weights[order]), allowed)), 1)]
            # Of the points that are only just as bad as is allowed, the likeliest.
            edge = beyond[-len(beyond) // 100 - 1 :]
            scenarios.append(event.points(z[[edge[(z[edge] ** 2).sum(axis=1).argmin()]]]))
            found.append(1 - np.array(chances(beliefs, z, weights))[[0, 2, 1]])
        return scenarios, np.array(found)


def _cycle(
    problem: Designing, caution: float, rng: np.random.Generator, cycles: int
) -> tuple[Array, Array, bool, Scenarios]:
    """The best designs with their costs, whether they are feasible, and the last scenarios."""
    starts = problem.starts(rng)
    scenarios = problem.nominal
    seed = int(rng.integers(2**31))
    last = None
    U = starts[:0]
    for cycle in range(cycles if problem.asked.reliability else 1):
        if cycle:
            assert last is not None
            each = [problem.assess(x, caution, seed)[0] for x in last[0][spread_along(last[1], 3)]]
            scenarios = [np.vstack(some) for some in zip(*each, strict=True)]
        U, costs, misses = problem.search(np.vstack([U, starts]), scenarios, caution, rng)
        best = best_of(costs, misses, FRONT_POINTS)
        is_settled = (
            cycle > 1 and last is not None and np.allclose(costs[best].min(0), last[1].min(0), 1e-3)
        )
        last = problem.designs(U[best]), costs[best], bool(misses[best[0]] <= 0), scenarios
        if is_settled:
            break
    assert last is not None
    return last


@one_thread()
def solve(problem: Designing, rng: np.random.Generator, cycles: int = CYCLES) -> Optimum:
    """Find the best designs, and what should be doubted about them."""
    asked = problem.asked
    warnings = []
    X, costs, feasible, scenarios = _cycle(problem, CAUTION, rng, cycles)
    if not feasible:
        X, costs, feasible, scenarios = _cycle(problem, 0, rng, cycles)
        pairs = zip(problem.limits, scenarios, asked.subject_to, strict=True)
        broken = [
            t for limit, s, t in pairs if limit.mean(np.where(problem.varied, X[0], s)).min() < 0
        ]
        warnings.append(
            "The limits are met only within the emulator's error. Add runs with `goal:"
            " optimization`."
            if feasible
            else "No design is feasible. This is the nearest miss, which breaks"
            f" {listed(map(repr, broken)) or 'a constraint, or is likely to fail'}. Loosen"
            " that, or widen the ranges."
        )
    reliability = np.empty((0, 3))
    if asked.reliability:
        reliability = np.array([problem.assess(x, CAUTION, 0)[1].min(axis=0) for x in X])
        short = 1 - reliability[:, 0] > 1.1 * (1 - asked.reliability)
        if feasible and short.all():
            warnings.append(
                f"The reliability reached is only {reliability[:, 0].max():.6g}. Ask for more."
            )
        elif feasible:
            X = X[~short]
            costs = costs[~short]
            reliability = reliability[~short]
    outputs = dict.fromkeys(
        name for m in (problem.objectives, *problem.limits) for name in m.outputs
    )
    warnings += adequacy.warnings_about(problem.model.select(list(outputs)))
    if problem.model.domain.outside(X).mean() > 0.5:
        warnings.append(
            "The design lies outside the runs that worked, where the emulator is guessing."
        )
    warnings += adequacy.warnings_about_ties(
        problem.model, asked.varied(problem.space), "The design may be one."
    )
    scaled = (costs - costs.min(axis=0)) / (np.ptp(costs, axis=0) + 1e-300)
    chosen = int((scaled**2).sum(axis=1).argmin())
    return Optimum(X, costs, chosen, feasible, reliability, tuple(scenarios), tuple(warnings))


def columns_of(model: Surrogate, space: Space, found: Optimum) -> dict[str, list[Any]]:
    """The inputs, and each output's prediction, with a row for each design."""
    p = model.predict(found.X, noise=False)
    columns = typed(space, found.X)
    for k, name in enumerate(model.outputs):
        for part in ("mean", "lower", "upper"):
            columns[f"{name}_{part}"] = getattr(p, part).reshape(len(found.X), -1)[:, k].tolist()
    for name, values in zip(("", "_lower", "_upper"), found.reliability.T, strict=True):
        columns |= {f"reliability{name}": values.tolist()} if len(values) else {}
    return columns | ({} if found.feasible else {"feasible": [False]})


def optimize(
    model: Model,
    minimize: str | Sequence[str] = (),
    maximize: str | Sequence[str] = (),
    *,
    subject_to: str | Sequence[str] = (),
    vary: Sequence[str] | None = None,
    reliability: float | None = None,
    inputs: adequacy.Declared = None,
    seed: int = 1,
) -> dict[str, list[Any]]:
    """The best design, or with several objectives the trade-off front, as columns.

    minimize, maximize: outputs, inputs or formulas. subject_to: limits such as "stress <= 250".
    vary: the inputs to choose. Left out, those with no distribution. The others scatter.
    reliability: the chance with which each limit must hold under that scatter.
    inputs: ranges and distributions by name, where the model's own will not do.
    """
    surrogate = surrogate_of(model)
    given = {"minimize": minimize, "maximize": maximize, "subject_to": subject_to, "vary": vary}
    asked = parse_question(Optimization, given | {"reliability": reliability})
    space = adequacy.space_of(surrogate, inputs)
    found = solve(Designing(surrogate, space, asked), np.random.default_rng(seed))
    adequacy.warn(found.warnings)
    return columns_of(surrogate, space, found)
