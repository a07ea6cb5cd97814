"""Drawing some inputs given the others, where constraints or measured rows tie them together.

These are the methods behind `InputDistribution.redraw` for which there is no closed form.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emulator.design.space import InputSpace
from emulator.numerics.arrays import Array

# `by_rejection` makes this many plain tries, and then as many again in a shrinking interval.
REDRAWS = 40
# Neighbours are sought in a sample of this many points, and this many are tried for each point.
POOL = 2**14
NEIGHBOURS = 8


def by_rejection(space: InputSpace, X: Array, name: str, rng: np.random.Generator) -> Array:
    """Allowed points X, with one input drawn again that only constraints tie to the others.

    Where they leave it little room, slice sampling's shrinkage takes over (Neal 2003).
    """
    X = X.copy()
    k = space.names.index(name)
    marginal = space.marginals[name]
    present = marginal.cdf(X[:, k])
    low = np.zeros(len(X))
    high = np.ones(len(X))
    rows = np.arange(len(X))
    for attempt in range(2 * REDRAWS):
        u = rng.uniform(low[rows], high[rows])
        tried = X[rows]
        tried[:, k] = marginal.inverse_cdf(u)
        is_allowed = space.allows(tried)
        X[rows[is_allowed]] = tried[is_allowed]
        if attempt >= REDRAWS:
            is_below = u < present[rows]
            low[rows[is_below]] = u[is_below]
            high[rows[~is_below]] = u[~is_below]
        rows = rows[~is_allowed]
        if not len(rows):
            break
    return X


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Conditional draws from a sample's nearest points (after Broto, Bachoc and Depecker 2020).

    Attributes
    ----------
    space, sample
        Some inputs that depend on one another, and a large sample (points, inputs) of them.
    """

    space: InputSpace
    sample: Array

    def redraw(self, X: Array, is_drawn: Array, rng: np.random.Generator) -> Array:
        """Points X, with the inputs in a mask taken from points that are near in the other inputs.

        The neighbours are tried in random order until one gives an allowed point. If none does, the
        nearest is taken whole.
        """
        from scipy.spatial import KDTree

        space = self.space
        pool, located = self._pool
        kept = [name for name, drawn in zip(space.names, is_drawn, strict=True) if not drawn]
        place = self._locate(X)[:, ~is_drawn]
        # The jitter parts points that tie, so that they do not all get the same neighbours.
        place += 1e-6 * rng.standard_normal(place.shape)
        tree = KDTree(located[:, ~is_drawn], balanced_tree=False)
        nearest = tree.query(place, np.arange(min(NEIGHBOURS, len(pool))) + 1, eps=0.5)[1]
        result = pool[nearest[:, 0]]
        rows = np.arange(len(X))
        for donors in rng.permuted(nearest, axis=1).T:
            tried = space.completed(np.where(is_drawn, pool[donors[rows]], X[rows]), kept)
            is_allowed = space.allows(tried)
            result[rows[is_allowed]] = tried[is_allowed]
            rows = rows[~is_allowed]
            if not len(rows):
                break
        return result

    @cached_property
    def _pool(self) -> tuple[Array, Array]:
        """The points that may be neighbours, and where they lie.

        Measured rows repeat in the sample. Each is kept once, or it would be its only neighbour.
        """
        pool = self.sample
        if all(marginal.samples for marginal in self.space.marginals.values()):
            pool = np.unique(pool, axis=0)
        jitter = 1e-6 * np.random.default_rng(0).standard_normal(pool.shape)
        return pool, self._locate(pool) + jitter

    def _locate(self, X: Array) -> Array:
        """Points in sds of the sample, on each input's own scale."""
        is_log = [marginal.is_log for marginal in self.space.marginals.values()]
        sample, X = (np.log(x, out=x.copy(), where=is_log) for x in (self.sample, X))
        sd = sample.std(axis=0)
        return (X - sample.mean(axis=0)) / np.where(sd > 0, sd, 1)
