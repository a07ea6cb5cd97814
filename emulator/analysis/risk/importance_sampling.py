"""Importance sampling of a standard normal vector, from a mixture about the places that matter."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.special import logsumexp, ndtri

from emulator.design.methods import sobol_points
from emulator.numerics.arrays import Array

CLUSTERS = 12
# The share of the samples that come from the standard normal itself, which bounds the weights.
DEFENSIVE_SHARE = 0.15


def importance_sample(
    clouds: Sequence[Array], count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Weighted points, from unit-variance normals at the k-means centres of some clouds of points.

    Returns
    -------
    z
        (count, dimensions): the points.
    weights
        (count,): their sum over any set estimates its probability under the standard normal.
    """
    dimensions = clouds[0].shape[1]
    centres = [np.zeros((1, dimensions))]
    shares = [np.array([DEFENSIVE_SHARE])]
    for cloud in clouds:
        cluster_centres = kmeans(cloud, CLUSTERS, iter=2, rng=rng)[0]
        sizes = np.bincount(vq(cloud, cluster_centres)[0], minlength=len(cluster_centres))
        # A cluster's centre is noisy in the directions that do not matter, and that costs dearly.
        # So the mean of the whole cloud takes a share too.
        centres += [cluster_centres, cloud.mean(axis=0, keepdims=True)]
        within_cloud = np.append(0.7 * sizes / sizes.sum(), 0.3)
        shares.append(within_cloud * (1 - DEFENSIVE_SHARE) / len(clouds))
    mu = np.vstack(centres)
    share = np.concatenate(shares)
    u = sobol_points(count, dimensions + 1, rng)
    component = np.searchsorted(np.cumsum(share)[:-1], u[:, 0])
    z = mu[component] + ndtri(u[:, 1:])
    log_density_ratio = logsumexp(z @ mu.T - (mu * mu).sum(axis=1) / 2, axis=1, b=share)
    return z, np.exp(-log_density_ratio) / count
