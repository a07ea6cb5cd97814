"""A design problem on an emulator: objectives and limits as functions of the design variables."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from emulator.analysis.common.crashes import CrashRisk
from emulator.analysis.common.limit_state import LimitState
from emulator.analysis.common.options import known_names
from emulator.analysis.optimization import scatter
from emulator.analysis.optimization.options import OptimizationOptions, statistics_in
from emulator.analysis.optimization.robust.chance import Chance, condition_of
from emulator.analysis.optimization.robust.state import RobustState
from emulator.analysis.optimization.robust.statistic import Statistic
from emulator.checks.errors import EmulatorError
from emulator.design.distribution import EmptyRegionError, InputDistribution
from emulator.formulas import logic
from emulator.formulas.conditions import Condition
from emulator.formulas.derived import Derived
from emulator.models.derived.ingredients import focused
from emulator.models.derived.quantities import as_seen
from emulator.models.derived.reductions import FieldFormulas
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.numerics.progress import Progress
from emulator.outputs.spec import OutputSpec

# A search starts from this many spread points, and from up to as many of the latest runs.
STARTS = 512
# Until a design has been found, statistics are measured at this many spread ones.
FIRST_FOCUS = 4
# A limit on a statistic keeps this share of its spread to spare, for the scenarios' own error.
ROBUST_CUSHION = 1e-3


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
    focus
        If given, the designs (designs, inputs) at which statistics are measured precisely.
    cushion
        The margin that each limit on a statistic must keep to spare.
    progress
        Of all the searches of this problem, and of those that are made from it.
    """

    surrogate: Surrogate
    distribution: InputDistribution
    options: OptimizationOptions
    weights: Array | None = None
    is_bold: bool = False
    focus: Array | None = None
    cushion: float = ROBUST_CUSHION
    progress: Progress = field(default_factory=lambda: Progress("Searching for the best design"))

    @classmethod
    def pose(
        cls, surrogate: Surrogate, distribution: InputDistribution, options: OptimizationOptions
    ) -> DesignProblem:
        """Check the options against an emulator, and mark the design variables."""
        options = options.spelt_for(distribution, surrogate.names)
        options.check(distribution, surrogate.names)
        if surrogate.fields:
            conditions = options.objectives(known_names(distribution, surrogate.names))
            conditions += map(Condition, options.subject_to)
            names = sorted(name for condition in conditions for name in condition.names)
            surrogate = focused(_with_reductions_derived(surrogate, names), names)
        chosen = [x for x in options.design_variables(distribution) if x not in distribution.held]
        if not chosen:
            raise EmulatorError("at: every design variable is held. Leave some to be chosen.")
        return cls(surrogate, distribution.choosing(chosen), options)

    @cached_property
    def objectives(self) -> list[LimitState]:
        """The objectives, as margins in their own units. A cost is the negative of its margin."""
        return [self._state(each.clause, is_scaled=False) for each in self._objective_conditions]

    @cached_property
    def limits(self) -> list[LimitState]:
        """Each condition of `subject_to`, less any `targets` and `robust_limits` in it."""
        return [
            self._limit_state([x for x in parts if not (self._is_target(x) or statistics_in(x))])
            for parts in self._conjuncts
        ]

    @property
    def run_limits(self) -> list[str]:
        """The texts of the parts of `subject_to` that one run can be seen to keep or to break."""
        parts = [part for text in self.options.subject_to for part in Condition(text).split()]
        return [
            part.text
            for part in parts
            if not (self._is_target(part.clause) or statistics_in(part.clause))
        ]

    @property
    def chance_limits(self) -> list[int]:
        """The positions of the `limits` that have anything left in them, and so a reliability."""
        return [k for k, limit in enumerate(self.limits) if logic.names_of(limit.clause)]

    @cached_property
    def robust_limits(self) -> dict[str, LimitState]:
        """The parts of `subject_to` that limit statistics of the scatter, by the text of each."""
        limits = {}
        for text, parts in zip(self.options.subject_to, self._conjuncts, strict=True):
            if robust := [x for x in parts if statistics_in(x) and not self._is_target(x)]:
                limits[text] = self._limit_state(robust)
        return limits

    @cached_property
    def statistics(self) -> dict[str, Statistic]:
        """Each statistic of the scatter that an objective or a limit has, by its text."""
        clauses = [condition.clause for condition in self._objective_conditions]
        clauses += [part for parts in self._conjuncts for part in parts]
        terms = [term for clause in clauses for term in statistics_in(clause)]
        if not terms:
            return {}
        focus = self.focus
        if focus is None:
            focus = self.designs(self.space.sample_unit(FIRST_FOCUS, np.random.default_rng(0)))
        statistics = {}
        for term in terms:
            kind = Chance if condition_of(term, self.surrogate.derived) else Statistic
            is_focused = self.focus is not None
            statistics[str(term)] = kind(self.surrogate, term, self.scatter, focus, is_focused)
        return statistics

    @property
    def needs_refocusing(self) -> bool:
        """Whether the best design depends much on where the statistics are measured precisely."""
        if self.is_bold:
            return False
        is_limited = any(statistics_in(part) for parts in self._conjuncts for part in parts)
        statistics = self.statistics.values()
        return is_limited or any(x.term.kind == "quantile" or x.is_in_tail for x in statistics)

    @property
    def has_costs_in_tails(self) -> bool:
        """Whether an objective rests on rare values, and so may be tiny beside its spread."""
        terms = (x for each in self._objective_conditions for x in statistics_in(each.clause))
        return any(self.statistics[term].is_in_tail for term in terms)

    @property
    def has_uncertain_limits(self) -> bool:
        """Whether any limit rests on the emulator."""
        return any(limit.outputs for limit in (self.all_limits, *self.robust_limits.values()))

    def focused_on(self, designs: Array) -> DesignProblem:
        """This problem with any statistics measured precisely at some designs."""
        return replace(self, focus=designs) if self.statistics else self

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
        return [self._state(part) for part in parts]

    @cached_property
    def outputs(self) -> list[str]:
        """The outputs that any objective or limit mentions, each once."""
        parts = (*self.objectives, *self.limits, *self.robust_limits.values(), *self.targets)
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
        """The scenario (1, inputs) in which objectives are taken, but for their statistics.

        The scattering inputs are at their medians; or if those break a constraint, at a central
        point that does not. The design variables are exactly as chosen.
        """
        centre = self.distribution.rounded(self.scatter.centre())
        return np.where(self.distribution.is_chosen, 0.0, centre)

    @cached_property
    def space(self) -> InputDistribution:
        """The designs to search: the design variables, with the other inputs held at `nominal`.

        Limits on inputs alone are among its constraints, if the sampler can reach them.
        """
        distribution = self.distribution.for_choosing()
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
        """The parts of `subject_to` that mention only inputs, and so are known without a run."""
        parts = (part for text in self.options.subject_to for part in Condition(text).split())
        inputs = set(known_names(self.distribution, ()))
        return [part for part in parts if part.names <= inputs]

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

    def built_at(self, design: Array) -> InputDistribution:
        """How the inputs scatter at a design (inputs,)."""
        return self.scatter.built_at(self.distribution.design_of(design))

    def with_scatter(self, designs: Array, scenarios: Array) -> Array:
        """The points (..., inputs) at which some designs are built and used in some scenarios."""
        return scatter.with_scatter(self.distribution, designs, scenarios)

    def scenarios_of(self, X: Array, design: Array) -> Array:
        """The scenarios in which a design (inputs,) gives some points X (..., inputs)."""
        return scatter.scenarios_of(self.distribution, X, design)

    def designs_of_runs(self, X: Array) -> Array:
        """The designs nearest to some runs, whose toleranced inputs may lie beyond or between."""
        designs = self.with_scatter(X, self.nominal)
        if columns := list(self.distribution.chosen_tolerances):
            designs[:, columns] = self.space.from_unit(self.space.to_unit(X))[:, columns]
        return designs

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

    @cached_property
    def _objective_conditions(self) -> list[Condition]:
        return self.options.objectives(known_names(self.distribution, self.surrogate.names))

    def _limit_state(self, parts: list[logic.Clause]) -> LimitState:
        return self._state(logic.AllOf(tuple(parts)))

    def _state(self, clause: logic.Clause, is_scaled: bool = True) -> LimitState:
        """A clause's margin, as a function of the design if it has statistics."""
        if terms := statistics_in(clause):
            statistics = [self.statistics[term] for term in terms]
            return RobustState(self.surrogate, self.distribution, clause, is_scaled, statistics)
        return LimitState(self.surrogate, self.distribution, clause, is_scaled)

    @cached_property
    def shown(self) -> list[str]:
        """The outputs and derived quantities that tables give: of a field, only cells by name."""
        surrogate = self.surrogate
        if not surrogate.fields:
            return list(as_seen(surrogate).outputs)
        text = " ".join([*self.options.minimize, *self.options.maximize, *self.options.subject_to])
        owners = {name: OutputSpec.owner_of(name) for name in surrogate.quantities}
        return [x for x, owner in owners.items() if owner not in surrogate.fields or x in text]

    def _is_target(self, part: logic.Clause) -> bool:
        """Whether a clause is an equality on an output or a continuous design variable."""
        if not (isinstance(part, logic.Comparison) and part.operator == "=="):
            return False
        surrogate = self.surrogate
        marginals = self.distribution.marginals
        continuous = [x for x in self.distribution.chosen if not marginals[x].exact().is_discrete]
        series = [spec.name for spec in surrogate.output_specs]
        names = surrogate.derived.reached(logic.names_of(part), within_statistics=True)
        return not {*continuous, *surrogate.outputs, *series}.isdisjoint(names)


def _with_reductions_derived(surrogate: Surrogate, names: list[str]) -> Surrogate:
    """An emulator that derives each reduction of a field in some formulas, so that tables show it.

    `max(stress)` is named `max_stress`, unless it has a name already, or that name is taken.
    """
    formulas = dict(surrogate.derived.formulas)
    named = set(map(str, surrogate.derived.trees.values()))
    for term in surrogate.derived.reached(names, within_statistics=True):
        name = re.sub(r"\W+", "_", term).strip("_")
        is_free = name not in (*surrogate.names, *surrogate.inputs, *formulas)
        if FieldFormulas(surrogate).is_reduction(term) and term not in named and is_free:
            formulas[name] = str(term)
    return replace(surrogate, derived=Derived(formulas))


def target_gap(target: LimitState, X: Array, Y: Array) -> Array:
    """The difference (..., points) between an equality's sides over its scale, at outputs Y."""
    assert isinstance(target.clause, logic.Comparison)
    gap = logic.difference(target.clause, target.values(X, Y))
    return np.broadcast_to(gap, Y.shape[:-1]) / logic.scale_of(target.clause, target.scales)
