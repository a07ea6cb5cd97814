"""A study's calibration: its tables, and what its report shows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emulator.analysis.calibration.options import CalibrationOptions
from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.analysis.calibration.predictive import Predictor
from emulator.analysis.calibration.reading.measurements import (
    declared_inputs,
    read_settings,
    with_placeholders,
)
from emulator.analysis.calibration.solution import Solution
from emulator.analysis.calibration.summary import Band, Bands, CalibrationFit
from emulator.analysis.common import adequacy
from emulator.analysis.common.context import Outcome, ResultTable, StudyContext
from emulator.analysis.common.inputs import input_distribution
from emulator.numerics.arrays import Array

# The bands under the measurements mix this many states.
BAND_STATES = 512
# Along a lone control with fewer settings than this, they are also drawn at this many.
BAND_SETTINGS = 25


def run(context: StudyContext, options: CalibrationOptions) -> Outcome:
    """Calibrate, history match and predict. The result is a `CalibrationFit`."""
    surrogate = context.surrogate
    question = options.asked_from(context.folder)
    posterior = CalibrationPosterior.pose(surrogate, input_distribution(surrogate), question)
    settings = posterior.settings if options.predict else None
    if isinstance(options.predict, str):
        values = read_settings(question.predict, posterior.controls, declared_inputs(surrogate))
        settings = with_placeholders(surrogate, posterior.controls, values)
    solution = Solution.of(posterior, context.seed)
    summary = solution.summary()
    predictions = None
    if settings is not None:
        predictions = Bands(
            settings,
            prior=_band(solution.prior_predictor, settings, conditional=False),
            posterior=_band(solution.predictor, settings, conditional=True),
        )
    if isinstance(options.predict, str) and settings is not None:
        points = posterior.points(posterior.parameters(solution.chain.draws[:20]), settings)
        points = points.reshape(-1, points.shape[2])
        beyond = adequacy.extrapolation_warnings(surrogate, points, "the predictions")
        summary = replace(summary, warnings=(*summary.warnings, *beyond))
    prior_draws = posterior.prior.typed(solution.prior_draws)
    result = CalibrationFit(
        **vars(summary),
        quantities=posterior.surrogate.quantities,
        prior={name: np.array(x) for name, x in prior_draws.items()},
        history_match=solution.history_match,
        estimated_sd=solution.matcher.estimated_sd,
        measurements=solution.check.measurements,
        at_measurements=_bands_at_measurements(solution),
        predictions=predictions,
    )
    tables = {
        "summary": _summary_table(result),
        "posterior": _table(result.posterior),
        "not_ruled_out": _table(result.history_match.sample),
        "measurements": _measurements_table(posterior, result),
    }
    if predictions:
        tables["predictions"] = _band_table(posterior, predictions.settings, predictions.posterior)
        tables["prior_predictions"] = _band_table(
            posterior, predictions.settings, predictions.prior
        )
    return Outcome(result, tables, result.warnings)


def _band(predictor: Predictor, settings: Array, *, conditional: bool) -> Band:
    """A predictor's means and 95% intervals."""
    prediction = predictor.predict(settings, conditional=conditional)
    return Band(prediction.mean, prediction.lower, prediction.upper)


def _bands_at_measurements(solution: Solution) -> Bands:
    """Rough predictions at the measured settings, and between them if they differ in one number."""
    posterior = solution.posterior
    settings = posterior.settings
    varying = np.flatnonzero(np.ptp(settings, axis=0))
    if len(varying) == 1 and len(settings) < BAND_SETTINGS:
        marginal = posterior.distribution.marginals[posterior.surrogate.inputs[varying[0]]]
        if not marginal.is_discrete:
            spaced = np.geomspace if marginal.is_log else np.linspace
            between = np.tile(settings[0], (BAND_SETTINGS, 1))
            low, high = settings[[0, -1], varying[0]]
            between[:, varying[0]] = spaced(low, high, BAND_SETTINGS)
            settings = np.vstack([settings, between[1:-1]])
    draws = solution.chain.draws[:BAND_STATES]
    calibrated = Predictor(posterior, draws, np.ones(len(draws)))
    prior = _band(solution.prior_predictor.leading(BAND_STATES), settings, conditional=False)
    simulator = _band(calibrated, settings, conditional=False)
    if not posterior.errors.has_discrepancy:
        return Bands(settings, prior, simulator)
    return Bands(settings, prior, _band(calibrated, settings, conditional=True), simulator)


def _table(columns: Mapping[str, Any]) -> ResultTable:
    """A table of some named columns."""
    return _joined(list(columns.items()))


def _joined(columns: Sequence[tuple[str, Any]]) -> ResultTable:
    """A table of some (name, values) pairs, whose names may repeat."""
    values = (np.asarray(x).tolist() for _, x in columns)
    return ResultTable([name for name, _ in columns], zip(*values, strict=True))


def _controls(posterior: CalibrationPosterior, settings: Array) -> list[tuple[str, Any]]:
    """The controls' names and values at some settings."""
    return list(posterior.control_values(settings).items())


def _summary_table(result: CalibrationFit) -> ResultTable:
    """Each parameter's median, 90% interval and diagnostics. A categorical one has no quantiles."""
    rows = []
    for name, draws in result.posterior.items():
        is_categorical = draws.dtype.kind == "U"
        quantiles = [None] * 3 if is_categorical else np.quantile(draws, [0.5, 0.05, 0.95])
        rows.append((name, *quantiles, result.r_hat[name], result.sample_size[name]))
    return ResultTable(["parameter", "median", "q05", "q95", "r_hat", "sample_size"], rows)


def _measurements_table(posterior: CalibrationPosterior, result: CalibrationFit) -> ResultTable:
    """A row for each measurement: how it is fitted, and how much of the prior it rules out."""
    fit = result.measurements
    rules_out = np.array(list(result.history_match.ruled_out_by.values()))
    columns = {
        "output": np.array(posterior.surrogate.outputs)[fit.column],
        "value": fit.value,
        "sd": fit.sd_below / 2 + fit.sd_above / 2,
        "fitted": fit.fitted,
        "emulator_sd": fit.emulator_sd,
        "miss": fit.miss,
        "rules_out": rules_out[posterior.observations.cell],
    }
    return _joined([*_controls(posterior, posterior.settings[fit.setting]), *columns.items()])


def _band_table(posterior: CalibrationPosterior, settings: Array, band: Band) -> ResultTable:
    """The controls, and then each output's mean and 95% interval."""
    columns = [
        (f"{posterior.surrogate.quantities[k]}_{key}", values[:, k])
        for k in posterior.shown
        for key, values in vars(band).items()
    ]
    return _joined([*_controls(posterior, settings), *columns])
