"""History matching: which parameters the measurements rule out."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp, ndtri

from emulator.analysis.calibration.posterior import Inverse
from emulator.design.methods import even_points
from emulator.numerics.arrays import Array

# Parameters whose implausibility is above this are ruled out (Pukelsheim's three-sigma rule).
CUTOFF = 3.0


def implausibility(problem: Inverse, states: Array, parameters: Array) -> Array:
    """The largest standardised miss, ignoring the worst one in twenty (Vernon and others 2010)."""
    found = []
    model = problem.model
    size = max(1_000_000 // (len(problem.settings) * len(model.outputs)), 1)
    for some in np.split(parameters, range(size, len(parameters), size)):
        points = problem.points(some, problem.settings)
        p = model.predict(points.reshape(-1, points.shape[2]))
        mean, sd = (x.reshape(*points.shape[:2], -1) for x in (p.mean, p.sd))
        misses = []
        for f in problem.fields:
            variance = np.median(problem.noise(f, states), axis=0) ** 2 / np.maximum(f.count, 1)
            variance = variance + np.median(problem.discrepancy_sd(f, states)) ** 2
            variance = variance + (sd[:, :, f.columns] / f.scale) ** 2
            misses.append(
                (np.abs(f.mean - mean[:, :, f.columns] / f.scale) / variance**0.5)[:, f.count > 0]
            )
        ranked = np.sort(np.hstack(misses), axis=1)
        found.append(ranked[:, -1 - ranked.shape[1] // 20])
    return np.concatenate(found)


def share_left(problem: Inverse, states: Array, rng: np.random.Generator) -> float:
    """The share of the prior that is not ruled out, given the posterior's states.

    Draws from the prior would miss a small share, so then most are made around the posterior, at
    several scales, and weighted.
    """
    p = len(problem.priors)
    count = int(np.clip(40_000 // len(problem.settings), 256, 4096))

    def is_left(z: Array) -> Array:
        parameters = problem.parameters(z)
        return (implausibility(problem, states, parameters) <= CUTOFF) & problem.allows(parameters)

    prior = ndtri(even_points(count, p, rng))
    allowed = max(problem.allows(problem.parameters(prior)).mean(), 1 / count)
    if (left := is_left(prior)).sum() >= 30:
        return float(left.mean() / allowed)
    centres = states[:20, :p]
    L = np.linalg.cholesky(np.atleast_2d(np.cov(states[:, :p].T)) + 1e-24 * np.eye(p))
    scales = np.array([0.1, 1, 2, 4, 12])
    normals = rng.standard_normal((count, p))
    z = centres[np.arange(count) % 20] + rng.choice(scales, (count, 1)) * normals @ L.T
    squares = (np.linalg.solve(L, (z[:, None] - centres).reshape(-1, p).T) ** 2).sum(axis=0)
    terms = -squares.reshape(count, 20, 1) / (2 * scales**2) - p * np.log(scales)
    density = logsumexp(terms, axis=(1, 2)) - np.log(20 * len(scales)) - np.log(L.diagonal()).sum()
    return float(min(np.mean(is_left(z) * np.exp(-(z * z).sum(axis=1) / 2 - density)) / allowed, 1))
