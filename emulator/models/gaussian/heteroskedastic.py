"""Noise whose level varies smoothly over the inputs.

A second GP models the log noise variance. It is fitted by Fisher scoring on the squared residuals,
each corrected for its leverage, as in a double generalised linear model (Smyth 2002).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from emulator import gp
from emulator.gp.data import Data, group
from emulator.gp.inference.optimiser import Mode, descend
from emulator.gp.inference.search import Search
from emulator.gp.solvers.likelihood import Likelihood
from emulator.gp.solvers.posterior import Exact
from emulator.numerics.arrays import Array

# Unless it is asked for, varying noise must gain this much in penalised log likelihood.
LEAST_GAIN = 5


@dataclass(frozen=True, eq=False)
class NoiseShape:
    """The noise variance over the inputs, as a multiple of the process's."""

    log_variance: Exact

    def __call__(self, U: Array) -> Array:
        return np.exp(self.log_variance.mean(U))


def _residuals(posterior: Exact) -> tuple[Array, Array]:
    """Each point's estimated noise variance over the assumed one, and its degrees of freedom."""
    data = posterior.data
    noise = posterior.process.noise_ratio * data.noise
    dof = data.count - 1 + np.clip(noise * posterior.precision_diagonal, 1e-3, 1)
    squares = data.scatter + (noise * posterior.alpha) ** 2 / data.noise
    return squares / dof / (posterior.variance * posterior.process.noise_ratio), dof


def is_suspected(mode: Mode, data: Data) -> bool:
    """A quick test: noise is most of the error, and the residuals' ranks follow the inputs."""
    posterior = Exact(mode.process, data)
    ratio, dof = _residuals(posterior)
    if np.median(dof) < 0.5:
        return False
    H = np.column_stack(
        [
            np.ones(len(data)),
            data.X,
            data.X**2,
            data.y - posterior.alpha * mode.process.noise_ratio * data.noise,
        ]
    )
    ranks = np.argsort(np.argsort(ratio)) - (len(data) - 1) / 2
    beta, _, terms, _ = np.linalg.lstsq(H, ranks)
    if not 1 < terms < len(data) / 2:
        return False
    left = ((ranks - H @ beta) ** 2).sum()
    F = (ranks @ ranks - left) / (terms - 1) / max(left / (len(data) - terms), 1e-300)
    return bool(fdtrc(terms - 1, len(data) - terms, F) < 0.01)


def learn(mode: Mode, data: Data) -> tuple[NoiseShape, Mode, float]:
    """The noise's shape, the process refitted under it, and the penalised gain in likelihood."""
    inputs = data.X.shape[1]
    constant = mode.value
    kernel = gp.Matern52(np.full(inputs, 0.3 * inputs**0.5))
    process = gp.GP(kernel, mean=gp.PolynomialMean(), variance=1.0, noise=1.0)
    search = Search.default(process.hyperparameters, data.X.shape).bounded(inputs + 1, 0, 0)
    search = search.with_prior(inputs, gp.LogNormal(1.0, 2.0))
    level = np.ones(len(data))
    for _ in range(4):
        for step in range(3):
            ratio, dof = _residuals(Exact(mode.process, data.with_noise_times(level)))
            # One wild residual would otherwise throw the iteration far past its answer.
            working = group(data.X, np.log(level) + np.minimum(ratio - 1, 8), np.sqrt(2 / dof))
            if step == 0:
                process = descend(Likelihood(process, working), search, iterations=15).process
            fitted = Exact(process, working)
            level = np.exp(working.y - fitted.alpha * process.noise_ratio * working.noise)
        reweighted = data.with_noise_times(level)
        mode = descend(Likelihood(mode.process, reweighted), mode.search, iterations=15)
    leverage = 1 - process.noise_ratio * working.noise * fitted.precision_diagonal
    return NoiseShape(fitted), mode, constant - mode.value - 2 * float(leverage.sum())
