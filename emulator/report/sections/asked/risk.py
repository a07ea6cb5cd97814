"""The chance of each event."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.risk.analyse import Risk, Risks
from emulator.analysis.risk.failure_probability import Event
from emulator.analysis.risk.options import RiskOptions
from emulator.checks.errors import listed
from emulator.report import style
from emulator.report.findings import PICTURED_OUTPUTS, Answer, Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture, number, percent
from emulator.report.sections.asked.optimization import values_in_words


def _odds(chance: float) -> str:
    return (
        "0" if not chance else percent(chance) if chance >= 0.02 else f"1 in {number(1 / chance)}"
    )


def parts(findings: Findings, answer: Answer[RiskOptions, Risks]) -> Iterator[Part]:
    result = answer.result
    model = findings.models[answer.model]
    yield Heading("Risk")
    where = f"With {values_in_words(findings, result.held)}, the" if result.held else "The"
    for k, (name, risk) in enumerate(result.by_event.items()):
        text = f"{where} chance of {name} ({answer.options.events[name]}) is "
        text += (
            f"{_odds(risk.probability)}. Allowing for the emulator's error, it lies between"
            f" {_odds(risk.lower)} and {_odds(risk.upper)}."
            if risk.probability
            else (
                "too small to find. Allowing for the emulator's error, it is under"
                f" {_odds(risk.upper)}."
            )
        )
        order = sorted(risk.drivers, key=lambda key: -risk.drivers[key])
        if strong := [key for key in order[:4] if risk.drivers[key] >= 0.1]:
            text += f" It is driven by {listed(strong)}."
        yield Paragraph(text, answer=True)
        yield from (Paragraph(warning, warning=True) for warning in risk.warnings)
        if risk.drivers and k < PICTURED_OUTPUTS:
            event = Event.of(
                model, input_distribution(model), answer.options.events[name], result.held
            )
            caption = (
                f"Left: the inputs at which {name} happens. Any line is where it begins, with"
                " the other"
                " inputs as they then typically are, and its 95% band. Right: what drives it."
            )
            yield Picture(f"risk-{name}", partial(_limit_state_figure, event, risk), caption)


def _limit_state_figure(event: Event, risk: Risk) -> Figure:
    """Where an event happens, over the two inputs that drive it most; and each input's share."""
    space = event.distribution.marginals
    model = event.limit_state.whole
    order = sorted(risk.drivers, key=lambda name: -risk.drivers[name])
    figure, (left, right) = style.panels(2, height=3.3, width_ratios=(3, 2))
    usual = event.distribution.sample_marginals(400, np.random.default_rng(0))
    columns = [model.inputs.index(name) for name in order[:2]]
    for X, colour, label in (
        (usual, style.SKY, "Usual scatter"),
        (risk.typical, style.RED, "The event"),
    ):
        if len(columns) == 2:
            left.plot(*X[:, columns].T, "o", ms=2.5, mew=0, alpha=0.6, color=colour, label=label)
        else:
            left.hist(X[:, columns[0]], 25, color=colour, alpha=0.6, label=label)
    if len(columns) == 2 and not any(space[name].levels for name in order[:2]):
        both = np.vstack([usual, risk.typical])[:, columns]
        axes = [np.linspace(x.min(), x.max(), 60) for x in both.T]
        X = np.tile(np.sort(risk.typical, axis=0)[len(risk.typical) // 2], (3600, 1))
        X[:, columns] = np.column_stack([mesh.ravel() for mesh in np.meshgrid(*axes)])
        found = event.limit_state.moments(X)
        for sds, dashes in ((0, "-"), (1.96, "--"), (-1.96, "--")):
            if (margin := (found.mean + sds * found.sd).reshape(60, 60)).min() < 0 < margin.max():
                left.contour(
                    *axes,
                    margin,
                    [0],
                    colors=style.INK,
                    linewidths=1.2 - 0.5 * bool(sds),
                    linestyles=dashes,
                )
    for which, name in zip("xy", order[:2], strict=False):
        style.input_axis(left, which, name, space[name])
    left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, markerscale=2)
    right.barh(range(len(order[:10])), [risk.drivers[name] for name in order[:10]], 0.6)
    right.set_yticks(range(len(order[:10])), [style.text(name, 20) for name in order[:10]])
    right.set(xlabel="Share in causing it", ylim=(max(len(order[:10]), 4) - 0.5, -0.5))
    right.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return figure
