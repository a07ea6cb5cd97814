"""The section "Sensitivity": each output's Sobol indices, and its propagated distribution."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from emulator.analysis.sensitivity.analyse import Sensitivity
from emulator.analysis.sensitivity.options import SensitivityOptions
from emulator.checks.errors import listed
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
from emulator.report import style
from emulator.report.findings import PICTURED_OUTPUTS, Answer, Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture, ReportTable
from emulator.report.wording import number

# The figure has bars for at most this many inputs.
DRAWN_INDICES = 20


def parts(
    findings: Findings, answer: Answer[SensitivityOptions, Sequence[Sensitivity]]
) -> Iterator[Part]:
    """The indices and distribution of each of the first `PICTURED_OUTPUTS` outputs that vary."""
    specs = {spec.name: spec for spec in findings.output_specs}
    varying = [result for result in answer.result if findings.varies(specs[result.output])]
    yield Heading("Sensitivity")
    for result in varying[:PICTURED_OUTPUTS]:
        if len(answer.result) > 1:
            yield Heading(result.output, level=3)
        yield from _output_parts(result, specs[result.output], answer.model)


def _output_parts(result: Sensitivity, spec: OutputSpec, model_name: str) -> Iterator[Part]:
    """One output's answer, warnings, figure and quantiles. A series' distribution is its mean's."""
    prefix = "the average of " if spec.is_series else ""
    label = prefix + spec.label
    yield Paragraph(_leading_inputs_in_words(result), answer=True)
    yield Paragraph(f"{_indices_in_words(result)} {_distribution_in_words(result, label)}")
    for warning in result.warnings:
        yield Paragraph(warning, warning=True)
    yield Picture(
        f"{spec.name}-sensitivity",
        partial(_sensitivity_figure, result, label),
        f"Left: Sobol indices from {model_name}, whose 95% intervals include the emulator's"
        f" uncertainty. Right: the distribution of {prefix}{spec.name}, noise included, with its"
        " median and central 90%.",
    )
    yield _quantile_table(result, label)


def _leading_inputs_in_words(result: Sensitivity) -> str:
    """The sentence that names up to five inputs with a Sobol index of at least 5%.

    That is the total index; or for an input that is tied to others, the larger of its two.
    """
    is_dependent = np.isin(result.inputs, result.dependent)
    index = np.where(is_dependent, np.maximum(result.first, result.total), result.total)
    largest = np.argsort(-index)[:5]
    phrases = [f"{result.inputs[k]} ({index[k]:.0%})" for k in largest if index[k] >= 0.05]
    if not phrases:
        return f"No one input accounts for much of {result.output}."
    return f"{result.output} depends most on {listed(phrases)}."


def _indices_in_words(result: Sensitivity) -> str:
    """The sentences on what the indices mean, which inputs are inert, and the interactions."""
    text = "These are shares of its variance, with interactions included."
    _, total_upper = result.total_interval
    inert = [result.inputs[k] for k in np.flatnonzero(total_upper < 0.01)]
    inert = [name for name in inert if name not in result.dependent]
    if inert:
        text += f" Under 1%, and so safe to hold fixed: {listed(inert)}."
    if result.dependent:
        return (
            f"{text} Constraints tie {listed(result.dependent, 8)} together, so they share their"
            " effects, and the shares need not sum to one."
        )
    interactions = 1 - result.first.sum()
    if interactions > 0.03:
        return f"{text} Interactions make up {interactions:.0%}."
    return f"{text} The inputs act almost additively."


def _distribution_in_words(result: Sensitivity, label: str) -> str:
    """The sentence that gives the median and central 90% of the output, which is called `label`."""
    lower, median, upper = np.interp([0.05, 0.5, 0.95], result.probabilities, result.quantiles)
    return (
        f"Under the inputs' distributions, {label} has median {number(median, 4)}, and lies between"
        f" {number(lower, 4)} and {number(upper, 4)} nine times in ten."
    )


def _quantile_table(result: Sensitivity, label: str) -> ReportTable:
    """The output's quantiles, above the ends of their 95% intervals."""
    header = ["Quantile", *(f"{probability:.0%}" for probability in result.probabilities)]
    lower, upper = result.quantile_interval
    titled = [(label, result.quantiles), ("Lower limit (95%)", lower), ("Upper limit (95%)", upper)]
    rows = [[title, *(number(value, 4) for value in values)] for title, values in titled]
    return ReportTable(header, rows, bold_rows=[0])


def _sensitivity_figure(result: Sensitivity, label: str) -> Figure:
    """The largest Sobol indices, beside a histogram of the output, which is called `label`."""
    order = np.argsort(-np.maximum(result.total, result.first))[:DRAWN_INDICES]
    height = max(2.5, 0.7 + 0.3 * len(order))
    figure, (left, right) = style.panels(2, height=height, width_ratios=(3, 2))
    _draw_indices(left, result, order)
    _draw_distribution(right, result.values, label)
    return figure


def _draw_indices(ax: Any, result: Sensitivity, order: Array) -> None:
    """Draw bars of first-order and total indices with 95% intervals, for the inputs in `order`."""
    bars = (
        ("Alone (first order)", result.first, result.first_interval, style.SKY, -0.19),
        ("With interactions (total)", result.total, result.total_interval, style.BLUE, 0.19),
    )
    for label, indices, (lower, upper), colour, shift in bars:
        y = np.arange(len(order)) + shift
        ax.barh(y, indices[order], 0.36, color=colour, label=label)
        ax.hlines(y, lower[order], upper[order], color=style.INK, lw=1)
    ax.set_yticks(range(len(order)), [style.plain_label(result.inputs[k], 26) for k in order])
    ax.set(xlabel="Share of the variance", ylim=(len(order) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)


def _draw_distribution(ax: Any, sample: Array, label: str) -> None:
    """Draw a histogram of a sample's central 99.8%, with lines at its median and central 90%."""
    low, high = np.quantile(sample, [0.001, 0.999])
    ax.hist(sample, np.linspace(low, high, 41), color=style.BLUE, alpha=0.7)
    for probability, dashes in ((0.05, "--"), (0.5, "-"), (0.95, "--")):
        ax.axvline(np.quantile(sample, probability), color=style.INK, ls=dashes, lw=1)
    ax.set_xlabel(style.plain_label(label))
    style.hide_y_axis(ax)
