"""Figures of an output that is a series."""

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
from emulator.report.figures.scores import look
from emulator.report.parts import percent


def _scale(ax: Any, group: OutputSpec) -> None:
    """A log axis for a grid that is spaced so, as frequencies often are."""
    if min(group.coordinates) > 0 and max(group.coordinates) > 30 * min(group.coordinates):
        steps = np.diff(np.log(group.coordinates))
        if steps.std() < 0.1 * steps.mean():
            style.log_axis(ax, "x")


def curves(held: HeldOut, group: OutputSpec) -> Figure:
    """Held-out series and their predictions, from the best fitted to the worst."""
    y, mean, lower, upper = (
        x[:, group.columns] for x in (held.observed, held.mean, held.lower, held.upper)
    )
    ranked = np.argsort(np.nansum(np.abs(y - mean), axis=1))
    places = {
        "Best": 0,
        "Lower quartile": 0.25,
        "Median": 0.5,
        "Upper quartile": 0.75,
        "90th percentile": 0.9,
        "Worst": 1,
    }
    figure, axes = style.panels(6, columns=3, height=2.1, sharex=True)
    for ax, (title, place) in zip(axes, places.items(), strict=True):
        row = ranked[round(place * (len(ranked) - 1))]
        ax.fill_between(
            group.coordinates, lower[row], upper[row], color=style.BLUE, alpha=0.22, lw=0
        )
        ax.plot(group.coordinates, mean[row], color=style.BLUE, label="Emulator")
        ax.plot(group.coordinates, y[row], color=style.INK, ls="--", lw=1.1, label="Simulator")
        ax.set_title(title)
    axes[0].legend()
    figure.supylabel(style.named(group.name, group.unit), fontsize=9)
    figure.supxlabel(style.text(group.axis), fontsize=9)
    _scale(axes[0], group)
    return figure


def error_along(held: Mapping[str, HeldOut], group: OutputSpec) -> Figure:
    """RMSE and coverage along the index."""
    figure, (left, right) = style.panels(2)
    for k, (name, model) in enumerate(held.items()):
        y, mean, lower, upper = (
            x[:, group.columns] for x in (model.observed, model.mean, model.lower, model.upper)
        )
        count = np.maximum(np.isfinite(y).sum(axis=0), 1)
        colour = look(k)["color"]
        left.plot(
            group.coordinates,
            np.hypot.reduce(np.nan_to_num(y - mean)) / count**0.5,
            color=colour,
            label=style.text(name),
        )
        right.plot(
            group.coordinates, ((lower <= y) & (y <= upper)).sum(axis=0) / count, color=colour, lw=1
        )
    left.set(xlabel=style.text(group.axis), ylabel=style.named("RMSE", group.unit), ylim=(0, None))
    left.legend()
    right.axhline(0.95, color=style.GREY, ls="--", lw=1)
    right.set(xlabel=style.text(group.axis), ylabel="Coverage")
    right.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    for ax in (left, right):
        _scale(ax, group)
    return figure


def components(expansion: Expansion, group: OutputSpec) -> Figure:
    """The leading components, and the spectrum."""
    figure, (left, right) = style.panels(2, width_ratios=(3, 2))
    for k, (row, share) in enumerate(zip(expansion.basis[:4], expansion.shares, strict=False)):
        left.plot(
            group.coordinates, row / (np.abs(row).max() or 1), label=f"{k + 1}: {percent(share)}"
        )
    left.set(xlabel=style.text(group.axis), ylabel="Shape")
    _scale(left, group)
    left.legend(
        ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=1, handlelength=1.2
    )
    right.plot(
        np.arange(len(expansion.shares)) + 1, np.maximum(expansion.shares, 1e-16), "o-", ms=4
    )
    right.set(xlabel="Component", ylabel="Share of the variance")
    right.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    style.log_axis(right, "y")
    return figure
