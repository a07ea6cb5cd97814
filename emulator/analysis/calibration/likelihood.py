"""The likelihood of measurements, given the simulator's parameters (Kennedy and O'Hagan 2001).

At control setting s, a block of outputs is centre + u(s) Z + noise. Each coefficient u is a GP:
the emulator of one output or principal component, the discrepancy, or for a lone output their
sum. Along a series the discrepancy is a row of Gaussian bumps (Higdon and others 2008). Working
with u keeps a long series as cheap as its few coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emulator.analysis.calibration.observations import Observations, Replicates
from emulator.models.regressors.components import Components
from emulator.models.regressors.interface import Regressor
from emulator.models.regressors.transform import root_mean_square
from emulator.models.surrogate import Block, Surrogate
from emulator.models.trust.bounds import censored_sd_ratio
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec

DISCREPANCY_BUMPS = 8


class Coefficients(NamedTuple):
    """The joint normal distribution of the coefficients u, before the measurements are seen.

    Attributes
    ----------
    mean
        (states, settings, coefficients).
    covariance
        (states, coefficients, settings, settings). Different coefficients are independent.
    """

    mean: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class LikelihoodTerm:
    """The factor of the likelihood that one block of outputs contributes.

    Every value, sd and basis is in units of `scale`.

    Attributes
    ----------
    name, columns
        The block's name, and its outputs' positions.
    scale
        (columns,): each output's sd over the training runs. A series has one for all its elements.
    data
        The measurements, reduced by setting.
    known_sd
        (columns,): the measurements' reference error sd, or NaN where it is to be estimated.
    centre, Z, remainder_sd
        (columns,), (coefficients, columns) and (columns,): the outputs' expansion, and the sd of
        what it leaves out.
    emulators, emulator_units
        The regressors of the first coefficients, and what each one's values are divided by.
    has_discrepancy
        A mask (coefficients,) of those that the discrepancy adds to.
    bounds
        (2, 1): where a lone output is cut off, if anywhere.
    """

    name: str
    columns: Array
    scale: Array
    data: Replicates
    known_sd: Array
    centre: Array
    Z: Array
    remainder_sd: Array
    emulators: tuple[Regressor, ...]
    emulator_units: Array
    has_discrepancy: Array
    bounds: Array | None

    @classmethod
    def of(
        cls, surrogate: Surrogate, block: Block, observations: Observations, discrepancy: bool
    ) -> LikelihoodTerm:
        """The term for one block of an emulator's outputs, with or without a discrepancy."""
        columns = block.columns
        runs = surrogate.Y[block.used][:, columns]
        centred = runs - runs.mean(axis=0)
        is_one_output = len(OutputSpec.from_columns([surrogate.outputs[k] for k in columns])) == 1
        if is_one_output:
            scale = np.full(len(columns), root_mean_square(centred) or 1.0)
        else:
            scale = np.array([root_mean_square(column) or 1.0 for column in centred.T])
        is_measured = observations.is_measured[columns]
        # An output that was not measured needs no estimate of its error, so any sd will do.
        known_sd = np.where(is_measured, observations.reference_sd[columns], scale) / scale
        emulators = block.part.scalar_regressors
        if isinstance(block.part, Components):
            expansion = block.part.expansion
            centre = expansion.centre / scale
            Z = expansion.basis / scale
            if discrepancy:
                by_output = np.eye(len(columns))[is_measured]
                Z = np.vstack([Z, _bumps(len(columns)) if is_one_output else by_output])
            remainder_sd = expansion.remainder / scale
            emulator_units = np.ones(len(emulators))
            has_discrepancy = np.arange(len(Z)) >= len(emulators)
            bounds = None
        else:
            centre = np.zeros(1)
            Z = np.ones((1, 1))
            remainder_sd = np.zeros(1)
            emulator_units = scale
            has_discrepancy = np.array([discrepancy])
            bounds = surrogate.bounds_of(block)
        return cls(
            name=block.name,
            columns=columns,
            scale=scale,
            data=observations.replicates(columns, scale),
            known_sd=known_sd,
            centre=centre,
            Z=Z,
            remainder_sd=remainder_sd,
            emulators=emulators,
            emulator_units=emulator_units,
            has_discrepancy=has_discrepancy,
            bounds=bounds,
        )

    def coefficients(self, U: Array, discrepancy_covariance: Array) -> Coefficients:
        """The coefficients' distribution, from the emulators plus the discrepancy.

        U is the encoded inputs (states, settings, columns), and `discrepancy_covariance` is
        (states, settings, settings).
        """
        states, m, _ = U.shape
        mean = np.zeros((states, m, len(self.Z)))
        C = np.zeros((states, len(self.Z), m, m))
        for k, (emulator, unit) in enumerate(zip(self.emulators, self.emulator_units, strict=True)):
            # Noise that may be unresolved detail is the same in every measurement, so it counts.
            noise = not emulator.noise_is_random
            prediction = emulator.predict(U.reshape(states * m, -1), noise, 0.95)
            bounded_mean = prediction.mean
            sd_factor = np.ones(states * m)
            if self.bounds is not None:
                bounded_mean = prediction.mean.clip(*self.bounds)
                sd_factor = censored_sd_ratio(prediction.mean, prediction.sd, self.bounds)
            mean[:, :, k] = bounded_mean.reshape(states, m) / unit
            if m == 1:
                C[:, k, 0, 0] = (sd_factor * prediction.sd / unit) ** 2
                continue
            # One call for several states wastes their cross terms, but saves more in overhead.
            for rows in np.array_split(np.arange(states), min(states * m // 150 + 1, states)):
                joint = emulator.covariance(U[rows].reshape(len(rows) * m, -1), noise) / unit / unit
                C[rows, k] = np.einsum("aiaj->aij", joint.reshape(len(rows), m, len(rows), m))
            C[:, k] *= sd_factor.reshape(states, m, 1) * sd_factor.reshape(states, 1, m)
        C[:, self.has_discrepancy] += discrepancy_covariance[:, None]
        return Coefficients(mean, C)

    def log_likelihood(self, coefficients: Coefficients, error_sd: Array) -> Array:
        """The measurements' log likelihood (states,) less a constant, with u integrated out.

        `coefficients` are at the measured settings, and `error_sd` is (states, columns).
        """
        G, b, deviance = self._normal_equations(coefficients.mean, error_sd)
        P = _block_matrix(coefficients.covariance)
        A = np.eye(G.shape[1]) + G @ P
        explained = (b * (P @ np.linalg.solve(A, b))).sum(axis=(1, 2))
        return -(deviance - explained + np.linalg.slogdet(A)[1]) / 2

    def predict(self, coefficients: Coefficients, error_sd: Array) -> tuple[Array, Array]:
        """The outputs' means and variances (states, new settings, columns), given the measurements.

        `coefficients` are at the measured settings, followed by the new ones.
        """
        mean, C = coefficients
        m = len(self.data.count)
        r = len(self.Z)
        u = mean[:, m:]
        S = np.einsum("wai,ab->wiab", C.diagonal(0, 2, 3)[:, :, m:], np.eye(r))
        G, b, _ = self._normal_equations(mean[:, :m], error_sd)
        A = np.eye(m * r) + G @ _block_matrix(C[:, :, :m, :m])
        cross = _block_matrix(C[:, :, m:, :m])
        u = u + (cross @ np.linalg.solve(A, b)).reshape(u.shape)
        gain = (cross @ np.linalg.solve(A, G)).reshape(*u.shape, -1)
        S = S - gain @ cross.reshape(*u.shape, -1).swapaxes(2, 3)
        variance = np.maximum(((S @ self.Z) * self.Z).sum(axis=2), 0) + self.remainder_sd**2
        return self.centre + u @ self.Z, variance

    def _normal_equations(self, mean: Array, error_sd: Array) -> tuple[Array, Array, Array]:
        """Weighted least squares for the coefficients' departures from `mean`, for each state.

        With N the variance of the measurements' means and e their residuals, it returns
        G = Z N⁻¹ Z', b = Z N⁻¹ e, and -2 log likelihood if the coefficients were exactly `mean`.
        """
        data = self.data
        is_measured = data.count > 0
        variance = error_sd[:, None, :] ** 2
        N = variance / data.weight + self.remainder_sd**2
        precision = is_measured / N
        e = data.mean - self.centre - mean @ self.Z
        within = np.maximum(data.count - 1, 0) * np.log(variance) + data.scatter / variance
        deviance = (precision * e * e + is_measured * np.log(N) + within).sum(axis=(1, 2))
        by_setting = (precision[:, :, None, :] * self.Z) @ self.Z.T
        states, m, r = mean.shape
        G = np.einsum("wsab,st->wsatb", by_setting, np.eye(m)).reshape(states, m * r, m * r)
        b = ((precision * e) @ self.Z.T).reshape(states, m * r, 1)
        return G, b, deviance


def _bumps(elements: int) -> Array:
    """The discrepancy's basis (bumps, elements) along a series, of unit variance everywhere."""
    centres = np.arange(DISCREPANCY_BUMPS)[:, None]
    gaps = np.linspace(0, DISCREPANCY_BUMPS - 1, elements) - centres
    return np.exp(-(gaps**2) / 2) / np.sqrt(np.exp(-(gaps**2)).sum(axis=0))


def _block_matrix(C: Array) -> Array:
    """Independent coefficients' covariances (states, r, m, n) as matrices (states, m r, n r).

    Rows and columns are ordered by setting, and within that by coefficient.
    """
    states, r, m, n = C.shape
    return np.einsum("waij,ab->wiajb", C, np.eye(r)).reshape(states, m * r, n * r)
