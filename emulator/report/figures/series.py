"""Figures of an output that is a series, drawn along its coordinates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from emulator.analysis.validation.scores import HeldOut
from emulator.models.regressors.components import Expansion
from emulator.outputs.spec import OutputSpec
from emulator.report import style
from emulator.report.wording import percent

# The held-out runs that are drawn: each one's title, and its quantile by total absolute error.
ERROR_QUANTILES = {
    "Best": 0,
    "Lower quartile": 0.25,
    "Median": 0.5,
    "Upper quartile": 0.75,
    "90th percentile": 0.9,
    "Worst": 1,
}
# The shapes of this many principal components are drawn.
DRAWN_COMPONENTS = 4


def _scale_to_coordinates(ax: Any, spec: OutputSpec) -> None:
    """Use a log x axis if a series' coordinates are widely log-spaced, as frequencies often are."""
    lowest = min(spec.coordinates)
    if lowest > 0 and max(spec.coordinates) > 30 * lowest:
        log_steps = np.diff(np.log(spec.coordinates))
        if log_steps.std() < 0.1 * log_steps.mean():
            style.log_axis(ax, "x")


def held_out_curves(held: HeldOut, spec: OutputSpec) -> Figure:
    """Six held-out series with their predictions and 95% bands, from best predicted to worst."""
    x = spec.coordinates
    errors = np.abs(held.observed[:, spec.columns] - held.mean[:, spec.columns])
    best_first = np.argsort(np.nansum(errors, axis=1))
    figure, axes = style.panels(len(ERROR_QUANTILES), columns=3, height=2.1, sharex=True)
    for ax, (title, quantile) in zip(axes, ERROR_QUANTILES.items(), strict=True):
        row = best_first[round(quantile * (len(best_first) - 1))]
        series = row, spec.columns
        ax.fill_between(
            x, held.lower[series], held.upper[series], color=style.BLUE, alpha=0.22, lw=0
        )
        ax.plot(x, held.mean[series], color=style.BLUE, label="Emulator")
        ax.plot(x, held.observed[series], color=style.INK, ls="--", lw=1.1, label="Simulator")
        ax.set_title(title)
    axes[0].legend()
    figure.supylabel(style.quantity_label(spec.name, spec.unit), fontsize=9)
    figure.supxlabel(style.plain_label(spec.axis), fontsize=9)
    _scale_to_coordinates(axes[0], spec)
    return figure


def error_along(held: Mapping[str, HeldOut], spec: OutputSpec) -> Figure:
    """Each model's held-out RMSE, and the coverage of its 95% intervals, at each coordinate."""
    figure, (left, right) = style.panels(2)
    for position, (name, predictions) in enumerate(held.items()):
        observed = predictions.observed[:, spec.columns]
        errors = np.nan_to_num(observed - predictions.mean[:, spec.columns])
        lower = predictions.lower[:, spec.columns]
        upper = predictions.upper[:, spec.columns]
        runs = np.maximum(np.isfinite(observed).sum(axis=0), 1)
        rmse = np.hypot.reduce(errors) / runs**0.5
        coverage = ((lower <= observed) & (observed <= upper)).sum(axis=0) / runs
        colour = style.model_colour(position)
        left.plot(spec.coordinates, rmse, color=colour, label=style.plain_label(name))
        right.plot(spec.coordinates, coverage, color=colour, lw=1)
    left.set(ylabel=style.quantity_label("RMSE", spec.unit), ylim=(0, None))
    left.legend()
    right.axhline(0.95, color=style.GREY, ls="--", lw=1)
    right.set_ylabel("Coverage")
    right.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    for ax in (left, right):
        ax.set_xlabel(style.plain_label(spec.axis))
        _scale_to_coordinates(ax, spec)
    return figure


def principal_components(expansion: Expansion, spec: OutputSpec) -> Figure:
    """The leading principal components, each scaled to a peak of 1; and a scree plot of all."""
    figure, (left, right) = style.panels(2, width_ratios=(3, 2))
    for k, component in enumerate(expansion.basis[:DRAWN_COMPONENTS]):
        peak = np.abs(component).max() or 1
        label = f"{k + 1}: {percent(expansion.shares[k])}"
        left.plot(spec.coordinates, component / peak, label=label)
    left.set(xlabel=style.plain_label(spec.axis), ylabel="Shape")
    _scale_to_coordinates(left, spec)
    left.legend(
        ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=1, handlelength=1.2
    )
    ranks = np.arange(len(expansion.shares)) + 1
    right.plot(ranks, np.maximum(expansion.shares, 1e-16), "o-", ms=4)
    right.set(xlabel="Component", ylabel="Share of the variance")
    right.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    style.log_axis(right, "y")
    return figure
