"""Figures of what an emulator of one output predicts over its inputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.sensitivity.main_effects import Effect, main_effect
from emulator.checks.errors import EmulatorError, suggestion
from emulator.models.importance import INERT
from emulator.models.prediction import first_output
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.report import style

EFFECT_PANELS = 16


def _label(model: Surrogate, most: int = 36) -> str:
    return style.named(model.outputs[0], model.unit_of(model.outputs[0]), most)


def strongest(model: Surrogate) -> list[str]:
    """The inputs that vary, the most important first."""
    order = np.argsort(-model.importance.mean(axis=0), kind="stable")
    return [model.inputs[k] for k in order if model.encoding.inputs[k].width]


def grid_over(
    model: Surrogate, over: Sequence[str] | None, inputs: int, count: int
) -> tuple[list[str], list[Array], Array]:
    """A grid over some inputs, the first varying fastest, with the others at their medians."""
    distribution = input_distribution(model)
    space = distribution.marginals
    names = list(over or strongest(model)[:inputs])
    for name in set(names) - set(space):
        raise EmulatorError(f"over: '{name}' is not an input. {suggestion(name, space)}")
    if len(set(names)) != inputs:
        raise EmulatorError(
            f"This plot is over {inputs} of the inputs, but has {len(set(names))}. Choose another"
            " kind."
        )
    axes = [space[name].grid(count) for name in names]
    values = distribution.medians(int(np.prod([len(x) for x in axes])))
    if distribution.is_constrained:
        allowed = distribution.sample(500, np.random.default_rng(0))
        U = model.encoding.encode(allowed)
        values[:] = allowed[((U - U.mean(axis=0)) ** 2).sum(axis=1).argmin()]
    for name, mesh in zip(names, np.meshgrid(*axes), strict=True):
        values[:, model.inputs.index(name)] = mesh.ravel()
    return names, axes, values


def _band(
    ax: Any,
    x: Array,
    mean: Array,
    lower: Array,
    upper: Array,
    levels: bool,
    colour: str,
    **line: Any,
) -> None:
    if levels:
        ax.vlines(x, lower, upper, color=colour)
        ax.plot(x, mean, "o", color=colour, **line)
    else:
        ax.fill_between(x, lower, upper, color=colour, alpha=0.25, lw=0)
        ax.plot(x, mean, color=colour, **line)


def curve(model: Surrogate, over: Sequence[str] | None = None) -> Figure:
    """The mean, bands and sample paths along one input."""
    (name,), (x,), points = grid_over(model, over, 1, 300)
    figure = Figure((style.WIDTH, 3.6), layout="constrained")
    variable = input_distribution(model).marginals[name]
    if (allowed := model.domain.allows(points)).any():
        x = x[allowed]
        points = points[allowed]
    ax = figure.subplots()
    run = first_output(model.predict(points))
    function = first_output(model.predict(points, noise=False))
    if not variable.levels:
        if (run.sd > 1.05 * function.sd).mean() > 0.5:
            ax.fill_between(
                x, run.lower, run.upper, color=style.BLUE, alpha=0.1, lw=0, label="A new run"
            )
        paths = ax.plot(
            x,
            model.sample(points, 5, np.random.default_rng(0), noise=False)[..., 0].T,
            color=style.ORANGE,
            lw=0.7,
            alpha=0.8,
        )
        paths[0].set_label("Sample paths")
    _band(
        ax,
        x,
        function.mean,
        function.lower,
        function.upper,
        bool(variable.levels),
        style.BLUE,
        label="The function",
    )
    if len(strongest(model)) == 1:
        some = slice(None, None, len(model.X) // style.DOTS + 1)
        ax.plot(
            model.X[some, model.inputs.index(name)],
            model.trusted[some, 0],
            "o",
            color=style.INK,
            ms=3,
            label="Runs",
        )
    style.input_axis(ax, "x", name, variable)
    ax.set_ylabel(_label(model))
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def effects(model: Surrogate, known: Mapping[str, Effect] | None = None) -> Figure:
    """Main effects on one scale, with inert inputs marked."""
    space = input_distribution(model).marginals
    names = strongest(model)[:EFFECT_PANELS]
    figure, axes = style.panels(len(names), height=2.1, sharey=True)
    for ax, name in zip(axes, names, strict=True):
        e = known[name] if known else main_effect(model, input_distribution(model), name)
        inert = model.importance[:, model.inputs.index(name)].mean() < INERT
        colour = style.GREY if inert else style.BLUE
        _band(
            ax,
            e.x,
            e.mean,
            e.mean - 1.96 * e.sd,
            e.mean + 1.96 * e.sd,
            bool(space[name].levels),
            colour,
        )
        style.input_axis(ax, "x", name, space[name])
        ax.set_xlabel(style.named(name, space[name].unit, 22) + " (inert)" * bool(inert))
    figure.supylabel(_label(model), fontsize=9)
    return figure


def shade(
    ax: Any,
    model: Surrogate,
    names: list[str],
    axes: list[Array],
    values: Array,
    colours: str | Colormap,
    title: str,
    levels: Array | None = None,
) -> None:
    """Values over a grid of two inputs, blank where they are NaN. `levels` fix the scale."""
    space = input_distribution(model).marginals
    grid = np.ma.masked_invalid(values.reshape(len(axes[1]), len(axes[0])))
    is_flat = grid.count() < 20 or np.ptp(grid.compressed()) <= 1e-9 * np.abs(grid).max()
    if any(space[name].is_discrete for name in names) or is_flat:
        shading = ax.pcolormesh(*axes, grid, shading="nearest", cmap=colours)
        if levels is not None:
            shading.set_clim(levels[0], levels[-1])
    else:
        shading = ax.contourf(*axes, grid, 14 if levels is None else levels, cmap=colours)
    ax.figure.colorbar(shading, ax=ax).outline.set_visible(False)
    if levels is None and len(strongest(model)) == 2 and len(model.X) <= 500:
        runs = model.X[:, [model.inputs.index(name) for name in names]]
        ax.plot(
            *runs.T, "o", ms=3.5, color="white", mec=style.INK, mew=0.6, scalex=False, scaley=False
        )
    for which, name, x in zip("xy", names, axes, strict=True):
        if space[name].is_log:
            getattr(ax, f"set_{which}lim")(x[0], x[-1])
        style.input_axis(ax, which, name, space[name])
    ax.set_title(title)


def maps(model: Surrogate, over: Sequence[str] | None = None) -> Figure:
    """The mean and the sd of the function over two inputs."""
    names, axes, points = grid_over(model, over, 2, 45)
    figure, (left, right) = style.panels(2, height=3.2)
    p = first_output(model.predict(points, noise=False))
    blank = np.where(model.domain.allows(points), 0, np.nan)
    shade(left, model, names, axes, p.mean + blank, "viridis", f"Mean of {_label(model)}")
    shade(right, model, names, axes, p.sd + blank, "cividis", "Its sd")
    return figure


def surface(model: Surrogate, over: Sequence[str] | None = None) -> Figure:
    """The mean over two inputs, in perspective."""
    names, axes, points = grid_over(model, over, 2, 45)
    figure = Figure((6.4, 4.4))
    logs = [input_distribution(model).marginals[name].is_log for name in names]
    ax: Any = figure.add_axes((0, 0.04, 0.95, 1), projection="3d", computed_zorder=False)
    mesh = np.meshgrid(*(np.log10(x) if log else x for x, log in zip(axes, logs, strict=True)))
    ax.plot_surface(
        *mesh,
        np.where(model.domain.allows(points), model.mean(points)[:, 0], np.nan).reshape(
            mesh[0].shape
        ),
        cmap="viridis",
        lw=0,
        antialiased=False,
    )
    if len(strongest(model)) == 2 and len(model.X) <= 500:
        runs = [model.X[:, model.inputs.index(name)] for name in names]
        ax.plot(
            *(np.log10(x) if log else x for x, log in zip(runs, logs, strict=True)),
            model.trusted[:, 0],
            "o",
            ms=2.5,
            color=style.INK,
        )
    labels = [
        "log10 " * log + style.named(name, model.unit_of(name))
        for name, log in zip(names, logs, strict=True)
    ]
    ax.set(xlabel=labels[0], ylabel=labels[1], zlabel=_label(model))
    ax.locator_params(nbins=5)
    return figure


def noise(model: Surrogate) -> Figure:
    """The noise sd along the inputs on which it depends most."""
    lines = {}
    space = input_distribution(model).marginals
    for name in strongest(model)[:50]:
        _, (x,), points = grid_over(model, [name], 1, 120)
        lines[name] = x, first_output(model.predict(points)).noise_sd
    names = sorted(lines, key=lambda name: -np.ptp(lines[name][1]))[:4]
    figure, axes = style.panels(len(names), sharey=True)
    for ax, name in zip(axes, names, strict=True):
        ax.plot(*lines[name], "o" if space[name].levels else "-", color=style.RED)
        style.input_axis(ax, "x", name, space[name])
    axes[0].set(ylabel=f"Noise sd of {_label(model, 20)}", ylim=(0, None))
    return figure
