"""Heteroskedastic noise: a noise variance that varies smoothly over the inputs.

A second GP models the log noise variance. It is fitted by Fisher scoring on the squared residuals,
each corrected for its leverage, as in a double generalised linear model (Smyth 2002).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from emulator import gp
from emulator.gp.data import Data, group
from emulator.gp.inference.optimiser import Mode, descend
from emulator.gp.inference.search import SearchSpace
from emulator.gp.solvers.likelihood import Likelihood
from emulator.gp.solvers.posterior import Exact
from emulator.numerics.arrays import Array

# Unless it is asked for, varying noise must gain this much in penalised log likelihood.
MIN_HETEROSKEDASTIC_GAIN = 5
# The noise's GP and the output's GP are fitted in turn, this many times.
ALTERNATIONS = 4
# The steps of Fisher scoring in each of the noise's turns.
SCORING_STEPS = 3


@dataclass(frozen=True, eq=False)
class NoiseShape:
    """How the noise variance varies over the inputs, as a multiple of the GP's own noise variance.

    Attributes
    ----------
    log_variance
        A GP posterior whose mean is the logarithm of that multiple.
    """

    log_variance: Exact

    def __call__(self, U: Array) -> Array:
        """The factor on the noise variance at each of the points U; shape (points,)."""
        return np.exp(self.log_variance.mean(U))


class NoiseFit(NamedTuple):
    """The result of fitting heteroskedastic noise.

    Attributes
    ----------
    noise_shape
        How the noise variance varies over the inputs.
    mode
        The output's GP, refitted under that noise.
    gain
        The rise in log posterior density over constant noise, less twice the effective degrees of
        freedom of the noise's GP.
    """

    noise_shape: NoiseShape
    mode: Mode
    gain: float


def _noise_variance_ratios(posterior: Exact) -> tuple[Array, Array]:
    """Estimate each point's noise variance from its residual and its replicates' scatter.

    Returns
    -------
    ratio
        (points,): the estimate, over the noise variance that the posterior assumes there.
    dof
        (points,): the estimate's degrees of freedom: the point's runs, less its leverage.
    """
    data = posterior.data
    noise = posterior.process.noise_ratio * data.noise
    dof = data.count - 1 + np.clip(noise * posterior.precision_diagonal, 1e-3, 1)
    residuals = noise * posterior.alpha
    squares = data.scatter + residuals**2 / data.noise
    return squares / dof / (posterior.variance * posterior.process.noise_ratio), dof


def noise_seems_to_vary(mode: Mode, data: Data) -> bool:
    """A quick test for heteroskedasticity in the residuals of a GP fitted with constant noise.

    The ranks of the squared residuals are regressed on the inputs, their squares and the fitted
    values, and an F-test must give p < 0.01. The answer is no if the GP nearly interpolates, since
    its residuals then say little about the noise.
    """
    posterior = Exact(mode.process, data)
    ratio, dof = _noise_variance_ratios(posterior)
    if np.median(dof) < 0.5:
        return False
    n = len(data)
    fitted_values = data.y - posterior.alpha * mode.process.noise_ratio * data.noise
    H = np.column_stack([np.ones(n), data.X, data.X**2, fitted_values])
    ranks = np.argsort(np.argsort(ratio)) - (n - 1) / 2
    beta, _, terms, _ = np.linalg.lstsq(H, ranks)
    if not 1 < terms < n / 2:
        return False
    unexplained = ((ranks - H @ beta) ** 2).sum()
    F = (ranks @ ranks - unexplained) / (terms - 1) / max(unexplained / (n - terms), 1e-300)
    return bool(fdtrc(terms - 1, n - terms, F) < 0.01)


def _initial_noise_process(data: Data) -> tuple[gp.GP, SearchSpace]:
    """The unfitted Matérn 5/2 GP for the log noise variance, and its bounds and priors."""
    d = data.X.shape[1]
    kernel = gp.Matern52(np.full(d, 0.3 * d**0.5))
    process = gp.GP(kernel, mean=gp.PolynomialMean(), variance=1.0, noise=1.0)
    # Theta holds d lengthscales, the variance and the noise sd. The last is held at 1, since Fisher
    # scoring gives each working response its own sd.
    search = SearchSpace.default(process.hyperparameters, data.X.shape).bounded(d + 1, 0, 0)
    return process, search.with_prior(d, gp.LogNormal(1.0, 2.0))


def fit_noise_shape(mode: Mode, data: Data) -> NoiseFit:
    """Fit a GP to the log noise variance, in alternation with refits of the output's GP.

    `mode` is the output's GP as fitted to `data` with constant noise.
    """
    constant_noise_cost = mode.value
    noise_process, search = _initial_noise_process(data)
    noise_factor = np.ones(len(data))
    for _ in range(ALTERNATIONS):
        for step in range(SCORING_STEPS):
            posterior = Exact(mode.process, data.with_noise_times(noise_factor))
            ratio, dof = _noise_variance_ratios(posterior)
            # Capped, since one huge residual would throw the iteration far past its answer.
            working_response = np.log(noise_factor) + np.minimum(ratio - 1, 8)
            working = group(data.X, working_response, np.sqrt(2 / dof))
            if step == 0:
                objective = Likelihood(noise_process, working)
                noise_process = descend(objective, search, iterations=15).process
            log_variance = Exact(noise_process, working)
            residuals = log_variance.alpha * noise_process.noise_ratio * working.noise
            noise_factor = np.exp(working.y - residuals)
        reweighted = data.with_noise_times(noise_factor)
        mode = descend(Likelihood(mode.process, reweighted), mode.search, iterations=15)
    leverage = 1 - noise_process.noise_ratio * working.noise * log_variance.precision_diagonal
    gain = constant_noise_cost - mode.value - 2 * float(leverage.sum())
    return NoiseFit(NoiseShape(log_variance), mode, gain)
