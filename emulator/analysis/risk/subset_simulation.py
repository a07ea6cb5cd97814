"""Subset simulation (Au and Beck 2001): finding where in standard normal space an event lies."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from emulator.numerics.arrays import Array

POINTS_PER_LEVEL = 1000
# The conditional probability of each level, given the one before.
LEVEL_PROBABILITY = 0.2
# The search for an event is given up at this probability.
RAREST = 1e-10
# The acceptance rate to which the Markov chains' step is tuned.
TARGET_ACCEPTANCE = 0.44


def subset_simulation(
    margin: Callable[[Array], Array],
    dimensions: int,
    rng: np.random.Generator,
    rarest: float = RAREST,
    threshold: float = 0,
) -> Array:
    """Standard normal points (200, dimensions) conditioned on a large value of `margin`.

    Each level keeps the top fifth of its points, and grows the next from them by adaptive
    conditional sampling (Papaioannou and others 2015). It stops once all those kept have a margin
    above `threshold`, or their probability is under `rarest`.
    """
    z = rng.standard_normal((POINTS_PER_LEVEL, dimensions))
    value = margin(z)
    chains = int(LEVEL_PROBABILITY * POINTS_PER_LEVEL)
    probability = 1.0
    step = 0.6
    while True:
        top = np.argsort(-value)[:chains]
        z = z[top]
        value = value[top]
        level = value[-1]
        probability *= LEVEL_PROBABILITY
        if level > threshold or probability < rarest:
            return z
        points = []
        values = []
        for _ in range(POINTS_PER_LEVEL // chains):
            proposed = np.sqrt(1 - step**2) * z + step * rng.standard_normal(z.shape)
            proposed_value = margin(proposed)
            accepted = proposed_value >= level
            z = np.where(accepted[:, None], proposed, z)
            value = np.where(accepted, proposed_value, value)
            step = min(step * np.exp(accepted.mean() - TARGET_ACCEPTANCE), 1.0)
            points.append(z)
            values.append(value)
        z = np.vstack(points)
        value = np.concatenate(values)
