"""The marginal likelihood and its gradient (Rasmussen and Williams 2006, eqs. 2.45 and 5.9)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from emulator.gp.arrays import Array
from emulator.gp.data import Data, GradientData
from emulator.gp.process import GP
from emulator.gp.solvers.cholesky import Factor, cholesky, regress, subtract_outer
from emulator.gp.solvers.inverse import invert_from_cholesky


@dataclass(frozen=True)
class LikelihoodTerms:
    """The three numbers to which any solver reduces a Gaussian likelihood.

    -2 log L = dof log(2π variance) + log_det + squares / variance, where the runs' covariance is
    variance * C.

    Attributes
    ----------
    log_det : float
        log |C|, plus log |H' C⁻¹ H| if the mean's coefficients are integrated out.
    squares : float
        The generalised residual sum of squares, r' C⁻¹ r.
    dof : int
        The number of observations, less the coefficients that are integrated out.
    """

    log_det: float
    squares: float
    dof: int

    def with_replicates(self, data: Data, ratio: float) -> LikelihoodTerms:
        """Extend the terms of the unique points' means to all the runs, replicates included.

        `ratio` is the noise variance over the process's variance. If it is zero, equal replicates
        add nothing and unequal ones raise ValueError.
        """
        replicates = data.runs - len(data)
        if not replicates:
            return self
        if not ratio:
            if data.scatter.any():
                raise ValueError("Runs at the same point differ: give the process some noise.")
            return self
        return LikelihoodTerms(
            self.log_det + replicates * math.log(ratio) + data.log_volume.sum(),
            self.squares + data.scatter.sum() / ratio,
            self.dof + replicates,
        )

    def variance(self, process: GP) -> float:
        """The process's variance if it has one, or else the estimate squares / dof."""
        return process.variance or max(self.squares / max(self.dof, 1), 1e-300)

    def value(self, process: GP) -> float:
        """The negative log likelihood, at the process's variance or else at its estimate."""
        variance = self.variance(process)
        log_normaliser = self.dof * math.log(2 * math.pi * variance)
        return 0.5 * (log_normaliser + self.log_det + self.squares / variance)

    def gradient(
        self, process: GP, data: Data, by_kernel: Array, by_ratio: float, by_slopes: float = 0.0
    ) -> Array:
        """Assemble the gradient of the negative log likelihood with respect to `process.theta`.

        The arguments are derivatives of -2 log L for the unique points' means alone: with respect
        to the kernel's theta (`by_kernel`), the noise ratio (`by_ratio`) and the slope nugget
        (`by_slopes`). The replicates' part is added here.
        """
        variance = self.variance(process)
        ratio = process.noise_ratio
        replicates = data.runs - len(data)
        if replicates and ratio:
            by_ratio += replicates / ratio - data.scatter.sum() / (variance * ratio**2)
        by_noise = by_ratio * process.noise**2 / variance
        by_log = {
            "variance": self.dof - self.squares / variance - by_noise,
            "nugget": by_ratio * process.nugget,
            "slope_nugget": by_slopes * process.slope_nugget,
            "noise": 2 * by_noise,
        }
        return 0.5 * np.concatenate([by_kernel, [by_log[name] for name in process.own]])


def regression_columns(process: GP, data: Data) -> Array:
    """The matrix [H, y - offset] of the mean's basis and the outputs less its known part.

    Its shape is (points, coefficients + 1), in Fortran order.
    """
    mean = process.mean
    return np.asfortranarray(np.column_stack([mean.basis(data.X), data.y - mean.offset(data.X)]))


def factorise(process: GP, data: Data, K: Array, L: Array) -> tuple[Array, float]:
    """Add the data's noise to the kernel matrix K, and write the sum's Cholesky factor into L.

    Returns L and the jitter that it needed. K and L are (rows, rows), in Fortran order.
    """
    noise = process.noise_ratio * data.rows.noise
    if not isinstance(data, GradientData):
        return cholesky(K, noise, L)
    # A point and its derivatives' steps have the same noise, so it is their covariance too.
    shared = data.pairs, noise[data.pairs[0]]
    return cholesky(K, noise + process.slope_nugget * data.own_noise, L, shared)


def exact_terms(factor: Factor, process: GP, data: Data, restricted: bool) -> LikelihoodTerms:
    """The exact likelihood's log determinant, sum of squares and dof, from a Cholesky factor.

    With `restricted`, the mean's coefficients are integrated out. Replicates are included.
    """
    log_det = 2 * np.log(factor.L.diagonal()).sum()
    dof = len(data)
    if restricted:
        log_det += 2 * np.log(factor.G.diagonal()).sum()
        dof -= len(factor.beta)
    terms = LikelihoodTerms(float(log_det), float(factor.z @ factor.z), dof)
    return terms.with_replicates(data, process.noise_ratio)


class Likelihood:
    """The exact negative log marginal likelihood of the data, as a function of `process.theta`.

    Calling it gives the value and the gradient. It reuses two n x n arrays, whatever the number of
    hyperparameters, so threads cannot share one. `restricted` integrates the mean's coefficients
    out (REML) instead of maximising over them.
    """

    def __init__(self, process: GP, data: Data, *, restricted: bool = True) -> None:
        self.process = process
        self.data = data
        self.restricted = restricted
        self._Hy = regression_columns(process, data.rows)
        self._K = np.zeros((len(data.rows),) * 2, order="F")
        self._L = np.zeros_like(self._K)

    def _factorise(self, process: GP) -> tuple[Factor, LikelihoodTerms]:
        """Factorise the kernel matrix in `_K` plus the noise; return that and the terms."""
        L, jitter = factorise(process, self.data, self._K, self._L)
        factor = regress(L, jitter, self._Hy)
        return factor, exact_terms(factor, process, self.data.rows, self.restricted)

    def _warp_outputs(self, process: GP) -> float:
        """A hook for a warped GP to warp the outputs, and return minus the log Jacobian."""
        return 0.0

    def _append_warping_gradient(self, process: GP, gradient: Array, by_y: Array) -> Array:
        """A hook for a warped GP to append the derivatives for its warping's hyperparameters.

        `by_y` is the derivative of the objective with respect to the warped outputs.
        """
        return gradient

    def value(self, theta: Array) -> float:
        """The negative log likelihood at theta, at about a third of the cost with the gradient."""
        process = self.process.with_theta(theta)
        process.kernel.fill_lower(self.data.rows.X, self._K)
        jacobian = self._warp_outputs(process)
        _, terms = self._factorise(process)
        return jacobian + terms.value(process)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The negative log likelihood at theta, and its gradient with respect to theta."""
        process = self.process.with_theta(theta)
        contract = process.kernel.prepare(self.data.rows.X, self._K)
        jacobian = self._warp_outputs(process)
        factor, terms = self._factorise(process)
        B = factor.unwhiten()
        by_y = B[:, 0] / terms.variance(process)
        B[:, 0] /= math.sqrt(terms.variance(process))
        # W = P - alpha alpha' / variance, so that twice the gradient is the sum of W * dK. P is
        # `Factor.precision` if restricted, and otherwise C⁻¹.
        W = invert_from_cholesky(factor.L)
        W = subtract_outer(W, B if self.restricted else B[:, :1])
        by_kernel = contract(W)
        data = self.data
        noise = data.rows.noise
        by_ratio = float(W.diagonal() @ noise)
        by_slopes = 0.0
        if isinstance(data, GradientData):
            by_ratio += 2 * W[data.pairs] @ noise[data.pairs[0]]
            by_slopes = float(W.diagonal() @ data.own_noise)
        gradient = terms.gradient(process, data, by_kernel, by_ratio, by_slopes)
        gradient = self._append_warping_gradient(process, gradient, by_y)
        return jacobian + terms.value(process), gradient
