"""Pruning the ensemble to the members that it needs, since each adds to every prediction's time."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.optimize import nnls

from emulator.numerics.arrays import Array

# Pruning may move the mean by this share of its own error, which adds half its square to the RMSE.
PRUNING_TOLERANCE = 0.2
# At least two members stay, because their disagreement is what widens the intervals.
MIN_MEMBERS = 2


def _nearest_convex_combination(vectors: Array) -> tuple[Array, float]:
    """The point nearest the origin in the convex hull of the rows of `vectors`.

    Returns its weights on the rows, which sum to one, and its distance from the origin.
    """
    # Non-negative least squares with one more row, for the sum, gives the weights up to a factor.
    system = np.vstack([vectors.T, np.ones(len(vectors))])
    target = np.zeros(len(system))
    target[-1] = 1
    weights = nnls(system, target, maxiter=1000)[0]
    distance = np.linalg.norm(weights @ vectors) / weights.sum()
    return weights / weights.sum(), distance


def pruned_weights(
    member_means: Array, ensemble_mean: Array, error: float, costs: Array
) -> Array | None:
    """Weights on the cheapest subset of members whose average nearly equals the ensemble's mean.

    The weights are fitted to the ensemble's mean, not to the runs, so they cannot overfit. Subsets
    of two and three members are tried, and larger ones only until one is close enough.

    Parameters
    ----------
    member_means
        (members, points): each member's cross-validated mean.
    ensemble_mean
        (points,): the full ensemble's cross-validated mean.
    error
        The ensemble's RMSE. The subset must match within `PRUNING_TOLERANCE` times this.
    costs
        (members,): each member's relative time to predict.

    Returns
    -------
    Weights of shape (members,) that sum to one, and are zero for the members to drop. None if no
    smaller subset is close enough.
    """
    member_count = len(member_means)
    # Scaled so that a row's norm is its root mean square over the error.
    deviations = (member_means - ensemble_mean) / (error * len(ensemble_mean) ** 0.5 + 1e-300)
    acceptable = []
    for size in range(MIN_MEMBERS, member_count):
        for subset in map(list, itertools.combinations(range(member_count), size)):
            subset_weights, distance = _nearest_convex_combination(deviations[subset])
            if distance <= PRUNING_TOLERANCE and subset_weights.min() > 0:
                # The distance is small beside a cost, and breaks ties.
                acceptable.append((costs[subset].sum() + distance, subset, subset_weights))
        if acceptable and size > MIN_MEMBERS:
            break
    if not acceptable:
        return None
    _, subset, subset_weights = min(acceptable, key=lambda entry: entry[0])
    weights = np.zeros(member_count)
    weights[subset] = subset_weights
    return weights
