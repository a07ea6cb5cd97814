"""Figures of how models predict held-out runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from emulator.analysis.validation.learning_curve import LearningCurve
from emulator.analysis.validation.scores import COVERAGE_LEVELS, HeldOut, Scores, score
from emulator.outputs.spec import OutputSpec
from emulator.report import style
from emulator.report.parts import number


def look(position: int) -> dict[str, str]:
    """The colour and marker of a model, by its place in the study."""
    return {
        "color": style.COLOURS[position % 7],
        "marker": style.MARKERS[(position + position // 7) % 7],
    }


def comparison(scores: Mapping[str, Mapping[str, Scores]]) -> Figure:
    """Relative error and coverage, by output and model."""
    models = list(next(iter(scores.values())))
    figure, (left, right) = style.panels(
        2, height=0.9 + len(scores) * (0.12 + 0.13 * len(models)), sharey=True
    )
    for k, name in enumerate(models):
        y = np.arange(len(scores)) + 0.7 * ((k + 0.5) / len(models) - 0.5)
        error = [np.sqrt(np.maximum(1 - by_model[name].r2, 1e-16)) for by_model in scores.values()]
        left.plot(error, y, ls="", label=style.text(name), **look(k))
        right.plot(
            [by_model[name].coverage for by_model in scores.values()],
            y,
            ls="",
            clip_on=False,
            **look(k),
        )
    left.set_yticks(range(len(scores)), [style.text(name) for name in scores])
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


def predicted(held: Mapping[str, HeldOut], shown: Sequence[str], group: OutputSpec) -> Figure:
    """Predicted against observed, for some of the models."""
    figure, axes = style.panels(len(shown), height=2.7, sharex=True, sharey=True)
    for ax, name in zip(axes, shown, strict=True):
        y = held[name].observed[:, group.columns[0]]
        mean = held[name].mean[:, group.columns[0]]
        style.cloud(ax, y, mean, look(list(held).index(name))["color"])
        ax.axline((np.nanmean(y), np.nanmean(y)), slope=1, color=style.INK, lw=0.8)
        rmse = score(held[name], group.columns).rmse
        ax.set(
            title=f"{style.text(name, 16)}: RMSE {number(rmse)}",
            xlabel=f"Observed {style.named(group.name, group.unit, 22)}",
        )
    axes[0].set_ylabel("Predicted")
    return figure


def residuals(held: Mapping[str, HeldOut], name: str, group: OutputSpec) -> Figure:
    """One model's standardised residuals, and every model's coverage curve."""
    figure, (left, right) = style.panels(2, height=2.8, width_ratios=(3, 2))
    y, mean, sd = (
        x[:, group.columns].ravel() for x in (held[name].observed, held[name].mean, held[name].sd)
    )
    style.cloud(
        left, mean, (y - mean) / np.where(sd > 0, sd, np.nan), look(list(held).index(name))["color"]
    )
    for height, dashes in ((-1.96, "--"), (0, "-"), (1.96, "--")):
        left.axhline(height, color=style.GREY, ls=dashes, lw=1)
    left.set(
        xlabel=f"Predicted {style.named(group.name, group.unit)}",
        ylabel="(observed − predicted) / sd",
    )
    right.plot([0, 1], [0, 1], color=style.GREY, lw=1)
    for k, (key, model) in enumerate(held.items()):
        right.plot(
            COVERAGE_LEVELS,
            model.coverage[:, group.columns].mean(axis=1),
            ms=3.5,
            label=style.text(key, 18),
            **look(k),
        )
    right.set(
        xlabel="Stated level", ylabel="Runs inside the interval", xlim=(0, 1.02), ylim=(0, 1.02)
    )
    right.xaxis.set_major_formatter(PercentFormatter(1))
    right.yaxis.set_major_formatter(PercentFormatter(1))
    right.legend(loc="lower right")
    return figure


def learning(curve: LearningCurve, shown: Mapping[OutputSpec, tuple[int, bool]]) -> Figure:
    """Error against runs for some outputs, each by its place and whether to carry its trend on."""
    figure, axes = style.panels(len(shown), columns=3)
    for ax, (group, (k, goes_on)) in zip(axes, shown.items(), strict=True):
        rmse = curve.rmse[:, k]
        ax.plot(
            curve.runs[:-1], rmse[:-1], "o", color=style.SKY, ms=4, label="Refitted to fewer runs"
        )
        ax.plot(curve.runs[-1], rmse[-1], "o", color=style.BLUE, label="As scored")
        if goes_on:
            runs, fewest, most = curve.runs_to_halve(k)
            ax.plot([curve.runs[-1], runs], [rmse[-1], rmse[-1] / 2], "--", color=style.BLUE, lw=1)
            ax.hlines(rmse[-1] / 2, fewest, min(most, 4 * runs), color=style.BLUE, lw=4, alpha=0.4)
        ax.set(xlabel="Runs", ylabel=style.named("RMSE", group.unit), title=style.text(group.name))
        ax.set_xlim(0.85 * curve.runs.min(), None)
        ax.set_ylim((0.4 if goes_on else 0.7) * np.nanmin(rmse), 1.3 * np.nanmax(rmse))
        style.log_axis(ax, "x")
        style.log_axis(ax, "y")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
