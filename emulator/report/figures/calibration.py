"""Figures of a calibration."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from emulator.analysis.sensitivity.main_effects import grid_of
from emulator.design.marginals import Space
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
from emulator.report import style
from emulator.report.figures.runs import triangle
from emulator.report.findings import Calibrated

CORNER_PARAMETERS = 6


def corner(posterior: Mapping[str, Array], space: Space) -> Figure:
    """Marginal and pairwise posteriors of the best-determined parameters."""
    draws = {}
    edges = {}
    ends = {}
    narrowness = {}
    for name, x in posterior.items():
        variable = space[name]
        draws[name] = x = (
            np.array([variable.levels.index(level) for level in x]) if variable.levels else x
        )
        low, high = grid_of(variable, 2)[[0, -1]]
        ends[name] = min(low, x.min()), max(high, x.max())
        narrowness[name] = x.std() / (high - low)
        if narrowness[name] < 0.1 and not variable.is_discrete:
            ends[name] = x.min(), x.max()
        edges[name] = (np.geomspace if variable.is_log else np.linspace)(x.min(), x.max(), 25)
        if variable.is_discrete and np.ptp(x) < 60:
            edges[name] = np.arange(x.min() - 0.5, x.max() + 1)
            ends[name] = ends[name][0] - 0.5, ends[name][1] + 0.5
    tight = sorted(draws, key=lambda name: narrowness[name])[:CORNER_PARAMETERS]
    names = [name for name in draws if name in tight]
    figure, axes = triangle(len(names), 1.9)
    for (row, column), ax in axes.items():
        a = names[column]
        b = names[row]
        if a == b:
            ax.hist(draws[a], edges[a], color=style.BLUE, alpha=0.8, histtype="stepfilled")
            ax.set_yticks([])
            ax.spines["left"].set_visible(False)
        else:
            ax.hist2d(draws[a], draws[b], (edges[a], edges[b]), cmap="Blues", cmin=1, vmin=0)
            ax.set_ylim(ends[b])
            style.input_axis(ax, "y", b, space[b])
        ax.set_xlim(ends[a])
        style.input_axis(ax, "x", a, space[a])
        ax.label_outer()
    return figure


def fit(result: Calibrated, groups: Sequence[OutputSpec]) -> Figure:
    """Measurements beside their calibrated predictions: by setting, or along a series."""
    figure, axes = style.panels(len(groups), height=2.9 if len(groups) < 5 else 1.9)
    looks = (("Simulator alone", style.ORANGE, -0.22), ("With discrepancy", style.BLUE, 0.22))
    for ax, group in zip(axes, groups, strict=True):
        observed = result.observed[:, group.columns]
        order = np.argsort(result.fits[0].mean[:, group.columns[0]])
        for measured, (label, colour, shift) in zip(result.fits, looks, strict=False):
            mean, lower, upper = (
                x[order][:, group.columns] for x in (measured.mean, measured.lower, measured.upper)
            )
            if group.is_series:
                for row in range(min(len(mean), 6)):
                    ax.fill_between(
                        group.coordinates, lower[row], upper[row], color=colour, alpha=0.2, lw=0
                    )
                    ax.plot(
                        group.coordinates,
                        mean[row],
                        color=colour,
                        lw=1.2,
                        label=label if row == 0 else None,
                    )
            else:
                ax.vlines(np.arange(len(mean)) + 1 + shift, lower, upper, color=colour, lw=1.2)
                ax.plot(
                    np.arange(len(mean)) + 1 + shift, mean, "s", color=colour, ms=3.5, label=label
                )
        place = np.argsort(order)[result.setting] + 1
        x, y = (
            (np.tile(group.coordinates, (place <= 6).sum()), observed[place <= 6])
            if group.is_series
            else (place, observed)
        )
        ax.plot(x, y.ravel(), "o", color=style.INK, ms=2.6, alpha=0.7, mew=0, label="Measured")
        ax.set_ylabel(style.named(group.name, group.unit, 20))
        if not group.is_series:
            ax.set_xlim(0.3, len(order) + 0.7)
            ax.locator_params("x", integer=True)
        if group.is_series or len(order) > 1:
            ax.set_xlabel(
                style.text(group.axis) if group.is_series else "Setting, by predicted value"
            )
        else:
            ax.set_xticks([])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
