"""Sampling a small region of the unit cube uniformly, when rejection would take too long."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from emulator.design.subset_simulation import ANY_SHAPE, STAGE_SHARE, Chains
from emulator.numerics.arrays import Array

# From points (points, axes) to a number for each: at least zero within a region, and the lower
# the farther outside it.
Depth = Callable[[Array], Array]

POPULATION = 2500
# The variance that each stage adds to the log volume: thrice that of independent points.
STAGE_VARIANCE = 3 * (1 / STAGE_SHARE - 1) / POPULATION
# The search gives up at this share of the cube. Twenty ordered inputs fill 4e-19 of it.
SMALLEST = 1e-40
# It also gives up once a stage comes nearer to the region by less than this share of the way.
LEAST_PROGRESS = 1e-6


@dataclass(frozen=True, eq=False)
class Region:
    """A region of the unit cube that has been found.

    Attributes
    ----------
    depth
        What defines it.
    volume
        An estimate of its share of the cube. It is zero if no point was found.
    U
        (points, axes): a uniform sample of it, whose points are somewhat correlated.
    """

    depth: Depth
    volume: float
    U: Array

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """`count` nearly independent uniform points (count, axes), by chains that start at `U`."""
        rows = np.resize(rng.permutation(len(self.U)), max(count, POPULATION // 5))
        return _spread(self.depth, self.U[rows], rng)[:count]


def find_region(
    depth: Depth, pieces: Sequence[Depth], axes: int, rng: np.random.Generator
) -> Region:
    """Find a region by subset simulation of each of some `pieces`, whose union it is."""
    found = [_find_piece(piece, axes, rng) for piece in pieces]
    U = np.vstack([points for points, _ in found])
    if not len(U):
        return Region(depth, 0.0, U)
    weights = np.concatenate([np.full(len(U), volume / max(len(U), 1)) for U, volume in found])
    # A point that lies in several pieces could have come from any of them.
    weights /= np.maximum(sum(piece(U) >= 0 for piece in pieces), 1)
    rows = rng.choice(len(U), POPULATION, p=weights / weights.sum())
    return Region(depth, float(weights.sum()), _spread(depth, U[rows], rng))


def volume_error(volume: float) -> float:
    """Roughly the relative standard error of a volume that `find_region` has measured."""
    stages = np.log(volume) / np.log(STAGE_SHARE)
    return float(np.sqrt(stages * STAGE_VARIANCE))


def _find_piece(depth: Depth, axes: int, rng: np.random.Generator) -> tuple[Array, float]:
    """Some uniform points of a region, and its volume. There are none if it is not reached."""
    chains = Chains(lambda U: depth(U)[:, None], ANY_SHAPE, rng)
    previous_level = -np.inf
    for stage in chains.climb(rng.random((POPULATION, axes)), thinning=8 + axes // 4):
        level = stage.scores[stage.passing - 1, 0]
        is_stuck = np.isfinite(previous_level) and level < previous_level * (1 - LEAST_PROGRESS)
        if level >= 0 or is_stuck or stage.probability < SMALLEST:
            break
        previous_level = level
    is_inside = stage.scores[:, 0] >= 0
    return stage.U[is_inside], stage.probability * float(is_inside.mean())


def _spread(depth: Depth, U: Array, rng: np.random.Generator) -> Array:
    """Points of a region, after enough steps within it to part any that were copies."""
    chains = Chains(lambda points: depth(points)[:, None], ANY_SHAPE, rng)
    return chains.walk(U, np.zeros((len(U), 1)), np.zeros(1), 20 + 10 * U.shape[1])[0]
