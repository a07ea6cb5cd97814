"""Designs by kernel herding: within constraints, or filling the gaps between runs that exist."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from emulator.design.distribution import InputDistribution
from emulator.numerics.arrays import Array, evenly_spaced_rows

# Designs of this many new points or more are random, since herding would take too long.
MOST_HERDED = 1000
# The kernel mean of a distribution, or of the existing runs, is taken over this many points.
MEAN_POINTS = 1000
# Each point is picked once, and then twice more given all the others.
SWEEPS = 3


def new_points_needed(distribution: InputDistribution, kept: Array, runs: int) -> int:
    """How many new points a design of `runs` needs beside the existing points `kept`.

    However many those are, a part of the region that they do not cover gets its share of `runs`.
    If an input was a constant in them, that share is at least half.
    """
    if not len(kept):
        return runs
    probes = distribution.sample(2048, np.random.default_rng(0))
    share = _uncovered(distribution, kept, probes).mean()
    columns = zip(distribution.marginals.values(), kept.T, strict=True)
    if any(not marginal.levels and not np.ptp(x) for marginal, x in columns):
        share = max(share, 0.5)
    return max(runs - len(kept), round(share * runs))


def augment(
    distribution: InputDistribution,
    kept: Array,
    count: int,
    rng: np.random.Generator,
    space_filling: bool,
) -> Array:
    """Up to `count` new `Coded` points that meet the constraints and differ from those `kept`.

    If `space_filling` they are chosen by kernel herding, and otherwise at random. Either way, a
    part of the region that `kept` does not cover gets its share of the whole design.
    """
    drawn = distribution.rounded(distribution.sample(max(4096, 3 * count), rng))
    first_seen = np.sort(np.unique(np.vstack([kept, drawn]), axis=0, return_index=True)[1])
    candidates = drawn[first_seen[first_seen >= len(kept)] - len(kept)]
    # Rounding may have carried a point across a constraint.
    candidates = candidates[distribution.allows(candidates)]
    if not len(candidates):
        return candidates
    uncovered = np.zeros(len(candidates), dtype=bool)
    if len(kept):
        uncovered = _uncovered(distribution, kept, candidates)
    quota = min(round(uncovered.mean() * (len(kept) + count)), count)
    if space_filling and count < min(len(candidates), MOST_HERDED):
        targets = drawn[:MEAN_POINTS]
        return candidates[_herd(distribution, candidates, targets, kept, count, uncovered, quota)]
    first = uncovered & (np.cumsum(uncovered) <= quota)
    has_enough_covered = (~uncovered).sum() >= count - quota
    rest = np.flatnonzero(~uncovered if has_enough_covered else ~first)
    return candidates[np.append(np.flatnonzero(first), rng.permutation(rest))[:count]]


def _herd(
    distribution: InputDistribution,
    candidates: Array,
    targets: Array,
    kept: Array,
    count: int,
    uncovered: Array,
    quota: int,
) -> Array:
    """The rows of `count` candidates, picked by kernel herding (Chen, Welling and Smola 2010).

    Each pick brings the design, `kept` included, nearest to the sample `targets` in maximum mean
    discrepancy. The first `quota` are from the candidates that the mask `uncovered` marks.
    """
    U = distribution.to_unit(candidates)
    # Distances are in the region's own extent, which may be a small part of the box.
    extent = np.ptp(U, axis=0) + 1e-12
    U = U / extent
    old = distribution.to_unit(kept[evenly_spaced_rows(len(kept), MEAN_POINTS)]) / extent
    attraction = _kernel(distribution, U, distribution.to_unit(targets) / extent).mean(axis=1)
    repulsion = _kernel(distribution, U, old).sum(axis=1) * len(kept) / max(len(old), 1)
    chosen = np.full(count, -1)
    for k in np.tile(np.arange(count), SWEEPS):
        if chosen[k] >= 0:
            repulsion -= _kernel(distribution, U, U[[chosen[k]]])[:, 0]
            chosen[k] = -1
        others = chosen[chosen >= 0]
        gain = (len(kept) + len(others) + 1) * attraction - repulsion
        gain[others] = -np.inf
        if k < quota:
            gain[uncovered] += 1e6
        chosen[k] = gain.argmax()
        repulsion += _kernel(distribution, U, U[[chosen[k]]])[:, 0]
    return chosen


def _kernel(distribution: InputDistribution, A: Array, B: Array) -> Array:
    """The herding kernel between points of the unit cube: a product of 1 - w + w k over inputs.

    The constant in each factor makes it see each input alone, so that projections are even too.
    """
    K = np.ones((len(A), len(B)))
    w = min(0.9, 3 / len(distribution.marginals))
    for marginal, a, b in zip(distribution.marginals.values(), A.T, B.T, strict=True):
        gap = np.abs(a[:, None] - b)
        K *= 1 - w + w * (gap == 0 if marginal.levels else np.exp(-gap / 0.3))
    return K


def _uncovered(distribution: InputDistribution, kept: Array, X: Array) -> Array:
    """A mask of the points X that lie where no point of `kept` does.

    That is at another level, in a sizeable stretch beyond them all along one input, or in a hole
    over twice as wide as their largest gap. Inputs that are constant in `kept` are ignored.
    """
    uncovered = np.zeros(len(X), dtype=bool)
    for marginal, old, x in zip(distribution.marginals.values(), kept.T, X.T, strict=True):
        if marginal.levels:
            uncovered |= ~np.isin(x, old)
        elif np.ptp(old):
            for beyond in (x < old.min(), x > old.max()):
                if beyond.mean() > 3 / len(kept):
                    uncovered |= beyond
    varied = np.ptp(kept, axis=0) > 0
    if len(kept) >= 10 and varied.any():
        U = distribution.to_unit(kept[evenly_spaced_rows(len(kept), 5000)])[:, varied]
        tree = KDTree(U)
        largest_gap = tree.query(U, 2)[0][:, 1].max()
        uncovered |= tree.query(distribution.to_unit(X)[:, varied])[0] > 2 * largest_gap
    return uncovered
