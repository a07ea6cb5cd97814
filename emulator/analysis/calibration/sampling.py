"""Sampling a calibration posterior: by tempering from the prior, and then by MCMC."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np

from emulator.analysis.calibration.posterior import CHUNK_VALUES, CalibrationPosterior
from emulator.analysis.calibration.quadratic import QuadraticGuide, posterior_gradient, with_steps
from emulator.gp.inference import mcmc, warm_up
from emulator.gp.inference.hamiltonian import Guide
from emulator.gp.inference.warm_up import LogDensity
from emulator.numerics.arrays import Array, evenly_spaced_rows
from emulator.numerics.progress import Progress
from emulator.numerics.threads import one_thread

# So many draws from the prior start near every mode of any size.
PRIOR_DRAWS = 2048
# The warm-up has this many points for each dimension of a state, within these limits.
POINTS_PER_DIMENSION = 80
FEWEST_POINTS = 400
MOST_POINTS = 1500
# The emulator's covariance is averaged, and densities are compared, over this many states.
TYPICAL_STATES = 64
# The covariance is held at its mean if that changes no log density by this much beside another.
NEGLIGIBLE_ERROR = 0.1
# It is also held with this many parameters or more, if its sds vary by less than this share. Their
# ripples would defeat Hamiltonian moves, and are smaller than the doubt about their common size.
MANY_PARAMETERS = 10
STEADY_SD_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class HeldDensity:
    """A posterior's log density, with the emulator's covariance held at its mean in some states.

    It needs only the emulator's mean, which is compiled and has a gradient.

    Attributes
    ----------
    posterior, log_likelihood
        The exact density, and the likelihood as a function of the regressors' mean and the scores.
    sd_variation
        The root mean square of the relative changes in the regressors' sds between those states.
    """

    gradient_cost: ClassVar[float] = 1.0

    posterior: CalibrationPosterior
    log_likelihood: Callable[[Array, Array], Array]
    sd_variation: float

    @classmethod
    def about(cls, posterior: CalibrationPosterior, states: Array) -> HeldDensity:
        """The density that is held at the mean of some of these states."""
        some = states[evenly_spaced_rows(len(states), TYPICAL_STATES)]
        total = np.zeros(1)
        variances = []
        for chunk in np.array_split(some, -(-len(some) // posterior.states_at_once)):
            C = posterior.moments(chunk, posterior.settings).covariance
            total = total + C.sum(axis=0, keepdims=True)
            variances.append(C.diagonal(0, 2, 3))
        log_sd = np.log(np.maximum(np.concatenate(variances), 1e-300)) / 2
        variation = float(np.sqrt(log_sd.var(axis=0).mean()))
        return cls(posterior, posterior.likelihood.holding(total / len(some)), variation)

    def __call__(self, states: Array) -> Array:
        emulator = self.posterior.likelihood.emulator

        def log_likelihood(points: Array, scores: Array) -> Array:
            return self.log_likelihood(emulator.mean(points), scores)

        return self.posterior.log_density_by(log_likelihood, self._states_at_once, states)

    def gradient(self, states: Array) -> Array:
        """The gradients (states, dimension), ignoring any constraints.

        The emulator's are exact. All else is cheap, and is differenced.
        """
        posterior = self.posterior
        n, d = states.shape
        nearby = with_steps(states)
        points = posterior.points(posterior.parameters(nearby), posterior.settings)
        points = points.reshape(n, d + 1, *points.shape[1:])
        mean = posterior.likelihood.emulator.linearised_mean(points[:, 0], points)
        mean = mean.reshape(len(nearby), *mean.shape[2:])
        return posterior_gradient(states, self._in_chunks(mean, posterior.scores(nearby)))

    def guide(self, states: Array) -> Guide:
        """A quadratic stand-in about some rough draws, if it is close enough; or else this."""
        return QuadraticGuide.fitted(self.posterior, self._in_chunks, states) or self

    def _in_chunks(self, mean: Array, scores: Array) -> Array:
        """`log_likelihood` of any number of states."""
        chunks = np.array_split(np.arange(len(mean)), -(-len(mean) // self._states_at_once))
        return np.concatenate([self.log_likelihood(mean[k], scores[k]) for k in chunks])

    @property
    def _states_at_once(self) -> int:
        likelihood = self.posterior.likelihood
        if not likelihood.is_diagonalisable:
            return self.posterior.states_at_once
        return max(CHUNK_VALUES // (len(self.posterior.settings) * likelihood.coefficients), 1)


@one_thread()
def warm_states(posterior: CalibrationPosterior, rng: np.random.Generator) -> Array:
    """Rough draws of the posterior."""
    return _warm_up(posterior, rng)[0]


@one_thread()
def sample_posterior(
    posterior: CalibrationPosterior, rng: np.random.Generator
) -> tuple[mcmc.Chain, LogDensity]:
    """Draws of whole states from the posterior, and the log density that was sampled."""
    states, log_density, held = _warm_up(posterior, rng)
    guide = cache(lambda: held.guide(states))
    chain = mcmc.sample(log_density, states, rng, guide=guide, task="Calibration, sampling")
    return chain, log_density


def _warm_up(
    posterior: CalibrationPosterior, rng: np.random.Generator
) -> tuple[Array, LogDensity, HeldDensity]:
    """Rough draws of the posterior, the log density to sample, and the one held about the draws.

    They are tempered from the prior on the compiled path, and then corrected.
    """
    progress = Progress("Calibration, finding the posterior")
    size = int(np.clip(POINTS_PER_DIMENSION * posterior.dimension, FEWEST_POINTS, MOST_POINTS))
    states = posterior.prior_states(PRIOR_DRAWS, rng)
    rough = HeldDensity.about(posterior, states)
    states = warm_up.temper(posterior.log_prior, rough, states, size, rng, progress)
    held = HeldDensity.about(posterior, states)
    some = states[evenly_spaced_rows(size, TYPICAL_STATES)]
    error = np.ptp(posterior.log_density(some) - held(some))
    is_steady = held.sd_variation < STEADY_SD_SHARE
    has_many = len(posterior.parameter_columns) >= MANY_PARAMETERS
    log_density: LogDensity = posterior.log_density
    if error < NEGLIGIBLE_ERROR or (is_steady and has_many):
        log_density = held
    return warm_up.temper(rough, log_density, states, size, rng, progress), log_density, held
