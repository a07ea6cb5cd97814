"""Users' constraints on the inputs, such as `width <= height`."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from emulator.formulas.conditions import Condition, Levels
from emulator.numerics.arrays import Array


@dataclass(frozen=True)
class Constraints:
    """Conditions that every point must meet. A model file holds them.

    Attributes
    ----------
    texts
        The conditions, as the user wrote them.
    constants
        The study's constant inputs by name, which conditions may mention too.
    """

    texts: tuple[str, ...] = ()
    constants: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def conditions(self) -> list[Condition]:
        """The parsed conditions."""
        return [Condition(text) for text in self.texts]

    def involving(self, names: Collection[str]) -> Constraints:
        """The constraints that mention at least one of these inputs."""
        texts = (c.text for c in self.conditions if not c.names.isdisjoint(names))
        return replace(self, texts=tuple(texts))

    def levels(self, inputs: Levels) -> Levels:
        """The levels of the categorical `inputs`, and of each text constant, which has just one."""
        words = {name: [x] for name, x in self.constants.items() if isinstance(x, str)}
        return words | {name: levels for name, levels in inputs.items() if levels}

    def namespace(self, inputs: Iterable[str], X: Array) -> dict[str, Any]:
        """The constants, and the columns of `Coded` points (..., inputs), each under its name."""
        fixed = {name: 0 if isinstance(x, str) else float(x) for name, x in self.constants.items()}
        return fixed | dict(zip(inputs, np.moveaxis(X, -1, 0), strict=True))

    def allow(self, inputs: Levels, X: Array) -> Array:
        """A mask of the `Coded` points (..., inputs) that meet every condition.

        `inputs` names each column of X in order, with its levels, which are none if it is numeric.
        """
        allowed = np.ones(X.shape[:-1], dtype=bool)
        for condition in self.conditions:
            allowed &= condition.holds_and_margin(self.namespace(inputs, X), self.levels(inputs))[0]
        return allowed
