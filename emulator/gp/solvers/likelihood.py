"""The marginal likelihood and its gradient (Rasmussen and Williams 2006, eqs. 2.45 and 5.9)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from emulator.gp.arrays import Array
from emulator.gp.data import Data, GradientData
from emulator.gp.process import GP
from emulator.gp.solvers.cholesky import Factor, cholesky, regress, subtract_outer


@dataclass(frozen=True)
class Terms:
    """What any solver's likelihood comes to, in units of the process's variance.

    log_det: of the covariance, and of the coefficients' precision if they are integrated out.
    squares: the weighted sum of squared residuals.
    dof: runs, less the coefficients integrated out.
    """

    log_det: float
    squares: float
    dof: int

    def with_replicates(self, data: Data, ratio: float) -> Terms:
        """Add the scatter of runs about their points' means, at this noise ratio."""
        extra = data.runs - len(data)
        if not extra:
            return self
        if not ratio:
            if data.scatter.any():
                raise ValueError("Runs at the same point differ: give the process some noise.")
            return self
        return Terms(
            self.log_det + extra * math.log(ratio) + data.log_volume.sum(),
            self.squares + data.scatter.sum() / ratio,
            self.dof + extra,
        )

    def variance(self, process: GP) -> float:
        """The process's variance, or its estimate in closed form."""
        return process.variance or max(self.squares / max(self.dof, 1), 1e-300)

    def value(self, process: GP) -> float:
        """The negative log likelihood."""
        variance = self.variance(process)
        spread = self.dof * math.log(2 * math.pi * variance)
        return 0.5 * (spread + self.log_det + self.squares / variance)

    def gradient(
        self, process: GP, data: Data, by_kernel: Array, by_ratio: float, by_slopes: float = 0.0
    ) -> Array:
        """The gradient by `process.theta`, from those of twice the value at the points' means."""
        variance = self.variance(process)
        ratio = process.noise_ratio
        extra = data.runs - len(data)
        if extra and ratio:
            by_ratio += extra / ratio - data.scatter.sum() / (variance * ratio**2)
        by_noise = by_ratio * process.noise**2 / variance
        own = {
            "variance": self.dof - self.squares / variance - by_noise,
            "nugget": by_ratio * process.nugget,
            "slope_nugget": by_slopes * process.slope_nugget,
            "noise": 2 * by_noise,
        }
        return 0.5 * np.concatenate([by_kernel, [own[name] for name in process.own]])


def regression_columns(process: GP, data: Data) -> Array:
    """[H, y - offset] at the points, in Fortran order."""
    mean = process.mean
    return np.asfortranarray(np.column_stack([mean.basis(data.X), data.y - mean.offset(data.X)]))


def factorise(process: GP, data: Data, K: Array, L: Array) -> tuple[Array, float]:
    """The Cholesky factor of the kernel's matrix K and the noise, into L; and its jitter."""
    noise = process.noise_ratio * data.rows.noise
    if not isinstance(data, GradientData):
        return cholesky(K, noise, L)
    shared = data.pairs, noise[data.pairs[0]]
    return cholesky(K, noise + process.slope_nugget * data.own_noise, L, shared)


def exact_terms(factor: Factor, process: GP, data: Data, restricted: bool) -> Terms:
    """The likelihood's terms, from a full factorisation."""
    log_det = 2 * np.log(factor.L.diagonal()).sum()
    dof = len(data)
    if restricted:
        log_det += 2 * np.log(factor.G.diagonal()).sum()
        dof -= len(factor.beta)
    terms = Terms(float(log_det), float(factor.z @ factor.z), dof)
    return terms.with_replicates(data, process.noise_ratio)


class Likelihood:
    """The negative log likelihood of some runs, as a function of a process's `theta`.

    Calling it gives the value and the gradient. It owns two n x n arrays, whatever the number of
    hyperparameters. `restricted` integrates the mean's coefficients out instead of maximising.
    """

    def __init__(self, process: GP, data: Data, *, restricted: bool = True) -> None:
        self.process = process
        self.data = data
        self.restricted = restricted
        self._Hy = regression_columns(process, data.rows)
        self._K = np.zeros((len(data.rows),) * 2, order="F")
        self._L = np.zeros_like(self._K)

    def _factorise(self, process: GP) -> tuple[Factor, Terms]:
        L, jitter = factorise(process, self.data, self._K, self._L)
        factor = regress(L, jitter, self._Hy)
        return factor, exact_terms(factor, process, self.data.rows, self.restricted)

    def _see(self, process: GP) -> float:
        """Put the outputs on the process's scale, and return what that adds to the value."""
        return 0.0

    def _extend(self, process: GP, gradient: Array, by_y: Array) -> Array:
        """Add the derivatives by any hyperparameters of that scale."""
        return gradient

    def value(self, theta: Array) -> float:
        """The value alone, at about a third of the cost."""
        process = self.process.with_theta(theta)
        process.kernel.fill_lower(self.data.rows.X, self._K)
        return self._see(process) + self._factorise(process)[1].value(process)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        process = self.process.with_theta(theta)
        contract = process.kernel.prepare(self.data.rows.X, self._K)
        jacobian = self._see(process)
        factor, terms = self._factorise(process)
        B = factor.unwhiten()
        by_y = B[:, 0] / terms.variance(process)
        B[:, 0] /= math.sqrt(terms.variance(process))
        # W = P - alpha alpha' / variance, so that twice the gradient is the sum of W * dK.
        W = lapack.dpotri(factor.L, lower=1, overwrite_c=1)[0]
        W = subtract_outer(W, B if self.restricted else B[:, :1])
        by_kernel = contract(W)
        data, noise = self.data, self.data.rows.noise
        by_ratio = float(W.diagonal() @ noise)
        by_slopes = 0.0
        if isinstance(data, GradientData):
            by_ratio += 2 * W[data.pairs] @ noise[data.pairs[0]]
            by_slopes = float(W.diagonal() @ data.own_noise)
        gradient = terms.gradient(process, data, by_kernel, by_ratio, by_slopes)
        return jacobian + terms.value(process), self._extend(process, gradient, by_y)
