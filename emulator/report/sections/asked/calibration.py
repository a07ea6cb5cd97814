"""Which parameters fit the measurements."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from emulator.analysis.calibration.options import CalibrationOptions
from emulator.analysis.calibration.summary import CalibrationFit
from emulator.analysis.common.inputs import input_distribution
from emulator.checks.errors import counted, listed
from emulator.design.distribution import InputDistribution
from emulator.models.regressors.transform import root_mean_square
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
from emulator.report import style
from emulator.report.figures.runs import triangle
from emulator.report.findings import Answer, Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture, Table, number, percent

CORNER_PARAMETERS = 6


def parts(findings: Findings, answer: Answer[CalibrationOptions, CalibrationFit]) -> Iterator[Part]:
    result = answer.result
    yield Heading("Calibration")
    rows = []
    phrases = []
    for name, x in result.posterior.items():
        if x.dtype.kind == "U":
            levels, counts = np.unique(x, return_counts=True)
            middle = str(levels[counts.argmax()])
            spread = f"probability {percent(counts.max() / len(x))}"
        else:
            lower, median, upper = np.quantile(x, [0.05, 0.5, 0.95])
            digits = int(
                np.clip(2 + np.log10(max(abs(median), 1e-300) / max(upper - lower, 1e-300)), 3, 8)
            )
            middle = number(median, digits)
            spread = f"{number(lower, digits)} to {number(upper, digits)}"
        phrases.append(f"{name} = {middle} ({spread})")
        rows.append(
            [name, middle, spread, f"{result.r_hat[name]:.3f}", number(result.sample_size[name])]
        )
    values = counted(int(np.isfinite(result.observed).sum()), "measurement")
    yield Paragraph(f"The {values} give {listed(phrases, 5)}, with 90% intervals.", answer=True)
    yield Paragraph(
        "They shrank the parameters' volume to "
        f"{number(result.volume_ratio, 2)} of the prior's. History matching, which rules out"
        " parameters that miss by more "
        "than 3 sds, leaves"
        f" {_share(result.not_ruled_out)}."
    )
    yield from (Paragraph(warning, warning=True) for warning in result.warnings)
    yield Table(["Parameter", "Median", "90% interval", "R-hat", "Effective draws"], rows)
    distribution = input_distribution(findings.models[answer.model])
    caption = (
        f"The posterior, from {answer.model}. An axis spans its prior, unless the posterior is far"
        " narrower. Pairs are shaded by density."
    )
    yield Picture(
        "calibration-posterior", partial(_corner_figure, result.posterior, distribution), caption
    )
    measured = [g for g in findings.groups if np.isfinite(result.observed[:, g.columns]).any()]
    caption = (
        "The measurements, and their calibrated predictions with 95% intervals that include the"
        " noise."
    )
    yield Picture("calibration-fit", partial(_fit_figure, result, measured[:12]), caption)
    table = []
    for group in measured[:40]:
        errors = [
            (result.observed - fit.mean[result.setting])[:, group.columns] for fit in result.fits
        ]
        sizes = [root_mean_square(e[np.isfinite(e)]) for e in errors]
        sds = [
            sizes_by_name.get(group.name, np.nan)
            for sizes_by_name in (result.noise, result.discrepancy)
        ]
        table.append(
            [group.name, *(number(x) for pair in zip(sds, sizes, strict=False) for x in pair)]
        )
    header = [
        "Output",
        "Noise sd",
        "RMSE, simulator alone",
        "Discrepancy sd",
        "RMSE with discrepancy",
    ]
    yield Table(header[: len(table[0])], table)


def _share(left: float) -> str:
    if not left:
        return "none of the points tried"
    return f"{percent(left) if left > 1e-4 else f'one part in {number(1 / left, 2)}'} of the prior"


def _corner_figure(posterior: Mapping[str, Array], distribution: InputDistribution) -> Figure:
    """Marginal and pairwise posteriors of the best-determined parameters."""
    draws = {}
    edges = {}
    ends = {}
    narrowness = {}
    for name, x in posterior.items():
        variable = distribution.marginals[name]
        draws[name] = x = (
            np.array([variable.levels.index(level) for level in x]) if variable.levels else x
        )
        low, high = variable.grid(2)[[0, -1]]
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
            style.input_axis(ax, "y", b, distribution.marginals[b])
        ax.set_xlim(ends[a])
        style.input_axis(ax, "x", a, distribution.marginals[a])
        ax.label_outer()
    return figure


def _fit_figure(result: CalibrationFit, groups: Sequence[OutputSpec]) -> Figure:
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
