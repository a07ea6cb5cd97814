"""The likelihood of measurements, given the simulator's parameters (Kennedy and O'Hagan 2001).

At control setting s, a block of outputs is centre + u(s) Z + noise. Each coefficient u is a GP:
the emulator of one output or principal component, the discrepancy, or for a lone output their
sum. Along a series the discrepancy is a row of bumps (Higdon and others 2008). Working with u
keeps a long series as cheap as its few coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emulator.models.regressors.components import Components
from emulator.models.regressors.interface import ScalarRegressor
from emulator.models.regressors.transform import size_of
from emulator.models.surrogate import Block, Surrogate
from emulator.models.trust.bounds import kept_share
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec

BUMPS = 8


@dataclass(frozen=True, eq=False)
class Field:
    """The measurements of one block of outputs, each in units of its `scale`.

    count, mean, scatter: (settings, columns), of the replicates at each setting.
    Z: (coefficients, columns). `emulators` go with the first rows; `units` scale them.
    discrepant: (coefficients,), true where the discrepancy enters.
    ends: where a lone output is cut off.
    """

    name: str
    columns: Array
    scale: Array
    count: Array
    mean: Array
    scatter: Array
    centre: Array
    remainder: Array
    Z: Array
    emulators: tuple[ScalarRegressor, ...]
    units: Array
    discrepant: Array
    ends: Array | None = None

    @classmethod
    def of(
        cls, model: Surrogate, block: Block, Y: Array, setting: Array, discrepancy: bool
    ) -> Field:
        """From measurements Y (rows, all outputs), NaN where missing, and each row's setting."""
        runs = model.Y[block.used][:, block.columns]
        part = block.part
        centred = runs - runs.mean(axis=0)
        is_series = len(OutputSpec.from_columns([model.outputs[k] for k in block.columns])) == 1
        scale = np.array(
            [
                size_of(centred if is_series else column) or 1.0
                for column in centred.T[: 1 if is_series else None]
            ]
        )
        scale = np.broadcast_to(scale, len(block.columns))
        y = Y[:, block.columns] / scale
        known = np.isfinite(y)
        count, total, scatter = np.zeros((3, setting.max() + 1, len(scale)))
        np.add.at(count, setting, known)
        np.add.at(total, setting, np.where(known, y, 0))
        mean = total / np.maximum(count, 1)
        np.add.at(scatter, setting, np.where(known, y - mean[setting], 0) ** 2)
        data = block.name, block.columns, scale, count, mean, scatter
        if not isinstance(part, Components):
            return cls(
                *data,
                np.zeros(1),
                np.zeros(1),
                np.ones((1, 1)),
                part.scalar_regressors,
                scale,
                np.array([discrepancy]),
                model.bounds_of(block),
            )
        bumps = np.eye(len(scale))[known.any(axis=0)]
        if is_series:
            gaps = np.linspace(0, BUMPS - 1, len(scale)) - np.arange(BUMPS)[:, None]
            bumps = np.exp(-(gaps**2) / 2) / np.sqrt(np.exp(-(gaps**2)).sum(axis=0))
        e = part.expansion
        c = len(part.scores)
        Z = np.vstack([e.basis / scale, bumps[: None if discrepancy else 0]])
        return cls(
            *data,
            e.centre / scale,
            e.remainder / scale,
            Z,
            part.scores,
            np.ones(c),
            np.arange(len(Z)) >= c,
        )

    def prior(self, U: Array, discrepancy: Array) -> tuple[Array, Array]:
        """The coefficients' means (draws, points, coefficients) and covariances between points.

        U is (draws, points, columns). `discrepancy` is its covariance, (draws, points, points).
        """
        draws, m, _ = U.shape
        mean = np.zeros((draws, m, len(self.Z)))
        C = np.zeros((draws, len(self.Z), m, m))
        for k, (emulator, unit) in enumerate(zip(self.emulators, self.units, strict=True)):
            # Noise that may be unresolved detail is the same in every measurement, so it counts.
            noise = not emulator.noise_is_random
            p = emulator.predict(U.reshape(draws * m, -1), noise, 0.95)
            middle = p.mean
            share = np.ones(draws * m)
            if self.ends is not None:
                middle = p.mean.clip(*self.ends)
                share = kept_share(p.mean, p.sd, self.ends)
            mean[:, :, k] = middle.reshape(draws, m) / unit
            if m == 1:
                C[:, k, 0, 0] = (share * p.sd / unit) ** 2
                continue
            # One call for several draws wastes their cross terms, but saves more in overhead.
            for some in np.array_split(np.arange(draws), min(draws * m // 150 + 1, draws)):
                whole = emulator.covariance(U[some].reshape(len(some) * m, -1), noise) / unit / unit
                C[some, k] = np.einsum("aiaj->aij", whole.reshape(len(some), m, len(some), m))
            C[:, k] *= share.reshape(draws, m, 1) * share.reshape(draws, 1, m)
        C[:, self.discrepant] += discrepancy[:, None]
        return mean, C

    def _evidence(self, mean: Array, noise: Array) -> tuple[Array, Array, Array]:
        """G = Z N⁻¹ Z', b = Z N⁻¹ e, and -2 log likelihood if the coefficients were their means."""
        variance = noise[:, None, :] ** 2
        N = variance / np.maximum(self.count, 1) + self.remainder**2
        weight = (self.count > 0) / N
        e = self.mean - self.centre - mean @ self.Z
        within = np.maximum(self.count - 1, 0) * np.log(variance) + self.scatter / variance
        cost = (weight * e * e + (self.count > 0) * np.log(N) + within).sum(axis=(1, 2))
        blocks = (weight[:, :, None, :] * self.Z) @ self.Z.T
        draws, m, r = mean.shape
        G = np.einsum("wsab,st->wsatb", blocks, np.eye(m)).reshape(draws, m * r, m * r)
        return G, ((weight * e) @ self.Z.T).reshape(draws, m * r, 1), cost

    def log_likelihood(self, mean: Array, C: Array, noise: Array) -> Array:
        """For each draw, from `prior` at the settings and noise sds (draws, columns)."""
        G, b, cost = self._evidence(mean, noise)
        P = _stacked(C)
        A = np.eye(G.shape[1]) + G @ P
        explained = (b * (P @ np.linalg.solve(A, b))).sum(axis=(1, 2))
        return -(cost - explained + np.linalg.slogdet(A)[1]) / 2

    def predict(self, mean: Array, C: Array, noise: Array) -> tuple[Array, Array]:
        """Means and variances (draws, points, columns), given the measurements.

        `mean` and `C` are from `prior` at the settings and then at the points.
        """
        m = len(self.count)
        r = len(self.Z)
        u = mean[:, m:]
        S = np.einsum("wai,ab->wiab", C.diagonal(0, 2, 3)[:, :, m:], np.eye(r))
        G, b, _ = self._evidence(mean[:, :m], noise)
        A = np.eye(m * r) + G @ _stacked(C[:, :, :m, :m])
        across = _stacked(C[:, :, m:, :m])
        u = u + (across @ np.linalg.solve(A, b)).reshape(u.shape)
        lost = (across @ np.linalg.solve(A, G)).reshape(*u.shape, -1)
        S = S - lost @ across.reshape(*u.shape, -1).swapaxes(2, 3)
        variance = np.maximum(((S @ self.Z) * self.Z).sum(axis=2), 0) + self.remainder**2
        return self.centre + u @ self.Z, variance


def _stacked(C: Array) -> Array:
    """Independent coefficients' covariances as one matrix, by point and then coefficient."""
    draws, r, m, n = C.shape
    return np.einsum("waij,ab->wiajb", C, np.eye(r)).reshape(draws, m * r, n * r)
