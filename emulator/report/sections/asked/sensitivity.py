"""The section "Sensitivity": each output's Sobol indices, Shapley effects and distribution."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.sensitivity.analyse import Sensitivity
from emulator.analysis.sensitivity.options import SensitivityOptions
from emulator.checks.errors import counted, listed
from emulator.design.distribution import InputDistribution
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
from emulator.report import style
from emulator.report.findings import PICTURED_OUTPUTS, Answer, Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture, Reply, ReportTable
from emulator.report.wording import number

# The figure has bars for at most this many inputs.
DRAWN_INDICES = 20
# Indices are in doubt if any interval reaches further than this from its estimate.
ROUGH_INDEX = 0.1


def parts(
    findings: Findings, answer: Answer[SensitivityOptions, Sequence[Sensitivity]]
) -> Iterator[Part]:
    """The indices and distribution of the first `PICTURED_OUTPUTS` that vary, derived first."""
    specs = {spec.name: spec for spec in findings.output_specs}
    model = findings.models[answer.model]
    derived = [result for result in answer.result if result.output not in specs]
    varying = [result for result in derived if np.ptp(result.values)]
    varying += [x for x in answer.result if x.output in specs and findings.varies(specs[x.output])]
    specs |= {spec.name: spec for x in derived for spec in OutputSpec.from_columns([x.output])}
    ties = _ties_in_words(input_distribution(model))
    yield Heading("Sensitivity")
    if ties:
        yield Paragraph(
            f"{ties} So the inputs are ranked by Shapley effects, which share out what they do"
            " together and sum to one. Sobol indices then do neither, and can mislead."
        )
    analysed = {result.output for result in answer.result}
    if undefined := [name for name in model.derived.formulas if name not in analysed]:
        text = f"Undefined for some of the inputs' values, and so left out: {listed(undefined)}."
        yield Paragraph(text, warning=True)
    for result in varying[:PICTURED_OUTPUTS]:
        if len(answer.result) > 1:
            yield Heading(result.output, level=3)
        yield from _output_parts(result, specs[result.output], answer.model)


def _ties_in_words(distribution: InputDistribution) -> str:
    """The sentences on why some inputs depend on one another; or "" if none do."""
    sentences = []
    if distribution.correlations:
        sentences.append(f"{listed(sorted(distribution.correlated), 8)} are correlated.")
    for names in distribution.measured_together:
        sentences.append(f"{listed(names, 8)} were measured together.")
    groups = (each.names & set(distribution.free) for each in distribution.constraints.conditions)
    if tied := sorted({name for names in groups if len(names) > 1 for name in names}):
        sentences.append(f"Constraints tie {listed(tied, 8)} together.")
    return " ".join(sentences)


def _output_parts(result: Sensitivity, spec: OutputSpec, model_name: str) -> Iterator[Part]:
    """One output's answer, warnings, figure and quantiles. A series' distribution is its mean's."""
    prefix = "the average of " if spec.is_series else ""
    label = prefix + spec.label
    yield _reply(result)
    yield Paragraph(f"{_indices_in_words(result)} {_distribution_in_words(result, label)}")
    yield Picture(
        f"{spec.name}-sensitivity",
        partial(_sensitivity_figure, result, label),
        f"Left: indices from {model_name}, whose 95% intervals include the emulator's"
        f" uncertainty. Right: the distribution of {prefix}{spec.name}, noise included, with its"
        " median and central 90%.",
    )
    yield _quantile_table(result, label)


def _reply(result: Sensitivity) -> Reply:
    """Which inputs an output depends on most, and how closely the emulator gives their shares."""
    lower, upper = result.shapley_interval if result.dependent else result.total_interval
    index = result.shapley if result.dependent else result.total
    reach = float(np.max([upper - index, index - lower]))
    points = counted(max(math.ceil(100 * reach), 1), "percentage point")
    warnings = list(result.warnings)
    if reach > ROUGH_INDEX and not warnings:
        warnings.append(f"The emulator gives these shares only to within {points}. Add runs.")
    return Reply(
        subject=f"the sensitivity of {result.output}",
        text=_leading_inputs_in_words(result),
        check=f"The emulator gives each share to within {points}.",
        warnings=warnings,
        rests_on=[result.output],
    )


def _leading_inputs_in_words(result: Sensitivity) -> str:
    """The sentence that names up to five inputs with an index of at least 5%.

    That is the total Sobol index; or if any inputs depend on one another, the Shapley effect.
    """
    index = result.shapley if result.dependent else result.total
    largest = np.argsort(-index)[:5]
    phrases = [f"{result.inputs[k]} ({index[k]:.0%})" for k in largest if index[k] >= 0.05]
    if not phrases:
        return f"No one input accounts for much of {result.output}."
    overlap = " The shares overlap, as the inputs act together." if index.sum() > 1.05 else ""
    measure = ", by Shapley effects" if result.dependent else ""
    return f"{result.output} depends most on {listed(phrases)}{measure}.{overlap}"


def _indices_in_words(result: Sensitivity) -> str:
    """The sentences on what the indices mean, which inputs are inert, and the interactions."""
    text = "These are shares of its variance, with interactions included."
    if result.dependent:
        text = "These are shares of its variance."
    _, total_upper = result.total_interval
    inert = [result.inputs[k] for k in np.flatnonzero(total_upper < 0.01)]
    inert = [name for name in inert if name not in result.dependent]
    if inert:
        text += f" Under 1%, and so safe to hold fixed: {listed(inert)}."
    if result.dependent:
        return text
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
    """The largest indices, beside a histogram of the output, which is called `label`."""
    order = np.argsort(-(result.shapley if result.dependent else result.total))[:DRAWN_INDICES]
    height = max(2.5, 0.7 + (0.42 if result.dependent else 0.3) * len(order))
    figure, (left, right) = style.panels(2, height=height, width_ratios=(3, 2))
    _draw_indices(left, result, order)
    _draw_distribution(right, result.values, label)
    return figure


def _draw_indices(ax: Any, result: Sensitivity, order: Array) -> None:
    """Draw bars with 95% intervals for the inputs in `order`. Dependent inputs add Shapley's."""
    bars = [
        ("Alone (first order)", result.first, result.first_interval, style.SKY),
        ("With interactions (total)", result.total, result.total_interval, style.BLUE),
    ]
    if result.dependent:
        bars.insert(0, ("Shapley effect", result.shapley, result.shapley_interval, style.ORANGE))
    width = 0.76 / len(bars)
    for k, (label, indices, (lower, upper), colour) in enumerate(bars):
        y = np.arange(len(order)) + width * (k - (len(bars) - 1) / 2)
        ax.barh(y, indices[order], 0.95 * width, color=colour, label=label)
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
