"""The best design, or the trade-off between objectives."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.optimization.optimum import Optimum
from emulator.analysis.optimization.options import OptimizationOptions
from emulator.analysis.optimization.problem import DesignProblem
from emulator.checks.errors import listed
from emulator.numerics.arrays import Array
from emulator.report import style
from emulator.report.figures.response import grid_over, shade, strongest
from emulator.report.findings import Answer, Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture, Table, number, percent

LISTED_OUTPUTS = 12
STAR = {
    "marker": "*",
    "ls": "",
    "ms": 15,
    "color": style.ORANGE,
    "mec": style.INK,
    "clip_on": False,
    "zorder": 5,
}


def values_in_words(findings: Findings, held: dict[str, float]) -> str:
    """Some inputs' `Coded` values, with their units."""
    model = findings.any_model
    space = input_distribution(findings.any_model).marginals
    values = {name: space[name].typed(np.array([x]))[0] for name, x in held.items()}
    return listed(
        f"{name} = {number(x, 4) if isinstance(x, float) else x} {model.unit_of(name)}".strip()
        for name, x in values.items()
    )


def parts(findings: Findings, answer: Answer[OptimizationOptions, Optimum]) -> Iterator[Part]:
    model = findings.models[answer.model]
    found = answer.result
    asked = answer.options
    problem = DesignProblem.pose(model, input_distribution(model), asked)
    row = found.compromise
    aims = asked.minimize + asked.maximize
    is_front = len(found.X) > 1
    reached = listed(
        f"{aim} = {number(cost * (1 if aim in asked.minimize else -1), 4)}"
        f" {model.unit_of(aim)}".strip()
        for aim, cost in zip(aims, found.costs[row], strict=True)
    )
    yield Heading(
        "The trade-off"
        if is_front
        else "The best design"
        if found.feasible
        else "No design is feasible"
    )
    what = (
        "A good compromise"
        if is_front
        else "The best design"
        if found.feasible
        else "The nearest miss"
    )
    text = f"{what} has {values_in_words(findings, found.design)}. It gives {reached}"
    text += (
        f", and meets {listed(asked.subject_to)}." if asked.subject_to and found.feasible else "."
    )
    if len(found.reliability):
        chance, least, most = map(percent, found.reliability[row])
        text += f" Its weakest limit holds {chance} of the time ({least} to {most})."
    text += f" optimization.csv has {len(found.X)} designs on the front." * is_front
    yield Paragraph(text, answer=True)
    yield from (Paragraph(warning, warning=True) for warning in found.warnings)
    p = model.predict(found.X[[row]], noise=False)
    named = problem.outputs
    order = sorted(range(len(model.outputs)), key=lambda k: model.outputs[k] not in named)
    mean, lower, upper = (x.ravel() for x in (p.mean, p.lower, p.upper))
    rows = [
        [
            findings.label(model.outputs[k]),
            number(mean[k], 4),
            f"{number(lower[k], 4)} to {number(upper[k], 4)}",
            number(found.simulated[row, k], 4),
        ]
        for k in order[:LISTED_OUTPUTS]
    ]
    width = 3 + bool(np.isfinite(found.simulated[row]).any())
    at = "At this design" + ", with the other inputs at their medians" * (
        not problem.distribution.is_chosen.all()
    )
    yield Table([at, "Predicted", "95% interval", "Simulated"][:width], [r[:width] for r in rows])
    labels = [findings.label(aim) for aim in aims]
    if len(aims) > 1:
        caption = "The designs that no other beats in every objective, with their 95% intervals."
        yield Picture("front", partial(_front_figure, problem, found, labels), caption)
    elif names := [name for name in strongest(model) if name in found.design]:
        names = sorted(names, key=lambda name: bool(problem.distribution.marginals[name].levels))[
            :2
        ]
        caption = f"{aims[0]} around this design, whose other inputs are held."
        yield Picture(
            "optimum", partial(_feasible_region_figure, problem, found, names, labels[0]), caption
        )


def _front_figure(problem: DesignProblem, found: Optimum, labels: Sequence[str]) -> Figure:
    """Each pair of objectives, with the front's 95% intervals and the runs that met the limits."""
    asked = problem.options
    model = problem.surrogate
    sign = np.array([1] * len(asked.minimize) + [-1] * len(asked.maximize))
    ran = model.X[-style.DOTS :]

    def at_runs(margins: Any) -> Array:
        return margins.margins(ran, margins.surrogate.trusted[-style.DOTS :])

    met = np.all([np.ones(len(ran)), *(at_runs(limit)[0] >= 0 for limit in problem.limits)], axis=0)
    runs = -at_runs(problem.objectives).T[met] * sign
    values = found.costs * sign
    reach = 1.96 * problem.objectives.moments(found.X).sd
    label = "Runs within the limits" if problem.limits else "Runs"
    pairs = list(itertools.combinations(range(len(sign)), 2))[:6]
    figure, axes = style.panels(len(pairs), columns=3, height=3.3)
    for ax, (a, b) in zip(axes, pairs, strict=True):
        ax.errorbar(*values.T[[a, b]], *reach[[b, a]], "o", ms=4, lw=0.8, label="The front")
        ax.margins(0.1)
        ax.plot(
            *runs.T[[a, b]],
            "o",
            color=style.GREY,
            ms=3,
            label=label,
            zorder=1,
            scalex=False,
            scaley=False,
        )
        ax.plot(*values[found.compromise, [a, b]], label="A compromise", **STAR)
        ax.set(xlabel=style.text(labels[a]), ylabel=style.text(labels[b]))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _feasible_region_figure(
    problem: DesignProblem, found: Optimum, names: Sequence[str], label: str
) -> Figure:
    """The objective over one or two inputs, through the best design; hatched if infeasible."""
    model = problem.surrogate
    best = found.X[found.compromise]
    _, axes, grid = grid_over(model, names, len(names), 45)
    columns = [model.inputs.index(name) for name in names]
    X = np.where(np.isin(np.arange(len(best)), columns), grid, best)
    sign = -1 if problem.options.minimize else 1
    value = np.where(model.domain.allows(X), sign * problem.objectives.mean(X)[0], np.nan)
    margins = [
        b.mean[0] / (np.abs(b.mean).max() + 1e-300)
        for b in problem.limit_moments(X, list(found.check_points))
    ]
    worst = np.where(model.domain.allows(X), np.min([np.ones(len(X)), *margins], axis=0), np.nan)
    figure, (ax,) = style.panels(1, height=3.6)
    if len(names) == 2:
        shade(ax, model, list(names), axes, value, "viridis", style.text(label))
        if (worst < 0).any():
            ax.contourf(
                *axes,
                worst.reshape(len(axes[1]), -1),
                [-2, 0],
                colors="white",
                alpha=0.6,
                hatches=["//"],
            )
        ax.plot(*best[columns], label="The best design", **STAR)
    else:
        ax.plot(
            axes[0], value, "o" if problem.distribution.marginals[names[0]].is_discrete else "-"
        )
        ax.fill_between(
            axes[0],
            0,
            1,
            where=worst < 0,
            fc="none",
            hatch="//",
            lw=0,
            transform=ax.get_xaxis_transform(),
        )
        ax.plot(
            best[columns], -sign * found.costs[found.compromise, 0], label="The best design", **STAR
        )
        style.input_axis(ax, "x", names[0], problem.distribution.marginals[names[0]])
        ax.set_ylabel(style.text(label))
    hatched = [Patch(fc="white", ec=style.INK, lw=0.5, hatch="//", label="Breaks a limit")] * bool(
        (worst < 0).any()
    )
    figure.legend(
        handles=[*ax.get_legend_handles_labels()[0], *hatched], loc="outside lower center", ncols=2
    )
    return figure
