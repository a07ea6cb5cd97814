"""The calibration posterior: of the parameters, the error sds and the discrepancy's size."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from emulator.analysis.calibration.likelihood import Coefficients, LikelihoodTerm
from emulator.analysis.calibration.observations import Observations
from emulator.analysis.calibration.reading import read_observations
from emulator.checks.errors import EmulatorError, suggestion
from emulator.checks.spelling import spelt_as
from emulator.design.distribution import InputDistribution
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array


class _LogNormal(NamedTuple):
    """A log-normal prior, by its median and the sd of its logarithm."""

    median: float
    sigma: float


# These two are in units of an output's sd over the runs.
ERROR_SD_PRIOR = _LogNormal(0.1, 1.5)
DISCREPANCY_SD_PRIOR = _LogNormal(0.3, 1.0)
# This is in units of a control's range.
LENGTHSCALE_PRIOR = _LogNormal(0.7, 0.7)
# Outputs with fewer measurements than this share one error sd and one discrepancy sd.
FEWEST_FOR_OWN_SD = 8
# With more encoded controls than this, the discrepancy has one lengthscale for them all.
MOST_LENGTHSCALES = 6

# A kind of hyperparameter, and the block or the control that it is for.
_Key = tuple[str, str | int]


@dataclass(frozen=True, eq=False)
class CalibrationPosterior:
    """The density that a calibration samples. Make one with `pose`.

    A state is a row of normal scores, so its prior is standard normal. The parameters' scores come
    first, and then those of the unknown error sds, the discrepancy's sds and its lengthscales.

    Attributes
    ----------
    surrogate, observations
        The emulator, and the measurements.
    distribution
        That of all the inputs, with only the constraints that mention a parameter.
    prior
        That of the parameters alone.
    terms
        The likelihood's factor for each block of outputs that was measured.
    has_discrepancy
        Whether reality may differ from the simulator by a Matérn 5/2 GP over the controls.
    """

    surrogate: Surrogate
    observations: Observations
    distribution: InputDistribution
    prior: InputDistribution
    terms: tuple[LikelihoodTerm, ...]
    has_discrepancy: bool

    @classmethod
    def pose(
        cls,
        surrogate: Surrogate,
        distribution: InputDistribution,
        table: Any,
        parameters: Sequence[str],
        noise: Any,
        discrepancy: bool,
    ) -> CalibrationPosterior:
        """Check the parameters and read the measurements, given as for `emulator.calibrate`."""
        if not parameters:
            raise EmulatorError("parameters: name at least one input to calibrate.")
        parameters = [spelt_as(name, distribution.names) for name in parameters]
        for name in parameters:
            if name not in distribution.marginals:
                hint = suggestion(name, distribution.names)
                raise EmulatorError(f"parameters: '{name}' is not an input. {hint}")
            if not surrogate.encoding.inputs[surrogate.inputs.index(name)].width:
                raise EmulatorError(f"parameters: '{name}' is the same in every run. Remove it.")
        observations = read_observations(surrogate, table, parameters, noise)
        return cls.of(surrogate, distribution, observations, parameters, discrepancy)

    @classmethod
    def of(
        cls,
        surrogate: Surrogate,
        distribution: InputDistribution,
        observations: Observations,
        parameters: Sequence[str],
        discrepancy: bool,
    ) -> CalibrationPosterior:
        """The posterior of the inputs named in `parameters`, given some observations."""
        terms = tuple(
            LikelihoodTerm.of(surrogate, block, observations, discrepancy)
            for block in surrogate.blocks
            if observations.is_measured[block.columns].any() and not block.failed
        )
        prior = distribution.restricted_to(parameters)
        constrained = distribution.constraining(parameters)
        return cls(surrogate, observations, constrained, prior, terms, discrepancy)

    @property
    def settings(self) -> Array:
        """The distinct settings of the controls that were measured: (settings, inputs)."""
        return self.observations.settings

    @cached_property
    def parameter_columns(self) -> list[int]:
        """The parameters' positions among the emulator's inputs."""
        return [self.surrogate.inputs.index(name) for name in self.prior.names]

    @property
    def dimension(self) -> int:
        """The length of a state."""
        return len(self.parameter_columns) + len(self._hyperparameter_positions)

    @property
    def measured_surrogate(self) -> Surrogate:
        """The emulator of just the blocks of outputs that have measurements."""
        names = [self.surrogate.outputs[k] for term in self.terms for k in term.columns]
        return self.surrogate.select(names)

    def parameters(self, states: Array) -> Array:
        """The parameters' `Coded` values (states, parameters) in some states."""
        return self.prior.from_normal(states[:, : len(self.parameter_columns)])

    def prior_scores(self, count: int, rng: np.random.Generator) -> Array:
        """Normal scores (count, parameters) from the prior, within its own constraints."""
        return ndtri(self.prior.sample_unit(count, rng))

    def error_sd(self, term: LikelihoodTerm, states: Array) -> Array:
        """A term's measurement error sd (states, columns), in units of its scale."""
        sd = np.tile(term.known_sd, (len(states), 1))
        unknown = np.isnan(term.known_sd)
        if unknown.any():
            estimated = self._hyperparameter(states, ("noise", _sd_group(term)), ERROR_SD_PRIOR)
            sd[:, unknown] = estimated[:, None]
        return sd

    def discrepancy_sd(self, term: LikelihoodTerm, states: Array) -> Array:
        """A term's discrepancy sd (states,), in units of its scale. Without one, it is zero."""
        if not self.has_discrepancy:
            return np.zeros(len(states))
        return self._hyperparameter(states, ("discrepancy", _sd_group(term)), DISCREPANCY_SD_PRIOR)

    def points(self, parameters: Array, settings: Array) -> Array:
        """Each set of parameters at each setting, as `Coded` values (sets, settings, inputs)."""
        points = np.tile(settings, (len(parameters), 1, 1))
        points[:, :, self.parameter_columns] = parameters[:, None]
        return points

    def allows(self, parameters: Array) -> Array:
        """A mask of the sets of parameters that meet the constraints at every measured setting."""
        if not self.distribution.is_constrained:
            return np.ones(len(parameters), dtype=bool)
        allowed = self.distribution.allows(self.points(parameters, self.settings))
        return np.asarray(allowed.all(axis=1))

    def coefficients(self, states: Array, settings: Array) -> list[Coefficients]:
        """For each term, the distribution of its coefficients at some settings, in each state."""
        points = self.points(self.parameters(states), settings)
        encoded = self.surrogate.encoding.encode(points.reshape(-1, points.shape[2]))
        U = encoded.reshape(len(states), len(settings), -1)
        R = self._discrepancy_correlation(states, U)
        return [
            term.coefficients(U, self.discrepancy_sd(term, states)[:, None, None] ** 2 * R)
            for term in self.terms
        ]

    def log_density(self, states: Array) -> Array:
        """The log posterior density of each state, less a constant; -inf against a constraint."""
        log_density = self.prior.log_weight(self.parameters(states)) - (states**2).sum(axis=1) / 2
        values_per_state = sum(
            term.data.count.size * len(term.Z) + (len(self.settings) * len(term.Z)) ** 2
            for term in self.terms
        )
        chunk = max(2_000_000 // values_per_state, 1)
        for start in range(0, len(states), chunk):
            rows = slice(start, start + chunk)
            by_term = zip(self.terms, self.coefficients(states[rows], self.settings), strict=True)
            for term, coefficients in by_term:
                error_sd = self.error_sd(term, states[rows])
                log_density[rows] += term.log_likelihood(coefficients, error_sd)
        is_possible = np.isfinite(log_density) & self.allows(self.parameters(states))
        return np.where(is_possible, log_density, -np.inf)

    @cached_property
    def _control_columns(self) -> Array:
        """The encoded columns of the controls, along which the discrepancy varies."""
        return np.flatnonzero(~np.isin(self.surrogate.encoding.owners, self.parameter_columns))

    @cached_property
    def _hyperparameter_positions(self) -> dict[_Key, int]:
        """The position in a state of each unknown sd and lengthscale."""
        keys: list[_Key] = []
        for term in self.terms:
            if np.isnan(term.known_sd).any():
                keys.append(("noise", _sd_group(term)))
            if self.has_discrepancy:
                keys.append(("discrepancy", _sd_group(term)))
        if self.has_discrepancy and len(self.settings) > 1:
            controls = len(self._control_columns)
            keys += [("length", k) for k in range(controls if controls <= MOST_LENGTHSCALES else 1)]
        return {key: k for k, key in enumerate(dict.fromkeys(keys), len(self.parameter_columns))}

    def _hyperparameter(self, states: Array, key: _Key, prior: _LogNormal) -> Array:
        """The value (states,) of one sd or lengthscale, from its normal score."""
        score = np.clip(states[:, self._hyperparameter_positions[key]], -7, 7)
        return prior.median * np.exp(prior.sigma * score)

    def _discrepancy_correlation(self, states: Array, U: Array) -> Array:
        """The Matérn 5/2 correlation (states, settings, settings) between the controls in U."""
        keys = [key for key in self._hyperparameter_positions if key[0] == "length"]
        V = U[:, :, self._control_columns]
        if keys:
            lengthscales = [self._hyperparameter(states, key, LENGTHSCALE_PRIOR) for key in keys]
            V = V / np.column_stack(lengthscales)[:, None]
        else:
            V = V / LENGTHSCALE_PRIOR.median
        t = np.sqrt(5 * ((V[:, :, None] - V[:, None]) ** 2).sum(axis=3))
        return (1 + t + t * t / 3) * np.exp(-t)


def _sd_group(term: LikelihoodTerm) -> str:
    """Whose unknown sds a term uses: its own name, or "" for those that sparse terms share."""
    return term.name if term.data.count.sum() >= FEWEST_FOR_OWN_SD else ""
