"""Derived quantities, and the other parts of a formula that are not plain arithmetic.

A derived quantity is a named formula of inputs, outputs and other derived quantities. While one is
evaluated, a series is an array whose first axis runs over its elements, so that it broadcasts with
everything else until a reduction such as `max` takes that axis away.
"""

from __future__ import annotations

import graphlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, listed
from emulator.formulas import logic
from emulator.formulas.conditions import Levels, check_names, clause_of
from emulator.formulas.expressions import Term, evaluate, names_in, parse_formula


@dataclass(frozen=True)
class Derived:
    """A model's derived quantities. Its file holds them.

    Attributes
    ----------
    formulas
        The text of each, by name.
    shown
        If `Model.select` has picked any: all that the model predicts, outputs included.
    """

    formulas: dict[str, str] = field(default_factory=dict)
    shown: tuple[str, ...] = ()

    @cached_property
    def trees(self) -> dict[str, Any]:
        """Each parsed formula, by name."""
        return {name: parse_formula(text) for name, text in self.formulas.items()}

    def reached(self, names: Iterable[str], *, within_statistics: bool = False) -> list[str]:
        """Some names, and all that they are computed from, each after its own parts.

        What a statistic of the scatter is computed from is left out, unless asked for.
        """
        parts: dict[str, list[str]] = {}
        waiting = sorted(names)
        while waiting:
            name = waiting.pop()
            if name not in parts:
                is_closed = isinstance(name, Term) and name.is_statistic and not within_statistics
                parts[name] = [] if is_closed else sorted(self.parts_of(name))
                waiting += parts[name]
        try:
            return list(graphlib.TopologicalSorter(parts).static_order())
        except graphlib.CycleError as error:
            circle = [name for name in dict.fromkeys(error.args[1]) if name in self.formulas]
            how = "one another" if len(circle) > 1 else "itself"
            verb = "are" if len(circle) > 1 else "is"
            raise EmulatorError(
                f"{listed(circle)} {verb} defined in terms of {how}. Break the circle."
            ) from None

    def parts_of(self, name: str) -> set[str]:
        """The names and terms in a derived quantity or a term; none for an input or an output."""
        if not isinstance(name, Term):
            return names_in(self.trees.get(name))
        if name.kind == "condition":
            return logic.names_of(clause_of(name.node))
        return names_in(name.operand)

    def evaluate(self, steps: Iterable[str], values: logic.Values) -> logic.Values:
        """`values`, with each derived quantity and term among `steps`, which `reached` gave."""
        numbers = dict(values.numbers)
        exact = set(values.exact)
        for name in steps:
            if name not in numbers:
                known = replace(values, numbers=numbers, exact=frozenset(exact))
                with np.errstate(all="ignore"):
                    numbers[name] = self._value(name, known)
                if not exact.isdisjoint(self.parts_of(name)):
                    exact.add(name)
        return replace(values, numbers=numbers, exact=frozenset(exact))

    def check(
        self,
        names: Collection[str],
        levels: Levels,
        series: Mapping[str, int],
        *,
        may_be_series: Collection[str] = (),
    ) -> None:
        """Refuse a formula that is malformed or circular, or that is not one number for a run.

        Parameters
        ----------
        names, levels
            The inputs, constants and outputs that formulas may use, and the levels of any.
        series
            The length of each output that is a series.
        may_be_series
            The outputs of which that is not yet known.
        """
        if len(self.formulas) > limits.CONDITIONS:
            raise EmulatorError(f"give at most {limits.CONDITIONS}.")
        known = {*names, *series, *self.formulas}
        for name, text in self.formulas.items():
            if name in names or name in series or not name.strip():
                raise EmulatorError(f"the name '{name}' is taken. Choose another.")
            try:
                formula = logic.Comparison("<", parse_formula(text), 0.0)
                kinds = "an input, an output or a derived quantity"
                check_names(formula, text, known, levels, kinds, ("condition", "reduction"))
            except EmulatorError as error:
                raise EmulatorError(f"{name}: {error}") from None
        lengths = {name: {length} for name, length in series.items()}
        lengths |= {name: {_UNKNOWN} for name in may_be_series}
        for name in self.reached(self.formulas):
            if parts := self.parts_of(name):
                lengths[name] = _lengths_left(name, [lengths.get(x, set()) for x in parts])

    def _value(self, name: str, known: logic.Values) -> Any:
        if not isinstance(name, Term):
            return evaluate(self.trees[name], known.numbers)
        if name.kind == "condition":
            margin = logic.margin(clause_of(name.node), known)
            return np.where(np.isnan(margin), np.nan, margin >= 0)
        return getattr(np, name.kind)(evaluate(name.operand, known.numbers), axis=0)


# Stands for the length of an output that may be a series.
_UNKNOWN = 0


def _lengths_left(name: str, of_parts: list[set[int]]) -> set[int]:
    """The lengths of the series that a step gives, from those of its parts; none for a number."""
    lengths: set[int] = set().union(*of_parts)
    if len(lengths - {_UNKNOWN}) > 1:
        raise EmulatorError(f"'{name}' mixes series of different lengths. Reduce each by itself.")
    if not isinstance(name, Term):
        if lengths - {_UNKNOWN}:
            raise EmulatorError(
                f"{name} would be a whole series. Take its max, min, mean or sum, or one element."
            )
        return set()
    if name.kind == "condition":
        return lengths
    if not lengths:
        raise EmulatorError(
            f"'{name}' needs a series, but has only single numbers. For the larger of two, write"
            " max(a, b). For a mean over the scatter, use `expected` in `optimization`."
        )
    return set()
