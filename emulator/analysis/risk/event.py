"""An event whose probability is wanted, as a function of points of the unit cube."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from emulator.analysis.common.limit_state import LARGEST_MARGIN, LimitState, quantile_of_draws
from emulator.design.distribution import InputDistribution
from emulator.formulas import logic
from emulator.formulas.conditions import Condition
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array


class WeightedSample(NamedTuple):
    """Points of an event's cube, whose weights over any set sum to an estimate of its probability.

    Attributes
    ----------
    U, weights
        (points, axes) and (points,).
    batch
        (points,): which of several independent replicates each point belongs to.
    piece, piece_errors
        If the region is in pieces: the one (points,) that each point is in, and the relative
        standard error (pieces,) of each one's probability.
    """

    U: Array
    weights: Array
    batch: Array
    piece: Array | None = None
    piece_errors: Array | None = None

    def standard_error(self, is_counted: Array) -> float:
        """The sampling error of the probability of the points in a mask.

        It is the larger of the replicates' estimate, which is itself rough, and that for
        independent points, which is too small for Markov chains.
        """
        terms = self.weights * is_counted
        batches = int(self.batch.max()) + 1
        between_batches = np.bincount(self.batch, terms, batches).std(ddof=1) * batches**0.5
        error = max(between_batches, terms.std() * len(terms) ** 0.5)
        if self.piece is None or self.piece_errors is None:
            return float(error)
        by_share = np.bincount(self.piece, terms - self.weights * terms.sum())
        return float(np.hypot(error, np.linalg.norm(by_share * self.piece_errors)))


@dataclass(frozen=True, eq=False)
class Event:
    """That a condition holds, as the free inputs and the simulator's random noise scatter.

    Its points U are in a unit cube, with an axis for each free input and then one for each source
    of noise. Its margins are at least zero where it happens, and never NaN.

    Attributes
    ----------
    limit_state
        The condition.
    distribution
        The inputs, some of which may be held.
    includes_undefined
        Whether it also happens where the condition is undefined, as a limit's failure does.
    """

    limit_state: LimitState
    distribution: InputDistribution
    includes_undefined: bool = False

    @classmethod
    def of(
        cls,
        surrogate: Surrogate,
        distribution: InputDistribution,
        condition: str,
        held: Mapping[str, float],
    ) -> Event:
        """The event that `condition` is true, with some inputs `held` at `Coded` values.

        One that has a tolerance scatters about its value.
        """
        limit_state = LimitState(surrogate, distribution, Condition(condition).clause)
        return cls(limit_state, distribution.built_at(held))

    def opposite(self) -> Event:
        """The event that this one does not happen."""
        limit_state = replace(self.limit_state, clause=logic.negated(self.limit_state.clause))
        return Event(limit_state, self.distribution, not self.includes_undefined)

    @property
    def axes(self) -> int:
        """The dimension of the cube."""
        return len(self.distribution.free) + self.limit_state.output_draws.noise_axes

    @property
    def ways(self) -> list[logic.Clause]:
        """The alternative ways in which it can happen, such as a system's modes of failure."""
        return logic.alternatives(self.limit_state.clause)

    def plain_sample(self, count: int, rng: np.random.Generator) -> Array:
        """Points (count, axes) of equal weight."""
        inputs = self.distribution.sample_unit(count, rng)
        return np.hstack([inputs, rng.random((count, self.axes - inputs.shape[1]))])

    def inputs(self, U: Array) -> Array:
        """The `Coded` inputs (points, inputs) at points of the cube."""
        return self.distribution.from_unit(U[:, : len(self.distribution.free)])

    def noise(self, U: Array) -> Array:
        """The normal scores (points, sources) of the noise at points of the cube."""
        return ndtri(U[:, len(self.distribution.free) :])

    def at_inputs(self, X: Array) -> Array:
        """The points of the cube with the free inputs of X, and no noise."""
        inputs = self.distribution.to_unit(X)
        return np.hstack([inputs, np.full((len(X), self.axes - inputs.shape[1]), 0.5)])

    def is_possible(self, U: Array) -> Array:
        """A mask of the points that lie within the inputs' distribution."""
        return self.distribution.depth(U[:, : len(self.distribution.free)]) >= 0

    def defined(self, margins: Array) -> Array:
        """Margins of the condition, with ±`LARGEST_MARGIN` in place of NaN."""
        undefined = LARGEST_MARGIN if self.includes_undefined else -LARGEST_MARGIN
        return np.where(np.isnan(margins), undefined, margins)

    def central(self, U: Array) -> Array:
        """The margin (points,) if the emulator has no error."""
        return self.defined(self.limit_state.central(self.inputs(U), self.noise(U)))

    def draws(self, U: Array) -> Array:
        """The margin (1 + draws, points) under the emulator's error: first with none."""
        return self.defined(self.limit_state.draws(self.inputs(U), self.noise(U)))

    def score(self, way: logic.Clause, quantile: float, U: Array) -> Array:
        """What a search for one `way` of happening climbs: (points, keys), NaN where impossible.

        The first key is that way's margin, at a `quantile` of the emulator's error. An output on
        its floor gives no slope to follow, so a second key is the margin with no floors.
        """
        limit_state = self.limit_state
        draws = limit_state.output_draws
        has_bounds = limit_state.surrogate.bounds is not None
        scores = np.full((len(U), 1 + has_bounds), np.nan)
        is_possible = self.is_possible(U)
        if not is_possible.any():
            return scores
        X = self.inputs(U[is_possible])
        noise = self.noise(U[is_possible])
        if quantile == 0.5:
            uncut = draws.central(X, noise, cut=False)[None]
        else:
            uncut = draws.pointwise(X, noise, cut=False)
        for key, Y in enumerate([draws.cut(uncut), uncut] if has_bounds else [uncut]):
            margins = self.defined(limit_state.margin(X, Y, way))
            scores[is_possible, key] = quantile_of_draws(margins, quantile)
        return scores
