"""`expected(condition)`: the chance of a condition over the scatter, as a function of the design.

A count of the scenarios in which it holds would move in steps, and miss any chance under their
weight. So the chance is read from the distribution of the condition's margin, as a normal score:
the negative of the generalised reliability index. That is smooth in the design, however rare.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from emulator.analysis.common.limit_state import LimitState
from emulator.analysis.optimization.robust.statistic import SAMPLES, Scenarios, Statistic
from emulator.analysis.optimization.weighted import cumulative_weights, subsample
from emulator.analysis.risk.event import Event
from emulator.analysis.risk.failure_probability import (
    STANDARD_ERRORS,
    Estimate,
    estimate_probability,
)
from emulator.analysis.risk.search import RAREST
from emulator.formulas import logic
from emulator.formulas.conditions import clause_of
from emulator.formulas.derived import Derived
from emulator.formulas.expressions import Term
from emulator.numerics.arrays import Array, evenly_spaced_rows

SCENARIOS = 192
# The sample that measures the chance at each design of a front.
FRONT_SAMPLES = 2**12
# The scenarios are drawn from the samples of up to this many designs of the focus.
SAMPLED_DESIGNS = 3
# Two normal scores of a chance agree if they differ by under this.
SCORE_TOLERANCE = 0.02
LARGEST_SCORE = float(-ndtri(RAREST))


def condition_of(term: Term, derived: Derived) -> logic.Clause | None:
    """The condition whose chance a statistic is, written out or as a derived quantity; or None."""
    operand = term.operand
    while isinstance(operand, str) and operand in derived.trees:
        operand = derived.trees[operand]
    if term.kind == "expected" and isinstance(operand, Term) and operand.kind == "condition":
        return clause_of(operand.node)
    return None


@dataclass(frozen=True, eq=False)
class Chance(Statistic):
    """The statistic of a term that `condition_of` gives a condition for.

    At the focus it is measured as a risk is. Until there is one, it is the bare approximation.
    """

    extremes = (0.0, 1.0)

    @cached_property
    def formula(self) -> LimitState:
        """The condition."""
        clause = condition_of(self.term, self.surrogate.derived)
        assert clause is not None
        return LimitState(self.surrogate, self.distribution, clause)

    @cached_property
    def scenarios(self) -> Scenarios:
        """The few scenarios: most of them where the rarer outcome begins, at the focus."""
        if not self.is_focused:
            return self._even_scenarios()
        designs = evenly_spaced_rows(len(self.focus), SAMPLED_DESIGNS)
        samples = [self._estimates[k].sample for k in designs]
        U = np.vstack([sample.U for sample in samples])
        weights = np.concatenate([sample.weights for sample in samples]) / len(samples)
        pooled = self._scenarios_at(U)
        rankings = []
        for k in designs:
            margins = self.formula.central(*self.points(self.focus[[k]], pooled))
            rankings.append(margins if self._estimates[k].probability > 0.5 else -margins)
        # A design that is yet to be found may have its tail in any direction, far enough out.
        rankings.append(-(ndtri(U) ** 2).sum(axis=1))
        rows, weights = subsample(np.array(rankings), weights, 2 * self.tail, SCENARIOS)
        return pooled.take(rows)._replace(weights=weights / weights.sum())

    @property
    def is_in_tail(self) -> bool:
        return True

    @property
    def is_rough(self) -> bool:
        return False

    @property
    def tail(self) -> float:
        chances = np.array([estimate.probability for estimate in self._estimates])
        return max(float(np.minimum(chances, 1 - chances).min()), RAREST)

    def value(self, designs: Array) -> Array:
        return ndtr(self._score(designs))

    def error(self, designs: Array) -> Array:
        below, above = self.draws(designs, np.array([-1.0, 1.0]))
        return (above - below) / 2

    def draws(self, designs: Array, z: Array) -> Array:
        error = super().error(designs) if self.is_focused else 0.0
        return ndtr(self._score(designs) + z[:, None] * error)

    def interval(self, designs: Array) -> Array:
        at_focus = [[each.probability, each.lower, each.upper] for each in self._estimates]
        return self._nearness(designs) @ np.array(at_focus)

    def agrees_with(self, other: Statistic, designs: Array) -> bool:
        change = _score_of(self.value(designs)) - _score_of(other.value(designs))
        return bool((np.abs(change) < SCORE_TOLERANCE).all())

    def _score(self, designs: Array) -> Array:
        """The chance's normal score (designs,)."""
        score = self._approximate(designs)
        return score + self._nearness(designs) @ self._corrections if self.is_focused else score

    def _of(self, f: Array, weights: Array) -> Array:
        """The chance's normal score (rows,), from each row of margins f (rows, scenarios)."""
        return np.array([-_score_below_zero(row, weights) for row in f])

    @cached_property
    def _estimates(self) -> list[Estimate]:
        """The chance at each design of the focus."""
        count = SAMPLES if len(self.focus) == 1 else FRONT_SAMPLES
        estimates = []
        for design in self.focus:
            scatter = self.distribution.built_at(self.distribution.design_of(design))
            rng = np.random.default_rng(1)
            estimates.append(estimate_probability(Event(self.formula, scatter), rng, count))
        return estimates

    @cached_property
    def _corrections(self) -> Array:
        precise = _score_of(np.array([estimate.probability for estimate in self._estimates]))
        approximate = self._approximate(self.focus).clip(-LARGEST_SCORE, LARGEST_SCORE)
        return np.nan_to_num(precise - approximate)

    @cached_property
    def _errors_at_focus(self) -> tuple[Array, Array]:
        """The sd (focus,) of the score by the wider side of its interval, less sampling's share."""
        errors = []
        for each in self._estimates:
            sampling = STANDARD_ERRORS * each.sampling_error
            lower = min(each.lower + sampling, each.probability)
            upper = max(each.upper - sampling, each.probability)
            sides = np.diff(_score_of(np.array([lower, each.probability, upper])))
            errors.append(sides.max() / ndtri(0.975))
        return np.array(errors), self._output_errors(self.focus)


def _score_of(chances: Array) -> Array:
    """The normal scores of some chances, which are kept `RAREST` from either end."""
    return ndtri(np.clip(chances, RAREST, 1 - RAREST))


def _score_below_zero(margins: Array, weights: Array) -> float:
    """The normal score of the weight of the negative margins; NaN if any is undefined.

    It is interpolated on normal probability paper, and beyond the margins it follows their chord.
    """
    if np.isnan(margins).any():
        return np.nan
    ordered, below = cumulative_weights(margins, weights)
    scores = ndtri(below.clip(1e-15, 1 - 1e-15))
    if ordered[0] < 0 < ordered[-1]:
        return float(np.interp(0, ordered, scores))
    end, sign = (0, -1) if ordered[0] >= 0 else (-1, 1)
    spread = ordered[-1] - ordered[0]
    if not spread:
        return sign * 2 * LARGEST_SCORE
    score = scores[end] - ordered[end] * (scores[-1] - scores[0]) / spread
    return float(np.clip(score, -2 * LARGEST_SCORE, 2 * LARGEST_SCORE))
