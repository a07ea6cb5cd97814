"""The probability of failure, or of any other event, under an emulator.

A search finds where the event happens, and a weighted sample then measures it. The interval allows
for both the sampling error and the emulator's error.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from emulator.analysis.risk.event import Event, WeightedSample
from emulator.analysis.risk.importance_sampling import BATCHES
from emulator.analysis.risk.search import RAREST, is_roomy, sample_by_stages, sample_near, search
from emulator.design.distribution import EmptyRegionError
from emulator.numerics.arrays import Array

SAMPLES = 2**15
# An importance sample with a larger relative error than this has missed the event's shape.
LARGEST_SAMPLING_ERROR = 0.1
# Joint draws of the emulator are made at this many of the points whose outcome is in doubt.
JOINT_POINTS = 600
JOINT_DRAWS = 400
# Erring to one side everywhere is extreme, so this share of such draws is cut from each end.
ONE_SIDED_TAIL = 0.075
# A 95% interval reaches this many standard errors to each side.
STANDARD_ERRORS = float(stdtrit(BATCHES - 1, 0.975))


@dataclass(frozen=True, eq=False)
class Estimate:
    """An event's probability, and the sample that measured it.

    Attributes
    ----------
    probability, lower, upper
        The estimate, and the ends of its 95% interval.
    sampling_error
        The estimate's standard error, with no allowance for the emulator's error.
    sample, happens
        The sample, and a mask (1 + draws, points) of where the event happens: first if the emulator
        has no error, and then under each pointwise draw of its error.
    stalled
        Whether the event was not found, and the search could not show it to be rarer than `upper`.
    """

    probability: float
    lower: float
    upper: float
    sampling_error: float
    sample: WeightedSample
    happens: Array
    stalled: bool


def estimate_probability(event: Event, rng: np.random.Generator, count: int = SAMPLES) -> Estimate:
    """An event's probability, from a sample of about `count` points.

    A likely event is measured by its opposite, so that both are as sharp.
    """
    if not is_likely(event, rng):
        return _estimate_unlikely(event, rng, count)
    opposite = _estimate_unlikely(event.opposite(), rng, count)
    return replace(
        opposite,
        probability=1 - opposite.probability,
        lower=1 - opposite.upper,
        upper=1 - opposite.lower,
        happens=~opposite.happens,
    )


def is_likely(event: Event, rng: np.random.Generator) -> bool:
    """Whether an event happens at most points of a small plain sample."""
    return bool(np.mean(event.central(event.plain_sample(512, rng)) >= 0) > 0.5)


def sample_event(
    event: Event, count: int, rng: np.random.Generator
) -> tuple[WeightedSample, float]:
    """A weighted sample about where an event happens or may happen, and `Search.unexplored`.

    Each piece of the region is sampled by itself, as the event may lie in one that is a tiny share
    of the whole.
    """
    constraints = event.distribution.constraints.pieces()
    pieces = []
    for piece in map(event.distribution.subject_to, constraints if len(constraints) > 1 else ()):
        with contextlib.suppress(EmptyRegionError):
            pieces.append((piece, piece.allowed_fraction))
    if len(pieces) < 2:
        return _sample_piece(event, count, rng)
    total = sum(volume for _, volume in pieces)
    parts = []
    unexplored = 0.0
    for k, (piece, volume) in enumerate(pieces):
        sample, hidden = _sample_piece(replace(event, distribution=piece), count, rng)
        unexplored += hidden * volume / total
        weights = sample.weights * volume / total
        parts.append((sample.U, weights, sample.batch, np.full(len(weights), k)))
    U, weights, batch, piece_of_point = map(np.concatenate, zip(*parts, strict=True))
    errors = np.array([piece.allowed_fraction_error for piece, _ in pieces])
    return WeightedSample(U, weights, batch, piece_of_point, errors), unexplored


def _sample_piece(
    event: Event, count: int, rng: np.random.Generator
) -> tuple[WeightedSample, float]:
    """`sample_event`, for a region that is taken whole.

    It is an importance sample; or if that cannot measure the event, one by subset simulation.
    """
    if is_roomy(event):
        found = search(event, (0.5, 0.975), rng)
        sample = sample_near(event, found.clouds, count, rng)
        happens = event.central(sample.U) >= 0
        probability = sample.weights @ happens
        tolerance = LARGEST_SAMPLING_ERROR * (SAMPLES / count) ** 0.5
        is_precise = sample.standard_error(happens) <= tolerance * max(probability, RAREST)
        was_found = any((event.central(cloud) >= 0).any() for cloud in found.clouds)
        if is_precise and (probability or not was_found):
            return sample, found.unexplored
    return sample_by_stages(event, count, rng)


def _estimate_unlikely(event: Event, rng: np.random.Generator, count: int) -> Estimate:
    """The probability of an event that is no likelier than its opposite.

    The emulator's error is allowed for in two ways, and the interval spans both. It may err to the
    same side everywhere, which matters most to a one-sided event. Or its errors may be correlated
    as it says, which matters where the event has several sides.
    """
    sample, unexplored = sample_event(event, count, rng)
    happens = event.draws(sample.U) >= 0
    probabilities = np.array([sample.weights @ row for row in happens])
    estimate = float(probabilities[0])
    by_size = 1 + np.argsort(probabilities[1:])
    rank = int(ONE_SIDED_TAIL * len(by_size))
    ends = [by_size[rank], by_size[-1 - rank]]
    joint = np.quantile(_joint_probabilities(event, sample, happens, rng), [0.025, 0.975])
    error = sample.standard_error(happens[0])
    low_error, high_error = (sample.standard_error(happens[end]) for end in ends)
    low = min(probabilities[ends[0]], joint[0], estimate)
    high = max(probabilities[ends[1]], joint[1], estimate)
    lower = low - STANDARD_ERRORS * low_error
    # A sample that errs by a large share errs by a factor, and most often falls short.
    relative_error = min(high_error / max(high, 1e-300), 1)
    upper = max(high * np.exp(STANDARD_ERRORS * relative_error), STANDARD_ERRORS * high_error)
    # The sample's own plain points bound what a plateau can hide, by the rule of three.
    hidden = 0.0 if estimate else min(unexplored, 3 * sample.weights.max())
    return Estimate(
        probability=min(estimate, 1.0),
        lower=float(max(lower, 0)),
        upper=float(np.clip(upper, max(hidden, RAREST), 1)),
        sampling_error=error,
        sample=sample,
        happens=happens,
        stalled=bool(hidden > RAREST),
    )


def _joint_probabilities(
    event: Event, sample: WeightedSample, happens: Array, rng: np.random.Generator
) -> Array:
    """The event's probability (draws,) under joint draws of the emulator.

    The draws are made on a subsample of the points at which the pointwise draws disagree.
    """
    estimate = sample.weights @ happens[0]
    chance = happens.mean(axis=0)
    doubt = sample.weights * np.sqrt(chance * (1 - chance))
    if not doubt.any():
        return np.array([estimate])
    share = doubt / doubt.sum()
    rows, repeats = np.unique(rng.choice(len(share), JOINT_POINTS, p=share), return_counts=True)
    weights = sample.weights[rows] * repeats / (JOINT_POINTS * share[rows])
    X = event.inputs(sample.U[rows])
    limit_state = event.limit_state
    Y = limit_state.output_draws.joint(X, event.noise(sample.U[rows]), JOINT_DRAWS, rng)
    drawn = (event.defined(limit_state.margin(X, Y)) >= 0) @ weights
    # The subsample's own error is taken out by the draws' mean, which the whole sample knows.
    return np.maximum(drawn - drawn.mean() + sample.weights @ happens[1:].mean(axis=0), 0)
