"""Robust design: objectives and limits that are statistics of the scatter, such as `sd(stress)`.

A search takes each statistic over the same few scenarios at every design, a sample average
approximation. At some designs, its focus, the statistic is also measured by a large sample and by
joint draws of the emulator. Those correct the approximation nearby, and give its error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from emulator.analysis.common.limit_state import LimitState
from emulator.analysis.optimization.scatter import scenarios_of, with_scatter
from emulator.analysis.optimization.weighted import subsample, weighted_quantile
from emulator.analysis.risk.event import Event
from emulator.design.distribution import InputDistribution
from emulator.design.methods import sobol_normals
from emulator.formulas import logic
from emulator.formulas.expressions import Term
from emulator.models.output_draws import DRAWS_OF_SEVERAL, OutputDraws, latin_normals
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array, evenly_spaced_rows

SCENARIOS = 64
# The size of the large sample, and of that for a quantile within this much of either end.
SAMPLES = 2**14
TAIL_SAMPLES = 2**16
TAIL = 0.05
JOINT_DRAWS = 200
# How the emulator's error changes from design to design is judged at this many scenarios.
ERROR_SCENARIOS = 8
# Designs are taken this many at a time, which bounds memory.
CHUNK_DESIGNS = 64


class Scenarios(NamedTuple):
    """Scenarios (count, inputs), the scores (count, sources) of their noise, and their weights."""

    scatter: Array
    noise: Array
    weights: Array

    def take(self, rows: Array) -> Scenarios:
        """Some of the scenarios."""
        return Scenarios(self.scatter[rows], self.noise[rows], self.weights[rows])


@dataclass(frozen=True, eq=False)
class Statistic:
    """The mean, the sd or a quantile of a formula over the scatter, as a function of the design.

    Attributes
    ----------
    surrogate, term
        The emulator, and the statistic as the user wrote it.
    distribution
        The inputs as they scatter, with the design variables marked.
    focus
        (designs, inputs): where it is measured precisely.
    """

    surrogate: Surrogate
    term: Term
    distribution: InputDistribution
    focus: Array

    @cached_property
    def formula(self) -> LimitState:
        """What it is taken of, as a margin in its own units."""
        clause = logic.Comparison("<=", 0.0, self.term.operand)
        return LimitState(self.surrogate, self.distribution, clause, is_scaled=False)

    @cached_property
    def scenarios(self) -> Scenarios:
        """The few scenarios: even ones, or for a quantile those about it at the focus."""
        if self.term.kind != "quantile":
            return self._even_scenarios()
        U, sample = self._large_sample
        is_upper = self.term.probability > 0.5
        tail = 1 - self.term.probability if is_upper else self.term.probability
        # A design that is yet to be found may have its tail in any direction, far enough out.
        remoteness = (ndtri(U) ** 2).sum(axis=1)
        values = self._at_focus[evenly_spaced_rows(len(self.focus), 4)]
        rankings = np.vstack([-values if is_upper else values, -remoteness])
        rows, weights = subsample(rankings, sample.weights, tail, SCENARIOS)
        return sample.take(rows)._replace(weights=weights)

    @property
    def undefined_share(self) -> float:
        """The largest share of the scatter in which the formula is undefined at the focus."""
        return float(np.isnan(self._at_focus).mean(axis=1).max())

    def value(self, designs: Array) -> Array:
        """The statistic (designs,) if the emulator has no error; NaN where it is undefined."""
        return self._approximate(designs) + self._nearness(designs) @ self._corrections

    def error(self, designs: Array) -> Array:
        """The sd (designs,) of the statistic that is due to the emulator's error."""
        if not self.formula.outputs:
            return np.zeros(len(designs))
        nearness = self._nearness(designs)
        at_focus, outputs_at_focus = self._errors_at_focus
        growth = self._output_errors(designs) / np.maximum(nearness @ outputs_at_focus, 1e-300)
        return (nearness @ at_focus) * growth.mean(axis=1)

    def interval(self, designs: Array) -> Array:
        """The statistic and the ends of its 95% interval: (designs, 3)."""
        reach = ndtri(0.975) * self.error(designs)
        values = self.value(designs)[:, None] + reach[:, None] * [0, -1, 1]
        return np.maximum(values, 0) if self.term.kind == "sd" else values

    def points(self, designs: Array, scenarios: Scenarios) -> tuple[Array, Array]:
        """Each design in each scenario (designs x scenarios, inputs), and the noise there."""
        X = with_scatter(self.distribution, designs[:, None], scenarios.scatter)
        return X.reshape(-1, designs.shape[1]), np.tile(scenarios.noise, (len(designs), 1))

    @cached_property
    def _event(self) -> Event:
        """The cube of all that scatters, at the first design of the focus."""
        design = self.distribution.design_of(self.focus[0])
        return Event(self.formula, self.distribution.built_at(design))

    def _scenarios_at(self, U: Array) -> Scenarios:
        scatter = scenarios_of(self.distribution, self._event.inputs(U), self.focus[0])
        return Scenarios(scatter, self._event.noise(U), np.full(len(U), 1 / len(U)))

    def _even_scenarios(self) -> Scenarios:
        """Scenarios of equal weight. With no constraint, their scores have exact moments."""
        rng = np.random.default_rng(0)
        axes = self._event.axes
        count = max(SCENARIOS, 4 * axes)
        if self._event.distribution.is_constrained:
            return self._scenarios_at(self._event.plain_sample(2 * count, rng))
        half = sobol_normals(count // 2, axes, rng)
        variances, V = np.linalg.eigh(half.T @ half / len(half))
        half = half @ (V / np.sqrt(variances)) @ V.T
        return self._scenarios_at(ndtr(np.vstack([half, -half])))

    @cached_property
    def _large_sample(self) -> tuple[Array, Scenarios]:
        is_in_tail = min(self.term.probability, 1 - self.term.probability) < TAIL
        rng = np.random.default_rng(1)
        U = self._event.plain_sample(TAIL_SAMPLES if is_in_tail else SAMPLES, rng)
        return U, self._scenarios_at(U)

    @cached_property
    def _at_focus(self) -> Array:
        """The formula (focus, samples) over the large sample."""
        sample = self._large_sample[1]
        return np.array([self.formula.central(*self.points(x[None], sample)) for x in self.focus])

    def _of(self, f: Array, weights: Array) -> Array:
        """The statistic (rows,) of each row of the formula's values f (rows, scenarios)."""
        if self.term.kind == "quantile":
            is_upper = self.term.probability > 0.5
            # Weights are summed from the nearer end, where they are the finest.
            sign, tail = (-1, 1 - self.term.probability) if is_upper else (1, self.term.probability)
            values = [sign * weighted_quantile(sign * row, weights, tail) for row in f]
            return np.where(np.isnan(f).any(axis=1), np.nan, values)
        mean = f @ weights
        return mean if self.term.kind == "expected" else np.sqrt((f - mean[:, None]) ** 2 @ weights)

    def _approximate(self, designs: Array) -> Array:
        parts = [np.empty(0)]
        for start in range(0, len(designs), CHUNK_DESIGNS):
            chunk = designs[start : start + CHUNK_DESIGNS]
            f = self.formula.central(*self.points(chunk, self.scenarios))
            parts.append(self._of(f.reshape(len(chunk), -1), self.scenarios.weights))
        return np.concatenate(parts)

    @cached_property
    def _corrections(self) -> Array:
        """What the few scenarios miss (focus,), by the defined part of the large sample."""
        precise = np.full(len(self.focus), np.nan)
        for k, row in enumerate(self._at_focus):
            f = row[~np.isnan(row)]
            if len(f):
                precise[k] = self._of(f[None], np.full(len(f), 1 / len(f)))[0]
        return np.nan_to_num(precise - self._approximate(self.focus))

    @cached_property
    def _errors_at_focus(self) -> tuple[Array, Array]:
        """The statistic's RMS error (focus,) under joint draws, and `_output_errors` there."""
        rng = np.random.default_rng(2)
        weights = self.scenarios.weights
        errors = []
        for design in self.focus:
            X, noise = self.points(design[None], self.scenarios)
            central = self.formula.central(X, noise)
            f = self.formula.margin(X, self.formula.output_draws.joint(X, noise, JOINT_DRAWS, rng))
            f = np.where(np.isnan(f), central, f)
            changes = self._of(f, weights) - self._of(central[None], weights)
            errors.append(np.sqrt(np.mean(changes**2)))
        return np.nan_to_num(errors), self._output_errors(self.focus)

    def _output_errors(self, designs: Array) -> Array:
        """The emulator's sd (designs, outputs) about some designs, on average over the scatter."""
        few = self.scenarios.take(evenly_spaced_rows(len(self.scenarios.weights), ERROR_SCENARIOS))
        prediction = self.formula.surrogate.predict(self.points(designs, few)[0], noise=False)
        return prediction.sd.reshape(len(designs), len(few.weights), -1).mean(axis=1)

    def _nearness(self, designs: Array) -> Array:
        """Weights (designs, focus) that interpolate between the focus, by inverse distance."""
        if len(self.focus) == 1:
            return np.ones((len(designs), 1))
        U, at_focus = (
            self.surrogate.encoding.encode(np.where(self.distribution.is_chosen, X, self.focus[0]))
            for X in (designs, self.focus)
        )
        weights = 1 / (cdist(U, at_focus, "sqeuclidean") + 1e-20) ** 2
        return weights / weights.sum(axis=1, keepdims=True)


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
        values = np.column_stack([statistic.value(X) for statistic in self.statistics])
        errors = np.column_stack([statistic.error(X) for statistic in self.statistics])
        return np.concatenate([Y[rows], values + z[:, None] * errors], axis=-1)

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

    def values(self, X: Array, Y: Array) -> logic.Values:
        count = len(self.ingredients.outputs)
        of_inputs = self.distribution.values(X)
        known = {str(each.term): Y[..., count + k] for k, each in enumerate(self.statistics)}
        numbers = {**of_inputs.numbers, **known}
        return self.ingredients.values(replace(of_inputs, numbers=numbers), Y[..., :count])
