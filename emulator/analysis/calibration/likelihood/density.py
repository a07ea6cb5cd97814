"""The likelihood of measurements, given the simulator's parameters (Kennedy and O'Hagan 2001).

At control setting s, the outputs are centre + u(s) Z + noise. The coefficients u are jointly
normal: the emulator's regressors, the patterns of its remainder, and the discrepancy's shapes.
The measurements are whitened by their noise and projected on the span of Z, which loses nothing.
So a long series with a full covariance costs no more than its few coefficients.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from emulator.analysis.calibration.likelihood.emulator_error import (
    EmulatorExpansion,
    Moments,
    independent_covariance,
)
from emulator.analysis.calibration.likelihood.error_model import ErrorModel
from emulator.analysis.calibration.observations import Observations
from emulator.numerics.arrays import Array

# Each variance is raised by this share, so that rounding leaves a covariance positive definite.
JITTER = 1e-12


class Reduced(NamedTuple):
    """The measurements as k numbers y = T u + standard normal noise.

    The first axis of each is the states, or 1 if no noise is estimated.

    Attributes
    ----------
    T, y
        (states, coefficients, k, settings) and (states, k).
    unexplained
        (states,): the sum of squares that no coefficients could account for.
    log_det
        (states,): the rest of -2 log likelihood, which comes from the noise's size.
    """

    T: Array
    y: Array
    unexplained: Array
    log_det: Array


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The density of some observations, given the emulator's moments and the hyperparameters."""

    observations: Observations
    emulator: EmulatorExpansion
    errors: ErrorModel

    @property
    def coefficients(self) -> int:
        """How many coefficients there are at each setting."""
        return self._loadings.shape[1]

    @property
    def is_diagonalisable(self) -> bool:
        """Whether, with the emulator's covariance held, hyperparameters only scale two matrices."""
        errors = self.errors
        is_unknown = np.isnan(self.observations.sd)
        has_one_noise = not is_unknown.any() or (is_unknown.all() and errors.noise_group.max() == 0)
        return bool(has_one_noise and not len(errors.shapes))

    @property
    def values_per_state(self) -> int:
        """Roughly how many floats one state's likelihood needs."""
        cells, coefficients = self._loadings.shape
        size = len(self.observations.settings) * coefficients
        return min(cells, size) * size + (cells * coefficients if self._estimates_noise else 0)

    def log_likelihood(self, moments: Moments, scores: Array) -> Array:
        """The log likelihood (states,) less a constant, with the coefficients integrated out.

        `moments` are at the measured settings, and `scores` are the hyperparameters'.
        """
        chi_square, log_det = self.deviance(moments, scores)
        return -(chi_square + log_det) / 2

    def holding(self, covariance: Array) -> Callable[[Array, Array], Array]:
        """`log_likelihood` of the regressors' mean and the scores, for one covariance.

        If it `is_diagonalisable`, one eigendecomposition serves every state. The emulator's
        remainder is then scaled with any estimated noise, so the result is not exact.
        """
        if not self.is_diagonalisable:
            return lambda mean, scores: self.log_likelihood(Moments(mean, covariance), scores)
        seen = self.observations
        reference = np.zeros((1, self.errors.dimension))
        data = self._reduced(reference)
        A = self.emulator.covariance(Moments(np.empty(0), covariance), data.T)[0]
        eigenvalues, V = np.linalg.eigh(A)
        eigenvalues = np.maximum(eigenvalues, 0) + JITTER * A.trace()
        T = data.T[0, : covariance.shape[1]].transpose(2, 0, 1).reshape(-1, len(A)) @ V
        y = data.y @ V
        rest = data.unexplained
        first = seen.column[:1]
        if self._estimates_noise:
            sd = self.errors.noise_sd(reference, seen.cells.column)
            rest = rest + ((seen.cells.scatter / sd) ** 2).sum()

        def log_likelihood(mean: Array, scores: Array) -> Array:
            noise = np.ones((len(scores), 1))
            if self._estimates_noise:
                noise = (
                    self.errors.noise_sd(scores, first) / self.errors.noise_sd(reference, first)
                ) ** 2
            variances = noise + self.errors.emulator_factor(scores)[:, None] ** 2 * eigenvalues
            squares = (y - mean.reshape(len(mean), -1) @ T) ** 2
            of_rest = rest / noise[:, 0] + (len(seen) - len(A)) * np.log(noise[:, 0])
            return -((squares / variances + np.log(variances)).sum(axis=1) + of_rest) / 2

        return log_likelihood

    def deviance(self, moments: Moments, scores: Array) -> tuple[Array, Array]:
        """The two parts (states,) of -2 log likelihood: chi-square, and the log determinants."""
        data = self._reduced(scores)
        M = self._covariance(moments, scores, data.T, self._encoded_settings)
        L = np.linalg.cholesky(_with_unit_noise(M))
        white = _solve_lower(L, data.y - self._mean(moments, data.T))
        log_det = 2 * np.log(L.diagonal(0, 1, 2)).sum(axis=1)
        return data.unexplained + (white**2).sum(axis=1), data.log_det + log_det

    def conditional(self, moments: Moments, scores: Array, settings: Array) -> tuple[Array, Array]:
        """The coefficients at new `Coded` settings, given the measurements.

        `moments` are at the measured settings, followed by the new. Returns means (states, new,
        coefficients), and covariances (states, new, coefficients, coefficients).
        """
        data = self._reduced(scores)
        states, r, k, m = data.T.shape
        new = len(settings)
        T = np.zeros((states, r, k + new * r, m + new))
        T[:, :, :k, :m] = data.T
        at, coefficient = np.divmod(np.arange(new * r), r)
        T[:, coefficient, k + np.arange(new * r), m + at] = 1
        U = np.vstack([self._encoded_settings, self.emulator.surrogate.encoding.encode(settings)])
        C = self._covariance(moments, scores, T, U)
        mean = self._mean(moments, T)
        gain = np.linalg.solve(_with_unit_noise(C[:, :k, :k]), C[:, :k, k:])
        u = mean[:, k:] + np.einsum("sk,skn->sn", data.y - mean[:, :k], gain)
        S = (C[:, k:, k:] - C[:, k:, :k] @ gain).reshape(-1, new, r, new, r)
        return u.reshape(-1, new, r), np.einsum("siaib->siab", S)

    def _mean(self, moments: Moments, T: Array) -> Array:
        """The mean (states, k) of linear functions T of the coefficients. Patterns have none."""
        weights = T[:, : moments.mean.shape[2]].transpose(0, 2, 3, 1)
        flat = moments.mean.reshape(len(moments.mean), -1, 1)
        return (weights.reshape(len(T), T.shape[2], -1) @ flat)[:, :, 0]

    def _covariance(self, moments: Moments, scores: Array, T: Array, U: Array) -> Array:
        """The covariance (states, k, k) of linear functions T of the coefficients at settings U."""
        count = len(self.emulator.Z)
        factor = self.errors.emulator_factor(scores)[:, None, None]
        C = factor**2 * self.emulator.covariance(moments, T[:, :count])
        if len(self.errors.shapes):
            C += independent_covariance(T[:, count:], self.errors.shape_covariance(scores, U))
        return C

    @cached_property
    def _encoded_settings(self) -> Array:
        return self.emulator.surrogate.encoding.encode(self.observations.settings)

    @cached_property
    def _loadings(self) -> Array:
        """Each cell's weights (cells, coefficients) on the coefficients at its own setting."""
        cells = self.observations.cells
        amplitude = self.errors.amplitude(cells.column, cells.value)
        shapes = self.errors.shapes[:, cells.column] * amplitude
        return np.vstack([self.emulator.Z[:, cells.column], shapes]).T

    @cached_property
    def _estimates_noise(self) -> bool:
        return bool(np.isnan(self.observations.sd).any())

    def _reduced(self, scores: Array) -> Reduced:
        """The measurements, reduced under each state's noise."""
        return self._reduce_independent(scores) if self._estimates_noise else self._reduced_once

    @cached_property
    def _reduced_once(self) -> Reduced:
        if self.observations.correlation is None:
            return self._reduce_independent(np.zeros((1, self.errors.dimension)))
        return self._reduce_correlated(self.observations.correlation)

    def _reduce_independent(self, scores: Array) -> Reduced:
        """Reduce cells whose errors are independent, by a QR factorisation at each setting."""
        cells = self.observations.cells
        is_unknown = np.isnan(cells.sd)
        noise_sd = self.errors.noise_sd(scores, cells.column)
        sd = np.where(is_unknown, noise_sd / np.sqrt(cells.count), cells.sd)
        sd = np.hypot(sd, self.emulator.remainder_sd[cells.column])
        # Replicates' scatter about their own mean also says how large an unknown noise is.
        replicate_sd = noise_sd[:, is_unknown]
        log_det = (
            2 * np.log(sd).sum(axis=1) + 2 * np.log(replicate_sd) @ (cells.count - 1)[is_unknown]
        )
        log_det += ((cells.scatter[is_unknown] / replicate_sd) ** 2).sum(axis=1)
        centred = cells.mean - self.emulator.centre[cells.column]
        rows = np.column_stack([self._loadings, centred]) / sd[:, :, None]
        r = rows.shape[2] - 1
        is_long = np.bincount(cells.setting) > r
        is_kept = ~is_long[cells.setting]
        parts = [rows[:, is_kept]]
        settings = [cells.setting[is_kept]]
        unexplained = np.zeros(len(scores))
        for setting in np.flatnonzero(is_long):
            R = np.asarray(np.linalg.qr(rows[:, cells.setting == setting], mode="r"))
            parts.append(R[:, :r])
            settings.append(np.full(r, setting))
            unexplained += R[:, r, r] ** 2
        rows = np.concatenate(parts, axis=1)
        at_setting = np.concatenate(settings)[:, None] == np.arange(len(is_long))
        T = rows[:, :, :r].swapaxes(1, 2)[..., None] * at_setting
        return Reduced(T, rows[:, :, r], unexplained, log_det)

    def _reduce_correlated(self, correlation: Array) -> Reduced:
        """Reduce measurements whose errors have a full covariance, by one QR factorisation."""
        seen = self.observations
        # Replicates share the emulator's remainder.
        remainder = self.emulator.remainder_sd[seen.column] / seen.sd
        shared = (seen.cell[:, None] == seen.cell) * remainder**2
        L = np.linalg.cholesky(correlation + shared)
        at_setting = seen.setting[:, None] == np.arange(len(seen.settings))
        Z = self._loadings[seen.cell][:, :, None] * at_setting[:, None, :]
        centred = seen.value - self.emulator.centre[seen.column]
        rows = np.column_stack([Z.reshape(len(seen), -1), centred]) / seen.sd[:, None]
        R = np.asarray(np.linalg.qr(solve_triangular(L, rows, lower=True), mode="r"))
        k = min(len(R), Z[0].size)
        T = R[:k, :-1].reshape(k, *Z.shape[1:]).swapaxes(0, 1)
        return Reduced(T[None], R[None, :k, -1], (R[None, k:, -1] ** 2).sum(axis=1), np.zeros(1))


def _with_unit_noise(C: Array) -> Array:
    """Covariances (states, k, k) plus the identity."""
    diagonal = np.arange(C.shape[1])
    M = C.copy()
    M[:, diagonal, diagonal] += 1 + JITTER * C.diagonal(0, 1, 2).sum(axis=1, keepdims=True)
    return M


def _solve_lower(L: Array, b: Array) -> Array:
    """L⁻¹ b for each lower triangular L (states, k, k) and vector b (states, k)."""
    if len(L) < L.shape[1] // 4:
        pairs = zip(L, b, strict=True)
        return np.array([solve_triangular(*pair, lower=True, check_finite=False) for pair in pairs])
    x = b.copy()
    for i in range(L.shape[1]):
        x[:, i] = (x[:, i] - np.einsum("sj,sj->s", L[:, i, :i], x[:, :i])) / L[:, i, i]
    return x
