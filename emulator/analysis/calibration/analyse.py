"""`emulator.calibrate`, and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from emulator.analysis.calibration.options import CalibrationQuestion
from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.analysis.calibration.reading.measurements import read_inputs
from emulator.analysis.calibration.solution import Solution
from emulator.analysis.calibration.summary import HistoryMatch, PosteriorSummary
from emulator.analysis.common import adequacy
from emulator.analysis.common.inputs import (
    DeclaredCorrelations,
    DeclaredInputs,
    declaring,
    input_distribution,
)
from emulator.analysis.common.options import parse_question
from emulator.models.data import frames
from emulator.models.derived.quantities import as_seen
from emulator.models.model import Model, surrogate_of
from emulator.models.prediction import Prediction, check_level, first_output
from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Calibration(PosteriorSummary):
    """The result of `emulator.calibrate`: a posterior, and predictions from it.

    Attributes
    ----------
    posterior
        By parameter, its draws from the posterior.
    r_hat, sample_size, tail_sample_size
        By parameter, the independent chains' split R-hat, and bulk and tail effective sample sizes.
    noise, discrepancy
        By measured output or series, the posterior median sd of the measurements' error and of
        the model discrepancy.
    volume_ratio
        The posterior's volume over the prior's: the root of their covariances' determinants' ratio.
    misfit
        If no parameters fit, sentences that name the measurements at fault; or else "".
    warnings
        Reasons to doubt the answer. Any `misfit` is the first.

    Examples
    --------
    >>> import emulator, numpy as np
    >>> k = np.linspace(0, 10, 8)
    >>> model = emulator.fit({"k": k}, 2 * k, type="linear")
    >>> result = emulator.calibrate(model, {"y": [9.0]}, ["k"], noise=0.5)
    >>> result.noise, round(result.not_ruled_out, 2)
    ({'y': 0.5}, 0.15)
    """

    _solution: Solution = field(repr=False)
    _outputs: tuple[str, ...] = field(repr=False)

    @property
    def history_match(self) -> HistoryMatch:
        """History matching's result, which is computed when it is first asked for.

        It has the `share` of the prior that is not ruled out and a `sample` of it by parameter;
        `ruled_out_by`, the share that each measurement rules out; `missed`, the measurements that
        it skips, with their misses in sds; and its `assumptions` where no error was stated.

        Examples
        --------
        >>> import emulator, numpy as np
        >>> k = np.linspace(0, 10, 8)
        >>> model = emulator.fit({"k": k}, 2 * k, type="linear")
        >>> kept = emulator.calibrate(model, {"y": [9.0]}, ["k"], noise=0.2).history_match.sample
        >>> print(f"{kept['k'].min():.1f} to {kept['k'].max():.1f}")
        4.2 to 4.8
        """
        match = self._solution.history_match
        if not match.share and match.assumptions and not self.misfit:
            adequacy.warn_caller([f"Everything is ruled out. {match.assumptions}"])
        return match

    @property
    def not_ruled_out(self) -> float:
        """The share of the prior whose `implausibility` is within the cutoff: the NROY space."""
        return self.history_match.share

    def predict(
        self,
        controls: Any = None,
        *,
        discrepancy: bool = True,
        noise: bool = False,
        level: float = 0.95,
        prior: bool = False,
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
        prior
            True predicts the simulator under the prior instead, as if nothing had been measured.

        Returns
        -------
        Prediction
            With a row for each row of `controls`, for every output, measured or not. With fields,
            each attribute is a dict by name, in which a field has only its measured cells.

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
        posterior = self._solution.posterior
        surrogate = posterior.surrogate
        settings = posterior.settings
        if posterior.controls:
            settings = read_inputs(surrogate, controls, posterior.controls)
            given = frames.as_frame(controls, "The table").names or ()
            adequacy.warn_caller(
                f"The column '{name}' was not used, as the calibration supplies that parameter."
                for name in given
                if name in posterior.prior.names
            )
        predictor = self._solution.prior_predictor if prior else self._solution.predictor
        prediction = predictor.predict(
            settings, conditional=discrepancy and not prior, noise=noise, level=level
        )
        keys = ("mean", "sd", "lower", "upper", "noise_sd")
        if surrogate.fields:
            shown = {surrogate.quantities[k]: k for k in posterior.shown}
            by_name: Any = {
                key: {name: getattr(prediction, key)[:, k] for name, k in shown.items()}
                for key in keys
            }
            return replace(prediction, **by_name)
        columns = [surrogate.quantities.index(name) for name in self._outputs]
        prediction = replace(prediction, **{x: getattr(prediction, x)[:, columns] for x in keys})
        return first_output(prediction) if surrogate.flat else prediction

    def implausibility(self, parameters: Any) -> Array:
        """Compute history matching's implausibility of some values of the parameters.

        It is the nth largest miss of a measurement, in sds of the emulator, the measurement's
        error and any stated discrepancy together. See `implausibility` under `emulator.calibrate`.

        Parameters
        ----------
        parameters
            A table with a column for each parameter.

        Returns
        -------
        ndarray
            (rows,). Values above the cutoff rule a row out.

        Examples
        --------
        >>> import emulator, numpy as np
        >>> k = np.linspace(0, 10, 8)
        >>> model = emulator.fit({"k": k}, 2 * k, type="linear")
        >>> result = emulator.calibrate(model, {"y": [9.0]}, ["k"], noise=0.5)
        >>> result.implausibility({"k": [4.5, 6.0]}).round(1)
        array([0., 6.])
        """
        posterior = self._solution.posterior
        points = read_inputs(posterior.surrogate, parameters, posterior.prior.names)
        return self._solution.matcher.implausibility(points[:, posterior.parameter_columns])


def calibrate(
    model: Model,
    observations: Any,
    parameters: Sequence[str],
    *,
    noise: str | float | Mapping[str, str | float] = "auto",
    covariance: Any = None,
    discrepancy: bool | Mapping[str, Any] = False,
    implausibility: Mapping[str, float] | None = None,
    inputs: DeclaredInputs | None = None,
    constraints: str | Sequence[str] | None = None,
    correlations: DeclaredCorrelations | None = None,
    derived: Mapping[str, str] | None = None,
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
        is not a parameter, and for each output that was measured. `NAME_sd` beside `NAME` is each
        measurement's error, or `NAME_lower` and `NAME_upper` its bounds. Or it has a row for each
        measurement, with the controls, `output`, `value`, and `sd` or `lower` and `upper`.
    parameters
        The names of the unknown inputs.
    noise
        The sd of the measurements that have no error of their own: "auto" to estimate it, a number,
        or either by output.
    covariance
        That of the measurements' errors, in their order, row by row: a matrix, or a file.
    discrepancy
        A smooth difference between the simulator and reality. True learns its size, and
        `{"sd": 0.1}` or `{"sd": "5%"}` states it, for all outputs or by output.
    implausibility
        When history matching rules parameters out: if their `nth` worst miss is over `cutoff` sds.
        The cutoff is 3, and without `nth` the worst one miss in twenty is skipped.
    inputs
        Priors by name, with the keys of the study file. Other inputs are as they were declared for
        the fit, or else uniform over the range of the runs.
    constraints
        Conditions on the inputs, besides the model's own.
    correlations, derived
        Correlations of inputs and derived quantities, as for `emulator.fit`, besides its own.
    seed
        Seeds the MCMC. A study's seed gives the study's draws.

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
    surrogate = declaring(surrogate_of(model), correlations, derived)
    keys = {
        "observations": observations,
        "parameters": parameters if isinstance(parameters, str) else list(parameters),
        "noise": noise,
        "covariance": covariance,
        "discrepancy": discrepancy,
        "implausibility": implausibility or {},
    }
    question = parse_question(CalibrationQuestion, keys)
    distribution = input_distribution(surrogate, inputs, constraints)
    solution = Solution.of(CalibrationPosterior.pose(surrogate, distribution, question), seed)
    summary = solution.summary()
    adequacy.warn_caller(summary.warnings)
    return Calibration(**vars(summary), _solution=solution, _outputs=as_seen(surrogate).outputs)
