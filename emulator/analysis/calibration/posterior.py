"""The calibration posterior: of the parameters, the noise's size and the discrepancy's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from emulator.analysis.calibration.likelihood.density import Likelihood
from emulator.analysis.calibration.likelihood.emulator_error import EmulatorExpansion, Moments
from emulator.analysis.calibration.likelihood.error_model import ErrorModel
from emulator.analysis.calibration.observations import Observations
from emulator.analysis.calibration.options import CalibrationQuestion, Discrepancy
from emulator.analysis.calibration.reading.discrepancy import check_discrepancy
from emulator.analysis.calibration.reading.layouts import OutputNames
from emulator.analysis.calibration.reading.measurements import read_observations
from emulator.checks.errors import EmulatorError, listed, suggestion
from emulator.checks.spelling import spelt_as
from emulator.design.distribution import InputDistribution
from emulator.design.methods import sobol_normals
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec

# The states that are evaluated at once need about this many floats.
CHUNK_VALUES = 1_000_000
# Under constraints that mention a control, this many are drawn, to leave enough that meet them.
CONSTRAINED_PRIOR_DRAWS = 2**15
# Fewer draws than this within the constraints are too few to start from.
FEWEST_PRIOR_DRAWS = 24


@dataclass(frozen=True, eq=False)
class CalibrationPosterior:
    """The density that a calibration samples. Make one with `pose`.

    A state is a row of normal scores, so its prior is standard normal. The parameters' scores come
    first, and then those of the `ErrorModel`.

    Attributes
    ----------
    surrogate, observations, question
        The emulator, the measurements, and the options.
    distribution
        That of all the inputs, with only the constraints that mention a parameter.
    prior
        That of the parameters alone.
    """

    surrogate: Surrogate
    observations: Observations
    question: CalibrationQuestion
    distribution: InputDistribution
    prior: InputDistribution

    @classmethod
    def pose(
        cls, surrogate: Surrogate, distribution: InputDistribution, question: CalibrationQuestion
    ) -> CalibrationPosterior:
        """Check a question's parameters, and read its measurements."""
        parameters = [spelt_as(name, distribution.names) for name in question.parameters]
        for name in parameters:
            if name not in distribution.marginals:
                hint = suggestion(name, distribution.names)
                raise EmulatorError(f"parameters: '{name}' is not an input. {hint}")
            if not surrogate.encoding.inputs[surrogate.inputs.index(name)].width:
                raise EmulatorError(f"parameters: '{name}' is the same in every run. Remove it.")
        question = question.model_copy(update={"parameters": parameters})
        derived = surrogate.derived
        surrogate, observations = read_observations(surrogate, question)
        if isinstance(question.discrepancy, Discrepancy):
            measured = [surrogate.outputs[k] for k in np.unique(observations.column)]
            names = OutputNames(surrogate.quantities)
            check_discrepancy(question.discrepancy.sd, measured, names, derived)
        question.misses_skipped(len(observations.cells.count))
        prior = distribution.restricted_to(parameters)
        return cls(surrogate, observations, question, distribution.constraining(parameters), prior)

    @cached_property
    def errors(self) -> ErrorModel:
        """The model of the noise and the discrepancy."""
        discrepancy = self.question.discrepancy
        return ErrorModel.of(self.surrogate, self.observations, discrepancy, self.parameter_columns)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The density of the measurements."""
        emulator = EmulatorExpansion.of(self.surrogate, self.measured, len(self.settings))
        return Likelihood(self.observations, emulator, self.errors)

    @property
    def settings(self) -> Array:
        """The distinct settings of the controls that were measured: (settings, inputs)."""
        return self.observations.settings

    @cached_property
    def shown(self) -> list[int]:
        """The positions of the quantities to predict: all, but for a field's unmeasured cells."""
        surrogate = self.surrogate
        measured = set(self.observations.column.tolist())
        owners = enumerate(map(OutputSpec.owner_of, surrogate.quantities))
        return [k for k, owner in owners if k in measured or owner not in surrogate.fields]

    @property
    def controls(self) -> list[str]:
        """The names of the inputs that are not parameters."""
        return [name for name in self.surrogate.inputs if name not in self.prior.marginals]

    @property
    def unused_warnings(self) -> list[str]:
        """Sentences on what was stated of the controls, but plays no part in a calibration."""
        distribution = self.distribution
        sentences = [
            f"The tolerance of {name} was not used: a calibration takes each control as exact."
            " Add its effect to the measurements' errors."
            for name in distribution.toleranced
            if name in self.controls
        ]
        pairs = [pair[:2] for pair in distribution.correlations]
        for tied in (*pairs, *distribution.measured_together):
            if 0 < len(set(tied).intersection(self.controls)) < len(tied):
                sentences.append(
                    f"The dependence of {listed(tied)} was not used between a control and a"
                    " parameter: the parameters are the same at every setting."
                )
        return sentences

    def control_values(self, settings: Array) -> dict[str, list[Any]]:
        """The controls at some settings, by name: levels as text, and numbers unrounded."""
        values = {}
        for name in self.controls:
            x = settings[:, self.surrogate.inputs.index(name)]
            marginal = self.distribution.marginals[name]
            is_between = not marginal.levels and (x != x.round()).any()
            values[name] = x.tolist() if is_between else marginal.typed(x)
        return values

    @cached_property
    def cell_names(self) -> list[str]:
        """A distinct name for each cell: its output, and any controls that differ between cells."""
        cells = self.observations.cells
        controls = {k: x for k, x in self.control_values(self.settings).items() if len(set(x)) > 1}
        for form in ("{:.6g}", "{!r}"):
            texts = [
                [f"{name} = {x if isinstance(x, str) else form.format(x)}" for x in values]
                for name, values in controls.items()
            ]
            places = [f" at {', '.join(row)}" for row in zip(*texts, strict=True)] or [""]
            if len(set(places)) == len(places):
                break
        pairs = zip(cells.column, cells.setting, strict=True)
        return [self.surrogate.outputs[column] + places[setting] for column, setting in pairs]

    @cached_property
    def parameter_columns(self) -> list[int]:
        """The parameters' positions among the emulator's inputs."""
        return [self.surrogate.inputs.index(name) for name in self.prior.names]

    @cached_property
    def measured(self) -> Array:
        """The positions of the outputs that have measurements, in order."""
        return np.unique(self.observations.column)

    @cached_property
    def measured_surrogate(self) -> Surrogate:
        """The emulator of just those outputs."""
        return self.surrogate.select([self.surrogate.outputs[k] for k in self.measured])

    @property
    def dimension(self) -> int:
        """The length of a state."""
        return len(self.parameter_columns) + self.errors.dimension

    def parameters(self, states: Array) -> Array:
        """The parameters' `Coded` values (states, parameters) in some states."""
        return self.prior.from_normal(states[:, : len(self.parameter_columns)])

    def scores(self, states: Array) -> Array:
        """The part of some states that is the `ErrorModel`'s."""
        return states[:, len(self.parameter_columns) :]

    def prior_states(self, count: int, rng: np.random.Generator) -> Array:
        """At most `count` draws from the prior. Constraints on a control may leave fewer."""
        depends_on_controls = self.distribution.constraints != self.prior.constraints
        tried = max(count, CONSTRAINED_PRIOR_DRAWS) if depends_on_controls else count
        states = sobol_normals(tried, self.dimension, rng)
        if self.prior.is_constrained:
            states[:, : len(self.parameter_columns)] = ndtri(self.prior.sample_unit(tried, rng))
        states = states[self.allows(self.parameters(states))][:count]
        if len(states) < FEWEST_PRIOR_DRAWS:
            raise EmulatorError(
                "The constraints leave the parameters next to no room at the settings that were"
                " measured. Check them against the observations."
            )
        return states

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

    def moments(self, states: Array, settings: Array) -> Moments:
        """The emulator's moments for each state's parameters, at some settings."""
        return self.likelihood.emulator.moments(self.points(self.parameters(states), settings))

    def emulated(self, parameters: Array) -> tuple[Array, Array]:
        """The emulator's own means and sds (sets, cells), for sets of `Coded` parameters."""
        cells = self.observations.cells
        points = self.points(parameters, self.settings)
        prediction = self.measured_surrogate.predict(points.reshape(-1, points.shape[2]))
        at = cells.setting * len(self.measured) + np.searchsorted(self.measured, cells.column)
        shape = (len(parameters), len(self.settings) * len(self.measured))
        return prediction.mean.reshape(shape)[:, at], prediction.sd.reshape(shape)[:, at]

    def chi_square(self, states: Array) -> Array:
        """The measurements' squared Mahalanobis distance (states,) from each state's prediction."""
        chunks = np.split(states, range(self.states_at_once, len(states), self.states_at_once))
        deviances = (
            self.likelihood.deviance(self.moments(some, self.settings), self.scores(some))
            for some in chunks
        )
        return np.concatenate([chi_square for chi_square, _ in deviances])

    def log_prior(self, states: Array) -> Array:
        """The log prior density of each state, less a constant; -inf against a constraint."""
        if not self.distribution.is_constrained:
            return -(states**2).sum(axis=1) / 2
        parameters = self.parameters(states)
        log_density = self.prior.log_weight(parameters) - (states**2).sum(axis=1) / 2
        return np.where(self.allows(parameters), log_density, -np.inf)

    def log_density(self, states: Array) -> Array:
        """The log posterior density of each state, less a constant; -inf against a constraint."""

        def log_likelihood(points: Array, scores: Array) -> Array:
            return self.likelihood.log_likelihood(self.likelihood.emulator.moments(points), scores)

        return self.log_density_by(log_likelihood, self.states_at_once, states)

    @cached_property
    def states_at_once(self) -> int:
        """How many states to evaluate together."""
        return int(np.clip(CHUNK_VALUES // self.likelihood.values_per_state, 1, 2048))

    def log_density_by(
        self, log_likelihood: Callable[[Array, Array], Array], at_once: int, states: Array
    ) -> Array:
        """`log_density`, with a likelihood of the points and scores of `at_once` states at most."""
        log_density = self.log_prior(states)
        possible = np.flatnonzero(np.isfinite(log_density))
        for start in range(0, len(possible), at_once):
            rows = possible[start : start + at_once]
            points = self.points(self.parameters(states[rows]), self.settings)
            log_density[rows] += log_likelihood(points, self.scores(states[rows]))
        return np.where(np.isfinite(log_density), log_density, -np.inf)
