"""Figures of the design: where the runs lie, and where they fail."""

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
from emulator.report.figures import grids
from emulator.report.findings import RunSet

# The label, marker and colour of the runs from each source. The design's own are plain dots.
SOURCE_STYLES = {
    Source.REUSED: ("Reused", "s", style.SKY),
    Source.OWN: ("Your points", "^", style.PINK),
    Source.ROUND: ("Sequential", "D", style.ORANGE),
    Source.TABLE: ("From the table", "v", style.GREEN),
}
# The density of the design's own runs is drawn from at most this many of them.
MOST_DENSITY_RUNS = 200_000
# The column of random heights that `_jittered` adds, against which a lone input is drawn.
RANDOM_HEIGHT = -1


def scatter_matrix(
    marginals: Mapping[str, Variable], columns: Sequence[int], train: RunSet, failed: Array
) -> Figure:
    """The runs over each pair of some inputs, marked by their source or as failures.

    Parameters
    ----------
    marginals
        Every input, by name.
    columns
        The positions of the inputs to draw. A lone one is drawn against random heights.
    train
        The training runs, of which those that worked are drawn.
    failed
        (runs, inputs): the points of the failed runs.
    """
    names = list(marginals)
    variables = list(marginals.values())
    rng = np.random.default_rng(0)

    def points_from(source: Source, most: int) -> Array:
        X = train.X[train.worked & (train.source == source)]
        return _jittered(X[:most], variables, rng)

    design = points_from(Source.DESIGN, MOST_DENSITY_RUNS)
    others = {source: points_from(source, style.MOST_DOTS) for source in SOURCE_STYLES}
    failed = _jittered(failed[: style.MOST_DOTS], variables, rng)

    figure, axes = style.corner_panels(max(len(columns) - 1, 1), 2.0)
    for (row, column), ax in axes.items():
        i = columns[column]
        j = columns[row + 1] if len(columns) > 1 else RANDOM_HEIGHT
        # The bins of a density are linear, so a log axis gets only as many runs as stay dots.
        has_log_axis = any(variables[k].is_log for k in (i, j) if k != RANDOM_HEIGHT)
        drawn_design = design[: style.MOST_DOTS] if has_log_axis else design
        _draw_runs(ax, i, j, drawn_design, others, failed)
        style.input_axis(ax, "x", names[i], variables[i])
        if j == RANDOM_HEIGHT:
            ax.set_yticks([])
        else:
            style.input_axis(ax, "y", names[j], variables[j])
        ax.label_outer()
    handles, labels = axes[0, 0].get_legend_handles_labels()
    if len(labels) > 1:
        figure.legend(handles, labels, loc="outside upper center", ncols=3)
    return figure


def _jittered(X: Array, variables: Sequence[Variable], rng: np.random.Generator) -> Array:
    """Points (runs, inputs + 1) with discrete values nudged apart, and a `RANDOM_HEIGHT` added."""
    gaps = [
        each.is_discrete * (1.0 if each.choices is None else np.diff(each.choices).min())
        for each in variables
    ]
    jitter = rng.uniform(-0.2, 0.2, X.shape) * gaps
    return np.column_stack([X + jitter, rng.random(len(X))])


def _draw_runs(
    ax: Any, i: int, j: int, design: Array, others: Mapping[Source, Array], failed: Array
) -> None:
    """Draw column j against column i of the design's points, other sources' and failed runs'."""
    style.cloud(ax, design[:, i], design[:, j])
    if len(design):
        # The cloud may be a density, so an empty line stands for it in the legend.
        ax.plot([], [], "o", color=style.BLUE, ms=3.6, label="The design")
    for source, X in others.items():
        if len(X):
            label, marker, colour = SOURCE_STYLES[source]
            size = 5 if len(X) < style.CROWDED_DOTS else 3
            ax.plot(X[:, i], X[:, j], marker, color=colour, ms=size, mew=0, label=label)
    if len(failed):
        ax.plot(failed[:, i], failed[:, j], "x", color=style.RED, ms=5, mew=1.4, label="Failed")


def crash_map(model: Surrogate, names: Sequence[str], failed: Array) -> Figure:
    """The probability that a run fails, over one or two inputs and averaged over the others.

    `failed` (runs, inputs) holds the points of the failed runs, which are marked with crosses.
    """
    grid = grids.input_grid(model, names, dimensions=len(names), points_per_axis=30)
    columns = [model.inputs.index(name) for name in names]
    probability = _mean_crash_probability(model, columns, grid.X[:, columns])
    label = "Chance that a run fails"
    figure, (ax,) = style.panels(1, height=3.4)
    if len(names) == 2:
        tenths = np.linspace(0, 1, 11)
        grids.shade(ax, model, grid, probability, style.CRASH_COLOURS, label, tenths)
        worked = model.X[np.isfinite(model.Y).any(axis=1)]
        marks = {"color": style.INK, "clip_on": False, **style.KEEP_LIMITS}
        shown = slice(style.MOST_DOTS)
        ax.plot(*worked[shown, columns].T, "o", ms=2.5, mew=0, alpha=0.6, label="Worked", **marks)
        ax.plot(*failed[shown, columns].T, "x", ms=6, mew=1.5, label="Failed", **marks)
        figure.legend(loc="outside lower center", ncols=2)
    else:
        variable = input_distribution(model).marginals[names[0]]
        ax.plot(grid.axes[0], probability, "o" if variable.levels else "-", color=style.RED)
        ax.plot(failed[:, columns[0]], np.ones(len(failed)), "x", color=style.INK, ms=4)
        ax.set(ylabel=label, ylim=(-0.03, 1.05))
        style.input_axis(ax, "x", names[0], variable)
    return figure


def _mean_crash_probability(model: Surrogate, columns: list[int], values: Array) -> Array:
    """The crash probability (points,) when the inputs at `columns` take `values` (points, columns).

    It is averaged over the other inputs' values in up to 12 training runs. Combinations that break
    a constraint are left out, and where all do the result is NaN.
    """
    background = model.X[evenly_spaced_rows(len(model.X), 12)]
    X = np.repeat(background[:, None], len(values), axis=1)
    X[..., columns] = values
    is_allowed = model.domain.allows(X)
    probability = model.domain.crash_probability(X.reshape(-1, X.shape[2]))
    total = (probability.reshape(is_allowed.shape) * is_allowed).sum(axis=0)
    count = is_allowed.sum(axis=0)
    return total / np.where(count > 0, count, np.nan)
