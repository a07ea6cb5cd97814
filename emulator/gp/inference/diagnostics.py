"""Convergence diagnostics of independent Markov chains (Vehtari and others 2021)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from emulator.gp.arrays import Array


class Diagnostics(NamedTuple):
    """How well some chains have converged, with an entry for each parameter.

    Attributes
    ----------
    r_hat
        Rank-normalised split R-hat: the larger of the draws' own and that of their distances from
        the median, which shows chains that differ in spread.
    sample_size
        The bulk effective sample size, which is that of the draws' normal scores.
    tail_sample_size
        The lesser of the effective sample sizes of the 5% and 95% quantiles.
    """

    r_hat: Array
    sample_size: Array
    tail_sample_size: Array


def diagnose(steps: Array) -> Diagnostics:
    """The diagnostics of draws (steps, chains, parameters)."""
    n = len(steps) // 2
    halves = np.concatenate([steps[:n], steps[-n:]], axis=1)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(0, 1))))
    ends = np.quantile(steps, [0.05, 0.95], axis=(0, 1))
    tails = [_sample_size((halves <= end).astype(float)) for end in ends]
    r_hat = np.maximum(_r_hat(scores), _r_hat(folded))
    return Diagnostics(r_hat, _sample_size(scores), np.minimum(*tails))


def _normal_scores(chains: Array) -> Array:
    """Draws (steps, chains, parameters) replaced by Blom's normal scores of their pooled ranks."""
    flat = chains.reshape(-1, chains.shape[2])
    ranks = np.empty(flat.shape)
    for k, x in enumerate(flat.T):
        # Tied draws, which rejected moves make common, share their middle rank.
        _, position, counts = np.unique(x, return_inverse=True, return_counts=True)
        ranks[:, k] = (counts.cumsum() - (counts - 1) / 2)[position]
    return ndtri((ranks - 3 / 8) / (len(flat) + 1 / 4)).reshape(chains.shape)


def _variances(chains: Array) -> tuple[Array, Array]:
    """The mean variance within chains, and the estimate that adds the variance between them."""
    n = len(chains)
    within = np.maximum(chains.var(axis=0, ddof=1).mean(axis=0), 1e-12)
    return within, (n - 1) / n * within + chains.mean(axis=0).var(axis=0, ddof=1)


def _r_hat(chains: Array) -> Array:
    """The potential scale reduction (parameters,) of draws (steps, chains, parameters)."""
    within, pooled = _variances(chains)
    return np.sqrt(pooled / within)


def _sample_size(chains: Array) -> Array:
    """The effective sample size (parameters,), by Geyer's initial monotone sequence."""
    n, count, parameters = chains.shape
    within, pooled = _variances(chains)
    spectrum = np.abs(np.fft.rfft(chains - chains.mean(axis=0), 2 * n, axis=0)) ** 2
    autocovariance = np.fft.irfft(spectrum.mean(axis=1), axis=0)[:n] / n
    rho = 1 - (within - autocovariance) / pooled
    rho[0] = 1
    pairs = rho[0 : n - 2 : 2] + rho[1 : n - 1 : 2]
    is_summed = np.cumprod(pairs > 0, axis=0)
    is_summed[-1] = 0
    total = (np.minimum.accumulate(pairs, axis=0) * is_summed).sum(axis=0)
    # The even term of the first pair that is left out counts too, if it is positive.
    next_even = rho[2 * is_summed.sum(axis=0), np.arange(parameters)]
    autocorrelation_time = 2 * total - 1 + np.maximum(next_even, 0)
    return n * count / np.maximum(autocorrelation_time, 1 / np.log10(n * count))
