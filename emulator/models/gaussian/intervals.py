"""Calibrating intervals on a model's own training runs.

A GP's variance ignores that its hyperparameters were fitted to the same runs, and that no kernel
is the truth. Errors of cross-validation show both. Over their predicted sds they have heavier
tails than a normal distribution, so a Student-t is fitted to them: its scale makes the narrow
intervals hold, its freedom the wide ones, and no single error has much say in either.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln

from emulator.gp.inference.optimiser import Mode
from emulator.models.regressors.interface import Latent
from emulator.numerics.arrays import Array

# Past this many runs the spread of their errors is known well enough.
CHECKED_POINTS = 2000
# With fewer errors than this, the model's own variance is the better guide.
FEWEST_POINTS = 5
# The degrees of freedom considered, and the median and sd of the log-normal prior on them less 2.
FREEDOMS = 2 + np.geomspace(1, 200, 40)
PRIOR = (4.0, 1.0)
# A scale found from n errors is itself unsure, which adds this over n to one over the freedom.
UNSURE = 5.0
# A blend's variance is cut to no less than this share: few errors cannot prove it so far off.
NARROWEST = 1 / 3


def optimism(mode: Mode, points: int) -> float:
    """About how much leave-one-out understates errors: the root of Akaike's final prediction
    error factor.
    """
    fitted = min(mode.search.free.sum() / points, 0.5)
    return float(np.sqrt((1 + fitted) / (1 - fitted)))


def margin(refitted: Latent, own: Latent) -> float:
    """About how much larger errors at new points are, over their sds, than those of refits.

    Both predict each run from the others: with hyperparameters refitted, and with the fit's `own`.
    A fit to few runs can pass through them by luck, and then claims a far smaller variance than the
    refits that were checked. The geometric mean of the two is believed. The first factor allows for
    the weights' having seen all the errors.
    """
    checked, claimed = (np.mean(part.variance + part.noise) + 1e-100 for part in (refitted, own))
    return float((1 + len(own.mean) ** -0.5) * max(checked / claimed, 1) ** 0.25)


def heavier(degrees_of_freedom: float, by: float) -> tuple[float, float]:
    """Add to one over a Student-t's freedom, at the same scale: the factor on its variance, and
    the new freedom.
    """
    new = float(max(1 / (1 / degrees_of_freedom + by), min(FREEDOMS[0], degrees_of_freedom)))
    return (new / (new - 2)) / (degrees_of_freedom / (degrees_of_freedom - 2)), new


def student_fit(squares: Array, freedoms: Array = FREEDOMS) -> tuple[float, float]:
    """The variance and degrees of freedom of a centred Student-t, from its squared draws."""
    squares = np.maximum(squares, 1e-12)
    nu = freedoms[:, None]
    scale = np.full((len(freedoms), 1), np.median(squares))
    for _ in range(40):  # Expectation-maximisation, for each freedom at once.
        weights = 1 / (nu + squares / scale)
        scale = (weights * squares).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    density = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(nu * scale) / 2
    density = (density - (nu + 1) / 2 * np.log1p(squares / (nu * scale))).sum(axis=1)
    density -= (np.log((freedoms - 2) / PRIOR[0]) / PRIOR[1]) ** 2 / 2
    chance = np.exp(density - density.max())
    degrees_of_freedom = 1 / np.average(1 / freedoms, weights=chance)
    typical = np.exp(np.average(np.log(scale[:, 0]), weights=chance))
    return float(typical * degrees_of_freedom / (degrees_of_freedom - 2)), float(degrees_of_freedom)


def calibrate(
    latent: Latent,
    y: Array,
    noise_is_sure: bool,
    freedoms: Array = FREEDOMS,
    margin: float = 1.0,
) -> tuple[tuple[float, float], float]:
    """From predictions of left-out runs y: the factors on the function's and the noise's variance,
    and the degrees of freedom. Noise that is known, or measured by replicates, is left as it is.

    New errors are taken to be `margin` times these.
    """
    if len(y) < FEWEST_POINTS:
        return (1.0, 1.0), max(len(y) - 1.0, 3.0)
    variance = np.maximum(latent.variance, 1e-100)
    overall, degrees_of_freedom = student_fit(
        (y - latent.mean) ** 2 / (variance + latent.noise), freedoms
    )
    # The share of the variance that these errors have to settle.
    share = float(np.mean(variance / (variance + latent.noise))) if noise_is_sure else 1.0
    if len(freedoms) > 1:
        factor, degrees_of_freedom = heavier(degrees_of_freedom, share * UNSURE / len(y))
        overall *= factor
        overall = max(overall, NARROWEST)
    # The excess falls on that share, which is never narrowed by more than the whole.
    overall = max(1 + (overall - 1) / share, min(overall, 1.0)) * margin**2
    return (overall, 1.0 if noise_is_sure else overall), degrees_of_freedom
