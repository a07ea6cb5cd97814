"""Limit-state functions: by how much a user's condition holds, according to an emulator.

A condition's margin is at least zero where it holds, negative where it does not, and NaN where it
is undefined. That of `stress <= 250` is 250 - stress over its spread, so the limit state is the
surface on which the margin is zero. The emulator's error enters by draws of the outputs, each of
which passes through the whole condition.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.design.distribution import InputDistribution
from emulator.formulas import logic
from emulator.models.derived.ingredients import Ingredients
from emulator.models.derived.reductions import FieldFormulas
from emulator.models.output_draws import OutputDraws
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array, evenly_spaced_rows

# An infinite margin is cut to this, so that it can be calculated with.
LARGEST_MARGIN = 1e150
# Draws are made for this many points, and that many outputs' values, at a time, to bound memory.
CHUNK_POINTS = 4096
CHUNK_VALUES = 2**15
# The spread of each comparison is measured at up to this many of the training runs.
SCALE_RUNS = 256


@dataclass(frozen=True, eq=False)
class LimitState:
    """The margin of a condition on inputs and outputs, as a function of `Coded` points.

    Attributes
    ----------
    whole
        The emulator of all the outputs.
    distribution
        The inputs, which give the condition its names, levels and constants.
    clause
        The condition.
    is_scaled
        Whether each comparison is divided by its spread over the runs, and so is free of units.
    """

    whole: Surrogate
    distribution: InputDistribution
    clause: logic.Clause
    is_scaled: bool = True

    @cached_property
    def ingredients(self) -> Ingredients:
        """What the names in the condition are computed from."""
        formulas = FieldFormulas(self.whole)
        if whole := set().union(*map(formulas.fields_in, logic.names_of(self.clause))):
            raise EmulatorError(f"{min(whole)} is a whole field. Take its max, min, mean or sum.")
        return Ingredients(self.whole, logic.names_of(self.clause))

    @cached_property
    def outputs(self) -> list[str]:
        """The outputs that the condition rests on. One that could not be fitted is an error."""
        return self.ingredients.outputs

    @cached_property
    def columns(self) -> list[int]:
        """The positions of those outputs among all the emulator's."""
        return [self.whole.outputs.index(name) for name in self.outputs]

    @cached_property
    def surrogate(self) -> Surrogate:
        """The emulator of just those outputs."""
        return self.ingredients.surrogate

    @cached_property
    def output_draws(self) -> OutputDraws:
        """The draws of those outputs."""
        return OutputDraws(self.surrogate)

    @cached_property
    def scales(self) -> logic.Scales:
        """What each comparison's margin is divided by."""
        if not self.is_scaled:
            return {}
        X = self.whole.X[evenly_spaced_rows(len(self.whole.X), SCALE_RUNS)]
        return logic.scales_of(self.clause, self.values(X, self.output_draws.central(X)))

    def values(self, X: Array, Y: Array) -> logic.Values:
        """What the condition is evaluated on, at X with `outputs` Y (..., points, outputs)."""
        return self.ingredients.values(self.distribution.values(X), Y)

    def margin(self, X: Array, Y: Array, part: logic.Clause | None = None) -> Array:
        """The margin (..., points) of the condition, or of a `part` of it, if the outputs are Y."""
        margin = logic.margin(part or self.clause, self.values(X, Y), self.scales)
        return np.broadcast_to(margin, Y.shape[:-1]).clip(-LARGEST_MARGIN, LARGEST_MARGIN)

    def central(self, X: Array, noise: Array | None = None) -> Array:
        """The margin (points,) if the emulator has no error."""
        return self.margin(X, self.output_draws.central(X, noise))

    def draws(self, X: Array, noise: Array | None = None, error_factor: float = 1.0) -> Array:
        """The margin (1 + draws, points) under `OutputDraws.pointwise`: first with no error.

        The emulator's errors are multiplied by `error_factor`.
        """
        chunks = []
        size = max(min(CHUNK_POINTS, CHUNK_VALUES // max(len(self.outputs), 1)), 1)
        for start in range(0, max(len(X), 1), size):
            rows = slice(start, start + size)
            scores = None if noise is None else noise[rows]
            Y = self.output_draws.pointwise(X[rows], scores, cut=False)
            if error_factor != 1:
                Y = Y[0] + error_factor * (Y - Y[0])
            chunks.append(self.margin(X[rows], self.output_draws.cut(Y)))
        return np.hstack(chunks)


def quantile_of_draws(draws: Array, probability: float) -> Array:
    """A quantile (...) of `LimitState.draws` (1 + draws, ...), which must hold no NaN.

    The median is taken to be the value with no error.
    """
    if probability == 0.5:
        return draws[0]
    rank = int(probability * (len(draws) - 1))
    return np.partition(draws[1:], rank, axis=0)[rank]


def broken_if_undefined(margins: Array) -> Array:
    """Margins, with the lowest possible in place of NaN."""
    return np.where(np.isnan(margins), -LARGEST_MARGIN, margins)
