"""`InputSpace`: the inputs as a region of the unit cube. `InputDistribution` samples it.

Points are `Coded` values (points, inputs). Designs and searches work in the unit cube, and
rare-event and posterior sampling in standard normal space. `from_unit` and `from_normal` carry
their points to the inputs by the isoprobabilistic transform.

Under constraints, the distribution is that of uniform points in the part of the cube where `depth`
is at least zero. A linear equality is met by computing one input from the others. That input keeps
its axis, as the random height of a rejection test against its marginal's density.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from emulator.design.constraints import Constraints
from emulator.design.dependence.copula import Correlations
from emulator.design.dependence.transform import Transform
from emulator.design.digits import shortened
from emulator.design.equalities import Elimination, eliminate
from emulator.design.inputs.samples import Samples
from emulator.design.inputs.tolerance import Tolerance
from emulator.design.marginals import Variable
from emulator.formulas import logic
from emulator.formulas.conditions import Levels, values_of
from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class InputSpace:
    """Marginals, their dependence and their constraints. Use it as an `InputDistribution`.

    Attributes
    ----------
    marginals
        Each input's distribution by name, in the order of the points' columns.
    constraints
        The conditions that points must meet, and the study's constants.
    held
        The `Coded` values of the inputs that are fixed. The others are `free`.
    chosen
        The design variables: inputs whose values an optimiser picks, while the others scatter.
    correlations
        Pearson's correlations, before any constraint cuts the scatter.
    nominal
        The values about which inputs with a tolerance have been made to scatter.
    is_widened
        Whether inputs with a distribution reach further into its tails, as for a design.
    """

    marginals: Mapping[str, Variable]
    constraints: Constraints = field(default_factory=Constraints)
    held: Mapping[str, float] = field(default_factory=dict)
    chosen: tuple[str, ...] = ()
    correlations: Correlations = ()
    nominal: Mapping[str, float] = field(default_factory=dict)
    is_widened: bool = False

    @property
    def names(self) -> list[str]:
        """The names of all the inputs, in the order of the points' columns."""
        return list(self.marginals)

    @cached_property
    def free(self) -> list[str]:
        """The names of the inputs that are not held. They are the axes of the unit cube."""
        return [name for name in self.marginals if name not in self.held]

    @cached_property
    def is_chosen(self) -> Array:
        """A mask (inputs,) of the design variables."""
        return np.isin(self.names, self.chosen)

    @property
    def is_constrained(self) -> bool:
        """Whether there is any constraint."""
        return bool(self.constraints.texts)

    @cached_property
    def toleranced(self) -> list[str]:
        """The names of the inputs that have a tolerance."""
        return [name for name, marginal in self.marginals.items() if marginal.tolerance]

    @cached_property
    def chosen_tolerances(self) -> dict[int, Tolerance]:
        """The tolerance of each design variable that has one, by its column."""
        by_column = enumerate(marginal.scatter for marginal in self.marginals.values())
        return {k: scatter for k, scatter in by_column if scatter and self.is_chosen[k]}

    @cached_property
    def correlated(self) -> set[str]:
        """The inputs that have a correlation."""
        return {name for pair in self.correlations for name in pair[:2]}

    @cached_property
    def measured(self) -> dict[str, Samples]:
        """The samples of each input that has them, by name."""
        return {name: each.samples for name, each in self.marginals.items() if each.samples}

    @property
    def measured_together(self) -> list[list[str]]:
        """The names of each set of two or more inputs whose samples are rows of one table."""
        return self._transform.measured_together

    @cached_property
    def blocks(self) -> list[list[str]]:
        """The sets of two or more free inputs that depend on one another, each sorted by name."""
        free = set(self.free)
        tied = [condition.names & free for condition in self.constraints.conditions]
        tied += [group & free for group in self._coupled]
        return sorted(sorted(block) for block in _connected(tied) if len(block) > 1)

    @cached_property
    def dependent(self) -> set[str]:
        """The free inputs that a constraint, a correlation or a table ties to another free one."""
        return {name for block in self.blocks for name in block}

    @property
    def solved(self) -> tuple[str, ...]:
        """The inputs that are computed from the others, one for each linear equality."""
        return self._elimination.solved

    @cached_property
    def determined(self) -> set[str]:
        """The free inputs in linear equalities: each is fixed once all the others are known."""
        names = (logic.names_of(equality) for equality in self._elimination.equalities)
        return set().union(*names) & set(self.free)

    @cached_property
    def unsolved_equalities(self) -> list[str]:
        """The constraints with an equality that no sampled point would ever meet.

        That is one of continuous inputs, if it is not linear or lies within an `or`.
        """
        continuous = {name for name in self.free if not self.marginals[name].is_discrete}
        values = self.values(self._pilot)

        def is_unsolved(comparison: logic.Comparison) -> bool:
            if comparison.operator != "==" or comparison in self._elimination.equalities:
                return False
            is_met = np.any(logic.margin(comparison, values) >= 0)
            return not is_met and not continuous.isdisjoint(logic.names_of(comparison))

        return [
            condition.text
            for condition in self.constraints.conditions
            if any(map(is_unsolved, logic.comparisons(condition.clause)))
        ]

    def design_of(self, x: Array) -> dict[str, float]:
        """The `Coded` values of the design variables at one point (inputs,), by name."""
        return {name: float(x[k]) for k, name in enumerate(self.marginals) if self.is_chosen[k]}

    def from_unit(self, U: Array) -> Array:
        """The inputs at points U (points, free) of the cube: if independent, at those quantiles.

        An input that an equality solves for is computed instead, and kept within its range. The
        points may break the constraints.
        """
        return self._from_unit(U)[0]

    def from_normal(self, Z: Array) -> Array:
        """The inputs at points Z (points, free) of a space of independent standard normals."""
        from scipy.special import ndtr

        return self.from_unit(ndtr(Z))

    def to_unit(self, X: Array) -> Array:
        """The approximate inverse of `from_unit`: (points, free).

        An integer or a level goes to the middle of the probabilities that give it.
        """
        return self._transform.to_unit(X)

    def quantiles(self, X: Array) -> Array:
        """Each free input's quantile (points, free) under its own marginal."""
        return self._transform.quantiles(X)

    def medians(self, count: int = 1) -> Array:
        """`count` copies of the point at which each free input is at its marginal's median."""
        return self._solving(self._transform.at_quantiles(np.full((count, len(self.free)), 0.5)))[0]

    def completed(self, X: Array, fixed: Collection[str]) -> Array:
        """Points X, with inputs that are not `fixed` recomputed to meet any linear equalities."""
        elimination = self._eliminate([name for name in self.free if name not in fixed])
        columns = [self.names.index(name) for name in elimination.solved]
        if not columns:
            return X
        X = X.copy()
        X[:, columns] = 0
        ends = [
            self.marginals[name].inverse_cdf(np.array([0.0, 1.0])) for name in elimination.solved
        ]
        X[:, columns] = np.clip(elimination.solve(self.values(X), len(X)), *np.transpose(ends))
        return X

    def allows(self, X: Array) -> Array:
        """A mask of the points (..., inputs) that meet every constraint."""
        return self.constraints.allow(self._input_levels, X)

    def can_take(self, X: Array) -> Array:
        """A mask of the points that could be drawn: in range, allowed, and at the held values."""
        is_possible = self.allows(X)
        for (name, marginal), x in zip(self.marginals.items(), X.T, strict=True):
            if name in self.held:
                is_possible &= np.isclose(x, self.held[name], rtol=1e-9, atol=0)
            else:
                is_possible &= marginal.log_density(x) > -np.inf
        return is_possible

    def log_density(self, X: Array) -> Array:
        """The free inputs' joint log density at each point; -inf where a constraint is broken.

        Under constraints it lacks the normalising constant, -log `allowed_fraction`.
        """
        return np.where(self.allows(X), self._transform.log_density(X), -np.inf)

    def depth(self, U: Array) -> Array:
        """How far points of the unit cube lie within the distribution: negative outside it.

        It is the constraints' margin, free of units. Within it, the points are uniform.
        """
        if not self.is_constrained:
            return np.full(len(U), np.inf)
        return self._depth(self.constraints.clause, U)

    def violation(self, U: Array) -> Array:
        """How far points of the unit cube break the constraints, free of units; 0 if they do not.

        This is for searches, to which it does not matter how likely an allowed point is.
        """
        is_solved = np.isin(self.free, self.solved)
        return np.maximum(-self.depth(np.where(is_solved, 0.0, U)), 0)

    def log_weight(self, X: Array) -> Array:
        """The log density of the inputs that equalities solve for, less its greatest value.

        Points from `from_unit` that meet the constraints follow the distribution with this weight.
        """
        total = np.zeros(len(X))
        for name in self.solved:
            total += self.marginals[name].log_density(X[:, self.names.index(name)])
        return total - self._peak_log_weight

    def rounded(self, X: Array) -> Array:
        """Points with few enough digits for a solver's fixed-width fields."""
        return shortened(self.marginals.values(), X)

    def typed(self, X: Array) -> dict[str, list[Any]]:
        """Points as a simulator or a table gets them: by name, floats, integers or levels."""
        columns = zip(self.marginals.items(), X.T, strict=True)
        return {name: marginal.typed(x) for (name, marginal), x in columns}

    def namespace(self, X: Array) -> dict[str, Any]:
        """The constants and the columns of X by name."""
        return self.constraints.namespace(self.marginals, X)

    def values(self, X: Array) -> logic.Values:
        """What clauses are evaluated on: the constants, and the columns of X."""
        return values_of(self.namespace(X), self.levels)

    @cached_property
    def levels(self) -> Levels:
        """The levels of each categorical input and text constant, as a `Condition` needs them."""
        return self.constraints.levels(self._input_levels)

    @cached_property
    def _transform(self) -> Transform:
        return Transform(self.marginals, self.correlations, self.held, self.is_widened)

    @cached_property
    def _coupled(self) -> list[set[str]]:
        """The sets of inputs, held ones included, that correlations or tables tie together."""
        pairs = [{first, second} for first, second, _ in self.correlations]
        return _connected([*pairs, *map(set, self.measured_together)])

    @cached_property
    def _input_levels(self) -> Levels:
        return {name: marginal.levels or () for name, marginal in self.marginals.items()}

    @cached_property
    def _elimination(self) -> Elimination:
        """The linear equalities, and the inputs that they are solved for."""
        return self._eliminate(self.free)

    def _eliminate(self, names: Sequence[str]) -> Elimination:
        """The linear equalities, solved for some of these inputs."""
        spreads = {
            name: float(np.ptp(self.marginals[name].inverse_cdf(np.array([0.05, 0.95]))))
            for name in names
            if self.is_constrained
            and not (self.marginals[name].is_discrete or self.marginals[name].samples)
        }
        fixed = values_of(self.constraints.namespace((), np.empty(0)) | {**self.held}, self.levels)
        return eliminate(self.constraints.clause, spreads, fixed.numbers)

    @cached_property
    def _peak_log_weight(self) -> float:
        return sum(self.marginals[name].peak_log_density for name in self.solved)

    def _from_unit(self, U: Array) -> tuple[Array, Array]:
        """The points of `from_unit`, and how far the solved inputs overshot, in their ranges."""
        return self._solving(self._transform.from_unit(U))

    def _solving(self, X: Array) -> tuple[Array, Array]:
        """`_from_unit`, from points X whose solved inputs are yet to be computed."""
        overshoot = np.zeros(len(X))
        if solved := self.solved:
            columns = [self.names.index(name) for name in solved]
            X[:, columns] = 0
            exact = self._elimination.solve(self.values(X), len(X))
            ends = [self.marginals[name].inverse_cdf(np.array([0.0, 1.0])) for name in solved]
            low, high = np.transpose(ends)
            X[:, columns] = np.clip(np.nan_to_num(exact), low, high)
            overshoot = (np.abs(X[:, columns] - exact) / (high - low)).sum(axis=1)
        return np.ascontiguousarray(X), overshoot

    def _depth(self, clause: logic.Clause, U: Array) -> Array:
        """`depth`, for the constraints' clause or one of its alternatives."""
        X, overshoot = self._from_unit(U)
        depth = logic.margin(clause, self.values(X), self._scales) + np.zeros(len(U))
        if solved := self.solved:
            # The first solved input's axis serves for the rejection test of them all.
            with np.errstate(divide="ignore"):
                log_height = np.log(U[:, self.free.index(solved[0])])
            depth = np.minimum(depth, self.log_weight(X) - log_height)
            depth = np.where(overshoot > 1e-12, np.minimum(depth, -overshoot), depth)
        return np.where(np.isnan(depth), -np.inf, depth)

    @cached_property
    def _scales(self) -> logic.Scales:
        """The spread of each comparison in the constraints, under the marginals."""
        return logic.scales_of(self.constraints.clause, self.values(self._pilot))

    @cached_property
    def _pilot(self) -> Array:
        """Some fixed points from all over the cube, which may break the constraints."""
        return self.from_unit(np.random.default_rng(0).random((512, len(self.free))))


def _connected(groups: Iterable[set[str]]) -> list[set[str]]:
    """The unions of the groups that share a member, directly or through others."""
    merged: list[set[str]] = []
    for group in groups:
        touched = [other for other in merged if other & group]
        merged = [other for other in merged if not other & group] + [group.union(*touched)]
    return merged
