"""Figures of sensitivity and of sequential design."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from emulator.report import style
from emulator.report.findings import Progress

if TYPE_CHECKING:
    from emulator.analysis.sensitivity.sobol import Sensitivity


def sensitivity(result: Sensitivity, what: str) -> Figure:
    """Sobol indices, and the output's distribution."""
    order = np.argsort(-result.total)[:20]
    figure, (left, right) = style.panels(
        2, height=max(2.5, 0.7 + 0.3 * len(order)), width_ratios=(3, 2)
    )
    kinds = (
        ("Alone (first order)", result.first, result.first_interval, style.SKY, -0.19),
        ("With interactions (total)", result.total, result.total_interval, style.BLUE, 0.19),
    )
    for label, index, interval, colour, shift in kinds:
        rows = np.arange(len(order)) + shift
        left.barh(rows, index[order], 0.36, color=colour, label=label)
        left.hlines(rows, *interval[:, order], color=style.INK, lw=1)
    left.set_yticks(range(len(order)), [style.text(result.inputs[k], 26) for k in order])
    left.set(xlabel="Share of the variance", ylim=(len(order) - 0.4, -0.6))
    left.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    low, high = np.quantile(result.values, [0.001, 0.999])
    right.hist(result.values, np.linspace(low, high, 41), color=style.BLUE, alpha=0.7)
    for value, dashes in zip(
        np.quantile(result.values, [0.05, 0.5, 0.95]), ("--", "-", "--"), strict=True
    ):
        right.axvline(value, color=style.INK, ls=dashes, lw=1)
    right.set(xlabel=style.text(what), yticks=[])
    right.spines["left"].set_visible(False)
    return figure


def rounds(progress: Progress, measure: str) -> Figure:
    """A measure against the number of runs, with each round's number."""
    figure, (ax,) = style.panels(1, height=2.8)
    ax.plot(progress.runs, progress.values, "o-", ms=4)
    for k in range(0, len(progress.rounds), len(progress.rounds) // 12 + 1):
        place = progress.runs[k], progress.values[k]
        ax.annotate(
            str(progress.rounds[k]),
            place,
            xytext=(3, 5),
            textcoords="offset points",
            color=style.GREY,
        )
    ax.set(
        xlabel="Runs (each point is labelled with its round)",
        ylabel=measure[0].upper() + measure[1:],
    )
    ax.margins(y=0.12)
    ax.locator_params("x", integer=True)
    if progress.best_row < 0:
        ax.set_ylim(0, None)
    return figure
