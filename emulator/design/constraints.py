"""Users' constraints on the inputs, such as `width <= height`."""

from __future__ import annotations

import ast
import itertools
import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.formulas import logic
from emulator.formulas.conditions import Condition, Levels, values_of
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
        """The parsed conditions. Those that are joined by `and` are taken apart."""
        return [part for text in self.texts for part in Condition(text).split()]

    @cached_property
    def clause(self) -> logic.Clause:
        """All the conditions as one clause."""
        return logic.AllOf(tuple(condition.clause for condition in self.conditions))

    def only(self, conditions: Iterable[Condition]) -> Constraints:
        """These conditions in place of the present ones, with the same constants."""
        return replace(self, texts=tuple(condition.text for condition in conditions))

    def involving(self, names: Collection[str]) -> Constraints:
        """The constraints that mention at least one of these inputs."""
        return self.only(c for c in self.conditions if not c.names.isdisjoint(names))

    def apart_from(self, names: Collection[str]) -> Constraints:
        """The constraints that mention none of these inputs."""
        return self.only(c for c in self.conditions if c.names.isdisjoint(names))

    def pieces(self) -> list[Constraints]:
        """Disjoint parts of the region that make up the whole: one for each side of each `or`.

        With too many of those, the region is left whole.
        """
        sides = [condition.split(ast.Or) for condition in self.conditions]
        if not 1 < math.prod(map(len, sides)) <= logic.MOST_ALTERNATIVES:
            return [self]
        choices = [
            [
                [part, *(Condition(f"not ({x.text})") for x in parts[:k])]
                for k, part in enumerate(parts)
            ]
            for parts in sides
        ]
        return [self.only(itertools.chain(*choice)) for choice in itertools.product(*choices)]

    def adding(self, given: Any, inputs: Levels) -> Constraints:
        """These constraints and those that a Python user gives: a text, a list of texts, or None.

        They are checked against `inputs`, which has each input's levels, or none if it is numeric.
        """
        texts = [given] if isinstance(given, str) else list(given or ())
        if len(texts) > limits.CONDITIONS or not all(isinstance(text, str) for text in texts):
            raise EmulatorError(
                f"constraints: give up to {limits.CONDITIONS} texts, such as ['a + b <= 1']."
            )
        for text in texts:
            try:
                Condition(text).check([*inputs, *self.constants], self.levels(inputs), "an input")
            except EmulatorError as error:
                raise EmulatorError(f"constraints: {error}") from None
        return replace(self, texts=tuple(dict.fromkeys([*self.texts, *texts])))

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
        if self.texts:
            values = values_of(self.namespace(inputs, X), self.levels(inputs))
            allowed &= logic.margin(self.clause, values) >= 0
        return allowed
