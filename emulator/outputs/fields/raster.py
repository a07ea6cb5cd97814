"""`Raster`: a picture of a field, as the cells behind each of its pixels.

A grid is drawn over two of its axes, a flat mesh as it is, and a solid by its surface. Any further
axis is cut where the field varies most. The report and the explorer both paint from this.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emulator.numerics.arrays import Array
from emulator.outputs.fields.layout import ACROSS, UP, Coordinate, Layout, Mesh
from emulator.outputs.fields.surface import projected, surface_triangles

# A picture is to scale unless that makes it over this many times as wide as high, or the reverse.
MOST_ELONGATED = 5
# An axis with at most this many entries is taken for a vector's components, before it is drawn.
MOST_COMPONENTS = 3
_TIME = re.compile(r"t|time|step|year|month|day", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Raster:
    """How to paint a field. A field of one axis is a curve, whose picture has one row.

    Attributes
    ----------
    cells
        The numbers of the cells that can be seen.
    index, weights
        (rows, columns, 1 to 3), from the bottom row up: the positions in `cells` of those that each
        pixel blends, and their weights, which are NaN where the picture is blank.
    extent
        The coordinates of the left, right, bottom and top edges.
    labels
        Those of the horizontal and the vertical axis. A solid has none.
    is_to_scale
        Whether the two axes share a scale.
    shade
        (rows, columns): the brightness of a solid's surface, up to 1. Otherwise None.
    note
        Words on what is shown, if that is not the whole field, such as "at time = 3".
    """

    cells: Array
    index: Array
    weights: Array
    extent: tuple[float, float, float, float]
    labels: tuple[str, str] = ("", "")
    is_to_scale: bool = False
    shade: Array | None = None
    note: str = ""

    @classmethod
    def of_cells(cls, cells: Array, weights: Array, extent: Array, **fields: Any) -> Raster:
        """The raster whose pixels blend the cells (rows, columns, 1 to 3) of these numbers."""
        is_blank = np.isnan(weights)
        seen = np.unique(cells[~is_blank])
        index = np.where(is_blank, 0, np.searchsorted(seen, cells))
        left, right, bottom, top = np.ravel(extent).tolist()
        return cls(seen, index, weights, (left, right, bottom, top), **fields)

    @property
    def is_curve(self) -> bool:
        """Whether the field has just one axis to be drawn along."""
        return len(self.index) == 1

    @property
    def proportion(self) -> float:
        """The height over the width at which to show the picture."""
        left, right, bottom, top = self.extent
        if self.is_to_scale:
            return (top - bottom) / (right - left)
        return 0.7 if self.shade is None else self.index.shape[0] / self.index.shape[1]

    def image(self, values: Array) -> Array:
        """The pixels (rows, columns) for values (cells,) at `cells`; NaN where there is none."""
        return (values[self.index] * self.weights).sum(axis=-1)


def raster_of(layout: Layout, variation: Array, pixels: int) -> Raster:
    """The picture of a field, with about so many pixels along its longer side.

    `variation` (cells,) is how much each cell varies from run to run, in any measure.
    """
    variation = np.nan_to_num(variation).reshape(layout.shape)
    scattered_axes, places = layout.scattered_places()
    drawn = [layout.axes.index(axis) for axis in scattered_axes] or _drawn_axes(layout)
    cut: list[int | slice] = [slice(None)] * len(layout.shape)
    notes = []
    for k in sorted(set(range(len(cut))) - set(drawn)):
        others = tuple(j for j in range(len(cut)) if j != k)
        cut[k] = position = int(variation.sum(axis=others).argmax())
        if layout.shape[k] > 1:
            notes.append(_position_in_words(layout, k, position))
    order = np.argsort(np.argsort(drawn))
    numbers = np.arange(layout.size).reshape(layout.shape)[tuple(cut)].transpose(order)
    if layout.mesh:
        raster = _of_mesh(layout.mesh, numbers, variation.ravel()[numbers], pixels)
    elif places:
        xy = np.column_stack(list(places.values()))
        across, up = (_label(name, layout.coordinates[name]) for name in places)
        raster = replace(_of_points(xy, numbers.ravel(), pixels), labels=(across, up))
    else:
        raster = _of_grid(layout, [layout.axes[k] for k in drawn], numbers, pixels)
    at = f"at {', '.join(notes)}" if notes else ""
    return replace(raster, note=" ".join(filter(None, [raster.note, at])))


def _label(name: str, coordinate: Coordinate | None) -> str:
    unit = coordinate.attributes.get("units") if coordinate else None
    return f"{name} ({unit})" if unit else name.replace("axis_", "axis ")


def _position_in_words(layout: Layout, axis: int, position: int) -> str:
    """Where an axis is cut, as in "time = 3 days"."""
    name = layout.axes[axis]
    if name not in layout.coordinates:
        return f"{name} {position}" if layout.mesh else f"index {position} of {_label(name, None)}"
    coordinate = layout.coordinates[name]
    value = coordinate.values[position].item()
    text = value if isinstance(value, str) else f"{value:.6g}"
    return f"{name} = {text} {coordinate.attributes.get('units', '')}".strip()


def _drawn_axes(layout: Layout) -> list[int]:
    """The one or two axes of a grid to draw it over: that which goes up, then that across."""

    def claim(k: int) -> tuple[bool, bool, bool, int]:
        name = layout.axes[k]
        is_map = bool(ACROSS.fullmatch(name) or UP.fullmatch(name))
        return layout.shape[k] > MOST_COMPONENTS, is_map, not _TIME.fullmatch(name), k

    long_axes = [k for k, length in enumerate(layout.shape) if length > 1]
    drawn = sorted(sorted(long_axes, key=claim)[-2:])
    is_transposed = ACROSS.fullmatch(layout.axes[drawn[0]]) or UP.fullmatch(layout.axes[drawn[-1]])
    return drawn[::-1] if is_transposed and not _TIME.fullmatch(layout.axes[drawn[0]]) else drawn


def _nearest_along(x: Array, pixels: int) -> tuple[Array, list[float]]:
    """For each pixel along an axis, the index of the nearest of the values x; and the two edges."""
    order = np.argsort(x, kind="stable")
    middles = x[order][:-1] / 2 + x[order][1:] / 2
    edges = [2 * x[order[0]] - middles[0], 2 * x[order[-1]] - middles[-1]]
    if len(x) <= pixels:
        # A whole number of pixels for each cell, if they are evenly spaced.
        pixels -= pixels % len(x)
    centres = edges[0] + (np.arange(pixels) + 0.5) * (edges[1] - edges[0]) / pixels
    return order[np.searchsorted(middles, centres)], edges


def _of_grid(layout: Layout, axes: list[str], numbers: Array, pixels: int) -> Raster:
    """The picture of a rectilinear grid, whose cells' `numbers` lie along one or two axes."""
    nearest = []
    extent = []
    labels = []
    units = set()
    for name, length in zip(axes, numbers.shape, strict=True):
        coordinate = layout.coordinates.get(name)
        x = np.arange(length, dtype=float)
        if coordinate and coordinate.values.dtype.kind in "fiu" and np.ptp(coordinate.values) > 0:
            x = coordinate.values.astype(float)
        else:
            coordinate = None
        index, edges = _nearest_along(x, pixels)
        nearest.append(index)
        extent.append(edges)
        labels.append(_label(name, coordinate))
        unit = str(coordinate.attributes.get("units", "")) if coordinate else "index"
        units.add("time" if _TIME.fullmatch(name) else unit.partition("_")[0])
    cells = numbers[np.ix_(*nearest)].reshape(-1, len(nearest[-1]), 1)
    weights = np.ones(cells.shape)
    if len(axes) == 1:
        return replace(_of_curve(x, numbers, pixels), labels=(labels[0], ""))
    height, width = np.ptp(extent, axis=1)
    is_to_scale = len(units) == 1 and max(height / width, width / height) <= MOST_ELONGATED
    return Raster.of_cells(
        cells, weights, np.array(extent[::-1]), labels=tuple(labels[::-1]), is_to_scale=is_to_scale
    )


def _of_curve(x: Array, numbers: Array, pixels: int) -> Raster:
    """The picture of cells along a line, at the places x: each pixel blends its two neighbours."""
    order = np.argsort(x, kind="stable")
    low, high = x[order[[0, -1]]]
    centres = low + (np.arange(pixels) + 0.5) * (high - low) / pixels
    place = np.interp(centres, x[order], np.arange(len(x)))
    before = np.minimum(place.astype(int), len(x) - 2)
    cells = numbers[order[np.column_stack([before, before + 1])]]
    weights = np.column_stack([before + 1 - place, place - before])
    return Raster.of_cells(cells[None], weights[None], np.array([low, high, 0, 1]))


def _frame(xy: Array, pixels: int) -> tuple[Array, Array, bool]:
    """The extent (2, 2) of points (points, 2), its pixels each way, and if it is to scale."""
    low, high = np.nanmin(xy, axis=0), np.nanmax(xy, axis=0)
    margin = 0.01 * np.where(high > low, high - low, (high - low).max() or 1.0)
    extent = np.column_stack([low - margin, high + margin])
    shares = np.ptp(extent, axis=1) / np.ptp(extent, axis=1).max()
    size = np.ceil(pixels * np.maximum(shares, 1 / MOST_ELONGATED)).astype(int)
    return extent, size, bool(shares.min() >= 1 / MOST_ELONGATED)


def _of_points(xy: Array, numbers: Array, pixels: int) -> Raster:
    """The picture of points (points, 2): a pixel shows the nearest, unless that is far away."""
    from scipy.spatial import KDTree

    is_placed = np.isfinite(xy).all(axis=1)
    extent, size, is_to_scale = _frame(xy[is_placed], pixels)
    at = (xy[is_placed] - extent[:, 0]) / np.ptp(extent, axis=1) * size
    tree = KDTree(at)
    distance, nearest = tree.query(np.stack(np.meshgrid(*map(np.arange, size)), axis=-1) + 0.5)
    spacing = tree.query(at, [min(5, len(at))])[0][:, 0]
    weights = np.where(distance <= np.maximum(0.75 * spacing[nearest], 1.5), 1.0, np.nan)
    cells = numbers[is_placed][nearest]
    return Raster.of_cells(cells[..., None], weights[..., None], extent, is_to_scale=is_to_scale)


def _of_mesh(mesh: Mesh, numbers: Array, variation: Array, pixels: int) -> Raster:
    """The picture of a mesh, whose nodes or elements have the cells of these `numbers`."""
    from PIL import Image, ImageDraw

    places = mesh.places
    spans = np.ptp(mesh.points, axis=0)
    axes = mesh.spanned_axes
    if len(axes) < 2:
        along = axes[0] if len(axes) else 0
        x = places[:, along] if len(axes) else np.arange(len(places), dtype=float)
        line = Layout(x.shape, ("xyz"[along],), {"xyz"[along]: Coordinate(("xyz"[along],), x)})
        return _of_grid(line, list(line.axes), numbers, pixels)
    is_solid = len(axes) == 3
    # The side of a solid that is shown is that of the place which varies most.
    towards = places[variation.argmax()] - (mesh.points.min(axis=0) + spans / 2)
    labels = ("", "") if is_solid else ("xyz"[axes[0]], "xyz"[axes[1]])

    def seen(points: Array) -> Array:
        """(points, 3): across, up, and towards the eye."""
        return projected(points, towards) if is_solid else np.pad(points[:, axes], ((0, 0), (0, 1)))

    corners, owners = surface_triangles(mesh)
    if not len(corners):
        return replace(_of_points(seen(places)[:, :2], numbers, pixels), labels=labels)
    nodes = seen(mesh.points)
    extent, size, is_to_scale = _frame(nodes[:, :2], pixels)
    at = ((nodes[:, :2] - extent[:, 0]) / np.ptp(extent, axis=1) * size)[corners]
    canvas = Image.new("I", tuple(size), -1)
    draw = ImageDraw.Draw(canvas)
    # The painter's algorithm: the farthest triangles first.
    for k in np.argsort(nodes[corners, 2].sum(axis=1), kind="stable").tolist():
        draw.polygon(at[k].ravel().tolist(), fill=k)
    triangle = np.asarray(canvas)
    if mesh.on_nodes:
        cells = numbers[corners[triangle]]
        weights = _barycentric(at[triangle])
    else:
        cells = numbers[owners[triangle]][..., None]
        weights = np.ones(cells.shape)
    weights[triangle < 0] = np.nan
    raster = Raster.of_cells(cells, weights, extent, labels=labels, is_to_scale=is_to_scale)
    if not is_solid:
        return raster
    a, b, c = np.moveaxis(nodes[corners[triangle]], 2, 0)
    normals = np.cross(b - a, c - a)
    normals *= np.sign(normals[..., 2:]) / (
        np.linalg.norm(normals, axis=-1, keepdims=True) + 1e-300
    )
    shade = 0.72 + 0.28 * np.clip(normals @ np.array([-0.4, 0.7, 0.59]), 0, 1)
    return replace(raster, shade=shade, note="on its surface")


def _barycentric(corners: Array) -> Array:
    """Each pixel's weights (rows, columns, 3) in its triangle's corners (rows, columns, 3, 2)."""
    rows, columns = corners.shape[:2]
    centres = np.stack(np.meshgrid(np.arange(columns), np.arange(rows)), axis=-1) + 0.5
    to_corners = corners - centres[:, :, None]
    u, v = np.roll(to_corners, -1, axis=2), np.roll(to_corners, -2, axis=2)
    areas = u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]
    # A pixel on an edge may have its centre just outside.
    weights = np.maximum(areas * np.sign(areas.sum(axis=-1, keepdims=True)), 0) + 1e-12
    return weights / weights.sum(axis=-1, keepdims=True)
