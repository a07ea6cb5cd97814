"""Finding where a rare event happens, and sampling those places so that it can be measured."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from emulator.analysis.risk.event import Event, WeightedSample
from emulator.analysis.risk.importance_sampling import BATCHES, importance_sample
from emulator.design.subset_simulation import ANY_SHAPE, EDGE, Chains, Stage, crank_nicolson
from emulator.numerics.arrays import Array, evenly_spaced_rows

# The search for an event is given up at this probability.
RAREST = 1e-10
STAGE_POINTS = 1000
CLOUD_POINTS = 200
# Scaled-sigma sampling draws this many normal scores, at this many times their usual sd.
WIDE_POINTS = 2000
WIDE_SD = 3.0
# Where the stages themselves measure an event, a chain may take this many rounds of moves to mix.
PATIENCE = 12
# Importance sampling is used where the constraints allow at least this share of the cube.
LEAST_ALLOWED_FRACTION = 0.02


class Search(NamedTuple):
    """The outcome of looking for an event.

    Attributes
    ----------
    clouds
        Sets of points (points, axes), each about a place where it happens or comes nearest to it.
    unexplored
        The probability that may hide on plateaus, where a search had no slope to follow.
    """

    clouds: list[Array]
    unexplored: float


def is_roomy(event: Event) -> bool:
    """Whether the constraints leave room for normal proposals, as importance sampling needs."""
    return event.distribution.allowed_fraction >= LEAST_ALLOWED_FRACTION


def search(
    event: Event,
    quantiles: Sequence[float],
    rng: np.random.Generator,
    tail: float | None = None,
) -> Search:
    """Look for each way in which an event happens, at some `quantiles` of the emulator's error.

    Each is sought by subset simulation, which follows the margin's slope and so can be misled.
    The runs and a wide sample are therefore searched too. With `tail`, the aim is the margin's
    upper tail of that probability, whether or not the event happens there.
    """
    clouds = []
    unexplored = 0.0
    for way in event.ways:
        for quantile in quantiles:
            chains = Chains(partial(event.score, way, quantile), (crank_nicolson,), rng)
            *_, last = _stages(chains.climb(event.plain_sample(STAGE_POINTS, rng), 1), tail)
            clouds.append(last.U[evenly_spaced_rows(last.passing, CLOUD_POINTS)])
            unexplored = max(unexplored, _unexplored(last))
    far = _cloud_from_afar(event, rng)
    return Search([*clouds, far] if len(far) else clouds, unexplored)


def sample_near(
    event: Event, clouds: Sequence[Array], count: int, rng: np.random.Generator
) -> WeightedSample:
    """An importance sample about some clouds, of up to `count` points within the constraints."""
    sample = importance_sample(clouds, count, rng)
    kept = event.is_possible(sample.U)
    weights = sample.weights[kept] / event.distribution.allowed_fraction
    return WeightedSample(sample.U[kept], weights, sample.batch[kept])


def sample_by_stages(
    event: Event, count: int, rng: np.random.Generator, tail: float | None = None
) -> tuple[WeightedSample, float]:
    """A sample of all the stages of subset simulation, and `Search.unexplored`.

    Each stage stands for the points that reach it and go no further. This is less precise than
    importance sampling, but it suits a region or an event of any shape. Each way of happening is
    climbed by itself, and stands for the points at which it is the nearest way.
    """
    size = max(count // (2 * BATCHES), 250)
    ways = event.ways
    starts = np.split(event.plain_sample(BATCHES * size, rng), BATCHES)
    parts = []
    unexplored = 0.0
    for k, way in enumerate(ways):
        for batch, start in enumerate(starts):
            chains = Chains(partial(event.score, way, 0.5), ANY_SHAPE, rng)
            stages = list(_stages(chains.climb(start, len(ANY_SHAPE), PATIENCE), tail))
            unexplored = max(unexplored, _unexplored(stages[-1]))
            U, weights = _strata(stages)
            if len(ways) > 1:
                margins = [event.score(other, 0.5, U)[:, 0] for other in ways]
                is_nearest = np.argmax(margins, axis=0) == k
                U = U[is_nearest]
                weights = weights[is_nearest]
            parts.append((U, weights / BATCHES, np.full(len(U), batch)))
    return WeightedSample(*map(np.concatenate, zip(*parts, strict=True))), unexplored


def _stages(climb: Iterator[Stage], tail: float | None) -> Iterator[Stage]:
    """The stages of a search, up to the first whose best points are in the event or the `tail`."""
    for stage in climb:
        yield stage
        next_probability = stage.probability * stage.passing / len(stage.U)
        has_arrived = tail is None and stage.scores[stage.passing - 1, 0] >= 0
        if has_arrived or next_probability < (tail or RAREST):
            return


def _unexplored(last: Stage) -> float:
    """If a search ended on a plateau short of the event, the most probability that it can hide.

    By the rule of three, what none of n points shows has a share of under 3 / n.
    """
    is_stalled = last.passing == len(last.U) and last.scores[0, 0] < 0
    return 3 * last.probability / len(last.U) if is_stalled else 0.0


def _strata(stages: Sequence[Stage]) -> tuple[Array, Array]:
    """Each stage's points that do not reach the next, and the probability that each stands for."""
    parts = [stage.U[stage.passing :] for stage in stages[:-1]] + [stages[-1].U]
    weights = [
        np.full(len(part), stage.probability / len(stage.U))
        for part, stage in zip(parts, stages, strict=True)
    ]
    return np.vstack(parts), np.concatenate(weights)


def _cloud_from_afar(event: Event, rng: np.random.Generator) -> Array:
    """Likely points of the event, reached from any runs and far-flung points at which it happens.

    The far points are those of scaled-sigma sampling (Sun and others 2015). They need no slope.
    """
    runs = event.limit_state.whole.X
    wide = ndtr(WIDE_SD * rng.standard_normal((WIDE_POINTS, event.axes))).clip(EDGE, 1 - EDGE)
    U = np.vstack([event.at_inputs(runs[evenly_spaced_rows(len(runs), WIDE_POINTS)]), wide])

    def score(points: Array) -> Array:
        return event.score(event.limit_state.clause, 0.5, points)[:, :1]

    U = U[score(U)[:, 0] >= 0]
    if not len(U):
        return U
    U = U[np.resize(evenly_spaced_rows(len(U), CLOUD_POINTS), CLOUD_POINTS)]
    level = np.zeros(1)
    return Chains(score, (crank_nicolson,), rng).walk(U, np.zeros((len(U), 1)), level, 25)[0]
