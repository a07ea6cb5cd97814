"""Calibrating the automatic GP's intervals on its own training runs.

A GP's variance ignores that its hyperparameters were fitted to the same runs, and that no kernel
is the truth. Cross-validation that refits them shows both. The variance is multiplied by the
factor at which the 95% interval would have held 95% of the left-out runs: cross-conformal
prediction with standardised errors (Vovk 2015).
"""

from __future__ import annotations

import numpy as np
from scipy.special import betainc, ndtri

from emulator.arrays import Array, evenly
from emulator.gp.data import Data
from emulator.gp.posterior import Exact, Posterior
from emulator.models.gaussian.average import mix
from emulator.models.gaussian.candidates import Pool
from emulator.models.regressor import Latent, half_width

FOLDS = 5
LEVEL = 0.95
# How sure to be that the interval holds that share: a tolerance limit. It matters with few runs.
CONFIDENCE = 0.75
# Past this many runs the spread of a quantile of their errors no longer matters.
CHECKED_POINTS = 2000


def _latent(posterior: Posterior, moments: tuple[Array, Array], data: Data) -> Latent:
    return Latent(*moments, posterior.noise_variance * data.noise)


def refitted(pool: Pool) -> Latent:
    """Each point's prediction from the others, under hyperparameters fitted without its fold."""
    data, weights = pool.data, pool.weights
    result, fold = np.empty((3, len(data))), np.arange(len(data)) % FOLDS
    for k in range(FOLDS):
        rows, rest = np.flatnonzero(fold == k), data.take(fold != k)
        members = []
        # A refit that stopped early would still remember the fold, and flatter it.
        for mode in pool.refit(rest, 60, 1e-3).modes:
            posterior = Exact(mode.process, rest)
            members.append(_latent(posterior, posterior.predict(data.X[rows]), data.take(rows)))
        result[:, rows] = mix(members, weights, local=True)[0]
    return Latent(*result)


def left_out(members: list[Posterior], weights: Array) -> tuple[Latent, Data]:
    """Closed-form leave-one-out predictions at a spread of the points, and those points."""
    data = members[0].data
    rows = evenly(len(data), CHECKED_POINTS)
    some = data.take(rows)
    return mix([_latent(m, m.loo(rows), some) for m in members], weights, local=True)[0], some


def _upper_quantile(values: Array) -> float:
    """The upper confidence limit of the `LEVEL` quantile, smoothed (Harrell and Davis 1982)."""
    n = len(values)
    p = min(LEVEL + ndtri(CONFIDENCE) * np.sqrt(LEVEL * (1 - LEVEL) / n), 0.99)
    edges = betainc(p * (n + 1), (1 - p) * (n + 1), np.arange(n + 1) / n)
    return float(np.exp(np.diff(edges) @ np.log(np.sort(np.maximum(values, 1e-6)))))


def factors(latent: Latent, data: Data, dof: float, noise_is_sure: bool) -> tuple[float, float]:
    """The factors on the function's and the noise's variance.

    Noise that is known, or measured by replicates, is left as it is.
    """
    squares = ((data.y - latent.mean) / half_width(LEVEL, dof)) ** 2
    variance = np.maximum(latent.variance, 1e-100)
    overall = _upper_quantile(squares / (variance + latent.noise))
    if noise_is_sure:
        # The excess falls on the function's share, which is never narrowed by more than the whole.
        share = float(np.mean(variance / (variance + latent.noise)))
        return max(1 + (overall - 1) / share, min(overall, 1.0)), 1.0
    return overall, overall
