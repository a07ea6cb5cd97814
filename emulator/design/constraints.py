"""The part of the inputs' box that is allowed, and points within it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError, listed
from emulator.design.marginals import Space, from_unit
from emulator.design.methods import even_points
from emulator.formulas.conditions import Condition, Levels
from emulator.numerics.arrays import Array

# A region in which none of this many points falls is taken to be empty.
TRIED = 2**18


@dataclass(frozen=True)
class Constraints:
    """Conditions on inputs, and the constants that conditions may name too."""

    texts: tuple[str, ...] = ()
    constants: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def conditions(self) -> list[Condition]:
        """The texts, parsed."""
        return [Condition(text) for text in self.texts]

    def levels(self, space: Any) -> Levels:
        """Those of the inputs, and of constants that are words."""
        words = {name: [x] for name, x in self.constants.items() if isinstance(x, str)}
        own = {name: getattr(v, "levels", v) for name, v in space.items()}
        return words | {name: levels for name, levels in own.items() if levels}

    def values(self, space: Space, X: Array) -> dict[str, Any]:
        """`Coded` points and the constants, as a `Condition` takes them."""
        fixed = {name: 0 if isinstance(x, str) else float(x) for name, x in self.constants.items()}
        return fixed | dict(zip(space, np.moveaxis(X, -1, 0), strict=True))

    def allow(self, space: Any, X: Array) -> Array:
        """Which `Coded` points (..., inputs) break none."""
        allowed = np.ones(X.shape[:-1], dtype=bool)
        for condition in self.conditions:
            allowed &= condition.judge(self.values(space, X), self.levels(space))[0]
        return allowed

    def unit_points(self, space: Space, count: int, rng: np.random.Generator) -> Array:
        """Evenly spread points of the unit cube whose values break none."""
        found: list[Array] = []
        size = count
        tried = 0
        most = min(TRIED, 2**24 // len(space))
        while sum(map(len, found)) < count and tried < max(
            most, 200 * count * bool(tried and len(found[-1]))
        ):
            U = even_points(size, len(space), rng)
            found.append(U[self.allow(space, from_unit(space, U))])
            tried = tried + size
            size = min(4 * size, max(most, count))
        U = np.vstack(found)[:count]
        if not len(U):
            raise EmulatorError(
                f"none of {tried:,} points tried meets {listed(map(repr, self.texts), 4)}. Look for"
                " limits that contradict each other or the ranges. If the region is only tiny,"
                " narrow the ranges. An equality needs one input to be worked out from the others."
            )
        if len(U) < count:
            # A tiny region is filled by a random walk from the few points that fell in it.
            U = U[np.arange(count) % len(U)]
            for step in np.tile(np.geomspace(0.3, 1e-4, 10), 30):
                moved = U + step * rng.standard_normal(U.shape) * (rng.random(U.shape) < 0.5)
                kept = ((moved > 0) & (moved < 1)).all(axis=1)
                kept[kept] = self.allow(space, from_unit(space, moved[kept]))
                U[kept] = moved[kept]
        return U

    def points(self, space: Space, count: int, rng: np.random.Generator) -> Array:
        """The same, as `Coded` values."""
        return from_unit(space, self.unit_points(space, count, rng))

    def redrawn(self, space: Space, X: Array, free: Array, rng: np.random.Generator) -> Array:
        """Points whose `free` inputs are drawn again until they break none, or else NaN."""
        X, rows = X.copy(), np.flatnonzero(~self.allow(space, X))
        for _ in range(500):
            if not len(rows):
                break
            X[rows] = np.where(free, from_unit(space, rng.random(X[rows].shape)), X[rows])
            rows = rows[~self.allow(space, X[rows])]
        X[rows] = np.nan
        return X
