"""The chance of an event, with an interval for both the sampling and the emulator's error."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from emulator.analysis.common import adequacy, options
from emulator.analysis.common.limit_state import (
    LARGEST,
    Beliefs,
    Margins,
    chance_above_zero,
    names_of,
)
from emulator.analysis.risk import rare_events
from emulator.checks.errors import EmulatorError
from emulator.design.marginals import Space, from_unit
from emulator.formulas.conditions import Condition
from emulator.models.model import Model, surrogate_of
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.numerics.threads import one_thread

SAMPLES = 2**15


@dataclass(frozen=True, eq=False)
class Risk:
    """The result of `emulator.risk`: a chance, and its 95% interval.

    drivers: each scattering input's share in how the event's inputs differ from the usual ones.
    typical: `Coded` points at which the event happens, drawn in proportion to their chance.
    """

    probability: float
    lower: float
    upper: float
    drivers: dict[str, float]
    warnings: tuple[str, ...]
    typical: Array


@dataclass(frozen=True, eq=False)
class Event:
    """A condition, while the inputs that are not `held` scatter as a standard normal vector."""

    margins: Margins
    held: Mapping[str, float]

    @classmethod
    def of(cls, model: Surrogate, space: Space, text: str, held: Mapping[str, float]) -> Event:
        """The event that a condition holds."""
        return cls(Margins(model, space, [Condition(text)]), held)

    @cached_property
    def free(self) -> list[str]:
        """The inputs that scatter."""
        return [name for name in self.margins.space if name not in self.held]

    def points(self, z: Array) -> Array:
        """The `Coded` points of some normal scores."""
        space = self.margins.space
        free = dict(
            zip(self.free, from_unit({k: space[k] for k in self.free}, ndtr(z)).T, strict=True)
        )
        return np.column_stack(
            [free[k] if k in free else np.full(len(z), self.held[k]) for k in space]
        )

    def beliefs(self, z: Array) -> Beliefs:
        """With the event ruled out where a constraint on the scattering inputs is broken."""
        found = self.margins.beliefs(X := self.points(z))
        return found._replace(margin=np.where(self.allowed(X), found.margin, -LARGEST))

    def allowed(self, X: Array) -> Array:
        """Which points the scatter can reach."""
        limits = self.margins.whole.constraints
        allowed = np.ones(len(X), dtype=bool)
        for condition in (c for c in limits.conditions if c.names & set(self.free)):
            values = limits.values(self.margins.space, X)
            allowed &= condition.judge(values, limits.levels(self.margins.space))[0]
        return allowed

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Weighted normal scores, most of them where the event happens or may well do."""

        def at_most(z: Array) -> Array:
            found = self.beliefs(z)
            return (found.margin + 1.96 * np.hypot(found.sd, found.noise))[0]

        clouds = [rare_events.reach(f, len(self.free), rng) for f in (self._at_mean, at_most)]
        return self._weighted(clouds, count, rng)

    def sample_at(self, chance: float, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The same, with most among the scores of this chance that come nearest to the event."""
        cloud = rare_events.reach(self._at_mean, len(self.free), rng, 2 * chance, np.inf)
        return self._weighted([cloud], count, rng)

    def _at_mean(self, z: Array) -> Array:
        return np.where(self.allowed(X := self.points(z)), self.margins.mean(X)[0], -LARGEST)

    def _weighted(
        self, clouds: list[Array], count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        z, weights = rare_events.around(clouds, count, rng)
        share = self.allowed(self.points(rng.standard_normal((2**16, z.shape[1])))).mean()
        if not share:
            raise EmulatorError(
                "at: with these values, a constraint is always broken. Change them."
            )
        return z, weights / share


def risk(
    model: Model,
    event: str,
    *,
    at: Mapping[str, Any] | None = None,
    inputs: adequacy.Declared = None,
    seed: int = 1,
) -> Risk:
    """The chance of an event, such as "stress > 250", as the inputs scatter.

    at: inputs to hold, with their values.
    inputs: distributions by name, in the study file's words. Others are as the model knows them.
    """
    surrogate = surrogate_of(model)
    asked = options.parse_question(options.Risk, {"events": {"event": event}, "at": at or {}})
    if asked.at == "optimum":
        raise EmulatorError("at: give the design's values, as `emulator.optimize` finds them.")
    space = adequacy.space_of(surrogate, inputs)
    asked.check(space, names_of(surrogate), surrogate.constraints.levels(space))
    result = assess(
        Event.of(surrogate, space, event, asked.held(space)), np.random.default_rng(seed)
    )
    adequacy.warn(result.warnings)
    return result


def chances(found: Beliefs, z: Array, weights: Array) -> tuple[float, float, float]:
    """The chance at the emulator's mean, and if it errs everywhere to one side or the other by its
    95% interval. Those two are then moved apart by the sampling error.
    """
    ends = []
    for sds in (0, -1.96, 1.96):
        hit = chance_above_zero(found.margin + sds * found.sd, found.noise)[0]
        # For a likely event, weights that sum to one keep a certain one at 1.
        terms = weights * hit if weights @ hit < 0.5 else weights * hit / weights.sum()
        ends.append(float(np.clip(terms.sum() + sds * terms.std() * len(z) ** 0.5, 0, 1)))
    return ends[0], min(ends), max(*ends, rare_events.RAREST)


@one_thread()
def assess(event: Event, rng: np.random.Generator) -> Risk:
    """An event's chance, its causes, and any doubts."""
    z, weights = event.sample(SAMPLES, rng)
    found = event.beliefs(z)
    model = event.margins.model
    probability, lower, upper = chances(found, z, weights)
    mass = weights * chance_above_zero(found.margin, np.hypot(found.sd, found.noise))[0]
    warnings = adequacy.warnings_about(model)
    drivers = {}
    typical = event.points(z[:0])
    if mass.sum() > rare_events.RAREST:
        some = z[rng.choice(len(z), 2000, p=mass / mass.sum())]
        # The Kullback-Leibler divergence of each input's normal score, given the event.
        variance = np.maximum(some.var(axis=0), 1e-12)
        apart = some.mean(axis=0) ** 2 + variance - 1 - np.log(variance)
        drivers = (
            dict(zip(event.free, (apart / apart.sum()).tolist(), strict=True))
            if probability < 0.99
            else {}
        )
        typical = event.points(some[:400])
        warnings += adequacy.warnings_about_range(model, typical, "the points at which it happens")
    if upper > max(10 * lower, 10 * rare_events.RAREST):
        warnings.append(
            "The chance is unsure by more than a factor of ten, as few runs lie near the event."
            " Add some with `goal: risk`."
        )
    warnings += adequacy.warnings_about_ties(
        model, event.free, "The chance rests on such combinations."
    )
    return Risk(probability, lower, upper, drivers, tuple(warnings), typical)
