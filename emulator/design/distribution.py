"""`InputDistribution`: the joint distribution of a simulator's inputs. Nothing else draws inputs.

Points are `Coded` values (points, inputs). Designs and searches work in the unit cube, and
rare-event and posterior sampling in standard normal space. `from_unit` and `from_normal` carry
their points to the inputs by the isoprobabilistic transform.

Under constraints, the distribution is that of uniform points in the part of the cube where `depth`
is at least zero. A linear equality is met by computing one input from the others. That input keeps
its axis, as the random height of a rejection test against its marginal's density.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError, listed
from emulator.design import methods
from emulator.design.constraints import Constraints
from emulator.design.digits import shortened
from emulator.design.equalities import Elimination, eliminate
from emulator.design.marginals import Variable
from emulator.design.region import Region, find_region, volume_error
from emulator.formulas import logic
from emulator.formulas.conditions import Levels, values_of
from emulator.numerics.arrays import Array

# The share of the cube that the constraints allow is measured on this many points.
PILOT_POINTS = 2**16
# With a smaller share, points come from Markov chains and not by rejection.
LEAST_SHARE_FOR_REJECTION = 1 / 256
# Rejection sampling tries at most this many values at a time.
MOST_VALUES_AT_ONCE = 2**24
# `redraw` makes this many plain tries, and then as many again in a shrinking interval.
REDRAWS = 40


class EmptyRegionError(EmulatorError):
    """No point could be found that meets the constraints."""


@dataclass(frozen=True, eq=False)
class InputDistribution:
    """Independent marginals, conditioned on meeting the constraints.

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

    Examples
    --------
    >>> box = {"a": Variable(min=0, max=1), "b": Variable(min=0, max=1)}
    >>> triangle = InputDistribution(box, Constraints(("a <= b",)))
    >>> X = triangle.given({"b": 0.25}).sample(100, np.random.default_rng(0))
    >>> bool(X[:, 0].max() <= 0.25), set(X[:, 1].tolist())
    (True, {0.25})
    """

    marginals: Mapping[str, Variable]
    constraints: Constraints = field(default_factory=Constraints)
    held: Mapping[str, float] = field(default_factory=dict)
    chosen: tuple[str, ...] = ()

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
    def dependent(self) -> set[str]:
        """The free inputs that a constraint ties to another free input."""
        groups = (condition.names & set(self.free) for condition in self.constraints.conditions)
        return {name for names in groups if len(names) > 1 for name in names}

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
        values = self.values(self.sample_marginals(512, np.random.default_rng(0)))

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

    def given(self, values: Mapping[str, float]) -> InputDistribution:
        """The conditional distribution with some inputs held at these `Coded` values.

        A constraint on held inputs alone says nothing of the free ones, and is dropped.
        """
        conditioned = replace(self, held={**self.held, **values})
        return conditioned.constraining(conditioned.free)

    def subject_to(self, constraints: Constraints) -> InputDistribution:
        """The same marginals under other constraints."""
        return replace(self, constraints=constraints)

    def constraining(self, names: Collection[str]) -> InputDistribution:
        """This distribution with only the constraints that mention some of these inputs."""
        return replace(self, constraints=self.constraints.involving(names))

    def restricted_to(self, names: Sequence[str]) -> InputDistribution:
        """Some of the inputs in the order given, with the constraints that mention no other."""
        return InputDistribution(
            {name: self.marginals[name] for name in names},
            self.constraints.apart_from(self.marginals.keys() - set(names)),
            {name: x for name, x in self.held.items() if name in names},
            tuple(name for name in self.chosen if name in names),
        )

    def choosing(self, names: Sequence[str]) -> InputDistribution:
        """This distribution with these inputs marked as the design variables."""
        return replace(self, chosen=tuple(names))

    def design_of(self, x: Array) -> dict[str, float]:
        """The `Coded` values of the design variables at one point (inputs,), by name."""
        return {name: float(x[k]) for k, name in enumerate(self.marginals) if self.is_chosen[k]}

    def from_unit(self, U: Array) -> Array:
        """Points whose free inputs are at quantiles U (points, free).

        An input that an equality solves for is computed instead, and kept within its range. The
        points may break the constraints.
        """
        return self._from_unit(U)[0]

    def from_normal(self, Z: Array) -> Array:
        """Points whose free inputs have the standard normal scores Z (points, free)."""
        from scipy.special import ndtr

        return self.from_unit(ndtr(Z))

    def to_unit(self, X: Array) -> Array:
        """The approximate inverse of `from_unit`: the free inputs' quantiles, (points, free).

        An integer or a level goes to the middle of the probabilities that give it.
        """
        columns = [self.marginals[name].cdf(X[:, self.names.index(name)]) for name in self.free]
        return np.column_stack(columns)

    def medians(self, count: int = 1) -> Array:
        """`count` copies of the point at which each free input is at its marginal's median."""
        return self.from_unit(np.full((count, len(self.free)), 0.5))

    def centre(self) -> Array:
        """A typical point (1, inputs) that meets the constraints: the medians, if they do.

        Otherwise the constrained inputs are at the mean of a sample, or at its nearest point.
        """
        x = self.medians()
        if self.allows(x).all() and not self.determined:
            return x
        U = self.sample_unit(1024, np.random.default_rng(0))
        middle = np.where(np.isin(self.free, self._constrained.free), U.mean(axis=0), 0.5)
        nearest = U[(((U - middle) / (U.std(axis=0) + 1e-300)) ** 2).sum(axis=1).argmin()]
        choices = self.from_unit(np.array([middle, nearest]))
        return choices[[self.allows(choices).argmax()]]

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
        is_possible = np.isfinite(self.log_density(X))
        for name, value in self.held.items():
            is_possible &= np.isclose(X[:, self.names.index(name)], value, rtol=1e-9, atol=0)
        return is_possible

    def log_density(self, X: Array) -> Array:
        """The free inputs' joint log density at each point; -inf where a constraint is broken.

        Under constraints it lacks the normalising constant, -log `allowed_fraction`.
        """
        total = np.zeros(len(X))
        for (name, marginal), x in zip(self.marginals.items(), X.T, strict=True):
            if name not in self.held:
                total += marginal.log_density(x)
        return np.where(self.allows(X), total, -np.inf)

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

    @property
    def allowed_fraction(self) -> float:
        """The share of the unit cube that lies within the distribution. It is an error if none.

        Without equalities, that is the probability that the marginals meet the constraints.
        """
        return self._region.volume if self.is_constrained else 1.0

    @property
    def allowed_fraction_error(self) -> float:
        """Roughly the relative standard error of `allowed_fraction`."""
        fraction = self.allowed_fraction
        if fraction >= LEAST_SHARE_FOR_REJECTION:
            return float(np.sqrt((1 - fraction) / (fraction * PILOT_POINTS)))
        return volume_error(fraction)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """`count` points from the distribution; see `sample_unit`."""
        return self.from_unit(self.sample_unit(count, rng))

    def sample_unit(self, count: int, rng: np.random.Generator) -> Array:
        """`count` points of the unit cube (count, free) whose inputs follow the distribution.

        They are the accepted points of scrambled Sobol sequences. If few would be accepted, the
        constrained inputs come from Markov chains instead. Raises `EmptyRegionError` if no point
        can be found.
        """
        axes = len(self.free)
        if self.allowed_fraction < LEAST_SHARE_FOR_REJECTION:
            U = methods.sobol_points(count, axes, rng)
            U[:, [self.free.index(name) for name in self._constrained.free]] = self._region.sample(
                count, rng
            )
            return U
        batch_size = count
        accepted: list[Array] = []
        while sum(map(len, accepted)) < count:
            U = methods.sobol_points(batch_size, axes, rng)
            accepted.append(U[self.depth(U) >= 0])
            batch_size = min(4 * batch_size, max(MOST_VALUES_AT_ONCE // axes, count))
        return np.vstack(accepted)[:count]

    def sample_pair(
        self, count: int, scrambles: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Two independent samples, A and B, for the pick-freeze estimators of Sobol indices.

        Each has `scrambles` x `count` points. For inputs that no constraint mentions, every block
        of `count` rows is one scrambled Sobol sequence that runs over A and B together.
        """
        size = 2 * len(self.free)
        U = np.vstack([methods.sobol_points(count, size, rng) for _ in range(scrambles)])
        halves = np.hsplit(U, 2)
        if self.is_constrained:
            part = self._constrained
            axes = [self.free.index(name) for name in part.free]
            for half in halves:
                half[:, axes] = rng.permutation(part.sample_unit(len(U), rng))
        A, B = map(self.from_unit, halves)
        return A, B

    def sample_marginals(self, count: int, rng: np.random.Generator) -> Array:
        """Plain Monte Carlo points from the marginals, which may break the constraints."""
        return self.from_unit(rng.random((count, len(self.free))))

    def redraw(self, X: Array, name: str, rng: np.random.Generator) -> Array:
        """Allowed points X, with one input drawn again from its distribution given the others.

        That is by rejection; or where the others leave it little room, by slice sampling's
        shrinkage (Neal 2003). An input that the others determine keeps its values.
        """
        X = X.copy()
        if name in self.determined:
            return X
        k = self.names.index(name)
        marginal = self.marginals[name]
        present = marginal.cdf(X[:, k])
        low = np.zeros(len(X))
        high = np.ones(len(X))
        rows = np.arange(len(X))
        for attempt in range(2 * REDRAWS):
            u = rng.uniform(low[rows], high[rows])
            tried = X[rows]
            tried[:, k] = marginal.inverse_cdf(u)
            is_allowed = self.allows(tried)
            X[rows[is_allowed]] = tried[is_allowed]
            if attempt >= REDRAWS:
                is_below = u < present[rows]
                low[rows[is_below]] = u[is_below]
                high[rows[~is_below]] = u[~is_below]
            rows = rows[~is_allowed]
            if not len(rows):
                break
        return X

    @staticmethod
    def resample_runs(runs: Array, count: int, rng: np.random.Generator, *, jointly: bool) -> Array:
        """`count` points from the empirical distribution of some runs (runs, inputs).

        `jointly` draws whole rows. Otherwise each input is drawn from its column independently.
        """
        if jointly:
            return runs[rng.integers(len(runs), size=count)]
        columns = np.arange(runs.shape[1])
        return runs[rng.integers(len(runs), size=(count, len(columns))), columns]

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

    def values(self, X: Array, outputs: Mapping[str, Array] | None = None) -> logic.Values:
        """What clauses are evaluated on: the constants, the columns of X, and any outputs."""
        values = values_of(self.namespace(X) | dict(outputs or {}), self.levels)
        return replace(values, exact=frozenset(outputs)) if outputs else values

    @cached_property
    def levels(self) -> Levels:
        """The levels of each categorical input and text constant, as a `Condition` needs them."""
        return self.constraints.levels(self._input_levels)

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
            if not self.marginals[name].is_discrete and self.is_constrained
        }
        fixed = values_of(self.constraints.namespace((), np.empty(0)) | {**self.held}, self.levels)
        return eliminate(self.constraints.clause, spreads, fixed.numbers)

    @cached_property
    def _peak_log_weight(self) -> float:
        return sum(self.marginals[name].peak_log_density for name in self.solved)

    def _from_unit(self, U: Array) -> tuple[Array, Array]:
        """The points of `from_unit`, and how far the solved inputs overshot, in their ranges."""
        X = np.empty((len(U), len(self.marginals)), order="F")
        quantiles = dict(zip(self.free, U.T, strict=True))
        for k, (name, marginal) in enumerate(self.marginals.items()):
            X[:, k] = (
                self.held[name] if name in self.held else marginal.inverse_cdf(quantiles[name])
            )
        overshoot = np.zeros(len(U))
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
        X = self.sample_marginals(512, np.random.default_rng(0))
        return logic.scales_of(self.constraints.clause, self.values(X))

    @cached_property
    def _constrained(self) -> InputDistribution:
        """The distribution of just the inputs that the constraints mention, in order of name."""
        named = logic.names_of(self.constraints.clause) & self.marginals.keys()
        return replace(self.restricted_to(sorted(named)), chosen=())

    @cached_property
    def _region(self) -> Region:
        """The allowed part of the constrained inputs' cube."""
        part = self._constrained
        region = _search(_Keyed(repr(part), part))
        if not region.volume:
            texts = listed(map(repr, self.constraints.texts), 4)
            raise EmptyRegionError(
                f"no point could be found that meets {texts}. Look for limits that contradict each"
                " other or the ranges. An equality must be linear, and must not be within an `or`."
            )
        return region


@dataclass(frozen=True)
class _Keyed:
    """A distribution that is hashed and compared by a text that describes it in full."""

    key: str
    distribution: InputDistribution = field(compare=False)


@lru_cache(maxsize=16)
def _search(keyed: _Keyed) -> Region:
    """The allowed part of a distribution's cube: measured directly, or found in stages if small."""
    distribution = keyed.distribution
    axes = len(distribution.free)
    rng = np.random.default_rng(0)
    count = min(PILOT_POINTS, MOST_VALUES_AT_ONCE // (axes + 1))
    U = methods.sobol_points(count, axes, rng) if axes else np.empty((1, 0))
    share = float(np.mean(distribution.depth(U) >= 0))
    if share >= LEAST_SHARE_FOR_REJECTION or not axes:
        return Region(distribution.depth, share, U[:0])
    if distribution.unsolved_equalities:
        # Only its tolerance would give such a region any volume.
        return Region(distribution.depth, 0.0, U[:0])
    ways = logic.alternatives(distribution.constraints.clause)
    pieces = [partial(distribution._depth, way) for way in ways]
    return find_region(distribution.depth, pieces, axes, rng)
