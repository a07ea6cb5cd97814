"""NetCDF files: reading a variable with its coordinates, and writing fields."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError, listed, suggestion
from emulator.numerics.arrays import Array
from emulator.outputs.fields.extra import library
from emulator.outputs.fields.layout import (
    Coordinate,
    Field,
    Layout,
    NoSuchVariable,
    check_size,
    plain_attributes,
    real_values,
)
from emulator.storage.files import atomic_path


def read(path: Path, variable: str | None, runs: int) -> Field:
    """A variable by its name or its path through the groups, as `read_field` describes.

    The library applies the CF conventions: fill values, valid ranges, scale factors and offsets.
    """
    with library("netCDF4").Dataset(path) as dataset:
        if dataset.data_model.startswith("NETCDF3") and path.stat().st_size < _least_size(dataset):
            # The library would read zeros past the end.
            raise EmulatorError("the file is cut short")
        found = _find(dataset, variable)
        check_size(found.shape, runs)
        layout = Layout(
            found.shape,
            found.dimensions,
            _coordinates(found),
            plain_attributes(found.__dict__),
            is_labelled=True,
        )
        return Field(layout, real_values(found[...]))


def _variables(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each variable in a group and the groups within it, with its path."""
    for name, variable in group.variables.items():
        yield prefix + name, variable
    for name, inner in group.groups.items():
        yield from _variables(inner, f"{prefix}{name}/")


def _find(dataset: Any, name: str | None) -> Any:
    """The named variable, or with no name the only one that is not a coordinate."""
    variables = dict(_variables(dataset))
    data = [path for path, each in variables.items() if each.dimensions != (each.name,)]
    if name is None:
        if len(data) != 1:
            raise NoSuchVariable(f"give `variable`, one of {listed(data)}")
        return variables[data[0]]
    if name.strip("/") not in variables:
        raise NoSuchVariable(f"it has no variable '{name}'. {suggestion(name, data).rstrip('.')}")
    return variables[name.strip("/")]


def _coordinates(variable: Any) -> dict[str, Coordinate]:
    """A variable's coordinates: those named after its axes, and those that it lists."""
    coordinates = {}
    for name in (*variable.dimensions, *str(getattr(variable, "coordinates", "")).split()):
        group = variable.group()
        while name not in group.variables and group.parent is not None:
            group = group.parent
        found = group.variables.get(name)
        if found is None or not set(found.dimensions) <= set(variable.dimensions):
            continue
        values = np.asanyarray(found[...])
        if values.dtype.kind in "OSU":
            values = np.asarray(values).astype(str)
        elif np.ma.is_masked(values):
            values = real_values(values)
        attributes = plain_attributes(found.__dict__)
        coordinates[name] = Coordinate(found.dimensions, np.asarray(values), attributes)
    return coordinates


def _least_size(dataset: Any) -> int:
    """The fewest bytes that a whole file of a classic format can have: its header and its data."""
    count = 8 if dataset.data_model.endswith("DATA") else 4
    offset = 4 if dataset.data_model.endswith("CLASSIC") else 8

    def padded(size: int) -> int:
        return -(-size // 4) * 4

    def of_name(name: str) -> int:
        return count + padded(len(name.encode()))

    def of_attributes(owner: Any) -> int:
        size = 4 + count
        for name, value in owner.__dict__.items():
            # A character that could not be decoded stands for one byte.
            length = len(value) if isinstance(value, str) else np.asarray(value).nbytes
            size += of_name(name) + 4 + count + padded(length)
        return size

    size = 4 + count + 2 * (4 + count) + of_attributes(dataset)
    size += sum(of_name(name) + count for name in dataset.dimensions)
    for name, variable in dataset.variables.items():
        size += of_name(name) + count * (2 + variable.ndim) + of_attributes(variable) + 4 + offset
        size += int(variable.size) * variable.dtype.itemsize
    return size


class NetcdfWriter:
    """A NetCDF file being written, whose variables may share a first axis of runs or points."""

    def __init__(self, dataset: Any, first_axis: str | None, length: int) -> None:
        self._dataset = dataset
        self._first_axes = (first_axis,) if first_axis else ()
        self._draw_axes: tuple[str, ...] = ()
        self._layouts: list[tuple[Layout, dict[str, str]]] = []
        if first_axis:
            dataset.createDimension(first_axis, length)

    def add_column(self, name: str, values: Array, unit: str = "") -> None:
        """Write a number or a text for each run or point."""
        attributes = {"units": unit} if unit else {}
        self._write(self._free(name), Coordinate(self._first_axes, values, attributes))

    def add_field(
        self, name: str, layout: Layout, dtype: Any, draws: int = 0, **attributes: Any
    ) -> Any:
        """Create a variable, and its layout's coordinates. Returns it, for the caller to fill.

        `attributes` replace the layout's, and an empty one removes that of its name. With
        `draws`, an axis of so many comes before the layout's.
        """
        names = self._names_for(layout)
        if draws and not self._draw_axes:
            self._draw_axes = (self._dataset.createDimension(self._free("draw"), draws).name,)
        axes = (*self._first_axes, *self._draw_axes[:draws], *(names[axis] for axis in layout.axes))
        variable = self._dataset.createVariable(
            self._free(name), np.dtype(dtype).name, axes, fill_value=np.nan
        )
        auxiliary = [written for key, written in names.items() if key not in layout.axes]
        attributes = layout.attributes | attributes | {"coordinates": " ".join(auxiliary)}
        variable.setncatts({key: value for key, value in attributes.items() if value != ""})
        return variable

    def _free(self, name: str) -> str:
        """A name that NetCDF allows, and that nothing in the file has yet."""
        name = re.sub(r"^\W|[/\x00-\x1f]|\s$", "_", name)
        while name in self._dataset.variables or name in self._dataset.dimensions:
            name += "_"
        return name

    def _names_for(self, layout: Layout) -> dict[str, str]:
        """The file's names for a layout's axes and coordinates, which are written if they are new.

        An axis is shared with an earlier field's if it has the same name, length and coordinates.
        """
        for earlier, names in self._layouts:
            is_named_alike = (earlier.axes, *earlier.coordinates) == (
                layout.axes,
                *layout.coordinates,
            )
            if is_named_alike and not layout.difference_from(earlier):
                return names
        names = {}
        for axis, length in zip(layout.axes, layout.shape, strict=True):
            names[axis] = self._shared_axis(layout, axis) or self._free(axis)
            if names[axis] not in self._dataset.dimensions:
                self._dataset.createDimension(names[axis], length)
        for key, coordinate in _with_places(layout).items():
            if not coordinate.axes and self._free(key) != key:
                continue  # This field is a slice, at one value of another field's axis.
            names.setdefault(key, self._free(key))
            if names[key] not in self._dataset.variables:
                axes = tuple(names[axis] for axis in coordinate.axes)
                self._write(names[key], replace(coordinate, axes=axes))
        self._layouts.append((layout, names))
        return names

    def _shared_axis(self, layout: Layout, axis: str) -> str | None:
        """The file's name for an earlier field's axis that is the same as this one, if any is."""
        for earlier, names in self._layouts:
            if axis in earlier.axes and np.array_equal(_ticks(earlier, axis), _ticks(layout, axis)):
                return names[axis]
        return None

    def _write(self, name: str, coordinate: Coordinate) -> None:
        values = coordinate.values
        is_text = values.dtype.kind in "OSU"
        if values.dtype.kind == "b":
            values = values.astype(np.int8)
        dtype = str if is_text else values.dtype.name
        variable = self._dataset.createVariable(name, dtype, coordinate.axes)
        variable.setncatts(coordinate.attributes)
        variable[...] = values.astype(object) if is_text else values


def _ticks(layout: Layout, axis: str) -> Array:
    """The coordinate along an axis, or its indices if it has none."""
    if axis in layout.coordinates:
        return layout.coordinates[axis].values
    return np.arange(layout.shape[layout.axes.index(axis)])


def _with_places(layout: Layout) -> Mapping[str, Coordinate]:
    """A layout's coordinates, which for a mesh are those of its nodes or its elements' centres."""
    if layout.mesh is None:
        return layout.coordinates
    axis = layout.axes[0]
    columns = zip("xyz", layout.mesh.places.T, strict=False)
    return {f"{axis}_{name}": Coordinate((axis,), values) for name, values in columns}


@contextlib.contextmanager
def writing(path: Path, first_axis: str | None = None, length: int = 0) -> Iterator[NetcdfWriter]:
    """Open a NetCDF-4 file that replaces `path` if the `with` block raises nothing."""
    netCDF4 = library("netCDF4")
    with atomic_path(path) as draft, netCDF4.Dataset(draft, "w") as dataset:
        yield NetcdfWriter(dataset, first_axis, length)
