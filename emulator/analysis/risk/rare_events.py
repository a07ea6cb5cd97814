"""Weighted samples of a standard normal vector that reach a rare event.

Subset simulation (Au and Beck 2001), with conditional sampling (Papaioannou and others 2015), finds
where the event lies. Importance sampling from a mixture about those places then measures it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.special import logsumexp, ndtri

from emulator.design.methods import even_points
from emulator.numerics.arrays import Array

# Each level has this many points, and keeps this share of them.
POINTS = 1000
KEPT = 0.2
# An event that is not reached at this chance is given up.
RAREST = 1e-10
CENTRES = 12
# The share of the samples that come from the distribution itself, which bounds the weights.
DEFENSIVE = 0.15


def reach(
    margin: Callable[[Array], Array],
    size: int,
    rng: np.random.Generator,
    rarest: float = RAREST,
    goal: float = 0,
) -> Array:
    """Points where a margin passes `goal`; or where it is highest, at the `rarest` chance."""
    z = rng.standard_normal((POINTS, size))
    value = margin(z)
    chance = 1.0
    step = 0.6
    count = int(KEPT * POINTS)
    while True:
        top = np.argsort(-value)[:count]
        z, value, level, chance = z[top], value[top], value[top[-1]], chance * KEPT
        if level > goal or chance < rarest:
            return z
        points = []
        values = []
        for _ in range(POINTS // count):
            moved = np.sqrt(1 - step**2) * z + step * rng.standard_normal(z.shape)
            accepted = (found := margin(moved)) >= level
            z = np.where(accepted[:, None], moved, z)
            value = np.where(accepted, found, value)
            step = min(step * np.exp(accepted.mean() - 0.44), 1.0)
            points.append(z)
            values.append(value)
        z = np.vstack(points)
        value = np.concatenate(values)


def around(clouds: list[Array], count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Samples near some clouds of points, with weights that sum to the chance of any set."""
    centres = [np.zeros((1, clouds[0].shape[1]))]
    shares = [np.array([DEFENSIVE])]
    for cloud in clouds:
        found = kmeans(cloud, CENTRES, iter=2, rng=rng)[0]
        members = np.bincount(vq(cloud, found)[0], minlength=len(found))
        # A cluster's middle is unsure in the directions that do not matter, and that costs dearly.
        middle = cloud.mean(axis=0, keepdims=True)
        centres += [found, middle]
        shares += [np.append(0.7 * members / members.sum(), 0.3) * (1 - DEFENSIVE) / len(clouds)]
    mu = np.vstack(centres)
    share = np.concatenate(shares)
    u = even_points(count, mu.shape[1] + 1, rng)
    z = mu[np.searchsorted(np.cumsum(share)[:-1], u[:, 0])] + ndtri(u[:, 1:])
    return z, np.exp(-logsumexp(z @ mu.T - (mu * mu).sum(axis=1) / 2, axis=1, b=share)) / count
