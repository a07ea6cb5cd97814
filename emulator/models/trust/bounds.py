"""Predictions cut off at an output's bounds."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from emulator.numerics.arrays import Array


def censored_sd_ratio(mean: Array, sd: Array, bounds: Array) -> Array:
    """The sd of a normal variable after it is cut off at `bounds` (2, ...), over its sd before."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        a, b = (np.clip(np.nan_to_num((end - mean) / sd), -30, 30) for end in bounds)
    # Moments about the nearest value within the bounds, which keeps them from cancelling.
    c = np.clip(0, a, b)
    below = ndtr(a)
    above = ndtr(-b)
    within = np.where(a > 0, ndtr(-a) - above, ndtr(b) - below)
    at_a, at_b = (np.exp(-end * end / 2) / np.sqrt(2 * np.pi) for end in (a, b))
    first = (a - c) * below + (b - c) * above + at_a - at_b - c * within
    second = (a - c) ** 2 * below + (b - c) ** 2 * above + (1 + c * c) * within
    second += (a - 2 * c) * at_a - (b - 2 * c) * at_b
    return np.sqrt(np.clip(second - first * first, 0, 1))


def cut_off(marginals: Array, bounds: Array) -> Array:
    """The stacked parts of `Marginals`, each (points, outputs), within bounds (2, outputs)."""
    mean, sd, lower, upper, noise_sd = marginals
    share = censored_sd_ratio(mean, sd, bounds)
    mean, lower, upper = np.clip([mean, lower, upper], *bounds)
    return np.array([mean, sd * share, lower, upper, noise_sd * share])
