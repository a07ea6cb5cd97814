"""The part of a prior where a function is at most a level: its probability, and a sample of it.

It is found by subset simulation (Au and Beck 2001), and then measured by importance sampling.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from emulator.design.methods import sobol_points
from emulator.gp.inference.proposals import Mixture, Moves
from emulator.gp.inference.warm_up import LogDensity
from emulator.numerics.arrays import Array
from emulator.numerics.progress import Progress

# Each stage keeps this share of the points.
STAGE_SHARE = 0.15
MOST_STAGES = 40
# A stage's moves stop once the points' mean correlation with their starts is about this. The last
# stage gives the sample, so it goes on for longer.
GREATEST_CORRELATION = 0.4
LAST_CORRELATION = 0.1
MOST_STEPS = 12
# Importance sampling gives the share if its effective sample size is at least this.
FEWEST_EFFECTIVE = 150


@dataclass(frozen=True, eq=False)
class LevelSet:
    """The points at which a function is at most some level.

    Attributes
    ----------
    share
        Their prior probability. It is zero if none was found.
    points
        (n, d): distinct draws from the prior, given that they are among them; in random order.
    best, least
        The point (d,) with the least value that was seen, and that value.
    """

    share: float
    points: Array
    best: Array
    least: float


def find_level_set(
    function: Callable[[Array], Array],
    level: float,
    draws: Array,
    rng: np.random.Generator,
    *,
    size: int,
    log_prior: LogDensity | None,
    hints: Array,
    progress: Progress,
) -> LevelSet:
    """Find where a function of points (n, d) is at most `level`, from some `draws` of the prior.

    The sample has at most `size` points. `log_prior` is None for a standard normal prior. If the
    stages end in a local minimum above the level, any `hints` (n, d) below it are followed instead.
    """
    walk = _Walk(function, log_prior or _log_normal, rng, progress)
    points = draws
    values = function(points)
    share = 1.0
    reached = np.inf
    for stage in range(1, MOST_STAGES + 1):
        is_within = values <= level
        if stage == 1 and is_within.sum() >= size:
            return _found(float(is_within.mean()), points[is_within], values[is_within], size, rng)
        kept = max(int(STAGE_SHARE * min(size, len(values))), 1)
        lower = max(level, _value_below(values, kept, reached))
        # At this pace, the level would never be reached.
        if (reached - lower) * (10 + 2 * points.shape[1]) < lower - level:
            break
        reached = lower
        rows = np.flatnonzero(values <= reached)
        share *= len(rows) / len(values)
        rows = np.sort(np.resize(rng.permutation(rows), size))
        correlation = LAST_CORRELATION if reached == level else GREATEST_CORRELATION
        points, values = walk.spread(points[rows], values[rows], reached, correlation)
        if reached == level:
            break
    if reached > level and len(hints):
        hints = hints[:size]
        of_hints = function(hints)
        if of_hints.min() < values.min():
            rows = np.flatnonzero(of_hints <= max(level, of_hints.min()))
            rows = np.sort(np.resize(rows, size))
            points, values = hints[rows], of_hints[rows]
            share = 0.0
            for _ in range(3 if values[0] <= level else 0):
                points, values = walk.spread(points, values, level, LAST_CORRELATION)
    is_within = values <= level
    if not is_within.any():
        return LevelSet(0.0, points[:0], points[values.argmin()], float(values.min()))
    share *= is_within.mean()
    if not log_prior:
        weights = _importance_weights(function, level, points[is_within], 2 * size, rng)
        if not share or weights.sum() ** 2 > FEWEST_EFFECTIVE * (weights @ weights):
            share = min(weights.mean(), 1.0)
    return _found(float(share), points[is_within], values[is_within], size, rng)


def _log_normal(points: Array) -> Array:
    """The standard normal log density, less a constant."""
    return -(points**2).sum(axis=1) / 2


def _value_below(values: Array, count: int, ceiling: float) -> float:
    """The `count`-th least value; or if a tie makes that the `ceiling`, the next below, if any."""
    below = np.sort(values[values < ceiling])[:count]
    return float(below[-1]) if len(below) else ceiling


def _found(
    share: float, points: Array, values: Array, size: int, rng: np.random.Generator
) -> LevelSet:
    """The set with this share, whose sample is at most `size` of these points."""
    sample = rng.permutation(np.unique(points, axis=0))[:size]
    return LevelSet(share, sample, points[values.argmin()], float(values.min()))


def _importance_weights(
    function: Callable[[Array], Array],
    level: float,
    sample: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Weights (count,) whose mean is the standard normal probability of the set near a sample."""
    mixture = Mixture.fitted(sample)
    d = sample.shape[1]
    points = mixture.from_unit(sobol_points(count, d + 2, rng))
    log_prior = _log_normal(points) - d / 2 * np.log(2 * np.pi)
    log_weights = log_prior - mixture.log_density(points) - mixture.log_normaliser
    return np.where(function(points) <= level, np.exp(log_weights), 0)


@dataclass(eq=False)
class _Walk:
    """Metropolis-Hastings moves that keep to the prior below a level, tuned from stage to stage."""

    function: Callable[[Array], Array]
    log_prior: LogDensity
    rng: np.random.Generator
    progress: Progress
    moves: Moves | None = None

    def spread(
        self, points: Array, values: Array, level: float, greatest_correlation: float
    ) -> tuple[Array, Array]:
        """Points and their values, moved until they have all but forgotten where they started."""
        mixture = Mixture.fitted(points)
        moves = replace(self.moves, mixture=mixture) if self.moves else Moves(mixture)
        log_prior = self.log_prior(points)
        correlation = np.ones(len(points))
        for _ in range(MOST_STEPS):
            self.progress.update(None, f"down to an implausibility of {level:.3g}")
            proposal = moves.propose(points, self.rng)
            proposed_prior = self.log_prior(proposal.points)
            accepted = proposal.accepts(proposed_prior, log_prior, self.rng)
            proposed = np.full(len(points), np.inf)
            if accepted.any():
                proposed[accepted] = self.function(proposal.points[accepted])
            accepted &= proposed <= level
            points = np.where(accepted[:, None], proposal.points, points)
            values = np.where(accepted, proposed, values)
            log_prior = np.where(accepted, proposed_prior, log_prior)
            moves = moves.tuned(proposal, accepted)
            correlation[accepted] *= np.sqrt(1 - proposal.steps[accepted] ** 2)
            if correlation.mean() < greatest_correlation:
                break
        self.moves = moves
        return points, values
