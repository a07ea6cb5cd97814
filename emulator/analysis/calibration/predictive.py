"""Predictive distributions under the prior or the posterior, at any settings of the controls."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emulator.analysis.calibration.derived import derived_draws
from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.design.methods import sobol_points, stratified_normals
from emulator.gp.inference.proposals import Mixture
from emulator.gp.inference.warm_up import LogDensity
from emulator.models.prediction import Prediction
from emulator.models.regressors.transform import root_mean_square
from emulator.numerics.arrays import Array
from emulator.numerics.progress import Progress
from emulator.numerics.threads import one_thread

# The emulator's compiled mean is averaged over this many states.
MEAN_STATES = 16_384
# Its error, and what the measurements say of the discrepancy, are mixed over this many.
MOST_STATES = 2048
# Fewer are used where so many would need more than this many floats, but at least that many.
STATE_VALUES = 20_000_000
FEWEST_STATES = 128
# Importance sampling is tried on this many states, and used if this share of them is effective.
PILOT_STATES = 256
LEAST_EFFECTIVE_SHARE = 0.25
# An interval's ends come from at least this many draws.
QUANTILE_DRAWS = 4096
# Settings are predicted together while they have no more than about this many coefficients.
COEFFICIENTS_AT_ONCE = 24


@dataclass(frozen=True, eq=False)
class Predictor:
    """Predictions as a weighted mixture over some states of a calibration.

    Attributes
    ----------
    posterior
        The emulator, the measurements and the model of their errors.
    states, weights
        (states, dimension) and (states,). Any leading part of them is also a fair sample.
    """

    posterior: CalibrationPosterior
    states: Array
    weights: Array

    @classmethod
    def of_prior(cls, posterior: CalibrationPosterior, rng: np.random.Generator) -> Predictor:
        """The prior predictive distribution."""
        states = posterior.prior_states(MEAN_STATES, rng)
        if posterior.distribution.is_constrained:
            states = rng.permutation(states)
        return cls(posterior, states, np.ones(len(states)))

    @classmethod
    @one_thread()
    def of_posterior(
        cls,
        posterior: CalibrationPosterior,
        log_density: LogDensity,
        draws: Array,
        rng: np.random.Generator,
    ) -> Predictor:
        """The posterior predictive distribution, from the MCMC's draws of `log_density`.

        If a mixture fits the draws well, they give way to quasi-random importance sampling. Its
        error is far smaller, which matters to the mean of a skewed output.
        """
        mixture = Mixture.fitted(draws)
        count = MEAN_STATES * _affordable_states(posterior) // MOST_STATES
        states = mixture.from_unit(sobol_points(count, draws.shape[1] + 2, rng))
        for some in (states[:PILOT_STATES], states):
            log_weights = log_density(some) - mixture.log_density(some)
            weights = np.exp(log_weights - max(log_weights.max(), -1e300))
            if weights.sum() ** 2 <= LEAST_EFFECTIVE_SHARE * len(some) * (weights @ weights):
                return cls(posterior, draws, np.ones(len(draws)))
        return cls(posterior, states[weights > 0], weights[weights > 0])

    def leading(self, count: int) -> Predictor:
        """A rougher predictor, on just the first states."""
        return Predictor(self.posterior, self.states[:count], self.weights[:count])

    @one_thread()
    def predict(
        self, settings: Array, *, conditional: bool, noise: bool = False, level: float = 0.95
    ) -> Prediction:
        """Predictions (settings, quantities) at `Coded` points, whose parameters are ignored.

        If they are `conditional`, they are of the real system: the measurements correct the
        emulator, and any discrepancy is added. Otherwise they are of the simulator alone.
        """
        posterior = self.posterior
        surrogate = posterior.surrogate
        few = self.leading(_affordable_states(posterior))
        noise_sds = few._noise_sds()
        at_once = max(COEFFICIENTS_AT_ONCE, len(posterior.settings))
        at_once = max(at_once // posterior.likelihood.coefficients, 1)
        progress = Progress("Calibration, predicting")
        chunks = []
        for start in range(0, len(settings), at_once):
            progress.update(start / len(settings))
            some = settings[start : start + at_once]
            emulated, sds = few._emulated(some)
            means = emulated
            if conditional:
                means, sds = few._conditional(some, emulated, sds)
            of_derived = few._derived(some, means, sds, level, conditional=conditional)
            if noise:
                sds = np.hypot(sds, noise_sds[:, None])
            mean, sd = self._moments(some, few.weights, emulated, means, sds)
            lower, upper = _interval(few.weights, means, sds, level)
            # The outputs' bounds hold for the simulator, but not for reality or for a measurement.
            if not (noise or (conditional and posterior.errors.has_discrepancy)):
                mean, lower, upper = np.clip([mean, lower, upper], *surrogate.ends)
            chunks.append(np.concatenate([[mean, sd, lower, upper], of_derived], axis=2))
        mean, sd, lower, upper = np.concatenate(chunks, axis=1)
        typical = posterior.parameters(np.median(few.states, axis=0, keepdims=True))
        points = posterior.points(typical, settings)[0]
        noise_sd = np.zeros(mean.shape)
        noise_sd[:, : len(surrogate.outputs)] = np.median(noise_sds, axis=0)
        domain = surrogate.domain
        return Prediction(
            mean,
            sd,
            lower,
            upper,
            noise_sd,
            domain.outside(points),
            domain.crash_probability(points),
        )

    def _emulated(self, settings: Array) -> tuple[Array, Array]:
        """The emulator's means and sds (states, settings, outputs)."""
        points = self.posterior.points(self.posterior.parameters(self.states), settings)
        prediction = self.posterior.surrogate.predict(points.reshape(-1, points.shape[2]))
        shape = (*points.shape[:2], -1)
        return prediction.mean.reshape(shape), prediction.sd.reshape(shape)

    def _conditional(self, settings: Array, emulated: Array, sds: Array) -> tuple[Array, Array]:
        """The real system's means and sds (states, settings, outputs), given the measurements.

        `emulated` and `sds` are the emulator's own, which stand for the blocks that have none.
        """
        posterior = self.posterior
        likelihood = posterior.likelihood
        expansion = likelihood.emulator
        errors = posterior.errors
        columns = np.arange(emulated.shape[2])
        is_expanded = np.isin(columns, expansion.columns)
        means = np.where(is_expanded, expansion.centre, emulated)
        sds = np.where(is_expanded, expansion.remainder_sd, sds)
        has_shapes = errors.shapes.any(axis=0)
        sds = np.hypot(sds, errors.stated_discrepancy(columns, emulated) * ~has_shapes)
        unit = errors.scale
        both = np.vstack([posterior.settings, settings])
        size = likelihood.coefficients * max(len(columns), likelihood.coefficients * len(both))
        chunk = min(max(2_000_000 // (size * len(settings)), 1), posterior.states_at_once)
        for start in range(0, len(self.states), chunk):
            rows = slice(start, start + chunk)
            states = self.states[rows]
            moments = posterior.moments(states, both)
            u, S = likelihood.conditional(moments, posterior.scores(states), settings)
            amplitude = errors.amplitude(columns, np.nan_to_num(emulated[rows]))
            of_emulator = np.broadcast_to(expansion.Z, (*u.shape[:2], *expansion.Z.shape))
            Z = np.concatenate([of_emulator, errors.shapes * amplitude[:, :, None]], axis=2) / unit
            means[rows] += unit * (u[:, :, None] @ Z)[:, :, 0]
            variance = np.maximum(((S @ Z) * Z).sum(axis=2), 0)
            sds[rows] = np.hypot(sds[rows], unit * np.sqrt(variance))
        return means, sds

    def _derived(
        self, settings: Array, means: Array, sds: Array, level: float, *, conditional: bool
    ) -> Array:
        """The derived quantities' mean, sd and interval's ends: (4, settings, derived).

        If they are `conditional`, each has any discrepancy that is stated for it added.
        """
        posterior = self.posterior
        if not posterior.surrogate.derived.formulas:
            return np.empty((4, len(settings), 0))
        points = posterior.points(posterior.parameters(self.states), settings)
        draws = derived_draws(posterior.surrogate, points, means, sds)
        w = self.weights / self.weights.sum()
        mean = np.tensordot(w, draws, 1)
        own = np.zeros(draws.shape)
        if conditional:
            own += posterior.errors.derived_sd + posterior.errors.derived_share * np.abs(draws)
        sd = np.hypot.reduce(np.sqrt(w)[:, None, None] * np.hypot(draws - mean, own), axis=0)
        return np.array([mean, sd, *_interval(w, draws, own, level)])

    def _noise_sds(self) -> Array:
        """The sd (states, outputs) of a new measurement's error: estimated, or as stated."""
        posterior = self.posterior
        seen = posterior.observations
        errors = posterior.errors
        sds = errors.noise_sd(posterior.scores(self.states), np.arange(len(errors.scale)))
        is_stated = np.isfinite(seen.sd)
        for _, columns in errors.quantities:
            rows = is_stated & np.isin(seen.column, columns)
            if rows.any() and not sds[:, columns].any():
                sds[:, columns] = root_mean_square(seen.sd[rows])
        for column in np.unique(seen.column[is_stated]):
            sds[:, column] = root_mean_square(seen.sd[seen.column == column])
        return sds

    def _moments(
        self, settings: Array, weights: Array, emulated: Array, means: Array, sds: Array
    ) -> tuple[Array, Array]:
        """A mixture's mean and sd (settings, outputs), from its leading states' `means` and `sds`.

        The emulator's mean is a control variate. It is `emulated` in those states, and is cheap to
        compute in all the others.
        """
        unit = self.posterior.errors.scale
        w = weights / weights.sum()
        mean = np.tensordot(w, means, 1)
        centre = np.tensordot(w, emulated, 1)
        dy = (means - mean) / unit
        dx = (emulated - centre) / unit
        variance = np.tensordot(w, dy**2 + (sds / unit) ** 2, 1)
        if len(w) == len(self.states):
            return mean, unit * np.sqrt(variance)
        leading_variance = np.tensordot(w, dx**2, 1)
        slope = np.tensordot(w, dx * dy, 1) / np.maximum(leading_variance, 1e-24)
        shift, square = np.zeros((2, *mean.shape))
        parameters = self.posterior.parameters(self.states)
        for start in range(0, len(parameters), len(w)):
            rows = slice(start, start + len(w))
            points = self.posterior.points(parameters[rows], settings)
            values = self.posterior.surrogate.mean(points.reshape(-1, points.shape[2]))
            dx = (values.reshape(*points.shape[:2], -1) - centre) / unit
            shift += np.tensordot(self.weights[rows], dx, 1) / self.weights.sum()
            square += np.tensordot(self.weights[rows], dx**2, 1) / self.weights.sum()
        variance += slope**2 * (square - shift**2 - leading_variance)
        return mean + unit * slope * shift, unit * np.sqrt(np.maximum(variance, 0))


def _affordable_states(posterior: CalibrationPosterior) -> int:
    """How many states a prediction mixes: a power of two, which depends only on the problem."""
    values = max(posterior.likelihood.values_per_state, 10 * len(posterior.surrogate.outputs))
    return int(
        np.clip(2 ** int(np.log2(max(STATE_VALUES // values, 1))), FEWEST_STATES, MOST_STATES)
    )


def _interval(weights: Array, means: Array, sds: Array, level: float) -> Array:
    """The ends (2, ...) of the central interval of a weighted mixture of normals (states, ...)."""
    repeats = -(-QUANTILE_DRAWS // len(means))
    scores = stratified_normals(repeats * len(means), np.random.default_rng(0))
    draws = means + sds * scores.reshape(repeats, -1, 1, 1)
    return np.quantile(
        draws.reshape(-1, *means.shape[1:]),
        [(1 - level) / 2, (1 + level) / 2],
        axis=0,
        weights=np.tile(weights, repeats),
        method="inverted_cdf",
    )
