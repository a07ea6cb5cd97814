"""Figures of a field: held-out runs, errors, coverage, which input matters where, and chances."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from emulator.numerics.arrays import Array
from emulator.outputs.fields.raster import Raster
from emulator.report import style

# A map has about this many pixels along its longer side.
PIXELS = 480
# Coverage is shown in these bands: far too low, low, as it should be, and complete.
COVERAGE_EDGES = (0, 0.5, 0.8, 0.9, 1)
COVERAGE_COLOURS = ListedColormap(["#8C2D04", style.RED, "#FBD08A", "#9CCBE8"])


def _panels(raster: Raster, count: int, columns: int) -> tuple[Figure, list[Any]]:
    """Panels in the proportions of a field's picture, with axes labelled along the outer edges."""
    width = min((style.PAGE_WIDTH - 1.6) / columns, 4.2)
    height = float(np.clip(raster.proportion * width, 0.7, 3.0)) + 0.5
    figure, axes = style.panels(count, columns, height, sharex=True, sharey=not raster.is_curve)
    for k, ax in enumerate(axes):
        if raster.shade is not None:
            ax.set_axis_off()
        across = ax.get_gridspec().ncols
        if k >= count - across:
            ax.set_xlabel(style.plain_label(raster.labels[0]))
            ax.tick_params(labelbottom=True)
        if not k % across:
            ax.set_ylabel(style.plain_label(raster.labels[1], 30))
    return figure, axes


def _paint(ax: Any, raster: Raster, values: Array, colours: ScalarMappable, title: str) -> None:
    """Draw values (cells,) at a raster's cells. Masked cells are left blank."""
    ax.set_title(style.plain_label(title, 44))
    image = raster.image(values)
    if raster.is_curve:
        ax.plot(np.linspace(*raster.extent[:2], image.shape[1]), image[0])
        ax.update_datalim(
            [(raster.extent[0], colours.norm.vmin), (raster.extent[0], colours.norm.vmax)]
        )
        return
    pixels = colours.to_rgba(np.ma.masked_invalid(image))
    if raster.shade is not None:
        pixels[..., :3] *= raster.shade[..., None]
    aspect = "equal" if raster.is_to_scale else "auto"
    ax.imshow(pixels, origin="lower", extent=raster.extent, aspect=aspect, interpolation="nearest")


def _colours(values: Array, name: str = "viridis", *, about_zero: bool = False) -> ScalarMappable:
    """A colour scale that spans some values, and if asked is symmetric about zero."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 1)
    if about_zero:
        high = max(high, -low) or 1.0
        low = -high
    return ScalarMappable(Normalize(low, high if high > low else low + 1), colormaps[name])


def _key(
    raster: Raster, axes: Sequence[Any], colours: ScalarMappable, label: str, **options: Any
) -> None:
    """Put a colour bar beside the last of some panels; for curves, label the first axis."""
    if raster.is_curve:
        axes[0].set_ylabel(label)
        return
    bar = axes[-1].inset_axes((1.03, 0, 0.04, 1))
    axes[-1].figure.colorbar(colours, cax=bar, label=label, **options).outline.set_visible(False)


def held_out_maps(raster: Raster, label: str, runs: Sequence[tuple[str, Array, Array]]) -> Figure:
    """A row for each run's (title, values, prediction) at a raster's cells, and their gap."""
    figure, axes = _panels(raster, 3 * len(runs), 3)
    for k, (title, observed, predicted) in enumerate(runs):
        simulated, emulated, difference = axes[3 * k : 3 * k + 3]
        colours = _colours(np.array([observed, predicted]))
        _paint(simulated, raster, observed, colours, f"{title}: simulated")
        _paint(emulated, raster, predicted, colours, "Predicted")
        _key(raster, [simulated, emulated], colours, label)
        colours = _colours(predicted - observed, "coolwarm", about_zero=True)
        _paint(difference, raster, predicted - observed, colours, "Predicted − simulated")
        _key(raster, [difference], colours, "")
    return figure


def error_maps(raster: Raster, label: str, rmse: Array, coverage: Array) -> Figure:
    """Each cell's held-out RMSE, and how often its 95% interval held."""
    figure, (left, right) = _panels(raster, 2, 2)
    colours = _colours(np.append(rmse, 0), "YlOrBr")
    colours.set_cmap(ListedColormap(colormaps["YlOrBr"](np.linspace(0.08, 1, 256))))
    _paint(left, raster, rmse, colours, "Typical error")
    _key(raster, [left], colours, label)
    colours = ScalarMappable(BoundaryNorm(COVERAGE_EDGES, 4, clip=True), COVERAGE_COLOURS)
    _paint(right, raster, coverage, colours, "Runs inside the 95% interval")
    _key(raster, [right], colours, "", format=PercentFormatter(1))
    return figure


def effect_maps(raster: Raster, label: str, effects: dict[str, Array]) -> Figure:
    """For each input by name, the sd that it causes in each cell, on one scale."""
    columns = 2 if len(effects) == 4 else 3
    figure, axes = _panels(raster, len(effects), min(columns, len(effects)))
    colours = _colours(np.append(list(effects.values()), 0))
    for ax, (name, sd) in zip(axes, effects.items(), strict=True):
        _paint(ax, raster, sd, colours, name)
    _key(raster, axes[: axes[0].get_gridspec().ncols], colours, label)
    return figure


def chance_maps(raster: Raster, chances: Array) -> Figure:
    """A probability, and the ends of its interval: (3, cells) at a raster's cells."""
    figure, axes = _panels(raster, 3, 3)
    shades = ListedColormap(colormaps["YlOrRd"](np.linspace(0.05, 1, 256)))
    colours = ScalarMappable(Normalize(0, 1), shades)
    for ax, values, title in zip(axes, chances, ("Chance", "At least", "At most"), strict=True):
        _paint(ax, raster, values, colours, title)
    _key(raster, axes, colours, "", format=PercentFormatter(1))
    return figure
