"""Figures of how well models predict held-out runs.

A model's colour and marker follow from its position in the mapping that a function is given.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from emulator.analysis.validation.learning_curve import LearningCurve
from emulator.analysis.validation.scores import COVERAGE_LEVELS, HeldOut, Scores, score
from emulator.outputs.spec import OutputSpec
from emulator.report import style
from emulator.report.wording import number


def comparison(scores: Mapping[str, Mapping[str, Scores]]) -> Figure:
    """Each model's RMSE / sd and 95% coverage, from scores by output and then by model."""
    models = list(next(iter(scores.values())))
    row_height = 0.12 + 0.13 * len(models)
    figure, (left, right) = style.panels(2, height=0.9 + len(scores) * row_height, sharey=True)
    for position, name in enumerate(models):
        shift_within_row = 0.7 * ((position + 0.5) / len(models) - 0.5)
        y = np.arange(len(scores)) + shift_within_row
        r2 = np.array([by_model[name].r2 for by_model in scores.values()])
        relative_rmse = np.sqrt(np.maximum(1 - r2, 1e-16))
        coverage = [by_model[name].coverage for by_model in scores.values()]
        markers = style.model_markers(position)
        left.plot(relative_rmse, y, ls="", label=style.plain_label(name), **markers)
        right.plot(coverage, y, ls="", clip_on=False, **markers)
    left.set_yticks(range(len(scores)), [style.plain_label(name) for name in scores])
    left.set(ylim=(len(scores) - 0.5, -0.5), xlabel="RMSE / sd of the output")
    if np.isfinite(left.dataLim.intervalx).all():
        style.log_axis(left, "x")
    right.axvline(0.95, color=style.GREY, ls="--", lw=1)
    right.set(xlabel="Coverage of the 95% interval", xlim=(min(right.get_xlim()[0], 0.85), 1))
    right.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    for ax in (left, right):
        ax.grid(axis="x")
        for row in range(1, len(scores), 2):
            ax.axhspan(row - 0.5, row + 0.5, color="#F5F7FA", zorder=0)
    figure.legend(loc="outside upper center", ncols=min(len(models), 6))
    return figure


def predicted_against_observed(
    held: Mapping[str, HeldOut], names: Sequence[str], spec: OutputSpec
) -> Figure:
    """A parity plot of a scalar output for each of the named models, titled with its RMSE."""
    figure, axes = style.panels(len(names), height=2.7, sharex=True, sharey=True)
    for ax, name in zip(axes, names, strict=True):
        observed = held[name].observed[:, spec.columns[0]]
        mean = held[name].mean[:, spec.columns[0]]
        style.cloud(ax, observed, mean, style.model_colour(list(held).index(name)))
        centre = np.nanmean(observed)
        ax.axline((centre, centre), slope=1, color=style.INK, lw=0.8)
        rmse = score(held[name], spec.columns).rmse
        ax.set_title(f"{style.plain_label(name, 16)}: RMSE {number(rmse)}")
        ax.set_xlabel(f"Observed {style.quantity_label(spec.name, spec.unit, 22)}")
    axes[0].set_ylabel("Predicted")
    return figure


def residuals_and_coverage(held: Mapping[str, HeldOut], name: str, spec: OutputSpec) -> Figure:
    """The named model's standardised residuals on an output, and every model's coverage curve."""
    figure, (left, right) = style.panels(2, height=2.8, width_ratios=(3, 2))
    _draw_residuals(left, held[name], spec, style.model_colour(list(held).index(name)))
    _draw_coverage(right, held, spec)
    return figure


def _draw_residuals(ax: Any, held: HeldOut, spec: OutputSpec, colour: str) -> None:
    """Draw (observed − mean) / sd against the mean, with every element of a series pooled."""
    observed = held.observed[:, spec.columns].ravel()
    mean = held.mean[:, spec.columns].ravel()
    sd = held.sd[:, spec.columns].ravel()
    standardised = (observed - mean) / np.where(sd > 0, sd, np.nan)
    style.cloud(ax, mean, standardised, colour)
    for height, dashes in ((-style.SDS_95, "--"), (0, "-"), (style.SDS_95, "--")):
        ax.axhline(height, color=style.GREY, ls=dashes, lw=1)
    ax.set_xlabel(f"Predicted {style.quantity_label(spec.name, spec.unit)}")
    ax.set_ylabel("(observed − predicted) / sd")


def _draw_coverage(ax: Any, held: Mapping[str, HeldOut], spec: OutputSpec) -> None:
    """Draw each model's observed coverage of an output against its intervals' nominal level."""
    ax.plot([0, 1], [0, 1], color=style.GREY, lw=1)
    for position, (name, predictions) in enumerate(held.items()):
        coverage = predictions.coverage[:, spec.columns].mean(axis=1)
        label = style.plain_label(name, 18)
        ax.plot(COVERAGE_LEVELS, coverage, ms=3.5, label=label, **style.model_markers(position))
    ax.set(xlabel="Stated level", ylabel="Runs inside the interval", xlim=(0, 1.02), ylim=(0, 1.02))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(loc="lower right")


class LearningPanel(NamedTuple):
    """An output to draw, its `column` in a `LearningCurve`, and whether to extend its trend."""

    spec: OutputSpec
    column: int
    extrapolate: bool


def learning_curves(curve: LearningCurve, panels: Sequence[LearningPanel]) -> Figure:
    """Some outputs' RMSE against the number of training runs, on log axes.

    An extrapolated trend ends at half of the present RMSE, where a bar spans the runs needed.
    """
    figure, axes = style.panels(len(panels), columns=3)
    for ax, (spec, column, extrapolate) in zip(axes, panels, strict=True):
        runs = curve.runs
        rmse = curve.rmse[:, column]
        ax.plot(runs[:-1], rmse[:-1], "o", color=style.SKY, ms=4, label="Refitted to fewer runs")
        ax.plot(runs[-1], rmse[-1], "o", color=style.BLUE, label="As scored")
        if extrapolate:
            needed, fewest, most = curve.runs_to_halve(column)
            halved = rmse[-1] / 2
            ax.plot([runs[-1], needed], [rmse[-1], halved], "--", color=style.BLUE, lw=1)
            ax.hlines(halved, fewest, min(most, 4 * needed), color=style.BLUE, lw=4, alpha=0.4)
        ax.set_title(style.plain_label(spec.name))
        ax.set(xlabel="Runs", ylabel=style.quantity_label("RMSE", spec.unit))
        ax.set_xlim(0.85 * runs.min(), None)
        bottom_share = 0.4 if extrapolate else 0.7
        ax.set_ylim(bottom_share * np.nanmin(rmse), 1.3 * np.nanmax(rmse))
        style.log_axis(ax, "x")
        style.log_axis(ax, "y")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
