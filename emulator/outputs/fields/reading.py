"""Reading a field from a file: NetCDF, HDF5, NumPy, or a mesh."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from emulator.checks.errors import EmulatorError, listed, suggestion
from emulator.numerics.arrays import Array
from emulator.outputs.fields import meshes, netcdf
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

# From a file, a variable's name and the number of runs that the file may hold, to the field.
FieldReader = Callable[[Path, str | None, int], Field]

_NETCDF_ENDINGS = (".nc", ".nc4", ".cdf", ".netcdf")
_HDF5_ENDINGS = (".h5", ".hdf5", ".hdf", ".he5")
_MESH_ENDINGS = (".vtu", ".vtk", ".xdmf", ".xmf", ".msh", ".med", ".e", ".exo")
_HDF5_SIGNATURE = b"\x89HDF"


def read_field(path: Path, variable: str | None, runs: int = 1) -> Field:
    """Read one variable of a file, of which there need be no name if there is no other.

    `runs` is how many runs the file may hold, which only the limit on its size allows for. An
    `EmulatorError` gives the cause as a clause with no full stop, and does not name the file.
    """
    try:
        with path.open("rb") as file:
            start = file.read(8)
    except OSError as error:
        raise EmulatorError(f"cannot open it ({error.strerror})") from None
    if not start:
        raise EmulatorError("the file is empty")
    read = _reader_for(path, start)
    try:
        return read(path, variable, runs)
    except (EmulatorError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        # Each library has errors of its own for a bad file, and meshio even exits.
        detail = getattr(error, "strerror", None) or " ".join(str(error).split())[:100]
        cause = f" ({detail})" if detail and not isinstance(error, SystemExit) else ""
        raise EmulatorError(f"the file is cut short or damaged{cause}") from None


def is_field_file(path: Path) -> bool:
    """Whether a file's ending is that of an array or a mesh, and not of a table."""
    return path.suffix.lower() in (".npy", ".npz", *_NETCDF_ENDINGS, *_HDF5_ENDINGS, *_MESH_ENDINGS)


def _reader_for(path: Path, start: bytes) -> FieldReader:
    """The reader for a file, by its ending or else by its first bytes."""
    ending = path.suffix.lower()
    if ending == ".npy":
        return _read_npy
    if ending == ".npz":
        return _read_npz
    if ending in _NETCDF_ENDINGS:
        return netcdf.read
    if ending in _HDF5_ENDINGS:
        return _read_hdf5
    if meshes.is_mesh_file(path):
        return meshes.read
    if start.startswith(b"CDF"):
        return netcdf.read
    if start.startswith(_HDF5_SIGNATURE):
        return _read_hdf5
    raise EmulatorError(
        "it is not NetCDF, HDF5, .npy, .npz or a mesh that meshio reads. Convert it to one of those"
    )


def _array_in(file: IO[bytes], runs: int) -> Field:
    """The array in an open .npy file, whose size is checked before it is read."""
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    if is_first_version:
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    check_size(shape, runs)
    real_values(np.empty(0, dtype))
    file.seek(0)
    return Field(Layout.of_array(shape), real_values(np.lib.format.read_array(file)))


def _read_npy(path: Path, variable: str | None, runs: int) -> Field:
    if variable:
        raise NoSuchVariable("a .npy file holds one array with no name. Leave `variable` out")
    with path.open("rb") as file:
        return _array_in(file, runs)


def _read_npz(path: Path, variable: str | None, runs: int) -> Field:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        name = _chosen(variable, archive.files)
        with archive.zip.open(f"{name}.npy") as member:
            return _array_in(member, runs)


def _chosen(variable: str | None, names: list[str]) -> str:
    """The array that is asked for among a file's, or the only one."""
    if variable is None and len(names) == 1:
        return names[0]
    if variable is None:
        raise NoSuchVariable(f"give `variable`, one of {listed(names)}")
    if variable not in names:
        hint = suggestion(variable, names).rstrip(".")
        raise NoSuchVariable(f"it has no variable '{variable}'. {hint}")
    return variable


def _read_hdf5(path: Path, variable: str | None, runs: int) -> Field:
    """A dataset by its path, with its dimension scales as coordinates."""
    h5py = library("h5py")
    with h5py.File(path, "r") as file:
        if "_NCProperties" in file.attrs:
            return netcdf.read(path, variable, runs)
        name = variable and variable.strip("/")
        if not (name and isinstance(file.get(name), h5py.Dataset)):
            paths: list[str] = []
            file.visit(paths.append)
            name = _chosen(name, [each for each in paths if isinstance(file[each], h5py.Dataset)])
        dataset = file[name]
        check_size(dataset.shape, runs)
        attributes = {key: dataset.attrs[key] for key in dataset.attrs if key[:9] != "DIMENSION"}
        layout = replace(_hdf5_layout(dataset), attributes=plain_attributes(attributes))
        return Field(layout, _unpacked(dataset[()], attributes))


def _hdf5_layout(dataset: Any) -> Layout:
    """A dataset's shape, with the name and values of any scale that is attached to an axis."""
    axes = list(Layout.of_array(dataset.shape).axes)
    coordinates = {}
    for k, dimension in enumerate(dataset.dims):
        if len(dimension) and dimension[0].shape == (dataset.shape[k],):
            scale = dimension[0]
            axes[k] = scale.name.rpartition("/")[2]
            units = plain_attributes({"units": scale.attrs.get("units")})
            coordinates[axes[k]] = Coordinate((axes[k],), real_values(scale[()]), units)
    return Layout(dataset.shape, tuple(axes), coordinates, is_labelled=bool(coordinates))


def _unpacked(stored: Array, attributes: dict[str, Any]) -> Array:
    """Stored values as the CF conventions read them: masked first, and then scaled."""
    values = real_values(stored)
    is_missing = np.zeros(values.shape, dtype=bool)
    for key in ("_FillValue", "missing_value"):
        is_missing |= np.isin(values, np.asarray(attributes.get(key, ()), values.dtype))
    low, high = attributes.get("valid_range", (-np.inf, np.inf))
    is_missing |= values < attributes.get("valid_min", low)
    is_missing |= values > attributes.get("valid_max", high)
    scaled = values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    return np.where(is_missing, np.nan, scaled)
