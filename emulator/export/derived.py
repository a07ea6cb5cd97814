"""Users' conditions and derived quantities, recorded in an expression graph for the exports.

A graph has no logic, so truth values are 0 and 1, and "and" is their product.
"""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from emulator.formulas import logic
from emulator.formulas.conditions import clause_of, level_numbers
from emulator.formulas.expressions import Term, evaluate
from emulator.models.derived.cubature import cubature
from emulator.models.derived.reductions import FieldFormulas
from emulator.models.expression_graph.graph import Graph, linear_combination
from emulator.models.surrogate import Surrogate
from emulator.outputs.spec import OutputSpec

# Three-point Gauss-Hermite quadrature has a node this many sds to each side, with that weight.
NODE = math.sqrt(3)
NODE_WEIGHT = 1 / 6
_PAIRWISE = {"max": np.maximum, "min": np.minimum, "sum": np.add, "mean": np.add}


@dataclass(frozen=True, eq=False)
class RecordedFormulas:
    """Formulas of a model's inputs and outputs, at the point that is a graph's inputs."""

    model: Surrogate
    graph: Graph

    @cached_property
    def point(self) -> dict[str, Any]:
        """Each input's and constant's `Coded` value. A text constant is at its only level."""
        point: dict[str, Any] = dict(zip(self.model.inputs, self.graph.inputs, strict=True))
        constants = self.model.constraints.constants.items()
        return point | {name: 0.0 if isinstance(x, str) else float(x) for name, x in constants}

    @cached_property
    def indicators(self) -> dict[str, list[Any]]:
        """For each categorical input, whether the point is at each of its levels."""
        return {
            name: [abs(self.point[name] - k) < 0.5 for k in range(len(levels))]
            for name, levels in self._levels.items()
        }

    @cached_property
    def variables(self) -> dict[str, Any]:
        """What each input stands for in a formula: if it is categorical, its level's number."""
        numbers = {
            name: linear_combination(self.indicators[name], level_numbers(levels))
            for name, levels in self._levels.items()
        }
        return {"pi": np.pi} | self.point | numbers

    def truth_of(self, clause: logic.Clause, variables: Mapping[str, Any]) -> Any:
        """Record whether a clause holds, as 1 or 0, given the value of each name in it."""
        match clause:
            case logic.LevelTest(name, level, is_at):
                is_there = self.indicators[name][list(self._levels[name]).index(level)]
                return 1.0 * is_there if is_at else 1 - is_there
            case logic.AllOf(parts):
                return math.prod(self.truth_of(part, variables) for part in parts)
            case logic.AnyOf(parts):
                return 1 - math.prod(1 - self.truth_of(part, variables) for part in parts)
        left = evaluate(clause.left, variables)
        right = evaluate(clause.right, variables)
        if clause.operator == "<":
            return 1.0 * (left < right)
        if clause.operator == "<=":
            return 1 - 1.0 * (right < left)
        size = logic.size_of_terms(clause, variables)
        differs = 1.0 * (logic.EQUALITY_TOLERANCE * size < abs(left - right))
        return differs if clause.operator == "!=" else 1 - differs

    def derived(self, outputs: Sequence[Any]) -> dict[str, Any]:
        """Record each derived quantity by name, given the value of each of the model's outputs."""
        known = self.variables | dict(zip(self.model.outputs, outputs, strict=True))
        series = {
            spec.name: [outputs[k] for k in spec.columns]
            for spec in self.model.output_specs
            if spec.is_series
        }
        derived = self.model.derived
        fields = FieldFormulas(self.model)
        for name in derived.reached(derived.formulas):
            if name in known or name in series:
                continue
            if fields.fields_in(name):
                continue
            if isinstance(name, Term) and fields.is_reduction(name):
                known[name] = self._reduced_field(name, known)
                continue
            whole = [part for part in derived.parts_of(name) if part in series]
            if not whole:
                known[name] = self._step(name, known)
                continue
            numbers = {x: known[x] for x in derived.parts_of(name) if x not in series}
            elements = [
                self._step(name, numbers | dict(zip(whole, values, strict=True)))
                for values in zip(*(series[part] for part in whole), strict=True)
            ]
            assert isinstance(name, Term)
            if name.kind == "condition":
                series[name] = elements
            else:
                total = reduce(_PAIRWISE[name.kind], elements)
                known[name] = total / len(elements) if name.kind == "mean" else total
        return {name: known[name] for name in derived.formulas}

    def derived_sds(
        self, means: Sequence[Any], shifts: Sequence[Mapping[int, Any]]
    ) -> dict[str, Any]:
        """Record each derived quantity's sd, by quadrature along each source of error in turn.

        `shifts` has, for each source, what one sd of it adds to the outputs, by their columns.
        """
        central = self.derived(means)
        variances = dict.fromkeys(central, 0.0)
        for shift in shifts:
            above, below = (self.derived(self._shifted(means, shift, z)) for z in (NODE, -NODE))
            for name, value in central.items():
                if above[name] is not value:
                    up, down = above[name] - value, below[name] - value
                    bias = NODE_WEIGHT * (up + down)
                    variances[name] += NODE_WEIGHT * (up * up + down * down) - bias * bias
        return {name: np.sqrt(variance) for name, variance in variances.items()}

    @cached_property
    def _levels(self) -> dict[str, Sequence[str]]:
        inputs = {entry.name: entry.levels for entry in self.model.encoding.inputs}
        return dict(self.model.constraints.levels(inputs))

    def _step(self, name: str, known: Mapping[str, Any]) -> Any:
        """Record a derived quantity, a condition, or what a reduction is taken of."""
        if not isinstance(name, Term):
            return evaluate(self.model.derived.trees[name], known)
        if name.kind == "condition":
            return self.truth_of(clause_of(name.node), known)
        return evaluate(name.operand, known)

    def _reduced_field(self, term: Term, known: dict[str, Any]) -> Any:
        """Record a reduction over the cells that stand for a field, which must be `known`."""
        fields = FieldFormulas(self.model)
        rule = cubature(self.model, term)
        steps = self.model.derived.reached([term])
        under = fields.fields_under(term)
        conditions = [x for x in steps if x not in under and set() < fields.fields_in(x) <= under]
        elements = []
        for cell in rule.cells.tolist():
            at_cell = {name: known[OutputSpec.element_name(name, cell)] for name in under}
            numbers = ChainMap(at_cell, known)
            for condition in conditions:
                at_cell[condition] = self._step(condition, numbers)
            elements.append(self._step(term, numbers))
        if term.kind in ("max", "min"):
            return reduce(_PAIRWISE[term.kind], elements)
        return rule.offset + linear_combination(elements, rule.weights)

    def _shifted(self, means: Sequence[Any], shift: Mapping[int, Any], z: float) -> list[Any]:
        """The outputs, z sds along one source of error, and within their bounds."""
        low, high = self.model.ends
        return [
            np.minimum(np.maximum(mean + z * shift[k], low[k]), high[k]) if k in shift else mean
            for k, mean in enumerate(means)
        ]
