"""What a formula needs of an emulator: the outputs behind its names, and their values."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.formulas import logic
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array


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
        named = set(self.steps).union(*self._series.values())
        for block in whole.blocks:
            if block.failed and named & {whole.outputs[k] for k in block.columns}:
                raise EmulatorError(f"{block.name} could not be fitted. {block.part.summary[0]}")
        return [name for name in whole.outputs if name in named]

    @cached_property
    def surrogate(self) -> Surrogate:
        """The emulator of just those columns."""
        return self.whole.select(self.outputs)

    def values(self, of_inputs: logic.Values, Y: Array) -> logic.Values:
        """The inputs' values, with those of all the `steps` if `outputs` are Y (..., outputs)."""
        by_column = np.moveaxis(Y, -1, 0)
        known = {name: by_column[rows] for name, rows in self._rows.items()}
        values = replace(
            of_inputs, numbers={**of_inputs.numbers, **known}, exact=of_inputs.exact.union(known)
        )
        return self.whole.derived.evaluate(self.steps, values)

    @cached_property
    def _series(self) -> dict[str, list[str]]:
        """The names of the columns of each series that is needed whole."""
        whole = self.whole
        return {
            spec.name: [whole.outputs[k] for k in spec.columns]
            for spec in (whole.output_specs if whole.derived.formulas else ())
            if spec.shape and spec.name in self.steps
        }

    @cached_property
    def _rows(self) -> dict[str, int | slice | list[int]]:
        """Where each named column, and each series, lies among `outputs`."""
        position = {name: k for k, name in enumerate(self.outputs)}
        rows: dict[str, int | slice | list[int]] = {
            name: position[name] for name in self.steps if name in position
        }
        for name, columns in self._series.items():
            places = [position[column] for column in columns]
            is_run = places == list(range(places[0], places[-1] + 1))
            # A slice spares a copy.
            rows[name] = slice(places[0], places[-1] + 1) if is_run else places
        return rows
