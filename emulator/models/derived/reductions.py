"""Formulas that reduce a field to one number, such as `max(stress)` or `sum(depth > 0.5)`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from emulator.checks.errors import EmulatorError, listed
from emulator.formulas import logic
from emulator.formulas.conditions import values_of
from emulator.formulas.expressions import REDUCTIONS, Term, evaluate
from emulator.models.data.field_runs import chunks
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# From a field's name and some of its cells to its values there: (..., points, cells).
FieldValues = Callable[[str, Array], Array]


def input_values(surrogate: Surrogate, X: Array) -> logic.Values:
    """The values that formulas see of the inputs and constants, at `Coded` points."""
    constraints = surrogate.constraints
    levels = {entry.name: entry.levels for entry in surrogate.encoding.inputs}
    return values_of(constraints.namespace(levels, X), constraints.levels(levels))


def with_numbers(values: logic.Values, known: Mapping[str, Array]) -> logic.Values:
    """Some values, and those of further outputs by name."""
    return replace(values, numbers={**values.numbers, **known}, exact=values.exact.union(known))


@dataclass(frozen=True, eq=False)
class FieldFormulas:
    """The parts of an emulator's formulas that have a value in each cell of a field."""

    whole: Surrogate

    def fields_in(self, name: str) -> set[str]:
        """The fields over whose cells a name or a term runs; none if it is one number."""
        if isinstance(name, Term):
            return self.fields_under(name) if name.kind == "condition" else set()
        return {name} & self.whole.fields.keys()

    def fields_under(self, term: Term) -> set[str]:
        """The fields over whose cells a term's operands run."""
        return set().union(*map(self.fields_in, self.whole.derived.parts_of(term)))

    def is_reduction(self, name: str) -> bool:
        """Whether a name is a term that reduces a field."""
        return isinstance(name, Term) and name.kind in REDUCTIONS and bool(self.fields_under(name))

    def shared_cells(self, fields: set[str]) -> Array:
        """The cells that none of some fields masks. It is an error unless they are on one grid."""
        first, *others = (self.whole.fields[name] for name in sorted(fields))
        if any(other.layout.difference_from(first.layout) for other in others):
            raise EmulatorError(
                f"{listed(sorted(fields))} are not on the same cells. Reduce each by itself."
            )
        cells = reduce(np.intersect1d, [other.cells for other in others], first.cells)
        if not len(cells):
            raise EmulatorError(f"No cell has a value of each of {listed(sorted(fields))}.")
        return cells

    def at_cells(
        self, names: Sequence[str], values: logic.Values, fields: Mapping[str, Array]
    ) -> logic.Values:
        """`values`, with some fields (..., points, cells) and the conditions on them in `names`.

        The cells become the first axis, as a series' elements do.
        """
        by_cell = {name: np.moveaxis(array, -1, 0) for name, array in fields.items()}
        steps = [step for step in self.whole.derived.reached(names) if self.fields_in(step)]
        steps = [step for step in steps if self.fields_in(step) <= fields.keys()]
        return self.whole.derived.evaluate(steps, with_numbers(values, by_cell))

    def operand(self, term: Term, values: logic.Values, fields: Mapping[str, Array]) -> Array:
        """What a term reduces (cells, ..., points), if its fields are (..., points, cells)."""
        parts = sorted(self.whole.derived.parts_of(term))
        with np.errstate(all="ignore"):
            return evaluate(term.operand, self.at_cells(parts, values, fields).numbers)

    def operand_in_chunks(
        self, term: Term, values: logic.Values, field_values: FieldValues, values_per_cell: int
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield a few cells at a time, `operand` there, and a mask of the fields' gaps."""
        names = self.fields_under(term)
        cells = self.shared_cells(names)
        for part in chunks(len(cells), values_per_cell):
            fields = {name: field_values(name, cells[part]) for name in names}
            is_gap = np.logical_or.reduce([np.isnan(array) for array in fields.values()])
            yield cells[part], self.operand(term, values, fields), np.moveaxis(is_gap, -1, 0)

    def evaluate(
        self, steps: Sequence[str], values: logic.Values, reduced: Callable[..., Array]
    ) -> logic.Values:
        """`Derived.evaluate`, in which `reduced(term, values)` gives each reduction of a field."""
        for step in steps:
            if self.is_reduction(step):
                values = with_numbers(values, {step: reduced(step, values)})
            elif not self.fields_in(step):
                values = self.whole.derived.evaluate([step], values)
        return values

    def over_all_cells(
        self, term: Term, values: logic.Values, field_values: FieldValues, values_per_cell: int
    ) -> Array:
        """A reduction (..., points) over every cell but the gaps. It is NaN if all are gaps."""
        function, neutral = {"max": (np.max, -np.inf), "min": (np.min, np.inf)}.get(
            term.kind, (np.sum, 0.0)
        )
        parts = []
        count = np.zeros(())
        for _, operand, is_gap in self.operand_in_chunks(
            term, values, field_values, values_per_cell
        ):
            parts.append(function(np.where(is_gap, neutral, operand), axis=0))
            count = count + (~is_gap).sum(axis=0)
        result = np.where(count > 0, function(parts, axis=0), np.nan)
        return result / np.maximum(count, 1) if term.kind == "mean" else result
