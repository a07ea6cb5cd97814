"""The samples that all the parts of a sensitivity analysis share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emulator.checks.errors import EmulatorError, listed
from emulator.design.distribution import InputDistribution
from emulator.models.derived.quantities import Quantities
from emulator.models.output_draws import OutputDraws
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# The indices of the emulator's mean use this many scrambled Sobol sequences of this many points.
SCRAMBLES = 4
POINTS = 2048


class UndefinedError(EmulatorError):
    """A derived quantity is undefined for some of the inputs' values."""


@dataclass(frozen=True, eq=False)
class PickFreezeSample:
    """Two independent samples of the inputs, A and B, and an emulator's mean at them.

    The columns that are analysed are the surrogate's outputs; or else what is `derived` from those.
    `weights` (columns,) say how much each counts within its series or field, if not all alike.
    """

    surrogate: Surrogate
    distribution: InputDistribution
    A: Array
    B: Array
    derived: Quantities | None = None
    weights: Array | None = None

    @cached_property
    def f_A(self) -> Array:
        """The predicted mean (points, columns) at A."""
        return self.mean(self.A)

    @cached_property
    def f_B(self) -> Array:
        """The predicted mean (points, columns) at B."""
        return self.mean(self.B)

    def mean(self, X: Array) -> Array:
        """The predicted mean (points, columns) at any points."""
        if self.derived is None:
            return self.surrogate.mean(X)
        f = self.derived.of(X, OutputDraws(self.surrogate).central(X))
        if np.isnan(f).any():
            raise UndefinedError(
                f"{listed(self.derived.names)} is undefined for some of the inputs' values, so it"
                " has no indices. Look for the logarithm or the root of a negative number."
            )
        return f

    def columns_from(self, X: Array, Y: Array) -> Array:
        """The columns (..., points, columns) if the outputs are Y; or if undefined, their means."""
        if self.derived is None:
            return Y
        f = self.derived.of(X, Y)
        return np.where(np.isnan(f), self.mean(X), f) if np.isnan(f).any() else f

    def paths(self, X: Array, count: int, rng: np.random.Generator) -> Array:
        """Joint draws (count, points, columns) of the function, with no noise."""
        return self.columns_from(X, OutputDraws(self.surrogate).smooth(X, count, rng))


def sum_by(values: Array, groups: Sequence[Sequence[int]]) -> Array:
    """Values (..., columns), summed over each group of columns: (..., groups)."""
    return np.stack([values[..., columns].sum(axis=-1) for columns in groups], axis=-1)
