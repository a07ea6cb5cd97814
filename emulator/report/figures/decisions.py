"""Figures of the best design, the trade-off front and the limit state."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from emulator.analysis.optimization.optimize import Designing, Optimum
from emulator.analysis.risk.failure_probability import Event, Risk
from emulator.numerics.arrays import Array
from emulator.report import style
from emulator.report.figures.response import grid_over, shade

STAR = {
    "marker": "*",
    "ls": "",
    "ms": 15,
    "color": style.ORANGE,
    "mec": style.INK,
    "clip_on": False,
    "zorder": 5,
}


def front(problem: Designing, found: Optimum, labels: Sequence[str]) -> Figure:
    """Each pair of objectives, with the front's 95% intervals and the runs that met the limits."""
    asked = problem.asked
    model = problem.model
    sign = np.array([1] * len(asked.minimize) + [-1] * len(asked.maximize))
    ran = model.X[-style.DOTS :]

    def at_runs(margins: Any) -> Array:
        return margins.given(ran, margins.model.trusted[-style.DOTS :])

    met = np.all([np.ones(len(ran)), *(at_runs(limit)[0] >= 0 for limit in problem.limits)], axis=0)
    runs = -at_runs(problem.objectives).T[met] * sign
    values = found.costs * sign
    reach = 1.96 * problem.objectives.beliefs(found.X).sd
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
        ax.plot(*values[found.chosen, [a, b]], label="A compromise", **STAR)
        ax.set(xlabel=style.text(labels[a]), ylabel=style.text(labels[b]))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def feasible_region(problem: Designing, found: Optimum, names: Sequence[str], label: str) -> Figure:
    """The objective over one or two inputs, through the best design; hatched if infeasible."""
    model = problem.model
    best = found.X[found.chosen]
    _, axes, grid = grid_over(model, names, len(names), 45)
    columns = [model.inputs.index(name) for name in names]
    X = np.where(np.isin(np.arange(len(best)), columns), grid, best)
    sign = -1 if problem.asked.minimize else 1
    value = np.where(model.domain.allows(X), sign * problem.objectives.mean(X)[0], np.nan)
    margins = [
        b.margin[0] / (np.abs(b.margin).max() + 1e-300)
        for b in problem.limit_beliefs(X, list(found.scenarios))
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
        ax.plot(axes[0], value, "o" if problem.space[names[0]].is_discrete else "-")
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
            best[columns], -sign * found.costs[found.chosen, 0], label="The best design", **STAR
        )
        style.input_axis(ax, "x", names[0], problem.space[names[0]])
        ax.set_ylabel(style.text(label))
    hatched = [Patch(fc="white", ec=style.INK, lw=0.5, hatch="//", label="Breaks a limit")] * bool(
        (worst < 0).any()
    )
    figure.legend(
        handles=[*ax.get_legend_handles_labels()[0], *hatched], loc="outside lower center", ncols=2
    )
    return figure


def limit_state(event: Event, risk: Risk) -> Figure:
    """Where an event happens, over the two inputs that drive it most; and each input's share."""
    space = event.margins.space
    model = event.margins.whole
    order = sorted(risk.drivers, key=lambda name: -risk.drivers[name])
    figure, (left, right) = style.panels(2, height=3.3, width_ratios=(3, 2))
    usual = event.points(np.random.default_rng(0).standard_normal((400, len(event.free))))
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
        found = event.margins.beliefs(X)
        for sds, dashes in ((0, "-"), (1.96, "--"), (-1.96, "--")):
            if (margin := (found.margin + sds * found.sd).reshape(60, 60)).min() < 0 < margin.max():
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
