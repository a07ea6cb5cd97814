"""`emulator.calibrate`, and the same analysis as a study runs it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emulator.analysis.calibration.history_matching import implausibility
from emulator.analysis.calibration.options import CalibrationOptions
from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.analysis.calibration.predictive import posterior_predictive
from emulator.analysis.calibration.reading import named_frame, read_inputs
from emulator.analysis.calibration.sampling import sample_posterior
from emulator.analysis.calibration.summary import (
    CalibrationFit,
    PosteriorSummary,
    PredictedMeasurements,
)
from emulator.analysis.common import adequacy
from emulator.analysis.common.context import Outcome, ResultTable, StudyContext
from emulator.analysis.common.inputs import DeclaredInputs, input_distribution
from emulator.models.model import Model, surrogate_of
from emulator.models.prediction import Prediction, check_level, first_output
from emulator.numerics.arrays import Array
from emulator.numerics.seeds import stream_seed


@dataclass(frozen=True, eq=False)
class Calibration(PosteriorSummary):
    """The result of `emulator.calibrate`: a posterior, and predictions from it.

    Attributes
    ----------
    posterior
        By parameter, its draws from the posterior.
    r_hat, sample_size
        By parameter, the chains' split R-hat and effective sample size.
    noise, discrepancy
        By measured output or series, the posterior median sd of the measurements' error and of
        the model discrepancy.
    volume_ratio
        The posterior's volume over the prior's: the root of their covariances' determinants' ratio.
    not_ruled_out
        The share of the prior whose `implausibility` is at most 3: history matching's NROY space.
    warnings
        Reasons to doubt the answer.

    Examples
    --------
    >>> import emulator, numpy as np
    >>> k = np.linspace(0, 10, 8)
    >>> model = emulator.fit({"k": k}, 2 * k, type="linear")
    >>> result = emulator.calibrate(model, {"y": [9.0]}, ["k"], noise=0.5)
    >>> result.noise, round(result.not_ruled_out, 2)
    ({'y': 0.5}, 0.15)
    """

    _density: CalibrationPosterior = field(repr=False)
    _states: Array = field(repr=False)

    def predict(
        self,
        controls: Any = None,
        *,
        discrepancy: bool = True,
        noise: bool = False,
        level: float = 0.95,
    ) -> Prediction:
        """Predict the real system at new settings: the posterior predictive distribution.

        Parameters
        ----------
        controls
            A table with a column for each input that is not a parameter, if there are any.
        discrepancy
            False gives the calibrated simulator alone, without what the measurements add to it.
        noise
            True predicts new measurements, with their error.
        level
            The probability that the interval from `lower` to `upper` holds the value.

        Returns
        -------
        Prediction
            With a row for each row of `controls`.

        Examples
        --------
        >>> import emulator, numpy as np
        >>> t, k = np.random.default_rng(0).uniform(0, 4, (2, 12))
        >>> model = emulator.fit({"t": t, "k": k}, k + t, type="linear")
        >>> result = emulator.calibrate(model, {"t": [1.0], "y": [3.0]}, ["k"], noise=0.01)
        >>> result.predict({"t": [2.0]}).mean.round(1)
        array([4.])
        """
        check_level(level)
        surrogate = self._density.surrogate
        names = [name for name in surrogate.inputs if name not in self.posterior]
        settings = self._density.settings[:1]
        if names:
            settings = read_inputs(surrogate, named_frame(controls, names), names)
        prediction = posterior_predictive(
            self._density, self._states, settings, discrepancy=discrepancy, noise=noise, level=level
        )
        return first_output(prediction) if surrogate.flat else prediction

    def implausibility(self, parameters: Any) -> Array:
        """Compute history matching's implausibility of some values of the parameters.

        It is the largest miss of a measurement, in sds of the emulator, the measurement's error
        and the discrepancy together. The worst one in twenty measurements is skipped.

        Parameters
        ----------
        parameters
            A table with a column for each parameter.

        Returns
        -------
        ndarray
            (rows,). Values above 3 rule a row out.

        Examples
        --------
        >>> import emulator, numpy as np
        >>> k = np.linspace(0, 10, 8)
        >>> model = emulator.fit({"k": k}, 2 * k, type="linear")
        >>> result = emulator.calibrate(model, {"y": [9.0]}, ["k"], noise=0.5)
        >>> result.implausibility({"k": [4.5, 6.0]}).round(1)
        array([0., 6.])
        """
        names = list(self.posterior)
        points = read_inputs(self._density.surrogate, named_frame(parameters, names), names)
        values = points[:, self._density.parameter_columns]
        return implausibility(self._density, self._states, values)


def calibrate(
    model: Model,
    observations: Any,
    parameters: Sequence[str],
    *,
    noise: str | float | Mapping[str, str | float] = "auto",
    discrepancy: bool = False,
    inputs: DeclaredInputs | None = None,
    constraints: str | Sequence[str] | None = None,
    seed: int = 0,
) -> Calibration:
    """Sample the posterior of a simulator's unknown inputs, given measurements.

    This is Bayesian calibration after Kennedy and O'Hagan, with the emulator held as it was fitted.

    Parameters
    ----------
    model
        A fitted emulator.
    observations
        A file, a data frame or a dict. It has a column for each control, which is every input that
        is not a parameter, and for each output that was measured.
    parameters
        The names of the unknown inputs.
    noise
        The sd of the measurements' error: "auto" to estimate it, a number, or either by output.
    discrepancy
        Whether to allow for a smooth difference between the simulator and reality.
    inputs
        Priors by name, with the keys of the study file. Other inputs are as they were declared for
        the fit, or else uniform over the range of the runs.
    constraints
        Conditions on the inputs, besides the model's own.
    seed
        Seeds the MCMC.

    Returns
    -------
    Calibration
        The posterior's draws and diagnostics, which can also predict.

    Examples
    --------
    >>> import emulator, numpy as np
    >>> k = np.linspace(0, 10, 8)
    >>> model = emulator.fit({"k": k}, 2 * k, type="linear")
    >>> draws = emulator.calibrate(model, {"y": [9.0]}, ["k"], noise=0.2).posterior["k"]
    >>> print(f"{draws.mean():.1f} ± {draws.std():.1f}")
    4.5 ± 0.1
    """
    surrogate = surrogate_of(model)
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    distribution = input_distribution(surrogate, inputs, constraints)
    density = CalibrationPosterior.pose(
        surrogate, distribution, observations, names, noise, discrepancy
    )
    summary, states = sample_posterior(density, seed)
    adequacy.warn_caller(summary.warnings)
    return Calibration(**vars(summary), _density=density, _states=states)


def run(context: StudyContext, options: CalibrationOptions) -> Outcome:
    """A study's calibration. Its result is a `CalibrationFit`."""
    density = CalibrationPosterior.pose(
        context.surrogate,
        input_distribution(context.surrogate),
        context.folder / options.observations,
        options.parameters,
        options.noise,
        options.discrepancy,
    )
    summary, states = sample_posterior(density, stream_seed(context.seed, "calibration"))

    def predict_measurements(discrepancy: bool) -> PredictedMeasurements:
        prediction = posterior_predictive(
            density, states, density.settings, discrepancy=discrepancy, noise=True
        )
        return PredictedMeasurements(prediction.mean, prediction.lower, prediction.upper)

    fits = [predict_measurements(discrepancy=False)]
    if options.discrepancy:
        fits.append(predict_measurements(discrepancy=True))
    result = CalibrationFit(
        **vars(summary),
        observed=density.observations.values,
        setting=density.observations.setting_of_row,
        fits=tuple(fits),
    )
    draws = zip(*(x.tolist() for x in summary.posterior.values()), strict=True)
    tables = {
        "posterior": ResultTable(list(summary.posterior), draws),
        "summary": _summary_table(summary),
    }
    return Outcome(result, tables, summary.warnings)


def _summary_table(summary: PosteriorSummary) -> ResultTable:
    """Each parameter's median, 90% interval and diagnostics. A categorical one has no quantiles."""
    rows = []
    for name, draws in summary.posterior.items():
        is_categorical = draws.dtype.kind == "U"
        quantiles = [None] * 3 if is_categorical else np.quantile(draws, [0.5, 0.05, 0.95])
        rows.append((name, *quantiles, summary.r_hat[name], summary.sample_size[name]))
    return ResultTable(["parameter", "median", "q05", "q95", "r_hat", "sample_size"], rows)
