"""Figures of what an emulator predicts over its inputs. Each takes a `Surrogate` of one output.

`over` names the inputs along the axes. `grids.input_grid` gives its default, and says where the
other inputs are held.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.sensitivity.main_effects import Effect, effects_of
from emulator.design.marginals import Variable
from emulator.models.importance import INERT
from emulator.models.prediction import first_output
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.report import style
from emulator.report.figures import grids

# Main effects are drawn for at most this many inputs.
EFFECT_PANELS = 16
# The noise is drawn along this many inputs, which are picked from so many of the most important.
NOISE_PANELS = 4
NOISE_CANDIDATES = 50


def _output_label(model: Surrogate, longest: int = 36) -> str:
    """The axis label of the model's one output, whose name is cut to `longest` characters."""
    name = model.outputs[0]
    return style.quantity_label(name, model.unit_of(name), longest)


def _draw_mean_and_band(
    ax: Any,
    variable: Variable,
    x: Array,
    mean: Array,
    band: tuple[Array, Array],
    colour: str,
    label: str | None = None,
) -> None:
    """Draw a line in a band (lower, upper) along an input; or at its levels, dots with bars."""
    if variable.levels:
        ax.vlines(x, *band, color=colour)
        ax.plot(x, mean, "o", color=colour, label=label)
    else:
        ax.fill_between(x, *band, color=colour, alpha=0.25, lw=0)
        ax.plot(x, mean, color=colour, label=label)


def curve(model: Surrogate, over: Sequence[str] | None = None) -> Figure:
    """The mean along one input, with the 95% band and five sample paths of the latent function.

    Where noise matters, the wider band of a new run is added. If no other input varies, so are the
    training runs.
    """
    (name,), (x,), X, _ = grids.input_grid(model, over, dimensions=1, points_per_axis=300)
    variable = input_distribution(model).marginals[name]
    is_allowed = model.domain.allows(X)
    if is_allowed.any():
        x = x[is_allowed]
        X = X[is_allowed]
    new_run = first_output(model.predict(X))
    latent = first_output(model.predict(X, noise=False))

    figure = Figure((style.PAGE_WIDTH, 3.6), layout="constrained")
    ax = figure.subplots()
    if not variable.levels:
        noise_matters = (new_run.sd > 1.05 * latent.sd).mean() > 0.5
        if noise_matters:
            ax.fill_between(
                x,
                new_run.lower,
                new_run.upper,
                color=style.BLUE,
                alpha=0.1,
                lw=0,
                label="A new run",
            )
        paths = model.sample(X, 5, np.random.default_rng(0), noise=False)[..., 0]
        lines = ax.plot(x, paths.T, color=style.ORANGE, lw=0.7, alpha=0.8)
        lines[0].set_label("Sample paths")
    band = latent.lower, latent.upper
    _draw_mean_and_band(ax, variable, x, latent.mean, band, style.BLUE, "The function")
    if len(grids.ranked_inputs(model)) == 1:
        step = len(model.X) // style.MOST_DOTS + 1
        run_x = model.X[::step, model.inputs.index(name)]
        ax.plot(run_x, model.trusted[::step, 0], "o", color=style.INK, ms=3, label="Runs")
    style.input_axis(ax, "x", name, variable)
    ax.set_ylabel(_output_label(model))
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def main_effects(model: Surrogate, known: Mapping[str, Effect] | None = None) -> Figure:
    """The leading inputs' main effects with 95% bands, on one scale. Inert inputs are grey.

    `known` holds the effects by input, if a sensitivity analysis has already computed them.
    """
    distribution = input_distribution(model)
    names = grids.ranked_inputs(model)[:EFFECT_PANELS]
    effects = known or effects_of(model, distribution, names)
    figure, axes = style.panels(len(names), height=2.1, sharey=True)
    for ax, name in zip(axes, names, strict=True):
        variable = distribution.marginals[name]
        effect = effects[name]
        colour = style.BLUE
        label = style.quantity_label(name, variable.unit, 22)
        is_inert = model.importance[:, model.inputs.index(name)].mean() < INERT
        # An input that is tied to others has an effect through them, even if it has none itself.
        if is_inert and name not in distribution.dependent:
            colour = style.GREY
            label += " (inert)"
        half_width = style.SDS_95 * effect.sd
        band = effect.mean - half_width, effect.mean + half_width
        _draw_mean_and_band(ax, variable, effect.x, effect.mean, band, colour)
        style.input_axis(ax, "x", name, variable)
        ax.set_xlabel(label)
    figure.supylabel(_output_label(model), fontsize=9)
    return figure


def mean_and_sd_maps(model: Surrogate, over: Sequence[str] | None = None) -> Figure:
    """Maps of the latent function's mean and sd over two inputs, blank outside the constraints."""
    grid = grids.input_grid(model, over, dimensions=2, points_per_axis=45)
    latent = first_output(model.predict(grid.X, noise=False))
    is_allowed = model.domain.allows(grid.X)
    mean = np.where(is_allowed, latent.mean, np.nan)
    sd = np.where(is_allowed, latent.sd, np.nan)
    figure, (left, right) = style.panels(2, height=3.2)
    grids.shade(left, model, grid, mean, "viridis", f"Mean of {_output_label(model)}")
    grids.shade(right, model, grid, sd, "cividis", "Its sd")
    return figure


def surface(model: Surrogate, over: Sequence[str] | None = None) -> Figure:
    """The mean over two inputs, in perspective. An input on a log scale is drawn as its log10."""
    grid = grids.input_grid(model, over, dimensions=2, points_per_axis=45)
    marginals = input_distribution(model).marginals
    x_name, y_name = grid.names

    def position(name: str, X: Array) -> Array:
        values = X[:, model.inputs.index(name)]
        return np.log10(values) if marginals[name].is_log else values

    def axis_label(name: str) -> str:
        label = style.quantity_label(name, model.unit_of(name))
        return f"log10 {label}" if marginals[name].is_log else label

    x = grid.as_image(position(x_name, grid.X))
    y = grid.as_image(position(y_name, grid.X))
    mean = np.where(model.domain.allows(grid.X), model.mean(grid.X)[:, 0], np.nan)
    figure = Figure((6.4, 4.4))
    ax: Any = figure.add_axes((0, 0.04, 0.95, 1), projection="3d", computed_zorder=False)
    ax.plot_surface(x, y, grid.as_image(mean), cmap="viridis", lw=0, antialiased=False)
    if grids.can_mark_runs(model):
        runs = position(x_name, model.X), position(y_name, model.X), model.trusted[:, 0]
        ax.plot(*runs, "o", ms=2.5, color=style.INK)
    ax.set(xlabel=axis_label(x_name), ylabel=axis_label(y_name), zlabel=_output_label(model))
    ax.locator_params(nbins=5)
    return figure


def noise_profiles(model: Surrogate) -> Figure:
    """The noise sd along each of the few inputs over which it changes most."""
    marginals = input_distribution(model).marginals
    x = {}
    noise_sd = {}
    for name in grids.ranked_inputs(model)[:NOISE_CANDIDATES]:
        grid = grids.input_grid(model, [name], dimensions=1, points_per_axis=120)
        x[name] = grid.axes[0]
        noise_sd[name] = first_output(model.predict(grid.X)).noise_sd
    names = sorted(noise_sd, key=lambda name: -np.ptp(noise_sd[name]))[:NOISE_PANELS]
    figure, axes = style.panels(len(names), sharey=True)
    for ax, name in zip(axes, names, strict=True):
        ax.plot(x[name], noise_sd[name], "o" if marginals[name].levels else "-", color=style.RED)
        style.input_axis(ax, "x", name, marginals[name])
    axes[0].set(ylabel=f"Noise sd of {_output_label(model, 20)}", ylim=(0, None))
    return figure
