"""Figures of where the runs lie, and where they fail."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from emulator.analysis.common.inputs import input_distribution
from emulator.design.marginals import Variable
from emulator.models.data.runs import Source
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array, evenly_spaced_rows
from emulator.report import style
from emulator.report.figures.response import grid_over, shade
from emulator.report.findings import RunSet

# The design's own runs are plain dots.
LOOKS = {
    Source.REUSED: ("Reused", "s", style.SKY),
    Source.OWN: ("Your points", "^", style.PINK),
    Source.ROUND: ("Sequential", "D", style.ORANGE),
    Source.TABLE: ("From the table", "v", style.GREEN),
}


def triangle(size: int, side: float) -> tuple[Figure, dict[tuple[int, int], Any]]:
    """Panels at and below the diagonal, by row and column."""
    width = min(style.WIDTH, max(side * size + 0.8, 4.6))
    figure = Figure((width, 0.8 * width if size > 1 else 3.4), layout="constrained")
    grid = figure.add_gridspec(size, size)
    axes = {(i, j): figure.add_subplot(grid[i, j]) for i in range(size) for j in range(i + 1)}
    for ax in axes.values():
        ax.locator_params(nbins=3)
    return figure, axes


def pairs(space: Mapping[str, Variable], shown: list[int], train: RunSet, failed: Array) -> Figure:
    """Each pair of some inputs, with each run marked by its source, or as a failure."""
    names = list(space)
    variables = list(space.values())
    figure, axes = triangle(max(len(shown) - 1, 1), 2.0)
    rng = np.random.default_rng(0)

    def spread(X: Array) -> Array:
        """Discrete values are nudged apart, or they would hide one another."""
        X = X + rng.uniform(-0.2, 0.2, X.shape) * [variable.is_discrete for variable in variables]
        return np.column_stack([X, rng.random(len(X))])

    first = spread(train.X[train.worked & (train.source == Source.DESIGN)][:200_000])
    others = {
        look: spread(train.X[train.worked & (train.source == k)][: style.DOTS])
        for k, look in LOOKS.items()
    }
    failed = spread(failed[: style.DOTS])
    for (row, column), ax in axes.items():
        a = shown[column]
        b = shown[row + 1] if len(shown) > 1 else -1
        logs = [k >= 0 and variables[k].is_log for k in (a, b)]
        style.cloud(ax, *first[: style.DOTS if any(logs) else None, [a, b]].T)
        if len(first):
            ax.plot([], [], "o", color=style.BLUE, ms=3.6, label="The design")
        for (label, marker, colour), X in others.items():
            if len(X):
                ax.plot(
                    X[:, a],
                    X[:, b],
                    marker,
                    color=colour,
                    ms=5 if len(X) < 300 else 3,
                    mew=0,
                    label=label,
                )
        if len(failed):
            ax.plot(failed[:, a], failed[:, b], "x", color=style.RED, ms=5, mew=1.4, label="Failed")
        style.input_axis(ax, "x", names[a], variables[a])
        if b >= 0:
            style.input_axis(ax, "y", names[b], variables[b])
        else:
            ax.set_yticks([])
        ax.label_outer()
    if len(axes[0, 0].get_legend_handles_labels()[1]) > 1:
        figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def failures(model: Surrogate, names: Sequence[str], failed: Array) -> Figure:
    """The chance that a run fails over one or two inputs, averaged over the others' values."""
    space = input_distribution(model).marginals
    figure, (ax,) = style.panels(1, height=3.4)
    _, axes, points = grid_over(model, names, len(names), 30)
    columns = [model.inputs.index(name) for name in names]
    others = model.X[evenly_spaced_rows(len(model.X), 12)]
    X = np.repeat(others[:, None], len(points), axis=1)
    X[..., columns] = points[:, columns]
    allowed = model.domain.allows(X)
    total = (
        model.domain.crash_probability(X.reshape(-1, X.shape[2])).reshape(allowed.shape) * allowed
    ).sum(axis=0)
    chance = total / np.where(allowed.any(axis=0), allowed.sum(axis=0), np.nan)
    if len(names) == 2:
        levels = np.linspace(0, 1, 11)
        shade(ax, model, list(names), axes, chance, style.DANGER, "Chance that a run fails", levels)
        worked = model.X[np.isfinite(model.Y).any(axis=1)][: style.DOTS]
        marks = {"color": style.INK, "scalex": False, "scaley": False, "clip_on": False}
        ax.plot(*worked[:, columns].T, "o", ms=2.5, mew=0, alpha=0.6, label="Worked", **marks)
        ax.plot(*failed[: style.DOTS, columns].T, "x", ms=6, mew=1.5, label="Failed", **marks)
        figure.legend(loc="outside lower center", ncols=2)
    else:
        ax.plot(axes[0], chance, "o" if space[names[0]].levels else "-", color=style.RED)
        ax.plot(failed[:, columns[0]], np.ones(len(failed)), "x", color=style.INK, ms=4)
        ax.set(ylabel="Chance that a run fails", ylim=(-0.03, 1.05))
        style.input_axis(ax, "x", names[0], space[names[0]])
    return figure
