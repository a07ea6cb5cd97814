"""Gaussian processes on plain arrays, in the data's own units.

Build a prior `GP` from a kernel and a mean, estimate its hyperparameters with `optimise`, and
`condition` it on runs for a `Posterior`. Nothing is scaled, and a mistake raises ValueError.

Examples
--------
Twice the estimated sd of a process through eight points of a sine wave:

>>> import numpy as np
>>> from emulator import gp
>>> x = np.linspace(0, 2 * np.pi, 8)
>>> posterior = gp.condition(gp.GP(gp.Gaussian(0.5**0.5)), x, 5 * np.sin(x))
>>> round(2 * posterior.variance**0.5, 4)
5.4866
"""

from emulator.gp.fitting import condition, log_likelihood, optimise
from emulator.gp.inference.priors import Gamma, LogNormal, Normal, Uniform
from emulator.gp.kernels.base import Kernel, Subset
from emulator.gp.kernels.stationary import Exponential, Gaussian, Matern32, Matern52
from emulator.gp.kernels.uncommon import (
    Basis,
    Brownian,
    Linear,
    Periodic,
    PowerExponential,
    Spherical,
)
from emulator.gp.means import BasisMean, FixedMean, PolynomialMean, ZeroMean
from emulator.gp.process import GP
from emulator.gp.solvers.posterior import Posterior

__all__ = [
    "GP",
    "Basis",
    "BasisMean",
    "Brownian",
    "Exponential",
    "FixedMean",
    "Gamma",
    "Gaussian",
    "Kernel",
    "Linear",
    "LogNormal",
    "Matern32",
    "Matern52",
    "Normal",
    "Periodic",
    "PolynomialMean",
    "Posterior",
    "PowerExponential",
    "Spherical",
    "Subset",
    "Uniform",
    "ZeroMean",
    "condition",
    "log_likelihood",
    "optimise",
]
