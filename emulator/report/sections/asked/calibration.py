"""The section "Calibration": the posterior, its fit, what is not ruled out, and predictions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from emulator.analysis.calibration.fit_check import DISTRUST
from emulator.analysis.calibration.identifiability import left_open
from emulator.analysis.calibration.options import CalibrationOptions
from emulator.analysis.calibration.summary import Bands, CalibrationFit, MeasurementFit
from emulator.analysis.common.inputs import input_distribution
from emulator.checks.errors import counted, listed
from emulator.design.marginals import Variable
from emulator.models.regressors.transform import root_mean_square
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
from emulator.report.figures import bands, corner
from emulator.report.findings import Answer, Findings
from emulator.report.parts import Failure, Heading, Paragraph, Part, Picture, Reply, ReportTable
from emulator.report.wording import NO_VALUE, number, percent, prior_share_in_words

# A corner plot has room for this many parameters. With more than that, marginals are drawn too.
CORNER_PARAMETERS = 30
FEW_PARAMETERS = 8
# A figure of bands has at most this many panels, and there are at most this many such figures.
PANELS_PER_FIGURE = 16
MOST_FIGURES = 4
# A table of outputs, measurements or predictions has at most this many rows.
LISTED_ROWS = 12
# With fewer draws than this, what is not ruled out is not drawn.
FEWEST_DRAWN = 20

Marginals = Mapping[str, Variable]


def parts(findings: Findings, answer: Answer[CalibrationOptions, CalibrationFit]) -> Iterator[Part]:
    """The parameters' estimates and diagnostics; then the fit, history matching and predictions."""
    result = answer.result
    marginals = input_distribution(findings.models[answer.model]).marginals
    yield Heading("Calibration")
    yield from _estimates(findings, result)
    parameters = corner.Parameter.each(result.posterior, result.prior, marginals)
    if len(parameters) > FEW_PARAMETERS:
        draw = partial(corner.marginals, parameters, "Posterior")
        yield Picture("calibration-marginals", draw, "Each parameter's posterior, over its prior.")
    caption = f"The posterior, from {answer.model}."
    yield _corner_picture("calibration-posterior", parameters, caption, as_dots=False)
    yield from _fit(findings, result, marginals)
    yield from _history_match(result, marginals)
    if result.predictions:
        yield from _predictions(findings, result.predictions, result, marginals)


def _specs(findings: Findings, result: CalibrationFit) -> list[OutputSpec]:
    """The study's outputs, and then a scalar for each derived quantity.

    A field is the series of its measured cells, if it has any.
    """
    position = {name: k for k, name in enumerate(result.quantities)}
    measured = np.unique(result.measurements.column).tolist()
    outputs = findings.any_model.outputs
    specs = []
    for spec in findings.output_specs:
        if not spec.layout:
            specs.append(replace(spec, columns=tuple(position[outputs[k]] for k in spec.columns)))
        elif own := [k for k in measured if OutputSpec.owner_of(result.quantities[k]) == spec.name]:
            # In order of their values, since their numbers say little of where they lie.
            own.sort(key=lambda k: result.at_measurements.posterior.mean[:, k].mean())
            cells = replace(spec, columns=tuple(own), layout=None)
            specs.append(cells.along("Measured cells, lowest first", range(1, len(own) + 1)))
    derived = [x for x in result.quantities if x in findings.any_model.derived.formulas]
    return specs + [replace(*OutputSpec.from_columns([x]), columns=(position[x],)) for x in derived]


def _estimates(findings: Findings, result: CalibrationFit) -> Iterator[Part]:
    """The answer, or the misfit in its place; any warnings; and the table of parameters."""
    unidentified = [name for name in result.posterior if name in left_open(result.warnings)]
    phrases = []
    rows = []
    for name, draws in result.posterior.items():
        estimate, uncertainty = _estimate_in_words(draws)
        if name not in unidentified:
            phrases.append(f"{name} = {estimate} ({uncertainty})")
        sizes = (number(each[name]) for each in (result.sample_size, result.tail_sample_size))
        rows.append([name, estimate, uncertainty, f"{result.r_hat[name]:.3f}", *sizes])
    count = len(result.measurements.value)
    sentences = []
    if phrases:
        verb = "gives" if count == 1 else "give"
        measurements = counted(count, "measurement")
        sentences.append(f"The {measurements} {verb} {listed(phrases, 5)}, with 90% intervals.")
    if unidentified:
        sentences.append(f"Little was learnt of {listed(unidentified, 5)}.")
    if result.predictions:
        sentences.append(_predictions_in_words(findings, result.predictions, result))
    found = " ".join(sentences)
    failure = None
    if result.misfit:
        # A misfit's diagnosis comes before that sentence, and its remedy after.
        found, _, remedy = result.misfit.partition(f" {DISTRUST} ")
        failure = Failure(
            "The calibration failed: the simulator and the measurements disagree.",
            f"Do not use the calibrated values. {remedy} Otherwise the parameters' ranges are too"
            " narrow, or the simulator lacks something.",
        )
    yield Reply(
        subject="the calibration",
        text=found,
        check=_check_in_words(result),
        warnings=[warning for warning in result.warnings if warning != result.misfit],
        failure=failure,
        rests_on=[result.quantities[k] for k in np.unique(result.measurements.column)],
        goal="calibration",
    )
    if not result.misfit:
        yield Paragraph(
            f"The posterior has {number(result.volume_ratio, 2)} of the prior's volume."
        )
    header = ["Parameter", "Median", "90% interval", "R-hat", "Effective draws", "In the tails"]
    yield ReportTable(header, rows)


def _predictions_in_words(findings: Findings, predicted: Bands, result: CalibrationFit) -> str:
    """A sentence with a few unmeasured scalars, if at one setting; or else where to find them."""
    band = predicted.posterior
    phrases = []
    for spec in _specs(findings, result) if len(predicted.settings) == 1 else ():
        k = spec.columns[0]
        values = [each[0, k] for each in (band.mean, band.lower, band.upper)]
        if not (spec.is_series or k in result.measurements.column) and np.isfinite(values).all():
            estimate, interval = _interval_in_words(*values)
            phrases.append(f"{spec.name} = {estimate} ({interval})")
    if not phrases:
        return f"Predictions are in {findings.folder}/calibration/predictions.csv."
    # Derived quantities come last, and are most likely to be what the user wants.
    return f"The calibration predicts {listed(phrases[::-1], 3)}, with 95% intervals."


def _check_in_words(result: CalibrationFit) -> str:
    """Whether the simulator matches, and how the emulator's error compares with the others."""
    fit = result.measurements
    ratio = float(np.median(fit.emulator_sd / (fit.sd_below / 2 + fit.sd_above / 2 + 1e-300)))
    if result.misfit:
        k = np.abs(fit.miss).argmax()
        text = (
            f"At the worst miss, {result.quantities[fit.column[k]]} was measured as"
            f" {number(fit.value[k], 4)}, and the best fit gives {number(fit.fitted[k], 4)}: a gap"
            f" of {number(abs(fit.miss[k]), 2)} standard deviations (sds)."
        )
        if ratio < 1:
            text += " The emulator's error is small, so more runs would not help."
        return text
    text = "The calibrated simulator matches the measurements within their errors."
    if ratio < 1:
        return f"{text} The emulator's error is smaller than those."
    return f"{text} The emulator's error is larger, so more runs would narrow these intervals."


def _estimate_in_words(draws: Array) -> tuple[str, str]:
    """A parameter's posterior median and 90% interval; or for levels, its mode and probability."""
    if draws.dtype.kind == "U":
        levels, counts = np.unique(draws, return_counts=True)
        return str(levels[counts.argmax()]), f"probability {percent(counts.max() / len(draws))}"
    return _interval_in_words(*np.quantile(draws, [0.5, 0.05, 0.95]))


def _interval_in_words(middle: float, lower: float, upper: float) -> tuple[str, str]:
    """An estimate and its interval, in enough digits to tell the ends of a narrow one apart."""
    size_over_width = max(abs(middle), 1e-300) / max(upper - lower, 1e-9 * abs(middle), 1e-300)
    digits = int(np.clip(2 + np.log10(size_over_width), 3, 8))
    return number(middle, digits), f"{number(lower, digits)} to {number(upper, digits)}"


def _corner_picture(
    name: str, parameters: Sequence[corner.Parameter], caption: str, *, as_dots: bool
) -> Picture:
    """A corner plot of all the parameters, or of the best determined if there are too many."""
    kept = sorted(parameters, key=lambda parameter: parameter.relative_sd)[:CORNER_PARAMETERS]
    caption += " An axis spans its prior, unless the draws are far narrower."
    if len(kept) < len(parameters):
        caption += f" These are the {len(kept)} best determined of {len(parameters)} parameters."
    drawn = [parameter for parameter in parameters if parameter in kept]
    label = "Not ruled out" if as_dots else "Posterior"
    return Picture(name, partial(corner.corner, drawn, label, as_dots=as_dots), caption)


def _band_pictures(
    name: str, panels: Sequence[bands.Panel], drawn: Bands, fit: MeasurementFit | None, caption: str
) -> Iterator[Part]:
    """Some panels, shared evenly between as few figures as will hold them."""
    count = min(len(panels), PANELS_PER_FIGURE * MOST_FIGURES)
    figures = -(-count // PANELS_PER_FIGURE)
    for k in range(figures):
        some = panels[k * count // figures : (k + 1) * count // figures]
        stem = f"{name}-{k + 1}" if k else name
        yield Picture(stem, partial(bands.draw, some, drawn, fit), caption)
    if count < len(panels):
        yield Paragraph(f"Those are the first {count} of {len(panels):,} panels.")


def _fit(findings: Findings, result: CalibrationFit, marginals: Marginals) -> Iterator[Part]:
    """The measurements under their bands, and the size of each kind of error."""
    fit = result.measurements
    drawn = result.at_measurements
    is_measured = np.zeros(drawn.prior.mean.shape, dtype=bool)
    is_measured[fit.setting, fit.column] = True
    yield Heading("The fit", level=3)
    yield from _band_pictures(
        "calibration-fit",
        bands.lay_out(drawn, _specs(findings, result), marginals, is_measured),
        drawn,
        fit,
        "The measurements, with error bars of two sds, under 95% bands before and after"
        " calibration. The bands include the emulator's error, but no noise.",
    )
    yield from _error_table(findings, result)


def _error_table(findings: Findings, result: CalibrationFit) -> Iterator[Part]:
    """For each measured output or series: its errors' sds, and how far the simulator misses it."""
    fit = result.measurements
    with_discrepancy = result.at_measurements.posterior.mean[fit.setting, fit.column]
    header = ["Output", "Noise sd", "Emulator sd", "RMSE, simulator alone", "Worst miss, in sds"]
    if result.at_measurements.simulator:
        header += ["Discrepancy sd", "RMSE with discrepancy"]
    outputs = result.quantities
    rows = []
    for spec in _specs(findings, result):
        own = np.isin(fit.column, spec.columns)
        if not own.any():
            continue
        names = [spec.name, *(outputs[k] for k in spec.columns)]
        values = [
            np.median((fit.sd_below / 2 + fit.sd_above / 2)[own]),
            np.median(fit.emulator_sd[own]),
            root_mean_square((fit.value - fit.fitted)[own]),
            np.abs(fit.miss[own]).max(),
            np.median([result.discrepancy[name] for name in names if name in result.discrepancy]),
            root_mean_square((fit.value - with_discrepancy)[own]),
        ]
        rows.append((values[3], [spec.name, *map(number, values[: len(header) - 1])]))
    if len(rows) > LISTED_ROWS:
        yield Paragraph(
            f"These are the {LISTED_ROWS} worst fitted of {len(rows):,} measured outputs."
            f" {findings.folder}/calibration/measurements.csv has every measurement."
        )
        rows = sorted(rows, key=lambda row: -row[0])[:LISTED_ROWS]
    yield ReportTable(header, [cells for _, cells in rows])


def _history_match(result: CalibrationFit, marginals: Marginals) -> Iterator[Part]:
    """The share that is not ruled out, the measurements that rule out most, and its pairs."""
    match = result.history_match
    yield Heading("History matching", level=3)
    missed = "any measurement" if match.nth == 1 else f"{match.nth:,} or more measurements"
    text = (
        f"Parameters are ruled out if they miss {missed} by more than {match.cutoff:g} sds. That"
        f" leaves {prior_share_in_words(match.share)}."
    )
    if match.missed:
        who = "Most of what is left misses" if match.share else "The best parameters miss"
        misses = (f"{name} by {number(abs(miss), 2)} sds" for name, miss in match.missed.items())
        text += f" {who} {listed(misses, 6)}."
    yield Paragraph(f"{text} {match.assumptions}".strip())
    parameters = corner.Parameter.each(match.sample, result.prior, marginals)
    if len(parameters[0].draws) >= FEWEST_DRAWN:
        caption = "A sample of the parameters that are not ruled out."
        yield _corner_picture("calibration-not-ruled-out", parameters, caption, as_dots=True)
    strongest = sorted(match.ruled_out_by.items(), key=lambda entry: -entry[1])[:LISTED_ROWS]
    title = "Measurement"
    if len(strongest) < len(match.ruled_out_by):
        title += f": the {len(strongest)} strongest of {len(match.ruled_out_by):,}"
    rows = [[name, percent(share)] for name, share in strongest]
    yield ReportTable([title, "Share of the prior that misses it"], rows)


def _predictions(
    findings: Findings, predicted: Bands, result: CalibrationFit, marginals: Marginals
) -> Iterator[Part]:
    """Every output's bands at the settings asked for, and a table if there is just one."""
    yield Heading("Predictions", level=3)
    yield Paragraph(
        f"The predictions at {counted(len(predicted.settings), 'setting')} are in"
        f" {findings.folder}/calibration/predictions.csv, and the prior's in prior_predictions.csv."
    )
    is_known = np.isfinite(predicted.posterior.mean)
    yield from _band_pictures(
        "calibration-predictions",
        bands.lay_out(predicted, _specs(findings, result), marginals, is_known),
        predicted,
        None,
        "Predictions of the real system with 95% bands, before and after calibration.",
    )
    scalars = [spec for spec in _specs(findings, result) if not spec.is_series]
    if len(predicted.settings) > 1 or not scalars:
        return
    rows = []
    unmeasured_first = sorted(scalars, key=lambda s: s.columns[0] in result.measurements.column)
    for spec in unmeasured_first[:LISTED_ROWS]:
        row = [spec.label]
        for band in (predicted.posterior, predicted.prior):
            values = [each[0, spec.columns[0]] for each in (band.mean, band.lower, band.upper)]
            row += _interval_in_words(*values) if np.isfinite(values).all() else [NO_VALUE] * 2
        rows.append(row)
    title = "Output" if len(rows) == len(scalars) else f"Output: {len(rows)} of {len(scalars):,}"
    yield ReportTable([title, "Mean", "95% interval", "Prior mean", "Prior interval"], rows)
