"""Dropping the members that the others can stand in for, since each adds to every prediction's
time.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy.optimize import nnls

from emulator.numerics.arrays import Array

# The mean may move by this share of its own error, which adds half its square to the RMSE.
TOLERANCE = 0.2
# Where two members part, the intervals widen.
FEWEST = 2


def thinned(means: Array, blended: Array, error: float, costs: Array) -> Array | None:
    """Weights on the cheapest members whose `means` (members, points) give nearly the blend's.

    They are fitted to the blend, not to the runs, so they cannot overfit. None keeps them all.
    """
    apart = (means - blended) / (error * len(blended) ** 0.5 + 1e-300)
    members = range(len(means))
    found = []
    for count in range(FEWEST, len(means)):
        for some in map(list, itertools.combinations(members, count)):
            # Scaled to sum to one, this solution is the nearest point of the convex hull.
            system = np.vstack([apart[some].T, np.ones(count)])
            own = nnls(system, np.eye(1, len(system), len(system) - 1)[0], maxiter=1000)[0]
            moved = np.linalg.norm(own @ apart[some]) / own.sum()
            if moved <= TOLERANCE and own.min() > 0:
                found.append((costs[some].sum() + moved, some, own / own.sum()))
        if found and count > FEWEST:
            break
    if not found:
        return None
    weights = np.zeros(len(means))
    _, some, own = min(found, key=lambda entry: entry[0])
    weights[some] = own
    return weights
