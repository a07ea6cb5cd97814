"""The section "Calibration": the parameters' posterior, and how well it fits the measurements."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from emulator.analysis.calibration.options import CalibrationOptions
from emulator.analysis.calibration.summary import CalibrationFit
from emulator.analysis.common.inputs import input_distribution
from emulator.checks.errors import counted, listed
from emulator.design.distribution import InputDistribution
from emulator.design.marginals import Variable
from emulator.models.regressors.transform import root_mean_square
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
from emulator.report import style
from emulator.report.findings import PICTURED_OUTPUTS, Answer, Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture, ReportTable
from emulator.report.wording import number, percent

# The corner plot has room for this many parameters.
CORNER_PARAMETERS = 6
# The table of errors has a row for at most this many outputs.
LISTED_MEASURED_OUTPUTS = 40
# A measured series is drawn at no more than this many settings of the controls.
DRAWN_SETTINGS = 6
# The label, colour and sideways shift of each of `CalibrationFit.fits`.
FIT_STYLES = (("Simulator alone", style.ORANGE, -0.22), ("With discrepancy", style.BLUE, 0.22))


def parts(findings: Findings, answer: Answer[CalibrationOptions, CalibrationFit]) -> Iterator[Part]:
    """The parameters' estimates and diagnostics, their corner plot, and the fit to measurements."""
    result = answer.result
    yield Heading("Calibration")
    yield from _estimates(result)

    distribution = input_distribution(findings.models[answer.model])
    yield Picture(
        "calibration-posterior",
        partial(_corner_figure, result.posterior, distribution),
        f"The posterior, from {answer.model}. An axis spans its prior, unless the posterior is far"
        " narrower. Pairs are shaded by density.",
    )

    measured = [
        spec
        for spec in findings.output_specs
        if np.isfinite(result.observed[:, spec.columns]).any()
    ]
    yield Picture(
        "calibration-fit",
        partial(_fit_figure, result, measured[:PICTURED_OUTPUTS]),
        "The measurements, and their calibrated predictions with 95% intervals that include the"
        " noise.",
    )
    yield _error_table(result, measured[:LISTED_MEASURED_OUTPUTS])


def _estimates(result: CalibrationFit) -> Iterator[Part]:
    """The answer, how far it narrows the prior, any warnings, and the table of parameters."""
    phrases = []
    rows = []
    for name, draws in result.posterior.items():
        estimate, uncertainty = _estimate_in_words(draws)
        phrases.append(f"{name} = {estimate} ({uncertainty})")
        r_hat = f"{result.r_hat[name]:.3f}"
        rows.append([name, estimate, uncertainty, r_hat, number(result.sample_size[name])])
    measurements = counted(int(np.isfinite(result.observed).sum()), "measurement")
    yield Paragraph(
        f"The {measurements} give {listed(phrases, 5)}, with 90% intervals.", answer=True
    )
    yield Paragraph(
        f"They shrank the parameters' volume to {number(result.volume_ratio, 2)} of the prior's."
        " History matching, which rules out parameters that miss by more than 3 sds, leaves"
        f" {_prior_share_in_words(result.not_ruled_out)}."
    )
    for warning in result.warnings:
        yield Paragraph(warning, warning=True)
    yield ReportTable(["Parameter", "Median", "90% interval", "R-hat", "Effective draws"], rows)


def _estimate_in_words(draws: Array) -> tuple[str, str]:
    """A parameter's posterior median and 90% interval; or for levels, its mode and probability."""
    if draws.dtype.kind == "U":
        levels, counts = np.unique(draws, return_counts=True)
        return str(levels[counts.argmax()]), f"probability {percent(counts.max() / len(draws))}"
    lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95])
    # An interval that is narrow beside its size needs more digits to tell its ends apart.
    size_over_width = max(abs(median), 1e-300) / max(upper - lower, 1e-300)
    digits = int(np.clip(2 + np.log10(size_over_width), 3, 8))
    return number(median, digits), f"{number(lower, digits)} to {number(upper, digits)}"


def _prior_share_in_words(share: float) -> str:
    """Phrase a share of the prior: "3.5% of the prior", or if tiny, "one part in 20,000 of…"."""
    if not share:
        return "none of the points tried"
    if share > 1e-4:
        return f"{percent(share)} of the prior"
    return f"one part in {number(1 / share, 2)} of the prior"


def _error_table(result: CalibrationFit, measured: Sequence[OutputSpec]) -> ReportTable:
    """Each measured output's noise sd and RMSE, and both again for any model discrepancy."""
    has_discrepancy = len(result.fits) > 1
    header = ["Output", "Noise sd", "RMSE, simulator alone"]
    if has_discrepancy:
        header += ["Discrepancy sd", "RMSE with discrepancy"]
    rows = []
    for spec in measured:
        row = [spec.name]
        for fit, sds in zip(result.fits, (result.noise, result.discrepancy), strict=False):
            errors = (result.observed - fit.mean[result.setting])[:, spec.columns]
            rmse = root_mean_square(errors[np.isfinite(errors)])
            row += [number(sds.get(spec.name, np.nan)), number(rmse)]
        rows.append(row)
    return ReportTable(header, rows)


class CornerAxis(NamedTuple):
    """One parameter of the corner plot.

    Attributes
    ----------
    draws
        Its posterior draws, with levels given by position.
    bin_edges, limits
        The edges of its histogram's bins, and the ends of its axis.
    relative_sd
        Its posterior sd over the width of its prior's range.
    """

    draws: Array
    bin_edges: Array
    limits: tuple[float, float]
    relative_sd: float


def _corner_axis(draws: Array, variable: Variable) -> CornerAxis:
    """Bin one parameter's draws, on an axis that spans its prior unless they are far narrower."""
    if variable.levels:
        draws = np.array([variable.levels.index(level) for level in draws])
    prior_low, prior_high = variable.grid(2)[[0, -1]]
    relative_sd = draws.std() / (prior_high - prior_low)
    low = draws.min()
    high = draws.max()
    if relative_sd < 0.1 and not variable.is_discrete:
        limits = low, high
    else:
        limits = min(prior_low, low), max(prior_high, high)
    if variable.is_discrete and high - low < 60:
        # Each value has a bin of its own.
        bin_edges = np.arange(low - 0.5, high + 1)
        limits = limits[0] - 0.5, limits[1] + 0.5
    elif variable.is_log:
        bin_edges = np.geomspace(low, high, 25)
    else:
        bin_edges = np.linspace(low, high, 25)
    return CornerAxis(draws, bin_edges, limits, relative_sd)


def _corner_figure(posterior: Mapping[str, Array], distribution: InputDistribution) -> Figure:
    """A corner plot: the marginal and pairwise posteriors of the best-determined parameters."""
    marginals = distribution.marginals
    parameters = {name: _corner_axis(draws, marginals[name]) for name, draws in posterior.items()}
    narrowest_first = sorted(parameters, key=lambda name: parameters[name].relative_sd)
    names = [name for name in parameters if name in narrowest_first[:CORNER_PARAMETERS]]
    figure, axes = style.corner_panels(len(names), 1.9)
    for (row, column), ax in axes.items():
        x_name = names[column]
        y_name = names[row]
        x = parameters[x_name]
        y = parameters[y_name]
        if row == column:
            ax.hist(x.draws, x.bin_edges, color=style.BLUE, alpha=0.8, histtype="stepfilled")
            style.hide_y_axis(ax)
        else:
            ax.hist2d(x.draws, y.draws, (x.bin_edges, y.bin_edges), cmap="Blues", cmin=1, vmin=0)
            ax.set_ylim(y.limits)
            style.input_axis(ax, "y", y_name, marginals[y_name])
        ax.set_xlim(x.limits)
        style.input_axis(ax, "x", x_name, marginals[x_name])
        ax.label_outer()
    return figure


def _fit_figure(result: CalibrationFit, measured: Sequence[OutputSpec]) -> Figure:
    """A panel for each measured output: the measurements, and their calibrated predictions."""
    figure, axes = style.panels(len(measured), height=2.9 if len(measured) < 5 else 1.9)
    for ax, spec in zip(axes, measured, strict=True):
        lowest_first = np.argsort(result.fits[0].mean[:, spec.columns[0]])
        if spec.is_series:
            _draw_series_fit(ax, result, spec, lowest_first[:DRAWN_SETTINGS])
        else:
            _draw_scalar_fit(ax, result, spec, lowest_first)
        ax.set_ylabel(style.quantity_label(spec.name, spec.unit, 20))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _draw_series_fit(ax: Any, result: CalibrationFit, spec: OutputSpec, settings: Array) -> None:
    """Draw a series' predicted curves, 95% bands and measurements, at some settings by position."""
    x = spec.coordinates
    for fit, (label, colour, _) in zip(result.fits, FIT_STYLES, strict=False):
        for setting in settings:
            lower = fit.lower[setting, spec.columns]
            upper = fit.upper[setting, spec.columns]
            ax.fill_between(x, lower, upper, color=colour, alpha=0.2, lw=0)
            legend_label = label if setting == settings[0] else None
            ax.plot(x, fit.mean[setting, spec.columns], color=colour, lw=1.2, label=legend_label)
    observed = result.observed[np.isin(result.setting, settings)][:, spec.columns]
    _draw_measurements(ax, np.tile(x, len(observed)), observed.ravel())
    ax.set_xlabel(style.plain_label(spec.axis))


def _draw_scalar_fit(ax: Any, result: CalibrationFit, spec: OutputSpec, order: Array) -> None:
    """Draw a scalar's predictions, 95% intervals and measurements at every setting.

    `order` holds the settings' positions, as they are to appear from left to right.
    """
    column = spec.columns[0]
    for fit, (label, colour, shift) in zip(result.fits, FIT_STYLES, strict=False):
        x = np.arange(len(order)) + 1 + shift
        ax.vlines(x, fit.lower[order, column], fit.upper[order, column], color=colour, lw=1.2)
        ax.plot(x, fit.mean[order, column], "s", color=colour, ms=3.5, label=label)
    x_by_setting = np.argsort(order) + 1
    _draw_measurements(ax, x_by_setting[result.setting], result.observed[:, column])
    ax.set_xlim(0.3, len(order) + 0.7)
    ax.locator_params("x", integer=True)
    if len(order) > 1:
        ax.set_xlabel("Setting, by predicted value")
    else:
        ax.set_xticks([])


def _draw_measurements(ax: Any, x: Array, y: Array) -> None:
    """Mark measurements as small dark dots."""
    ax.plot(x, y, "o", color=style.INK, ms=2.6, alpha=0.7, mew=0, label="Measured")
