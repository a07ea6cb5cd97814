"""`InputDistribution`: the joint distribution of a simulator's inputs. Nothing else draws inputs.

It adds conditioning and sampling to the `InputSpace`, which maps the unit cube to the inputs.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from emulator.checks.errors import EmulatorError, listed
from emulator.design import conditional, methods
from emulator.design.constraints import Constraints
from emulator.design.dependence.copula import Correlations
from emulator.design.region import Region, find_region, volume_error
from emulator.design.space import InputSpace
from emulator.formulas import logic
from emulator.numerics.arrays import Array

# The share of the cube that the constraints allow is measured on this many points.
PILOT_POINTS = 2**16
# With a smaller share, points come from Markov chains and not by rejection.
LEAST_SHARE_FOR_REJECTION = 1 / 256
# Rejection sampling tries at most this many values at a time.
MOST_VALUES_AT_ONCE = 2**24


class EmptyRegionError(EmulatorError):
    """No point could be found that meets the constraints."""


@dataclass(frozen=True, eq=False)
class InputDistribution(InputSpace):
    """Marginals and their dependence, conditioned on meeting the constraints.

    Examples
    --------
    >>> from emulator.design.marginals import Variable
    >>> box = {"a": Variable(min=0, max=1), "b": Variable(min=0, max=1)}
    >>> triangle = InputDistribution(box, Constraints(("a <= b",)))
    >>> X = triangle.given({"b": 0.25}).sample(100, np.random.default_rng(0))
    >>> bool(X[:, 0].max() <= 0.25), set(X[:, 1].tolist())
    (True, {0.25})
    """

    @property
    def checks(self) -> dict[str, Callable[[], None]]:
        """What refuses an impossible distribution, by the key of the study that is at fault."""
        return {"correlations": self._check_correlations, "constraints": self._check_tolerances}

    def _check_correlations(self) -> None:
        """Refuse correlations that these inputs cannot have."""
        if not self.correlations:
            return
        self._transform.check()
        if self.correlated.intersection(self.toleranced):
            self.built_at(self.choosing(self.toleranced).design_of(self.medians()[0]))
        if tied := sorted(self.determined & self.correlated):
            raise EmulatorError(
                f"{tied[0]} is in an equality constraint, which sets its dependence. Remove one."
            )

    def _check_tolerances(self) -> None:
        """Refuse a tolerance on an input that a linear equality ties to others."""
        if self.toleranced and (tied := sorted(self.determined.intersection(self.toleranced))):
            raise EmulatorError(
                f"{tied[0]} has a tolerance, but every run keeps to an equality on it, so none"
                " could show what its scatter does. Remove the one or the other."
            )

    def given(self, values: Mapping[str, float]) -> InputDistribution:
        """The conditional distribution with some inputs held at these `Coded` values.

        A constraint on held inputs alone says nothing of the free ones, and is dropped.
        """
        conditioned = replace(self, held={**self.held, **values})
        conditioned = conditioned.constraining(conditioned.free)
        conditioned._transform.check()
        return conditioned

    def built_at(self, values: Mapping[str, float]) -> InputDistribution:
        """`given`, except that an input with a tolerance scatters about its value.

        A constraint on these inputs alone is one on their nominal values, and is dropped.
        """
        nominal = {name: x for name, x in values.items() if name in self.toleranced}
        scattering = {name: self.marginals[name].about(x) for name, x in nominal.items()}
        built = replace(
            self.constraining(set(self.free) - set(values)),
            marginals={**self.marginals, **scattering},
            nominal={**self.nominal, **nominal},
        )
        return built.given({name: x for name, x in values.items() if name not in nominal})

    def for_runs(self, *, into_tails: bool = False) -> InputDistribution:
        """The distribution by which runs are placed: evenly over any span or tolerance's reach.

        With `into_tails`, the other inputs reach far into their distributions' tails.
        """
        marginals = {name: marginal.for_runs() for name, marginal in self.marginals.items()}
        kept = [name for name in self.names if marginals[name] is self.marginals[name]]
        if len(kept) == len(marginals) and not into_tails:
            return self
        correlations = self._correlations_among(kept)
        return replace(self, marginals=marginals, correlations=correlations, is_widened=into_tails)

    def for_choosing(self) -> InputDistribution:
        """The inputs as a search picks them: exactly, each by itself, and anywhere in its range."""
        marginals = {
            name: marginal.over(*marginal.ends) if marginal.samples else marginal.exact()
            for name, marginal in self.marginals.items()
        }
        return replace(self, marginals=marginals, correlations=())

    def subject_to(self, constraints: Constraints) -> InputDistribution:
        """The same marginals under other constraints."""
        return replace(self, constraints=constraints)

    def constraining(self, names: Collection[str]) -> InputDistribution:
        """This distribution with only the constraints that mention some of these inputs."""
        return replace(self, constraints=self.constraints.involving(names))

    def restricted_to(self, names: Sequence[str]) -> InputDistribution:
        """Some of the inputs in the order given, with the constraints that mention no other."""
        return replace(
            self,
            marginals={name: self.marginals[name] for name in names},
            constraints=self.constraints.apart_from(self.marginals.keys() - set(names)),
            held={name: x for name, x in self.held.items() if name in names},
            chosen=tuple(name for name in self.chosen if name in names),
            correlations=self._correlations_among(names),
            nominal={name: x for name, x in self.nominal.items() if name in names},
        )

    def choosing(self, names: Sequence[str]) -> InputDistribution:
        """This distribution with these inputs marked as the design variables."""
        return replace(self, chosen=tuple(names))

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
        """Plain Monte Carlo points, which may break the constraints."""
        return self.from_unit(rng.random((count, len(self.free))))

    def redraw(self, X: Array, fresh: Array, is_drawn: Array, rng: np.random.Generator) -> Array:
        """Points X of the distribution, with some inputs drawn again given the others.

        `is_drawn` is a mask of those, (inputs,) or (points, inputs). `fresh` is an independent
        sample, whose values are taken as they are wherever nothing that is kept bears on them.
        """
        is_drawn = np.broadcast_to(is_drawn, X.shape)
        result = np.where(is_drawn, fresh, X)
        for block in self._block_distributions:
            columns = [self.names.index(name) for name in block.names]
            masks, group = np.unique(is_drawn[:, columns], axis=0, return_inverse=True)
            for k, mask in enumerate(masks):
                if mask.any() and not mask.all():
                    cells = np.ix_(group == k, columns)
                    result[cells] = block._redraw_some(X[cells], fresh[cells], mask, rng)
        return result

    @staticmethod
    def resample_runs(runs: Array, count: int, rng: np.random.Generator, *, jointly: bool) -> Array:
        """`count` points from the empirical distribution of some runs (runs, inputs).

        `jointly` draws whole rows. Otherwise each input is drawn from its column independently.
        """
        if jointly:
            return runs[rng.integers(len(runs), size=count)]
        columns = np.arange(runs.shape[1])
        return runs[rng.integers(len(runs), size=(count, len(columns))), columns]

    @cached_property
    def _constrained(self) -> InputDistribution:
        """The distribution of the inputs that the constraints bear on, in order of name."""
        named = logic.names_of(self.constraints.clause) & self.marginals.keys()
        return replace(self.restricted_to(self._with_coupled(named)), chosen=())

    def _with_coupled(self, names: Collection[str]) -> list[str]:
        """Some inputs, and all that correlations or tables tie them to, in order of name."""
        groups = (group for group in self._coupled if not group.isdisjoint(names))
        return sorted(set(names).union(*groups))

    def _correlations_among(self, names: Collection[str]) -> Correlations:
        return tuple(pair for pair in self.correlations if pair[0] in names and pair[1] in names)

    @cached_property
    def _block_distributions(self) -> list[InputDistribution]:
        """The distribution of each of `blocks`. It needs a distribution with no held inputs."""
        assert not self.held
        return [self.restricted_to(names) for names in self.blocks]

    @cached_property
    def _neighbours(self) -> conditional.Neighbours:
        return conditional.Neighbours(self, self.sample(conditional.POOL, np.random.default_rng(0)))

    def _redraw_some(
        self, X: Array, fresh: Array, is_drawn: Array, rng: np.random.Generator
    ) -> Array:
        """`redraw`, where this distribution is one block, and all points share a mask (inputs,)."""
        copula = self._transform.copula
        if copula and not self.is_constrained:
            U = np.full(X.shape, 0.5)
            U[:, is_drawn] = copula.redrawn(X, fresh, ~is_drawn)
            return np.where(is_drawn, self._transform.at_quantiles(U), X)
        name = self.names[int(is_drawn.argmax())]
        if is_drawn.sum() == 1 and name in self.determined:
            return X
        if is_drawn.sum() == 1 and not any(name in group for group in self._coupled):
            return conditional.by_rejection(self, X, name, rng)
        return self._neighbours.redraw(X, is_drawn, rng)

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
