"""Censoring: predictions that are cut off at an output's bounds."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from emulator.numerics.arrays import Array


def censored_sd_ratio(mean: Array, sd: Array, bounds: Array) -> Array:
    """sd[clip(Y, lower, upper)] / sd[Y] for Y ~ N(mean, sd²), elementwise. It lies in [0, 1].

    `bounds` (2, ...) holds the lower and upper limits, which broadcast against `mean` and may be
    infinite. The moments of the censored normal are in closed form: a point mass at each limit, and
    the normal density between them.
    """
    # The standardised limits. Beyond 30 sds there is no mass to speak of.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        a, b = (np.clip(np.nan_to_num((limit - mean) / sd), -30, 30) for limit in bounds)
    # Moments are taken about c, the value within the limits that is nearest to the mean, which
    # keeps them from cancelling.
    c = np.clip(0, a, b)
    below = ndtr(a)
    above = ndtr(-b)
    within = np.where(a > 0, ndtr(-a) - above, ndtr(b) - below)
    pdf_a = np.exp(-a * a / 2) / np.sqrt(2 * np.pi)
    pdf_b = np.exp(-b * b / 2) / np.sqrt(2 * np.pi)
    first_moment = (a - c) * below + (b - c) * above + pdf_a - pdf_b - c * within
    second_moment = (a - c) ** 2 * below + (b - c) ** 2 * above + (1 + c * c) * within
    second_moment += (a - 2 * c) * pdf_a - (b - 2 * c) * pdf_b
    return np.sqrt(np.clip(second_moment - first_moment * first_moment, 0, 1))


def cut_off(marginals: Array, bounds: Array) -> Array:
    """Censor predictions at their outputs' bounds (2, outputs).

    `marginals` and the result are the fields of `Marginals`, stacked as (5, points, outputs). The
    mean and the interval are clipped, and both sds shrink by `censored_sd_ratio`.
    """
    mean, sd, lower, upper, noise_sd = marginals
    sd_ratio = censored_sd_ratio(mean, sd, bounds)
    mean, lower, upper = np.clip([mean, lower, upper], *bounds)
    return np.array([mean, sd * sd_ratio, lower, upper, noise_sd * sd_ratio])
