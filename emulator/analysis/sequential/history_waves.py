"""Waves of history matching: runs among the parameters that are not yet ruled out."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from emulator.analysis.calibration.history_matching import CUTOFF, implausibility
from emulator.analysis.calibration.posterior import Inverse
from emulator.design.digits import shortened
from emulator.design.marginals import Space
from emulator.design.methods import even_points
from emulator.numerics.arrays import Array


def plausible_points(problem: Inverse, space: Space, count: int, rng: np.random.Generator) -> Array:
    """Such parameters, or else the least implausible, each at one of the measured settings."""
    states = ndtri(even_points(2048, problem.size, rng))
    likely = states[np.argsort(-problem.log_density(states))[:20]]

    def miss(z: Array) -> Array:
        parameters = problem.parameters(z)
        return np.where(
            problem.allows(parameters), implausibility(problem, likely, parameters), np.inf
        )

    z = ndtri(even_points(max(count, 1024), len(problem.priors), rng))
    value = miss(z)
    # The region is closed in on by stages, each a random walk from the best of the last.
    for _ in range(8):
        level = max(CUTOFF, np.quantile(value, 0.2, method="lower"))
        rows = np.resize(np.flatnonzero(value <= level), len(z))
        z = z[rows]
        value = value[rows]
        for step in (1.0, 0.5, 0.2):
            moved = z + step * (z.std(axis=0) + 1e-6) * rng.standard_normal(z.shape)
            by_prior = np.log(rng.random(len(z))) < ((z * z - moved * moved).sum(axis=1)) / 2
            kept = by_prior & ((found := miss(moved)) <= level)
            z = np.where(kept[:, None], moved, z)
            value = np.where(kept, found, value)
        if level <= CUTOFF:
            break
    X = problem.settings[np.arange(count) % len(problem.settings)]
    X[:, problem.columns] = problem.parameters(z[rng.permutation(len(z))[:count]])
    return shortened(space, X)
