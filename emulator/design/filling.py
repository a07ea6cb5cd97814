"""New points around runs that exist already, or within constraints."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from emulator.design.constraints import Constraints
from emulator.design.digits import shortened
from emulator.design.marginals import Space, to_unit
from emulator.numerics.arrays import Array, evenly

# Points are picked one by one up to the first number. Likeness is averaged over the second.
PICKED = 1000
TARGETS = 1000


def _bare(space: Space, kept: Array, X: Array) -> Array:
    """Which points lie where no kept one does: at another level, well past them all along an
    input, or in a hole. An input that was a constant is left to `shortfall`.
    """
    bare = np.zeros(len(X), dtype=bool)
    for variable, old, x in zip(space.values(), kept.T, X.T, strict=True):
        if variable.levels:
            bare |= ~np.isin(x, old)
        elif np.ptp(old):
            for beyond in (x < old.min(), x > old.max()):
                bare |= beyond & (beyond.mean() > 3 / len(kept))
    varied = np.ptp(kept, axis=0) > 0
    if len(kept) >= 10 and varied.any():
        tree = KDTree(U := to_unit(space, kept[evenly(len(kept), 5000)])[:, varied])
        bare |= tree.query(to_unit(space, X)[:, varied])[0] > 2 * tree.query(U, 2)[0][:, 1].max()
    return bare


def shortfall(space: Space, constraints: Constraints, kept: Array, runs: int) -> int:
    """How many new points a design of `runs` needs beside some that are kept.

    However many those are, a part of the region that they miss gets its share of the runs.
    """
    if not len(kept):
        return runs
    share = _bare(space, kept, constraints.points(space, 2048, np.random.default_rng(0))).mean()
    if any(not v.levels and not np.ptp(x) for v, x in zip(space.values(), kept.T, strict=True)):
        share = max(share, 0.5)
    return max(runs - len(kept), round(share * runs))


def _likeness(space: Space, A: Array, B: Array) -> Array:
    """A product kernel that also sees each input alone, so that projections are even too."""
    K = np.ones((len(A), len(B)))
    weight = min(0.9, 3 / len(space))
    for variable, a, b in zip(space.values(), A.T, B.T, strict=True):
        gap = np.abs(a[:, None] - b)
        K *= 1 - weight + weight * (gap == 0 if variable.levels else np.exp(-gap / 0.3))
    return K


def fill(
    space: Space,
    constraints: Constraints,
    kept: Array,
    count: int,
    rng: np.random.Generator,
    even: bool,
) -> Array:
    """Up to `count` new `Coded` points: at random, or as `even` as they can be beside the kept.

    Each is the candidate that brings the whole nearest to the inputs' distribution, in maximum mean
    discrepancy (Chen, Welling and Smola 2010). Each is then picked again, given all the others.
    """
    X = shortened(space, constraints.points(space, max(4096, 3 * count), rng))
    targets = X[:TARGETS]
    first = np.sort(np.unique(np.vstack([kept, X]), axis=0, return_index=True)[1]) - len(kept)
    X = X[first[first >= 0]]
    X = X[constraints.allow(space, X)]
    bare = _bare(space, kept, X) if len(kept) else np.zeros(len(X), dtype=bool)
    owed = min(round(bare.mean() * (len(kept) + count)), count) if len(X) else 0
    if not even or not count < min(len(X), PICKED):
        ahead = bare & (np.cumsum(bare) <= owed)
        rest = np.flatnonzero(~bare) if (~bare).sum() >= count - owed else np.flatnonzero(~ahead)
        return X[np.append(np.flatnonzero(ahead), rng.permutation(rest))[:count]]
    U = to_unit(space, X)
    old = to_unit(space, kept[evenly(len(kept), TARGETS)])
    # Distances are in the region's own extent, which may be a small part of the box.
    extent = np.ptp(U, axis=0) + 1e-12
    U = U / extent
    old = old / extent
    pull = _likeness(space, U, to_unit(space, targets) / extent).mean(axis=1)
    push = _likeness(space, U, old).sum(axis=1) * len(kept) / max(len(old), 1)
    chosen = np.full(count, -1)
    for k in np.tile(np.arange(count), 3):
        if chosen[k] >= 0:
            push -= _likeness(space, U, U[[chosen[k]]])[:, 0]
            chosen[k] = -1
        gain = (len(kept) + (chosen >= 0).sum() + 1) * pull - push
        gain[chosen[chosen >= 0]] = -np.inf
        chosen[k] = (gain + 1e6 * (bare & (k < owed))).argmax()
        push += _likeness(space, U, U[[chosen[k]]])[:, 0]
    return X[chosen]
