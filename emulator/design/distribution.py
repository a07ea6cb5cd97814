"""`InputDistribution`: the joint distribution of a simulator's inputs. Nothing else draws inputs.

Points are `Coded` values (points, inputs). Designs and searches work in the unit cube, and
rare-event and posterior sampling in standard normal space. `from_unit` and `from_normal` carry
their points to the inputs by the isoprobabilistic transform.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError, listed
from emulator.design import methods
from emulator.design.constraints import Constraints
from emulator.design.digits import shortened
from emulator.design.marginals import Variable
from emulator.formulas.conditions import Levels
from emulator.numerics.arrays import Array

# Rejection sampling gives up after this many points, or this many values, if none is accepted.
MOST_POINTS_TRIED = 2**18
MOST_VALUES_TRIED = 2**24
# While it still accepts some, it goes on to this many tries for each point that is wanted.
TRIES_PER_POINT = 200
# The most times that `redraw` draws a point again.
REDRAWS = 500
# `to_unit` inverts each marginal's quantile function on a grid of this many probabilities.
INVERSION_GRID = 4096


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

    def given(self, values: Mapping[str, float]) -> InputDistribution:
        """The conditional distribution with some inputs held at these `Coded` values.

        A constraint on held inputs alone says nothing of the free ones, and is dropped.
        """
        conditioned = replace(self, held={**self.held, **values})
        return conditioned.constraining(conditioned.free)

    def constraining(self, names: Collection[str]) -> InputDistribution:
        """This distribution with only the constraints that mention some of these inputs."""
        return replace(self, constraints=self.constraints.involving(names))

    def restricted_to(self, names: Sequence[str]) -> InputDistribution:
        """Some of the inputs in the order given, with the constraints that mention no other."""
        others = self.constraints.involving(self.marginals.keys() - set(names)).texts
        texts = tuple(text for text in self.constraints.texts if text not in others)
        return InputDistribution(
            {name: self.marginals[name] for name in names},
            replace(self.constraints, texts=texts),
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
        """Points whose free inputs are at quantiles U (points, free). Constraints are ignored."""
        quantiles = dict(zip(self.free, U.T, strict=True))
        columns = [
            np.full(len(U), self.held[name])
            if name in self.held
            else marginal.inverse_cdf(quantiles[name])
            for name, marginal in self.marginals.items()
        ]
        return np.column_stack(columns)

    def from_normal(self, Z: Array) -> Array:
        """Points whose free inputs have the standard normal scores Z (points, free)."""
        from scipy.special import ndtr

        return self.from_unit(ndtr(Z))

    def to_unit(self, X: Array) -> Array:
        """The approximate inverse of `from_unit`: the free inputs' quantiles, (points, free).

        An integer or a level goes to the middle of the probabilities that give it.
        """
        grid = (np.arange(INVERSION_GRID) + 0.5) / INVERSION_GRID
        columns = []
        for (name, marginal), x in zip(self.marginals.items(), X.T, strict=True):
            if name not in self.held:
                quantiles = marginal.inverse_cdf(grid)
                values, first, count = np.unique(quantiles, return_index=True, return_counts=True)
                columns.append(np.interp(x, values, (first + count / 2) / INVERSION_GRID))
        return np.column_stack(columns)

    def medians(self, count: int = 1) -> Array:
        """`count` copies of the point at which each free input is at its marginal's median."""
        return self.from_unit(np.full((count, len(self.free)), 0.5))

    def nominal_designs(self, U: Array) -> Array:
        """Runnable points with the design variables at quantiles U, and the others at medians."""
        return self.rounded(self.from_unit(np.where(self.is_chosen, U, 0.5)))

    def allows(self, X: Array) -> Array:
        """A mask of the points (..., inputs) that meet every constraint."""
        return self.constraints.allow(self._input_levels, X)

    def log_density(self, X: Array) -> Array:
        """The free inputs' joint log density at each point; -inf where a constraint is broken.

        Under constraints it lacks the normalising constant, -log `allowed_fraction`.
        """
        total = np.zeros(len(X))
        for (name, marginal), x in zip(self.marginals.items(), X.T, strict=True):
            if name not in self.held:
                total += marginal.log_density(x)
        return np.where(self.allows(X), total, -np.inf)

    def allowed_fraction(self, rng: np.random.Generator) -> float:
        """A Monte Carlo estimate of the probability that the marginals meet the constraints."""
        scores = rng.standard_normal((2**16, len(self.free)))
        return float(self.allows(self.from_normal(scores)).mean())

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """`count` quasi-Monte Carlo points that meet the constraints; see `sample_unit`."""
        return self.from_unit(self.sample_unit(count, rng))

    def sample_unit(self, count: int, rng: np.random.Generator) -> Array:
        """`count` points of the unit cube (count, free) whose inputs meet the constraints.

        They are the accepted points of scrambled Sobol sequences. Where too few are accepted,
        a random walk within the region spreads copies of those. If none is, that is an error.
        """
        usual_limit = min(MOST_POINTS_TRIED, MOST_VALUES_TRIED // len(self.free))
        limit = usual_limit
        batch_size = count
        tried = 0
        accepted: list[Array] = []
        while sum(map(len, accepted)) < count and tried < limit:
            U = methods.sobol_points(batch_size, len(self.free), rng)
            accepted.append(U[self.allows(self.from_unit(U))])
            tried += batch_size
            batch_size = min(4 * batch_size, max(usual_limit, count))
            limit = max(usual_limit, TRIES_PER_POINT * count) if len(accepted[-1]) else usual_limit
        U = np.vstack(accepted)[:count]
        if not len(U):
            raise EmulatorError(
                f"none of {tried:,} points tried meets"
                f" {listed(map(repr, self.constraints.texts), 4)}. Look for limits that contradict"
                " each other or the ranges. If the region is only tiny, narrow the ranges. An"
                " equality needs one input to be worked out from the others."
            )
        if len(U) < count:
            return self._random_walk(U[np.arange(count) % len(U)], rng)
        return U

    def sample_pair(
        self, count: int, scrambles: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Two independent samples, A and B, for the pick-freeze estimators of Sobol indices.

        Each has `scrambles` x `count` points. Without constraints, every block of `count` rows is
        one scrambled Sobol sequence that runs over A and B together.
        """
        size = 2 * len(self.free)
        U = np.vstack([methods.sobol_points(count, size, rng) for _ in range(scrambles)])
        if self.is_constrained:
            A, B = (rng.permutation(self.sample(len(U), rng)) for _ in range(2))
        else:
            A, B = map(self.from_unit, np.hsplit(U, 2))
        return A, B

    def sample_marginals(self, count: int, rng: np.random.Generator) -> Array:
        """Plain Monte Carlo points from the marginals, which may break the constraints."""
        return self.from_unit(rng.random((count, len(self.free))))

    def latin_hypercube(self, count: int, seed: np.random.SeedSequence) -> Array:
        """A plain Latin hypercube over the marginals, which may break the constraints."""
        return self.from_unit(methods.design("lhs", count, np.empty((0, len(self.free))), seed))

    def redraw(self, X: Array, redrawn: Array, rng: np.random.Generator) -> Array:
        """Mend the points that break a constraint, by rejection sampling of some of their inputs.

        `redrawn` (inputs,) is a mask of the inputs that may change. A point that is not mended
        within `REDRAWS` tries becomes NaN.
        """
        X = X.copy()
        broken = np.flatnonzero(~self.allows(X))
        for _ in range(REDRAWS):
            if not len(broken):
                break
            X[broken] = np.where(redrawn, self.sample_marginals(len(broken), rng), X[broken])
            broken = broken[~self.allows(X[broken])]
        X[broken] = np.nan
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
        """The constants and the columns of X by name, as a `Condition` is evaluated on them."""
        return self.constraints.namespace(self.marginals, X)

    @cached_property
    def levels(self) -> Levels:
        """The levels of each categorical input and text constant, as a `Condition` needs them."""
        return self.constraints.levels(self._input_levels)

    @cached_property
    def _input_levels(self) -> Levels:
        return {name: marginal.levels or () for name, marginal in self.marginals.items()}

    def _random_walk(self, U: Array, rng: np.random.Generator) -> Array:
        """Allowed points of the unit cube after 300 Metropolis steps, of sizes 0.3 to 1e-4."""
        for step in np.tile(np.geomspace(0.3, 1e-4, 10), 30):
            proposed = U + step * rng.standard_normal(U.shape) * (rng.random(U.shape) < 0.5)
            accepted = ((proposed > 0) & (proposed < 1)).all(axis=1)
            accepted[accepted] = self.allows(self.from_unit(proposed[accepted]))
            U[accepted] = proposed[accepted]
        return U
