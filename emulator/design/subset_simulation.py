"""Subset simulation (Au and Beck 2001): reaching a rare part of the unit cube in stages.

The points are uniform on the cube, which is to say standard normal in their normal scores. A score
function ranks them. Each stage keeps the best share of its points, and grows the next stage from
those by Markov chains that never fall below them. It finds small feasible regions and rare events.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from emulator.numerics.arrays import Array

# From points (points, axes) to their scores (points, keys). A later key breaks ties in the first.
# A point whose score is NaN is outside the distribution, and is never moved to.
Score = Callable[[Array], Array]
# From the chains' points and a step size to proposals, and a mask of those that pass Metropolis.
Move = Callable[[Array, float, np.random.Generator], tuple[Array, Array]]

# The probability of each stage, given the one before.
STAGE_SHARE = 0.2
# The acceptance rate to which each move's step is tuned.
TARGET_ACCEPTANCE = 0.35
# Chains have moved far enough once their correlation with their starts is under this on every axis.
GREATEST_CORRELATION = 0.8
# Normal scores are finite for points this far inside the cube.
EDGE = 1e-16


def crank_nicolson(U: Array, step: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """A move of the normal scores that suits any dimension (Papaioannou and others 2015)."""
    from scipy.special import ndtr, ndtri

    Z = np.sqrt(1 - step**2) * ndtri(U) + step * rng.standard_normal(U.shape)
    return ndtr(Z).clip(EDGE, 1 - EDGE), np.ones(len(U), dtype=bool)


def _differences(points: Array, step: float, rng: np.random.Generator) -> Array:
    """Random multiples of the differences between other chains' points, as in DREAM (Vrugt 2009).

    They follow the region's own shape, however thin. Half are on only two or so of the axes. A
    tenth are whole differences, which carry a chain between separate pieces of the region.
    """
    count, axes = points.shape
    first, second = rng.integers(count, size=(2, count))
    is_sparse = rng.random((count, 1)) < 0.5
    factor = step * 3 ** rng.uniform(-1, 1, (count, 1))
    factor = np.where(is_sparse, factor, factor / axes**0.5)
    factor[rng.random(count) < 0.1] = 1
    is_moved = ~is_sparse | (rng.random(points.shape) < 2 / axes)
    return factor * is_moved * (points[first] - points[second])


def differential(U: Array, step: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """A move along the population's differences, for a region that is flat in the cube."""
    proposed = U + _differences(U, step, rng)
    return proposed, np.asarray(((proposed > 0) & (proposed < 1)).all(axis=1))


def normal_differential(U: Array, step: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """The same in normal scores, for a region that is flat there, or lies far out in a tail."""
    from scipy.special import ndtr, ndtri

    Z = ndtri(U)
    proposed = Z + _differences(Z, step, rng)
    log_ratio = (Z * Z - proposed * proposed).sum(axis=1) / 2
    return ndtr(proposed).clip(EDGE, 1 - EDGE), np.log(rng.random(len(U))) < log_ratio


ANY_SHAPE = (differential, normal_differential, differential, crank_nicolson, differential)


class Stage(NamedTuple):
    """Points that are distributed as the whole is, given that their score reaches some level.

    Attributes
    ----------
    U, scores
        (points, axes) and (points, keys), best first.
    probability
        That of reaching the level.
    passing
        How many of the points reach the next stage's level. It is all of them where they tie.
    """

    U: Array
    scores: Array
    probability: float
    passing: int


@dataclass(eq=False)
class Chains:
    """Markov chains that take some moves in turn, and tune the step of each.

    Attributes
    ----------
    score, moves, rng
        What ranks the points, how to move them, and the source of random numbers.
    """

    score: Score
    moves: Sequence[Move]
    rng: np.random.Generator
    _steps: dict[Move, float] = field(default_factory=dict)
    _turn: int = 0

    def walk(self, U: Array, scores: Array, level: Array, steps: int) -> tuple[Array, Array]:
        """The points and their scores after some steps, none of which falls below `level`."""
        U = U.copy()
        scores = scores.copy()
        for _ in range(steps):
            move = self.moves[self._turn % len(self.moves)]
            self._turn += 1
            step = self._steps.get(move, 0.6)
            proposed, is_possible = move(U, step, self.rng)
            rows = np.flatnonzero(is_possible)
            if len(rows):
                proposed_scores = self.score(proposed[rows])
                is_accepted = _reaches(proposed_scores, level)
                rows = rows[is_accepted]
                U[rows] = proposed[rows]
                scores[rows] = proposed_scores[is_accepted]
            self._steps[move] = min(step * np.exp(len(rows) / len(U) - TARGET_ACCEPTANCE), 1.0)
        return U, scores

    def climb(self, U: Array, thinning: int, patience: int = 1) -> Iterator[Stage]:
        """Ever rarer stages, from a first sample U, until all of a stage's points tie.

        Each stage is as large as U. A chain takes `thinning` steps for each point that it adds, and
        up to `patience` times as many if the chains have hardly moved.
        """
        size = len(U)
        scores = self.score(U)
        probability = 1.0
        seeds = max(int(STAGE_SHARE * size), 1)
        while True:
            order = np.lexsort(-np.nan_to_num(scores, nan=-np.inf).T[::-1])
            U = U[order]
            scores = scores[order]
            passing = _passing_count(scores, seeds)
            yield Stage(U, scores, probability, passing)
            if passing == len(U):
                return
            probability *= passing / len(U)
            level = scores[passing - 1]
            rows = np.resize(self.rng.permutation(passing), seeds)
            states = [(U[rows], scores[rows])]
            for _ in range(size // seeds):
                state = self.walk(*states[-1], level, thinning)
                for _ in range(patience - 1):
                    if _have_moved(states[-1][0], state[0]):
                        break
                    state = self.walk(*state, level, thinning)
                states.append(state)
            U, scores = map(np.vstack, zip(*states[1:], strict=True))


def _have_moved(before: Array, after: Array) -> bool:
    """Whether some chains' points (points, axes) have lost enough of their correlation."""
    squared_moves = ((after - before) ** 2).mean(axis=0)
    return bool((squared_moves >= 2 * (1 - GREATEST_CORRELATION) * before.var(axis=0)).all())


def _reaches(scores: Array, level: Array) -> Array:
    """A mask of the scores (points, keys) that are at least `level`, in lexicographic order."""
    reaches = scores[:, -1] >= level[-1]
    for key in range(len(level) - 2, -1, -1):
        reaches = (scores[:, key] > level[key]) | ((scores[:, key] == level[key]) & reaches)
    return reaches


def _passing_count(scores: Array, wanted: int) -> int:
    """How many of some scores, sorted best first, pass to the next stage: about `wanted`.

    Scores that tie pass together. If that would pass most of them, as on a plateau, only those
    above the plateau pass, if there are any.
    """
    is_tied = (scores == scores[wanted - 1]).all(axis=1)
    is_tied[wanted - 1] = True
    above = int(is_tied.argmax())
    with_ties = above + int(is_tied.sum())
    return above if above and with_ties > len(scores) / 2 else with_ties
