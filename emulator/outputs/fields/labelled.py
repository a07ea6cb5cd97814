"""Fields as Python users hold them: NumPy arrays, xarray objects and meshio's meshes."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import Any

from emulator.numerics.arrays import Array
from emulator.outputs.fields.extra import library
from emulator.outputs.fields.layout import Coordinate, Field, Layout, plain_attributes, real_values


def is_instance(value: Any, module: str, name: str) -> bool:
    """Whether a value is of a library's class. A library that is not yet imported made no value."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def field_of(value: Any) -> Field:
    """An array as a field, with its axes, coordinates and attributes if it is a `DataArray`."""
    if not is_instance(value, "xarray", "DataArray"):
        values = real_values(value)
        return Field(Layout.of_array(values.shape), values)
    coordinates = {str(name): _encoded(each.variable) for name, each in value.coords.items()}
    axes = tuple(map(str, value.dims))
    layout = Layout(value.shape, axes, coordinates, plain_attributes(value.attrs), is_labelled=True)
    return Field(layout, real_values(value.values))


def _encoded(variable: Any) -> Coordinate:
    """An xarray coordinate as plain numbers or text, with times as the CF conventions give them."""
    if variable.dtype.kind in "mMO":
        variable = library("xarray").conventions.encode_cf_variable(variable.to_base_variable())
    values = variable.values
    if values.dtype.kind in "OS":
        values = values.astype(str)
    return Coordinate(tuple(map(str, variable.dims)), values, plain_attributes(variable.attrs))


def shaped(
    name: str, layout: Layout, cells: Array, before: Sequence[str], after: Sequence[str] = ()
) -> Any:
    """Values (*before, cells, *after) in a field's shape; a `DataArray` if the field is labelled.

    `before` and `after` name the other axes.
    """
    count = len(before)
    values = cells.reshape(*cells.shape[:count], *layout.shape, *cells.shape[count + 1 :])
    if not layout.is_labelled:
        return values
    xarray = library("xarray")
    encoded = {
        key: (coordinate.axes, coordinate.values, coordinate.attributes)
        for key, coordinate in layout.coordinates.items()
    }
    try:
        coordinates = xarray.decode_cf(xarray.Dataset(coords=encoded)).coords
    except (ValueError, OverflowError):  # Times in units that xarray cannot decode, such as years.
        coordinates = encoded
    taken = {*layout.axes, *layout.coordinates}
    before, after = ([x + "_" * (x in taken) for x in names] for names in (before, after))
    axes = (*before, *layout.axes, *after)
    return xarray.DataArray(values, coordinates, axes, name, dict(layout.attributes))


def gathered(by_name: Mapping[str, Any]) -> Any:
    """Several outputs' values as users get them: a dict by name, or the only one by itself."""
    return next(iter(by_name.values())) if len(by_name) == 1 else dict(by_name)
