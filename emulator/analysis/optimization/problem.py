"""A design problem on an emulator: objectives and limits as functions of the design variables."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emulator.analysis.common.crashes import CrashRisk
from emulator.analysis.common.limit_state import LimitState
from emulator.analysis.common.options import known_names
from emulator.analysis.optimization.options import OptimizationOptions
from emulator.checks.errors import EmulatorError
from emulator.design.distribution import EmptyRegionError, InputDistribution
from emulator.formulas import logic
from emulator.formulas.conditions import Condition
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# A search starts from this many spread points, and from up to as many of the latest runs.
STARTS = 512


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """An optimisation problem. Make one with `pose`.

    Attributes
    ----------
    surrogate, options
        The emulator, and what the user asked for.
    distribution
        The inputs, with the design variables marked. The other free inputs scatter.
    weights
        If given, (objectives,): the only cost is the sum of the objectives' with these weights.
    is_bold
        Whether a design need only be likelier to run than to crash.
    """

    surrogate: Surrogate
    distribution: InputDistribution
    options: OptimizationOptions
    weights: Array | None = None
    is_bold: bool = False

    @classmethod
    def pose(
        cls, surrogate: Surrogate, distribution: InputDistribution, options: OptimizationOptions
    ) -> DesignProblem:
        """Check the options against an emulator, and mark the design variables."""
        options = options.spelt_for(distribution, surrogate.outputs)
        options.check(distribution, surrogate.outputs)
        chosen = [x for x in options.design_variables(distribution) if x not in distribution.held]
        if not chosen:
            raise EmulatorError("at: every design variable is held. Leave some to be chosen.")
        return cls(surrogate, distribution.choosing(chosen), options)

    @cached_property
    def objectives(self) -> list[LimitState]:
        """The objectives, as margins in their own units. A cost is the negative of its margin."""
        conditions = self.options.objectives(known_names(self.distribution, self.surrogate.outputs))
        return [
            LimitState(self.surrogate, self.distribution, condition.clause, is_scaled=False)
            for condition in conditions
        ]

    @cached_property
    def limits(self) -> list[LimitState]:
        """Each condition of `subject_to`, less any `targets` in it."""
        return [
            self._limit_state([part for part in parts if not self._is_target(part)])
            for parts in self._conjuncts
        ]

    @cached_property
    def all_limits(self) -> LimitState:
        """The condition that every one of `limits` holds."""
        return self._limit_state([limit.clause for limit in self.limits])

    @cached_property
    def targets(self) -> list[LimitState]:
        """The equalities in `subject_to` that a design is steered onto, such as `f == 1`.

        No design meets one with confidence, so it is met by the emulator's central prediction.
        """
        parts = (part for parts in self._conjuncts for part in parts if self._is_target(part))
        return [LimitState(self.surrogate, self.distribution, part) for part in parts]

    @cached_property
    def outputs(self) -> list[str]:
        """The outputs that any objective or limit mentions, each once."""
        parts = (*self.objectives, *self.limits, *self.targets)
        return list(dict.fromkeys(name for part in parts for name in part.outputs))

    @cached_property
    def scatter(self) -> InputDistribution:
        """The inputs under only the constraints that mention no design variable.

        The world does not keep to the others, so they must not cut the scatter short.
        """
        constraints = self.distribution.constraints.apart_from(self.distribution.chosen)
        return self.distribution.subject_to(constraints)

    @cached_property
    def nominal(self) -> Array:
        """A point (1, inputs) with the scattering inputs at the values where objectives are taken.

        Those are their medians; or if those break a constraint, a central point that does not.
        """
        return self.distribution.rounded(self.scatter.centre())

    @cached_property
    def space(self) -> InputDistribution:
        """The designs to search: the design variables, with the other inputs held at `nominal`.

        Limits on inputs alone are among its constraints, if the sampler can reach them.
        """
        distribution = self.distribution
        fixed = zip(distribution.names, self.nominal[0].tolist(), strict=True)
        held = {name: x for name, x in fixed if name not in distribution.chosen}
        constraints = distribution.constraints
        limited = distribution.subject_to(
            constraints.only([*constraints.conditions, *self.input_limits])
        ).given(held)
        try:
            limited.sample_unit(1, np.random.default_rng(0))
        except EmptyRegionError:
            # The search still imposes them, as it does every limit, and can give a nearest miss.
            return distribution.given(held)
        return limited

    @cached_property
    def input_limits(self) -> list[Condition]:
        """The parts of `subject_to` that mention no output, and so are known without a run."""
        parts = (part for text in self.options.subject_to for part in Condition(text).split())
        return [part for part in parts if part.names.isdisjoint(self.surrogate.outputs)]

    @cached_property
    def crash_risk(self) -> CrashRisk:
        """Where the outputs that matter here may not be had."""
        surrogate = self.surrogate.select(self.outputs) if self.outputs else self.surrogate
        return CrashRisk(surrogate, self.surrogate.X[:0])

    def crash_excess(self, X: Array) -> Array:
        """How far designs (points,) are from being safe enough from crashes; 0 if they are."""
        if self.is_bold:
            return np.maximum(self.surrogate.domain.crash_probability(X) - 0.5, 0)
        return self.crash_risk.excess(X)

    def designs(self, U: Array) -> Array:
        """Runnable points (points, inputs), from points U of the cube of `space`."""
        return self.space.rounded(self.space.from_unit(U))

    def with_scatter(self, designs: Array, scatter: Array) -> Array:
        """Points with the design variables of `designs`, and the other inputs of `scatter`."""
        return np.where(self.distribution.is_chosen, designs, scatter)

    def costs(self, X: Array) -> Array:
        """The objectives (points, objectives) to be minimised; NaN where one is undefined."""
        costs = -np.column_stack([objective.central(X) for objective in self.objectives])
        costs = np.where(np.abs(costs) < 1e150, costs, np.nan)
        return costs if self.weights is None else costs @ self.weights[:, None]

    def target_gaps(self, X: Array) -> Array:
        """How far (points, targets) the central prediction is from each target, free of units."""
        gaps = np.empty((len(X), len(self.targets)))
        for k, target in enumerate(self.targets):
            gaps[:, k] = target_gap(target, X, target.output_draws.central(X))
        return gaps

    def starting_points(self, rng: np.random.Generator) -> Array:
        """Points of the cube of `space` to search from: all over it, and at the runs."""
        runs = self.space.to_unit(self.surrogate.X[-STARTS:])
        return np.vstack([self.space.sample_unit(STARTS, rng), runs])

    @cached_property
    def _conjuncts(self) -> list[list[logic.Clause]]:
        return [logic.conjuncts(Condition(text).clause) for text in self.options.subject_to]

    def _limit_state(self, parts: list[logic.Clause]) -> LimitState:
        return LimitState(self.surrogate, self.distribution, logic.AllOf(tuple(parts)))

    def _is_target(self, part: logic.Clause) -> bool:
        """Whether a clause is an equality that has an output or a continuous design variable."""
        if not (isinstance(part, logic.Comparison) and part.operator == "=="):
            return False
        marginals = self.distribution.marginals
        continuous = [x for x in self.distribution.chosen if not marginals[x].is_discrete]
        return not logic.names_of(part).isdisjoint([*continuous, *self.surrogate.outputs])


def target_gap(target: LimitState, X: Array, Y: Array) -> Array:
    """The difference (..., points) between an equality's sides over its scale, at outputs Y."""
    assert isinstance(target.clause, logic.Comparison)
    gap = logic.difference(target.clause, target.values(X, Y))
    return np.broadcast_to(gap, Y.shape[:-1]) / logic.scale_of(target.clause, target.scales)
