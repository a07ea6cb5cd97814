"""Objectives and limits that hold statistics of the scatter, as limit states of the design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emulator.analysis.common.limit_state import SCALE_RUNS, LimitState
from emulator.analysis.optimization.robust.statistic import Statistic
from emulator.formulas import logic
from emulator.models.output_draws import DRAWS_OF_SEVERAL, OutputDraws, latin_normals
from emulator.numerics.arrays import Array, evenly_spaced_rows

# The scale of a limit on a tail is at most this many times the most that it can spare.
SCALE_OVER_ROOM = 25


@dataclass(frozen=True, eq=False)
class StatisticDraws(OutputDraws):
    """`central` and `pointwise` draws of some outputs at designs, and then of some statistics."""

    statistics: Sequence[Statistic] = ()

    def central(self, X: Array, noise: Array | None = None, *, cut: bool = True) -> Array:
        Y = OutputDraws(self.surrogate).central(X, cut=cut)
        return np.column_stack([Y, *(statistic.value(X) for statistic in self.statistics)])

    def pointwise(self, X: Array, noise: Array | None = None, *, cut: bool = True) -> Array:
        Y = self._of_outputs.pointwise(X, cut=cut)
        rows = np.append(0, 1 + np.arange(DRAWS_OF_SEVERAL) % (len(Y) - 1))
        scores = latin_normals(DRAWS_OF_SEVERAL, self.sources + len(self.statistics))
        z = np.vstack([np.zeros(len(self.statistics)), scores[:, self.sources :]])
        draws = [statistic.draws(X, z[:, k]) for k, statistic in enumerate(self.statistics)]
        return np.dstack([Y[rows], *draws])

    def cut(self, Y: Array) -> Array:
        count = len(self.surrogate.outputs)
        return np.concatenate([self._of_outputs.cut(Y[..., :count]), Y[..., count:]], axis=-1)

    @cached_property
    def _of_outputs(self) -> OutputDraws:
        return OutputDraws(self.surrogate)


@dataclass(frozen=True, eq=False)
class RobustState(LimitState):
    """The margin of a condition that has statistics in it, as a function of the design.

    Its draws Y have a column for each statistic, after those of the outputs that it names outside
    any. No single run can show whether it holds.
    """

    statistics: Sequence[Statistic] = ()

    @cached_property
    def outputs(self) -> list[str]:
        """The outputs that it rests on, within its statistics or outside them."""
        within = (each.formula.outputs for each in self.statistics)
        named = set(self.ingredients.outputs).union(*within)
        return [name for name in self.whole.outputs if name in named]

    @cached_property
    def output_draws(self) -> OutputDraws:
        return StatisticDraws(self.ingredients.surrogate, self.statistics)

    @cached_property
    def scales(self) -> logic.Scales:
        """Each comparison's spread; or less, for a bound as fine as a chance of 1e-6."""
        scales = super().scales
        if not (scales and any(each.is_in_tail for each in self.statistics)):
            return scales
        X = self.whole.X[evenly_spaced_rows(len(self.whole.X), SCALE_RUNS)]
        Y = self.output_draws.central(X)
        cases = [Y]
        for k, statistic in enumerate(self.statistics, len(self.ingredients.outputs)):
            is_its_column = np.arange(Y.shape[1]) == k
            cases += [np.where(is_its_column, extreme, Y) for extreme in statistic.extremes]
        values = self.values(X, np.array(cases))
        for comparison in logic.comparisons(self.clause):
            room = np.fmax.reduce(logic.difference(comparison, values), axis=None)
            if room > 0 and comparison.operator != "==":
                scales = logic.with_scale_at_most(scales, comparison, SCALE_OVER_ROOM * room)
        return scales

    def values(self, X: Array, Y: Array) -> logic.Values:
        count = len(self.ingredients.outputs)
        of_inputs = self.distribution.values(X)
        known = {str(each.term): Y[..., count + k] for k, each in enumerate(self.statistics)}
        numbers = {**of_inputs.numbers, **known}
        return self.ingredients.values(replace(of_inputs, numbers=numbers), Y[..., :count])
