"""Importance sampling of the unit cube, from normal scores about the places that matter."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.special import ndtr, ndtri

from emulator.analysis.risk.event import WeightedSample
from emulator.design.methods import sobol_points
from emulator.design.subset_simulation import EDGE
from emulator.numerics.arrays import Array

CLUSTERS = 12
# The share of the samples that come from the standard normal itself, which bounds the weights.
DEFENSIVE_SHARE = 0.1
# The share that goes as far out as the clouds lie, in every direction, for what a search missed.
WIDE_SHARE = 0.15
# A sample is made of this many independent replicates, whose spread gives its standard error.
BATCHES = 8


def importance_sample(
    clouds: Sequence[Array], count: int, rng: np.random.Generator
) -> WeightedSample:
    """`count` weighted points, whose normal scores scatter about the centres of some clouds.

    The proposal is a mixture of unit-variance normals at each cloud's k-means centres, and of a
    standard and a wide normal at the origin.
    """
    dimensions = clouds[0].shape[1]
    centres = [np.zeros((1, dimensions))]
    shares = [np.array([DEFENSIVE_SHARE])]
    scores = [ndtri(cloud) for cloud in clouds]
    wide_sd = max(float(np.sqrt(np.median([np.mean(cloud**2) for cloud in scores]))), 1.0)
    for cloud in scores:
        cluster_centres = kmeans(cloud, min(CLUSTERS, len(cloud)), iter=1, rng=rng)[0]
        sizes = np.bincount(vq(cloud, cluster_centres)[0], minlength=len(cluster_centres))
        # A cluster's centre is noisy in the directions that do not matter, and that costs dearly.
        # So the mean of the whole cloud takes a share too.
        centres += [cluster_centres, cloud.mean(axis=0, keepdims=True)]
        within_cloud = np.append(0.7 * sizes / sizes.sum(), 0.3)
        shares.append(within_cloud * (1 - DEFENSIVE_SHARE - WIDE_SHARE) / len(clouds))
    mu = np.vstack(centres)
    share = np.concatenate(shares)
    size = count // BATCHES
    u = np.vstack([sobol_points(size, dimensions + 1, rng) for _ in range(BATCHES)])
    component = np.searchsorted(np.cumsum(share), u[:, 0])
    is_wide = component == len(mu)
    normals = ndtri(u[:, 1:])
    z = np.where(is_wide[:, None], wide_sd * normals, mu[component % len(mu)] + normals)
    log_ratios = z @ mu.T - (mu * mu).sum(axis=1) / 2
    density_ratio = np.exp(np.minimum(log_ratios, 700)) @ share
    log_wide_ratio = (z * z).sum(axis=1) * (1 - wide_sd**-2) / 2 - dimensions * np.log(wide_sd)
    density_ratio += WIDE_SHARE * np.exp(np.minimum(log_wide_ratio, 700))
    batch = np.repeat(np.arange(BATCHES), size)
    return WeightedSample(ndtr(z).clip(EDGE, 1 - EDGE), 1 / (density_ratio * len(z)), batch)
