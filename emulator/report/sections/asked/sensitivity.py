"""Which inputs matter, and how the output is distributed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from emulator.analysis.sensitivity.analyse import Sensitivity
from emulator.analysis.sensitivity.options import SensitivityOptions
from emulator.checks.errors import listed
from emulator.report import style
from emulator.report.findings import PICTURED_OUTPUTS, Answer, Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture, Table, number


def parts(
    findings: Findings, answer: Answer[SensitivityOptions, Sequence[Sensitivity]]
) -> Iterator[Part]:
    model = answer.model
    found = answer.result
    groups = {group.name: group for group in findings.groups}
    yield Heading("Sensitivity")
    for result in [s for s in found if findings.varies(groups[s.output])][:PICTURED_OUTPUTS]:
        if len(found) > 1:
            yield Heading(result.output, level=3)
        what = (
            f"the average of {result.output}" if groups[result.output].is_series else result.output
        )
        label = what.removesuffix(result.output) + groups[result.output].label
        yield Paragraph(_answer(result), answer=True)
        yield Paragraph(
            f"{_detail(result)} Under the inputs' distributions, {_range(result, label)}"
        )
        yield from (Paragraph(warning, warning=True) for warning in result.warnings)
        caption = (
            f"Left: Sobol indices from {model}, whose 95% intervals include the emulator's"
            f" uncertainty. Right: the distribution of {what}, noise included, with its median and"
            " central 90%."
        )
        yield Picture(
            f"{result.output}-sensitivity", partial(_indices_figure, result, label), caption
        )
        rows = [
            [number(x, 4) for x in row] for row in (result.quantiles, *result.quantile_interval)
        ]
        labels = (label, "Lower limit (95%)", "Upper limit (95%)")
        header = ["Quantile", *(f"{p:.0%}" for p in result.probabilities)]
        yield Table(
            header, [[label, *row] for label, row in zip(labels, rows, strict=True)], strong=[0]
        )


def _answer(result: Sensitivity) -> str:
    order = np.argsort(-result.total)
    strong = [
        f"{result.inputs[k]} ({result.total[k]:.0%})" for k in order[:5] if result.total[k] >= 0.05
    ]
    if not strong:
        return f"No one input accounts for much of {result.output}."
    return f"{result.output} depends most on {listed(strong)}."


def _detail(result: Sensitivity) -> str:
    words = "These are shares of its variance, with interactions included."
    if inert := [result.inputs[k] for k in np.flatnonzero(result.total_interval[1] < 0.01)]:
        words += f" Under 1%, and so safe to hold fixed: {listed(inert)}."
    joint = 1 - result.first.sum()
    return words + (
        f" Interactions make up {joint:.0%}."
        if joint > 0.03
        else " The inputs act almost additively."
    )


def _range(result: Sensitivity, what: str) -> str:
    lower, median, upper = np.interp([0.05, 0.5, 0.95], result.probabilities, result.quantiles)
    return (
        f"{what} has median {number(median, 4)}, and lies between {number(lower, 4)} and"
        f" {number(upper, 4)} nine times in ten."
    )


def _indices_figure(result: Sensitivity, what: str) -> Figure:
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
