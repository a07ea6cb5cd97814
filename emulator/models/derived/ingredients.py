"""What a formula needs of an emulator: the outputs behind its names, and their values."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.formulas import logic
from emulator.formulas.expressions import Term
from emulator.models.data.field_runs import FieldRuns
from emulator.models.derived.cubature import Cubature, cubature, plain_columns
from emulator.models.derived.reductions import (
    FieldFormulas,
    FieldValues,
    input_values,
    with_numbers,
)
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec


@dataclass(frozen=True, eq=False)
class Ingredients:
    """The outputs from which some outputs, derived quantities and terms are computed.

    Attributes
    ----------
    whole
        The emulator of all the outputs.
    names
        What is wanted. Inputs and constants may be among them.
    """

    whole: Surrogate
    names: Collection[str]

    @cached_property
    def steps(self) -> list[str]:
        """The names, and all that they are computed from, each after its own parts."""
        return self.whole.derived.reached(self.names)

    @cached_property
    def outputs(self) -> list[str]:
        """The columns that are needed. One that could not be fitted is an error."""
        whole = self.whole
        named = dict.fromkeys(column for columns in self._columns.values() for column in columns)
        for block in whole.blocks:
            if block.failed and named.keys() & {whole.outputs[k] for k in block.columns}:
                raise EmulatorError(f"{block.name} could not be fitted. {block.part.summary[0]}")
        # A field's cells may be needed that are not yet among the columns.
        present = dict.fromkeys(name for name in whole.outputs if name in named)
        return list(present | named)

    @cached_property
    def surrogate(self) -> Surrogate:
        """The emulator of just those columns."""
        return self.whole.select(self.outputs)

    def values(self, of_inputs: logic.Values, Y: Array) -> logic.Values:
        """The inputs' values, with those of all the `steps` if `outputs` are Y (..., outputs)."""
        by_column = np.moveaxis(Y, -1, 0)
        known = {name: by_column[self._rows[name]] for name in self._plain}
        values = with_numbers(of_inputs, known)
        if not self.whole.fields:
            return self.whole.derived.evaluate(self.steps, values)
        formulas = FieldFormulas(self.whole)

        def reduced(term: Term, known: logic.Values) -> Array:
            fields = {name: Y[..., self._rows[term, name]] for name in formulas.fields_under(term)}
            with np.errstate(invalid="ignore"):
                return self._rules[term](formulas.operand(term, known, fields))

        return formulas.evaluate(self.steps, values, reduced)

    def exactly(
        self, X: Array, known: Mapping[str, Array], field_values: FieldValues, *draws: int
    ) -> dict[str, Array]:
        """The values (..., points) of `names`, with each reduction taken over all a field's cells.

        `known` has each scalar (..., points) and series (..., points, elements) that is needed.
        `draws` are the lengths of the axes before the points.
        """
        plain = {
            name: known[name] if columns == [name] else np.moveaxis(known[name], -1, 0)
            for name, columns in self._plain.items()
        }
        formulas = FieldFormulas(self.whole)
        shape = (*draws, len(X))

        def reduced(term: Term, values: logic.Values) -> Array:
            return formulas.over_all_cells(term, values, field_values, math.prod(shape))

        values = with_numbers(input_values(self.whole, X), plain)
        numbers = formulas.evaluate(self.steps, values, reduced).numbers
        results = {name: np.broadcast_to(numbers[name], shape) for name in self.names}
        return {name: np.where(np.isfinite(x), x, np.nan) for name, x in results.items()}

    def in_runs(self, X: Array, Y: Array, fields: Mapping[str, FieldRuns]) -> dict[str, Array]:
        """`exactly`, for runs with the `whole` emulator's outputs Y, and these whole fields."""
        position = {name: k for k, name in enumerate(self.whole.outputs)}
        known = {}
        for name, columns in self._plain.items():
            element = OutputSpec.element_of(name)
            if element and element[0] in fields:
                known[name] = fields[element[0]].at(np.array([element[1]]))[:, 0]
            else:
                known[name] = Y[:, position.get(name, [position[each] for each in columns])]

        def field_values(name: str, cells: Array) -> Array:
            return (
                fields[name].at(cells) if name in fields else np.full((len(X), len(cells)), np.nan)
            )

        return self.exactly(X, known, field_values)

    @cached_property
    def _plain(self) -> dict[str, list[str]]:
        """The columns of each scalar, element, cell and whole series that is needed."""
        return plain_columns(self.whole, self.steps)

    @cached_property
    def _rules(self) -> dict[Term, Cubature]:
        """The cells that stand for a field in each reduction of one."""
        formulas = FieldFormulas(self.whole)
        terms = [x for x in self.steps if isinstance(x, Term) and formulas.is_reduction(x)]
        return {term: cubature(self.whole, term) for term in terms}

    @cached_property
    def _columns(self) -> dict[Any, list[str]]:
        """`_plain`, and by (term, field) the columns that stand for a field in a reduction."""
        columns: dict[Any, list[str]] = dict(self._plain)
        for term, rule in self._rules.items():
            for name in sorted(FieldFormulas(self.whole).fields_under(term)):
                cells = rule.cells.tolist()
                columns[term, name] = [OutputSpec.element_name(name, cell) for cell in cells]
        return columns

    @cached_property
    def _rows(self) -> dict[Any, int | slice | list[int]]:
        """Where each of `_columns` lies among `outputs`."""
        position = {name: k for k, name in enumerate(self.outputs)}
        rows: dict[Any, int | slice | list[int]] = {}
        for key, columns in self._columns.items():
            places = [position[column] for column in columns]
            if columns == [key]:
                rows[key] = places[0]
            elif places == list(range(places[0], places[-1] + 1)):
                # A slice spares a copy.
                rows[key] = slice(places[0], places[-1] + 1)
            else:
                rows[key] = places
        return rows


def focused(whole: Surrogate, names: Iterable[str] = ()) -> Surrogate:
    """A surrogate whose fields have columns for just the cells that some formulas need.

    Those are the `names`, with what their statistics are taken of, and every derived quantity.
    """
    if not whole.fields:
        return whole
    steps = whole.derived.reached([*names, *whole.derived.formulas], within_statistics=True)
    columns = []
    for spec in whole.output_specs:
        # Two cells keep each field in the surrogate, as a series.
        columns += [whole.outputs[k] for k in spec.columns[: 2 if spec.layout else None]]
    columns += Ingredients(whole, steps).outputs
    return replace(whole.select(list(dict.fromkeys(columns))), flat=whole.flat)
