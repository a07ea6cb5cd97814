"""`Layout`: where a field's values lie, on a grid or a mesh.

A field's *cells* are the elements of its array, numbered from zero in row-major order. That is so
even where the values belong to a mesh's nodes, or to the components of a vector.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, listed
from emulator.numerics.arrays import Array
from emulator.storage.archive import StoredType

# Two grids' coordinates agree if they differ by under this share of their range, and by no more
# than single precision's rounding besides.
COORDINATE_TOLERANCE = 1e-6
SINGLE_ROUNDING = 1.2e-7
# The usual names of the coordinates that go across a map, and up it.
ACROSS = re.compile(r"x|lon|longitude|easting|rlon|.*_lon|xlong|xc", re.IGNORECASE)
UP = re.compile(r"y|lat|latitude|northing|rlat|.*_lat|xlat|yc", re.IGNORECASE)
# The attributes that say how a file packs a variable, and not what the variable is.
PACKING = frozenset(
    {"missing_value", "scale_factor", "add_offset", "valid_min", "valid_max", "valid_range"}
    | {"coordinates", "bounds", "grid_mapping", "actual_range"}
)
# How model files and the run store hold a layout. These names and fields are part of both formats.
STORED_TYPES = (
    StoredType(
        "layout",
        "outputs.fields.layout:Layout",
        "shape axes coordinates attributes mesh is_labelled",
    ),
    StoredType("coordinate", "outputs.fields.layout:Coordinate", "axes values attributes"),
    StoredType("mesh", "outputs.fields.layout:Mesh", "points elements on_nodes moves"),
)


@dataclass(frozen=True, eq=False)
class Coordinate:
    """A coordinate variable of a grid: its axes' names, its values, and attributes such as units.

    Times are numbers, with the `units` and `calendar` of the CF conventions.
    """

    axes: tuple[str, ...]
    values: Array
    attributes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Mesh:
    """An unstructured mesh.

    Attributes
    ----------
    points
        (nodes, 2 or 3): where the nodes are.
    elements
        For each block of elements: meshio's name of their type, and their nodes (elements, nodes).
    on_nodes
        Whether the field's first axis runs over the nodes. If not, it runs over the elements.
    moves
        Whether the nodes differ between runs, so that `points` are their mean positions.
    """

    points: Array
    elements: tuple[tuple[str, Array], ...]
    on_nodes: bool
    moves: bool = False

    @property
    def places(self) -> Array:
        """Where the values lie (values, 2 or 3): at the nodes, or at the elements' centres."""
        if self.on_nodes:
            return self.points
        return np.vstack([self.points[nodes].mean(axis=1) for _, nodes in self.elements])

    @property
    def spanned_axes(self) -> Array:
        """Which of x, y and z the mesh extends along, by their positions."""
        spans = np.ptp(self.points, axis=0)
        return np.flatnonzero(spans > 1e-9 * spans.max())

    def is_joined_like(self, other: Mesh) -> bool:
        """Whether two meshes have the same elements on the same nodes, wherever those lie."""
        if self.points.shape != other.points.shape or len(self.elements) != len(other.elements):
            return False
        pairs = zip(self.elements, other.elements, strict=True)
        return all(a[0] == b[0] and np.array_equal(a[1], b[1]) for a, b in pairs)


@dataclass(frozen=True, eq=False)
class Layout:
    """The shape of one run's field, and where its cells lie.

    Attributes
    ----------
    shape, axes
        The length and the name of each axis.
    coordinates
        A grid's coordinate variables, by name.
    attributes
        Those of the field itself, such as `units` and `long_name`.
    mesh
        The mesh, if the field is on one.
    is_labelled
        Whether the field came with named axes, so that Python gets it back as an xarray object.
    """

    shape: tuple[int, ...]
    axes: tuple[str, ...]
    coordinates: dict[str, Coordinate] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)
    mesh: Mesh | None = None
    is_labelled: bool = False

    @classmethod
    def of_array(cls, shape: tuple[int, ...]) -> Layout:
        """The layout of a bare array, whose axes are named by their numbers."""
        return cls(tuple(shape), tuple(f"axis_{k}" for k in range(len(shape))))

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @property
    def unit(self) -> str:
        """The field's unit, or ""."""
        return str(self.attributes.get("units", ""))

    @property
    def size_in_words(self) -> str:
        """The shape for a sentence, as in "46 × 72 cells" or "1,200 nodes × 3"."""
        lengths = [f"{length:,}" for length in self.shape]
        if self.mesh is None:
            return f"{' × '.join(lengths)} cells"
        lengths[0] += " nodes" if self.mesh.on_nodes else " elements"
        return " × ".join(lengths)

    def of_pure_numbers(self) -> Layout:
        """The same cells with none of the field's attributes, as for a map of probabilities."""
        return replace(self, attributes={})

    def scattered_places(self) -> tuple[tuple[str, ...], dict[str, Array]]:
        """The axes over which values lie on no rectilinear grid, and their places by coordinate.

        A mesh has those of x, y and z that it extends along. A curvilinear grid or a list of
        stations has its coordinates across and up, flattened. Any other grid has none.
        """
        if self.mesh:
            places = self.mesh.places
            return self.axes[:1], {"xyz"[k]: places[:, k] for k in self.mesh.spanned_axes}
        found: dict[str, Coordinate] = {}
        for pattern in (ACROSS, UP):
            for name, coordinate in self.coordinates.items():
                is_auxiliary = name not in self.axes and 0 < len(coordinate.axes) <= 2
                if (
                    is_auxiliary
                    and pattern.fullmatch(name)
                    and coordinate.values.dtype.kind in "fi"
                ):
                    found[name] = coordinate
                    break
        axes = {coordinate.axes for coordinate in found.values()}
        if len(found) < 2 or len(axes) > 1:
            return (), {}
        return axes.pop(), {name: each.values.ravel() for name, each in found.items()}

    def places_of(self, cells: Array) -> Array:
        """Where some cells lie (cells, coordinates), scaled so that the field spans 0 to 1."""
        index = dict(zip(self.axes, np.unravel_index(cells, self.shape), strict=True))
        lengths = dict(zip(self.axes, self.shape, strict=True))
        axes, places = self.scattered_places()
        columns = [
            index[axis] / max(lengths[axis] - 1, 1) for axis in self.axes if axis not in axes
        ]
        if places:
            flat = np.ravel_multi_index([index[x] for x in axes], [lengths[x] for x in axes])
            span = max(np.nanmax(x) - np.nanmin(x) for x in places.values()) or 1.0
            columns += [np.nan_to_num(x[flat] - np.nanmin(x)) / span for x in places.values()]
        return np.column_stack(columns)

    def without_axis(self, position: int) -> Layout:
        """This layout less one axis, such as that of the runs, and the coordinates along it."""
        name = self.axes[position]
        axes = self.axes[:position] + self.axes[position + 1 :]
        shape = self.shape[:position] + self.shape[position + 1 :]
        if not self.is_labelled:
            return replace(self, shape=shape, axes=Layout.of_array(shape).axes)
        coordinates = {}
        for key, coordinate in self.coordinates.items():
            if name not in coordinate.axes:
                coordinates[key] = coordinate
            elif len(coordinate.axes) > 1:
                coordinates[key] = _same_in_every_run(key, coordinate, name)
        return replace(self, shape=shape, axes=axes, coordinates=coordinates)

    def difference_from(self, other: Layout) -> str:
        """A clause on how this layout's cells differ from another's, or "" if they are the same.

        A mesh's nodes may move, so long as they keep their numbers.
        """
        if self.shape != other.shape or (self.mesh is None) != (other.mesh is None):
            return f"it has {self.size_in_words}, not {other.size_in_words}"
        if self.mesh and other.mesh:
            is_same = self.mesh.is_joined_like(other.mesh)
            return "" if is_same else "its elements join other nodes"
        if self.is_labelled and other.is_labelled and self.axes != other.axes:
            return f"its axes are {listed(self.axes)}, not {listed(other.axes)}"
        for name in sorted(self.coordinates.keys() & other.coordinates.keys()):
            ours, theirs = self.coordinates[name], other.coordinates[name]
            if ours.values.size > 1 and not _agree(ours, theirs):
                return f"its coordinate '{name}' differs"
        return ""


class NoSuchVariable(EmulatorError):
    """A sound file lacks the variable that was asked for, or has several and none was named."""


class Field(NamedTuple):
    """An array of real numbers, with NaN where there is none, and the layout of its shape."""

    layout: Layout
    values: Array


def _agree(a: Coordinate, b: Coordinate) -> bool:
    """Whether two coordinates are the same but for rounding, and are in the same units."""
    if a.values.shape != b.values.shape or a.attributes.get("units") != b.attributes.get("units"):
        return False
    if "f" not in (a.values.dtype.kind, b.values.dtype.kind):
        return np.array_equal(a.values, b.values)
    finite = a.values[np.isfinite(a.values)]
    tolerance = COORDINATE_TOLERANCE * float(np.ptp(finite)) if len(finite) else 0.0
    return np.allclose(a.values, b.values, rtol=SINGLE_ROUNDING, atol=tolerance, equal_nan=True)


def _same_in_every_run(name: str, coordinate: Coordinate, run_axis: str) -> Coordinate:
    """A coordinate that is given for each run, as one for all. It is an error if they differ."""
    axes = tuple(axis for axis in coordinate.axes if axis != run_axis)
    by_run = np.moveaxis(coordinate.values, coordinate.axes.index(run_axis), 0)
    first, *others = (replace(coordinate, axes=axes, values=values) for values in by_run)
    for run, other in enumerate(others, 2):
        if not _agree(first, other):
            raise EmulatorError(
                f"the coordinate '{name}' of run {run} differs from that of run 1. Interpolate the"
                " runs to one grid"
            )
    return first


def check_size(shape: tuple[int, ...], runs: int = 1) -> None:
    """Refuse an array that holds no values, or too many for this number of runs."""
    size = math.prod(shape)
    if not size:
        raise EmulatorError("it holds no values")
    if size > runs * limits.FIELD_CELLS:
        raise EmulatorError(
            f"it has {size // runs:,} cells, and the limit is {limits.FIELD_CELLS:,}. Write a part"
            " of it, or a coarser grid"
        )
    if size > limits.FIELD_VALUES:
        raise EmulatorError(
            f"its runs have {size:,} values in all, and the limit is {limits.FIELD_VALUES:,}. Use a"
            " part of it, or a coarser grid"
        )


def real_values(given: Any) -> Array:
    """An array as floats, with NaN for masked and infinite entries. Single precision is kept."""
    values = np.asanyarray(given)
    if values.dtype.kind not in "fiub":
        raise EmulatorError(f"it holds {values.dtype} values, where real numbers are needed")
    is_single = values.dtype.kind == "f" and values.dtype.itemsize <= 4
    floats = np.ma.filled(values.astype(np.float32 if is_single else float, copy=False), np.nan)
    is_infinite = np.isinf(floats)
    return np.where(is_infinite, np.nan, floats) if is_infinite.any() else np.asarray(floats)


def plain_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Those of a variable's attributes that describe it, and are text or one finite number."""
    plain = {}
    for name, given in attributes.items():
        value = given.item() if isinstance(given, np.generic) else given
        if isinstance(value, bytes):
            value = value.decode(errors="replace")
        is_number = isinstance(value, int | float) and math.isfinite(value)
        describes = name not in PACKING and not str(name).startswith("_")
        if describes and (isinstance(value, str) or is_number):
            plain[str(name)] = str(value) if isinstance(value, bool) else value
    return plain
