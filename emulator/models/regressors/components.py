"""Many outputs as a few principal components: the Karhunen-Loève expansion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulator.models.regressors.interface import Marginals, Regressor, ScalarRegressor, half_width
from emulator.models.regressors.transform import root_mean_square
from emulator.numerics.arrays import Array

# `components: auto` keeps this share of the variance, in at most this many components.
AUTO_SHARE = 0.9999
AUTO_MOST = 20


@dataclass(frozen=True, eq=False)
class Expansion:
    """y = centre + scores @ basis + a remainder that has sd `remainder`.

    centre, remainder: (outputs,). basis: (components, outputs), in the outputs' units.
    shares: (components,), the fraction of the variance in each.
    """

    centre: Array
    basis: Array
    remainder: Array
    shares: Array


def expand(Y: Array, components: str | float, is_series: bool) -> tuple[Expansion, Array]:
    """The expansion of Y (runs, outputs), and the runs' scores (runs, components).

    Outputs are standardised first, unless they are a series whose size changes gradually, and so
    are in one unit.
    """
    varies = np.ptp(Y, axis=0) > 0
    centre = np.where(varies, Y.mean(axis=0), Y[0])
    Z = Y - centre
    scale = np.array([root_mean_square(z) or 1.0 for z in Z.T])
    steps = np.abs(np.diff(np.log(scale[varies])))
    if is_series and len(steps) and np.median(steps) < 0.5:
        scale = np.array([root_mean_square(Z)])
    Z /= scale
    some = Z[:: len(Z) // 5000 + 1]
    _, s, V = np.linalg.svd(some, full_matrices=False)
    shares = s**2 / max((s**2).sum(), 1e-300)
    if isinstance(components, int):
        count = components
    else:
        count = 1 + int(
            (shares.cumsum() < (AUTO_SHARE if components == "auto" else components)).sum()
        )
        count = min(count, AUTO_MOST, max(len(Y) // 3, 1)) if components == "auto" else count
    count = max(min(count, int((shares > 1e-24).sum())), 1)
    V = V[:count] * np.sign(V[np.arange(count), np.abs(V[:count]).argmax(axis=1)])[:, None] * varies
    remainder = _remainder(some, count) * varies * scale
    return Expansion(centre, V * scale, remainder, shares[:count]), Z @ V.T


def _remainder(Z: Array, count: int) -> Array:
    """The sd of what truncation drops from a new run: more than from the training runs."""
    fold = np.argsort(np.argsort((Z**2).sum(axis=1))) % 10
    squares = np.zeros(Z.shape[1])
    for k in np.unique(fold):
        V = np.linalg.svd(Z[fold != k], full_matrices=False)[2][:count]
        squares += ((Z[fold == k] - Z[fold == k] @ V.T @ V) ** 2).sum(axis=0)
    return np.sqrt(squares / len(Z))


@dataclass(frozen=True, eq=False)
class Components(Regressor):
    """A model of many outputs: their expansion, and an independent regressor for each score."""

    expansion: Expansion
    scores: tuple[ScalarRegressor, ...]

    @property
    def summary(self) -> tuple[str, ...]:
        """What it is, in sentences."""
        share = np.floor(self.expansion.shares.sum() * 1e5) / 1e3
        return (
            (
                f"{len(self.expansion.centre):,} outputs as {len(self.scores)} principal"
                f" components, which hold {share:g}% of the variance. The sd includes the rest."
            ),
            "First component: " + " ".join(self.scores[0].summary),
        )

    @property
    def scalar_regressors(self) -> tuple[ScalarRegressor, ...]:
        return self.scores

    @property
    def variance_shares(self) -> Sequence[float]:
        return self.expansion.shares.tolist()

    def select(self, kept: Array) -> Components:
        """The regressor of the outputs that a mask keeps. It shares the models of the scores."""
        whole = self.expansion
        expansion = replace(
            whole,
            centre=whole.centre[kept],
            basis=whole.basis[:, kept],
            remainder=whole.remainder[kept],
        )
        return replace(self, expansion=expansion)

    def _combine(self, parts: list[Marginals], level: float) -> Marginals:
        means, sds, _, _, noises = (np.column_stack(part) for part in zip(*parts, strict=True))
        e = self.expansion
        unit = np.maximum(np.abs(e.basis).max(axis=0), 1e-300)
        mean = e.centre + means @ e.basis
        squares = (e.basis / unit) ** 2
        sd = np.hypot(np.sqrt(sds**2 @ squares) * unit, e.remainder)
        reach = half_width(level, self.scores[0].dof) * sd
        return Marginals(mean, sd, mean - reach, mean + reach, np.sqrt(noises**2 @ squares) * unit)

    def predict(self, U: Array, noise: bool, level: float) -> Marginals:
        """Predictions with shape (points, outputs)."""
        return self._combine([score.predict(U, noise, level) for score in self.scores], level)

    def mean(self, U: Array) -> Array:
        """The mean of `predict` alone."""
        scores = np.column_stack([score.mean(U) for score in self.scores])
        return self.expansion.centre + scores @ self.expansion.basis

    def loo(self, rows: Array, level: float) -> Marginals:
        """Leave-one-out predictions. The basis is not refitted."""
        return self._combine([score.loo(rows, level) for score in self.scores], level)

    def covariance(self, U: Array, noise: bool) -> Array:
        """Each output's covariance between points, with shape (outputs, points, points)."""
        parts = np.array([score.covariance(U, noise) for score in self.scores])
        C = np.tensordot(self.expansion.basis.T**2, parts, 1)
        return C + self.expansion.remainder[:, None, None] ** 2 * self._likeness(U, noise)

    def _likeness(self, U: Array, noise: bool) -> Array:
        """The remainder's correlation between points: none as noise, else the last score's."""
        if noise:
            return np.eye(len(U))
        C = self.scores[-1].covariance(U, False)
        C = C + 1e-9 * C.max() + 1e-300
        return C / np.outer(np.sqrt(C.diagonal()), np.sqrt(C.diagonal()))

    def sample(self, U: Array, count: int, rng: np.random.Generator, noise: bool) -> Array:
        """Joint draws, with shape (count, points, outputs)."""
        from emulator.gp.draws import square_root

        e = self.expansion
        draws = (
            np.stack([score.sample(U, count, rng, noise) for score in self.scores], -1) @ e.basis
        )
        rest = square_root(self._likeness(U, noise)) @ rng.standard_normal(draws.shape)
        return e.centre + draws + e.remainder * rest
