"""Regular grids over one or two of a model's inputs, and colour maps of values on them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import Colormap

from emulator.analysis.common.inputs import input_distribution
from emulator.checks.errors import EmulatorError, suggestion
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.report import style

# More training runs than this would hide the map or the surface on which they are marked.
MOST_MARKED_RUNS = 500


class InputGrid(NamedTuple):
    """A regular grid over one or two inputs, with the others held fixed.

    Attributes
    ----------
    names
        The inputs that vary.
    axes
        The `Coded` values that each of them takes.
    X
        (points, inputs): every point of the grid, with the first of `names` varying fastest.
    is_discrete
        Whether an axis has only some values, so that a map has a cell for each point.
    """

    names: list[str]
    axes: list[Array]
    X: Array
    is_discrete: bool

    def as_image(self, values: Array) -> Array:
        """Reshape values (points,) on a grid of two inputs to (second axis, first axis)."""
        return values.reshape(len(self.axes[1]), len(self.axes[0]))


def ranked_inputs(model: Surrogate) -> list[str]:
    """The inputs that vary, in decreasing order of their importance averaged over the outputs."""
    order = np.argsort(-model.importance.mean(axis=0), kind="stable")
    return [model.inputs[k] for k in order if model.encoding.inputs[k].width]


def input_grid(
    model: Surrogate, over: Sequence[str] | None, *, dimensions: int, points_per_axis: int
) -> InputGrid:
    """Make a grid over the inputs named in `over`, or by default over the most important ones.

    The other inputs are at their medians; or under constraints, at a central point that meets them,
    from which they move as any linear equalities require.
    A discrete input's axis may have another length than `points_per_axis`. Unless `over` names
    just `dimensions` different inputs, an `EmulatorError` is raised.
    """
    distribution = input_distribution(model)
    marginals = distribution.marginals
    names = list(over or ranked_inputs(model)[:dimensions])
    for name in names:
        if name not in marginals:
            raise EmulatorError(f"over: '{name}' is not an input. {suggestion(name, marginals)}")
    if len(set(names)) != dimensions or len(names) != dimensions:
        raise EmulatorError(
            f"This plot is over {dimensions} of the inputs, but has {len(set(names))}. Choose"
            " another kind."
        )
    axes = [marginals[name].grid(points_per_axis) for name in names]
    X = np.repeat(distribution.centre(), math.prod(len(axis) for axis in axes), axis=0)
    for name, mesh in zip(names, np.meshgrid(*axes), strict=True):
        X[:, model.inputs.index(name)] = mesh.ravel()
    is_discrete = any(marginals[name].exact().is_discrete for name in names)
    return InputGrid(names, axes, distribution.completed(X, fixed=names), is_discrete)


def cell_edges(axis: Array) -> Array:
    """The edges (values + 1,) of the cells that `shade` fills about an axis's values."""
    if len(axis) == 1:
        return np.repeat(axis, 2)
    middles = (axis[1:] + axis[:-1]) / 2
    return np.concatenate([[2 * axis[0] - middles[0]], middles, [2 * axis[-1] - middles[-1]]])


def can_mark_runs(model: Surrogate) -> bool:
    """Whether the training runs belong on a plot over two inputs: few, and with no third input."""
    return len(ranked_inputs(model)) == 2 and len(model.X) <= MOST_MARKED_RUNS


def shade(
    ax: Any,
    model: Surrogate,
    grid: InputGrid,
    values: Array,
    colours: str | Colormap,
    title: str,
    contour_levels: Array | None = None,
) -> None:
    """Draw values (points,) on a grid of two inputs as a map with a colour bar. NaN is left blank.

    `contour_levels` fix the colour scale. Without them it fits the values, and the training runs
    are marked too, if `can_mark_runs`.
    """
    marginals = input_distribution(model).marginals
    image = np.ma.masked_invalid(grid.as_image(values))
    has_no_contours = image.count() < 20 or np.ptp(image.compressed()) <= 1e-9 * np.abs(image).max()
    if has_no_contours or grid.is_discrete:
        shading = ax.pcolormesh(*grid.axes, image, shading="nearest", cmap=colours)
        if contour_levels is not None:
            shading.set_clim(contour_levels[0], contour_levels[-1])
    else:
        levels = 14 if contour_levels is None else contour_levels
        shading = ax.contourf(*grid.axes, image, levels, cmap=colours)
    colour_bar = ax.figure.colorbar(shading, ax=ax)
    colour_bar.outline.set_visible(False)
    if contour_levels is None and can_mark_runs(model):
        runs = model.X[:, [model.inputs.index(name) for name in grid.names]]
        ax.plot(*runs.T, "o", ms=3.5, color="white", mec=style.INK, mew=0.6, **style.KEEP_LIMITS)
    for which, name, axis in zip("xy", grid.names, grid.axes, strict=True):
        if marginals[name].is_log:
            getattr(ax, f"set_{which}lim")(axis[0], axis[-1])
        style.input_axis(ax, which, name, marginals[name])
    ax.set_title(title)
