"""Draws of an emulator's outputs, by which its error passes through any formula of them.

An output is uncertain in two ways. The emulator's error is what more runs would remove. Random
noise is part of the simulator's scatter, and callers give it as standard normal scores beside the
inputs. Noise that no replicate has shown to be random may be detail that the emulator misses, and
so counts as error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from emulator.design.methods import sobol_points
from emulator.gp.draws import normal_draws
from emulator.models.regressors.components import Components
from emulator.models.regressors.interface import Latent, ScalarRegressor
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# The number of stratified draws with one source of error, and with several. Either number puts a
# draw exactly at each end of the 95% interval.
DRAWS_OF_ONE = 20
DRAWS_OF_SEVERAL = 100
# Sources of error beyond this many get plain random scores.
SOBOL_DIMENSIONS = 1000


@dataclass(frozen=True, eq=False)
class OutputDraws:
    """Draws from the predictive distribution of all of a surrogate's outputs.

    Points X are `Coded`. `noise` holds the scores (points, `noise_axes`) of the random noise. Left
    out, the draws are of the mean of noisy runs.
    """

    surrogate: Surrogate

    @cached_property
    def noise_axes(self) -> int:
        """The number of independent sources of random noise."""
        return sum(regressor.noise_is_random for regressor in self._regressors)

    @cached_property
    def sources(self) -> int:
        """The number of independent sources of error."""
        return len(self._regressors) + self._truncation_sources

    @cached_property
    def scores(self) -> Array:
        """The normal scores (1 + draws, sources of error) of `pointwise`. The first row is zero.

        The others are a Latin hypercube, the same on every call.
        """
        count = DRAWS_OF_ONE if self.sources <= 1 else DRAWS_OF_SEVERAL
        return np.vstack([np.zeros(self.sources), latin_normals(count, self.sources)])

    def central(self, X: Array, noise: Array | None = None, *, cut: bool = True) -> Array:
        """The outputs (points, outputs) if the emulator has no error.

        Without `cut`, an output goes on beyond its bounds, as the function behind a floor does.
        """
        has_noise = noise is not None and self.noise_axes
        if self._regressors and not has_noise and (cut or self.surrogate.bounds is None):
            return self.surrogate.mean(X)
        Y = self._pointwise(X, noise, self.scores[:1])[0]
        return self.cut(Y) if cut else Y

    def pointwise(self, X: Array, noise: Array | None = None, *, cut: bool = True) -> Array:
        """Draws (1 + draws, points, outputs) at each point by itself; the first has no error.

        A draw is at the same quantile at every point. So it is smooth in X, and it stands for an
        emulator that errs to the same side everywhere.
        """
        Y = self._pointwise(X, noise, self.scores)
        return self.cut(Y) if cut else Y

    def marginal(self, X: Array, scores: Array, *, noise: bool) -> tuple[Array, Array]:
        """Draws (draws, points, outputs) with normal `scores` (draws, sources), of two kinds.

        The first are of what `Surrogate.predict` describes, with or without `noise`. The second
        are of the noise alone.
        """
        U = self.surrogate.encoding.encode(X)
        of_error = []
        of_noise = []
        for regressor, z in zip(self._regressors, scores.T, strict=False):
            latent = regressor.latent(U)
            centre = latent.mean if noise else regressor.shifted(latent)
            variance = latent.variance + noise * latent.noise
            errors = np.outer(_student_t(z, regressor.dof), np.sqrt(variance))
            of_error.append(regressor.transform.back(centre + errors))
            of_noise.append(regressor.transform.back(latent.mean + np.outer(z, latent.noise**0.5)))
        remainders = scores[:, len(of_error) :]
        return (
            self.cut(self._outputs(of_error, remainders, len(X))),
            self.cut(self._outputs(of_noise, 0 * remainders, len(X))),
        )

    def joint(self, X: Array, noise: Array | None, count: int, rng: np.random.Generator) -> Array:
        """Draws (count, points, outputs) whose errors are correlated as the emulator says."""
        return self._joint(X, noise, count, rng, has_detail=True)

    def smooth(self, X: Array, count: int, rng: np.random.Generator) -> Array:
        """Joint draws (count, points, outputs) of the function, with no noise of either kind."""
        return self._joint(X, None, count, rng, has_detail=False)

    def cut(self, Y: Array) -> Array:
        """Values (..., outputs), cut off at the outputs' bounds."""
        return Y if self.surrogate.bounds is None else np.clip(Y, *self.surrogate.bounds)

    @cached_property
    def _regressors(self) -> list[ScalarRegressor]:
        return [each for block in self.surrogate.blocks for each in block.part.scalar_regressors]

    @cached_property
    def _truncation_sources(self) -> int:
        """The number of independent sources of what the principal components leave out."""
        parts = [block.part for block in self.surrogate.blocks]
        return sum(part.expansion.error_sources for part in parts if isinstance(part, Components))

    def _noise_scores(self, noise: Array | None) -> list[Array | None]:
        """The scores (points,) of each regressor's random noise, or None."""
        if noise is None:
            return [None] * len(self._regressors)
        columns = iter(noise.T)
        return [next(columns) if each.noise_is_random else None for each in self._regressors]

    def _joint(
        self, X: Array, noise: Array | None, count: int, rng: np.random.Generator, has_detail: bool
    ) -> Array:
        """Joint draws. With `has_detail`, noise that may not be random is part of their error."""
        U = self.surrogate.encoding.encode(X)
        scalars = []
        for regressor, scores in zip(self._regressors, self._noise_scores(noise), strict=True):
            latent, C = regressor.joint(U)
            if has_detail and not regressor.noise_is_random:
                C = C + np.diag(latent.noise)
            errors = normal_draws(C, count, rng, regressor.dof)
            scalars.append(regressor.transform.back(_centre(regressor, latent, scores) + errors))
        remainder_scores = rng.standard_normal((count, self._truncation_sources))
        return self.cut(self._outputs(scalars, remainder_scores, len(X)))

    def _pointwise(self, X: Array, noise: Array | None, scores: Array) -> Array:
        """The uncut outputs (draws, points, outputs) for errors with these normal scores."""
        U = self.surrogate.encoding.encode(X)
        scalars = []
        by_regressor = zip(self._regressors, self._noise_scores(noise), scores.T, strict=False)
        for regressor, noise_scores, z in by_regressor:
            latent = regressor.latent(U)
            variance = latent.variance + (0 if regressor.noise_is_random else latent.noise)
            errors = np.outer(_student_t(z, regressor.dof), np.sqrt(variance))
            centre = _centre(regressor, latent, noise_scores)
            scalars.append(regressor.transform.back(centre + errors))
        return self._outputs(scalars, scores[:, len(scalars) :], len(X))

    def _outputs(self, scalars: Sequence[Array], remainder_scores: Array, points: int) -> Array:
        """The outputs (draws, points, outputs), from each regressor's draws (draws, points)."""
        Y = np.empty((len(self.surrogate.outputs), len(remainder_scores), points))
        waiting = iter(scalars)
        remainder_columns = iter(remainder_scores.T)
        for block in self.surrogate.blocks:
            own = [next(waiting) for _ in block.part.scalar_regressors]
            if isinstance(block.part, Components):
                expansion = block.part.expansion
                z = np.array([next(remainder_columns) for _ in range(expansion.error_sources)])
                offsets = (expansion.centre + expansion.truncation_errors(z.T)).T
                Y[block.columns] = np.tensordot(expansion.basis.T, own, 1) + offsets[:, :, None]
            else:
                Y[block.columns] = own[0]
        return np.moveaxis(Y, 0, -1)


def latin_normals(count: int, dimensions: int) -> Array:
    """A Latin hypercube (count, dimensions) of standard normal scores, the same on every call."""
    rng = np.random.default_rng(0)
    U = sobol_points(count, min(max(dimensions, 1), SOBOL_DIMENSIONS), rng)[:, :dimensions]
    U = np.hstack([U, rng.random((count, dimensions - U.shape[1]))])
    return ndtri((U.argsort(axis=0).argsort(axis=0) + 0.5) / count)


def _centre(regressor: ScalarRegressor, latent: Latent, noise_scores: Array | None) -> Array:
    """A regressor's value with no error, on its modelled scale: with this noise, or on average."""
    if noise_scores is None:
        return regressor.shifted(latent)
    return latent.mean + np.sqrt(latent.noise) * noise_scores


def _student_t(z: Array, dof: float) -> Array:
    """The quantiles of a Student-t with unit variance, at the probabilities of normal scores z."""
    if not np.isfinite(dof):
        return z
    return np.where(z == 0, 0.0, stdtrit(dof, ndtr(z)) * np.sqrt(1 - 2 / dof))
