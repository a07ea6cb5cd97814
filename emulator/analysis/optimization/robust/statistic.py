"""Robust design: objectives and limits that are statistics of the scatter, such as `sd(stress)`.

A search takes each statistic over the same few scenarios at every design, a sample average
approximation. At some designs, its focus, the statistic is also measured by a large sample and by
joint draws of the emulator. Those correct the approximation nearby, and give its error.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from emulator.analysis.common.limit_state import LimitState
from emulator.analysis.optimization.scatter import scenarios_of, with_scatter
from emulator.analysis.optimization.weighted import subsample, weighted_quantile
from emulator.analysis.risk.event import Event
from emulator.analysis.risk.failure_probability import STANDARD_ERRORS
from emulator.analysis.risk.importance_sampling import BATCHES
from emulator.design.distribution import InputDistribution
from emulator.design.methods import sobol_normals
from emulator.formulas import logic
from emulator.formulas.conditions import clause_of
from emulator.formulas.expressions import Term, extrema_in
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array, evenly_spaced_rows

SCENARIOS = 64
# The size of the large sample, and of that for a quantile within this much of either end.
SAMPLES = 2**14
TAIL_SAMPLES = 2**16
TAIL = 0.05
JOINT_DRAWS = 200
# A mean or an sd that rests on rare values takes these shares of the large sample whole: the values
# that lie farthest from the median, and the remotest points.
RARE_SHARE = 1 / 64
REMOTE_SHARE = 1 / 256
# Two measures of such a statistic agree within this share of the formula's mean deviation.
RARE_TOLERANCE = 0.05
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
    is_focused
        Whether those are designs that a search has found, and not just spread ones.
    extremes
        The least and greatest value that it can have, where those are known.
    """

    surrogate: Surrogate
    term: Term
    distribution: InputDistribution
    focus: Array
    is_focused: bool
    extremes: ClassVar[tuple[float, ...]] = ()

    @cached_property
    def formula(self) -> LimitState:
        """What it is taken of, as a margin in its own units."""
        clause = logic.Comparison("<=", 0.0, self.term.operand)
        return LimitState(self.surrogate, self.distribution, clause, is_scaled=False)

    @cached_property
    def scenarios(self) -> Scenarios:
        """The few scenarios: even ones, or those of the tail that counts at the focus."""
        if self.is_focused and self.is_in_tail:
            return self._rare_scenarios()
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

    @cached_property
    def is_in_tail(self) -> bool:
        """Whether it is a mean or an sd that rare values may decide, which even scenarios miss."""
        if self.term.kind == "quantile":
            return False
        if self._thresholds:
            return True
        return self.is_focused and self._rests_on_rare_values

    @property
    def is_rough(self) -> bool:
        """Whether it may turn on more of the tail than the large sample resolves."""
        if not self.is_in_tail:
            return False
        return self._rests_on_rare_values or any(map(self._is_seldom_crossed, self._thresholds))

    @property
    def tail(self) -> float:
        """The share of the scatter that decides it."""
        return min(self.term.probability, 1 - self.term.probability)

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

    def draws(self, designs: Array, z: Array) -> Array:
        """The statistic (draws, designs) at normal scores z (draws,) of the emulator's error."""
        return self.value(designs) + z[:, None] * self.error(designs)

    def interval(self, designs: Array) -> Array:
        """The statistic and its 95% interval (designs, 3), with the error of sampling too."""
        sampling = STANDARD_ERRORS * self._nearness(designs) @ self._sampling_errors
        reach = np.hypot(ndtri(0.975) * self.error(designs), sampling)
        values = self.value(designs)[:, None] + reach[:, None] * [0, -1, 1]
        return np.maximum(values, 0) if self.term.kind == "sd" else values

    def agrees_with(self, other: Statistic, designs: Array) -> bool:
        """Whether its tail, at the focus `designs`, is as it seemed with another focus."""
        if not self.is_in_tail:
            return True
        change = np.abs(self.value(designs) - other.value(designs))
        return bool((change <= RARE_TOLERANCE * self._deviations.mean(axis=1)).all())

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

    def _rare_scenarios(self) -> Scenarios:
        """The large sample's rare values and remote points, and some that stand for the rest."""
        U, sample = self._large_sample
        remoteness = (ndtri(U) ** 2).sum(axis=1)
        shares = self._deviations / (self._deviations.sum(axis=1, keepdims=True) + 1e-300)
        is_rare = np.zeros(len(U), dtype=bool)
        is_rare[np.lexsort([-remoteness, -shares.max(axis=0)])[: int(RARE_SHARE * len(U))]] = True
        is_rare[np.argsort(-remoteness)[: int(REMOTE_SHARE * len(U))]] = True
        others = np.flatnonzero(~is_rare)[: 2 * SCENARIOS]
        weights = np.append(
            sample.weights[is_rare], np.full(len(others), np.mean(~is_rare) / len(others))
        )
        return sample.take(np.append(np.flatnonzero(is_rare), others))._replace(weights=weights)

    @cached_property
    def _thresholds(self) -> list[LimitState]:
        """Where the formula steps or bends as the inputs scatter: at a comparison, max or min."""
        derived = self.surrogate.derived
        steps = self.formula.ingredients.steps
        clauses = [
            clause_of(x.node) for x in steps if isinstance(x, Term) and x.kind == "condition"
        ]
        for formula in (self.term.operand, *map(derived.trees.get, steps)):
            clauses += [logic.Comparison("<=", *pair) for pair in extrema_in(formula)]
        series = [spec.name for spec in self.surrogate.output_specs]
        scattering = {*self._event.distribution.free, *self.surrogate.outputs, *series}
        return [
            LimitState(self.surrogate, self.distribution, clause, is_scaled=False)
            for clause in clauses
            if not scattering.isdisjoint(derived.reached(logic.names_of(clause)))
        ]

    def _is_seldom_crossed(self, threshold: LimitState) -> bool:
        """Whether nearly all the scatter is on one side of a threshold, anywhere in the focus."""
        sample = self._large_sample[1]
        for design in self.focus:
            X = self.points(design[None], sample)[0]
            share = np.mean(threshold.central(X) >= 0)
            if min(share, 1 - share) < RARE_SHARE:
                return True
        return False

    @cached_property
    def _deviations(self) -> Array:
        """How far (focus, samples) the formula is from its median; 0 where it is undefined."""
        medians = np.ma.median(np.ma.masked_invalid(self._at_focus), axis=1, keepdims=True)
        return np.nan_to_num(np.abs(self._at_focus - np.ma.filled(medians, np.nan)))

    @cached_property
    def _rests_on_rare_values(self) -> bool:
        """Whether at any design of the focus, the rare values make up most of the deviation."""
        ordered = np.sort(self._deviations, axis=1)
        rare = ordered[:, -int(RARE_SHARE * ordered.shape[1]) :]
        return bool((rare.sum(axis=1) > ordered.sum(axis=1) / 2).any())

    @cached_property
    def _large_sample(self) -> tuple[Array, Scenarios]:
        is_far = min(self.term.probability, 1 - self.term.probability) < TAIL
        rng = np.random.default_rng(1)
        U = self._event.plain_sample(TAIL_SAMPLES if is_far else SAMPLES, rng)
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
        """What the few scenarios miss (focus,), by the large sample."""
        precise = np.array([self._of_defined(row) for row in self._at_focus])
        return np.nan_to_num(precise - self._approximate(self.focus))

    @cached_property
    def _sampling_errors(self) -> Array:
        """The large sample's standard error (focus,), from the spread of its batches."""
        batches = self._at_focus.reshape(len(self.focus), BATCHES, -1)
        values = [[self._of_defined(batch) for batch in row] for row in batches]
        return np.nan_to_num(np.std(values, axis=1, ddof=1) / BATCHES**0.5)

    def _of_defined(self, f: Array) -> float:
        """The statistic of those of some equally likely values that are not NaN."""
        f = f[~np.isnan(f)]
        return self._of(f[None], np.full(len(f), 1 / len(f)))[0] if len(f) else np.nan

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
