"""A quadratic stand-in for the emulator near a posterior, to steer Hamiltonian moves cheaply.

The moves are accepted by the posterior itself, so the stand-in cannot bias the draws. It also has
none of a rough emulator's ripples, which would force short steps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.numerics.arrays import Array

# The step of forward differences in the normal scores.
DIFFERENCE_STEP = 1e-6
# A quadratic is fitted only if there are this many states for each of its coefficients.
STATES_PER_TERM = 2
# It is used if its log densities of held-out states err by no more than this, between quartiles.
GREATEST_SPREAD = 3.0


def with_steps(states: Array) -> Array:
    """Each state (n, d), followed by a small step along each axis: (n (d + 1), d)."""
    d = states.shape[1]
    return (states[:, None] + DIFFERENCE_STEP * np.eye(d + 1, d, -1)).reshape(-1, d)


def posterior_gradient(states: Array, log_likelihoods: Array) -> Array:
    """The log posterior's gradients (n, d), from the log likelihoods of `with_steps(states)`."""
    values = log_likelihoods.reshape(len(states), -1)
    return (values[:, 1:] - values[:, :1]) / DIFFERENCE_STEP - states


@dataclass(frozen=True, eq=False)
class QuadraticGuide:
    """A log density in which the regressors' means are quadratic in the parameters.

    Attributes
    ----------
    posterior, log_likelihood
        The exact density, and the likelihood as a function of the regressors' mean and the scores.
    centre, unit
        (parameters,): what standardises the parameters, or the logarithms of log-scaled ones.
    coefficients
        (terms, settings × regressors).
    """

    gradient_cost: ClassVar[float] = 0.25

    posterior: CalibrationPosterior
    log_likelihood: Callable[[Array, Array], Array]
    centre: Array
    unit: Array
    coefficients: Array

    @classmethod
    def fitted(
        cls,
        posterior: CalibrationPosterior,
        log_likelihood: Callable[[Array, Array], Array],
        states: Array,
    ) -> QuadraticGuide | None:
        """The least-squares fit to rough draws of the posterior; or None if it would mislead."""
        x = _scaled(posterior, states)
        centre = x.mean(axis=0)
        unit = np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), 1.0)
        H = _terms((x - centre) / unit)
        if len(H) < STATES_PER_TERM * H.shape[1]:
            return None
        points = posterior.points(posterior.parameters(states), posterior.settings)
        mean = posterior.likelihood.emulator.mean(points)
        Y = mean.reshape(len(mean), -1)
        # Copies of one state lie together, so the last of the states are new to a fit of the rest.
        split = 7 * len(H) // 8
        guessed = H[split:] @ np.linalg.lstsq(H[:split], Y[:split])[0]
        scores = posterior.scores(states[split:])
        errors = log_likelihood(guessed.reshape(mean[split:].shape), scores)
        errors -= log_likelihood(mean[split:], scores)
        if not np.ptp(np.quantile(errors, [0.25, 0.75])) <= GREATEST_SPREAD:
            return None
        return cls(posterior, log_likelihood, centre, unit, np.linalg.lstsq(H, Y)[0])

    def __call__(self, states: Array) -> Array:
        return self._log_likelihood(states) - (states**2).sum(axis=1) / 2

    def gradient(self, states: Array) -> Array:
        """The gradients (states, dimension)."""
        return posterior_gradient(states, self._log_likelihood(with_steps(states)))

    def _log_likelihood(self, states: Array) -> Array:
        posterior = self.posterior
        mean = _terms((_scaled(posterior, states) - self.centre) / self.unit) @ self.coefficients
        mean = mean.reshape(len(states), len(posterior.settings), -1)
        return self.log_likelihood(mean, posterior.scores(states))


def _scaled(posterior: CalibrationPosterior, states: Array) -> Array:
    """The parameters (states, parameters), with log-scaled ones as their logarithms."""
    x = posterior.parameters(states)
    is_log = [marginal.is_log for marginal in posterior.prior.marginals.values()]
    return np.log(x, out=x.copy(), where=is_log)


def _terms(x: Array) -> Array:
    """The monomials (n, terms) of degree up to two in points x (n, p)."""
    i, j = np.triu_indices(x.shape[1])
    return np.hstack([np.ones((len(x), 1)), x, x[:, i] * x[:, j]])
