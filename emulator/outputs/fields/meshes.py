"""Mesh files, through meshio: reading the data on a mesh's nodes or elements, and writing VTU."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError, listed, suggestion
from emulator.numerics.arrays import Array
from emulator.outputs.fields.extra import library
from emulator.outputs.fields.layout import (
    Field,
    Layout,
    Mesh,
    NoSuchVariable,
    check_size,
    real_values,
)
from emulator.storage.files import atomic_path

# The name under which the nodes' own positions are read as a field.
POSITIONS = "points"
_XDMF_ENDINGS = (".xdmf", ".xmf")


def is_mesh_file(path: Path) -> bool:
    """Whether meshio knows a file's ending."""
    return path.name.lower().endswith(tuple(library("meshio").extension_to_filetypes))


def read(path: Path, variable: str | None, runs: int) -> Field:
    """The point data or cell data of this name in a mesh file, as `read_field` describes."""
    meshio = library("meshio")
    if path.suffix.lower() in _XDMF_ENDINGS and b'CollectionType="Temporal"' in path.read_bytes():
        return _read_time_series(path, variable)
    # meshio prints why it failed, and then exits.
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        mesh = meshio.read(path)
    return field_on(mesh, variable)


def _read_time_series(path: Path, variable: str | None) -> Field:
    """The steps of an XDMF time series as one field, whose second axis is the step."""
    meshio = library("meshio")
    with meshio.xdmf.TimeSeriesReader(path) as reader:
        points, cells = reader.read_points_cells()
        steps: list[Field] = []
        for step in range(reader.num_steps):
            _, point_data, cell_data = reader.read_data(step)
            steps.append(field_on(meshio.Mesh(points, cells, point_data, cell_data), variable))
            check_size((reader.num_steps, steps[0].layout.size))
    values = np.stack([step.values for step in steps], axis=1)
    first = steps[0].layout
    axes = (first.axes[0], "step", *first.axes[1:])
    return Field(Layout(values.shape, axes, mesh=first.mesh), values)


def data_names(mesh: Any) -> list[str]:
    """The names of the point data and the cell data of a `meshio.Mesh`."""
    return list(dict.fromkeys([*mesh.point_data, *mesh.cell_data]))


def field_on(mesh: Any, variable: str | None) -> Field:
    """The named data of a `meshio.Mesh`, or its only data. Point data come before cell data."""
    names = data_names(mesh)
    if variable is None and len(names) != 1:
        raise NoSuchVariable(f"give `variable`, one of {listed([*names, POSITIONS])}")
    name = variable or names[0]
    if name not in (*names, POSITIONS):
        hint = suggestion(name, [*names, POSITIONS]).rstrip(".")
        raise NoSuchVariable(f"it has no point data or cell data '{name}'. {hint}")
    if any(block.type.startswith("polyhedron") for block in mesh.cells):
        raise EmulatorError("it has general polyhedra. Split them into tetrahedra")
    on_nodes = name in mesh.point_data or name not in mesh.cell_data
    if on_nodes:
        values = real_values(mesh.point_data.get(name, mesh.points))
    else:
        values = real_values(np.concatenate(mesh.cell_data[name]))
    if values.shape[1:] == (1,):
        values = values[:, 0]
    check_size(values.shape)
    elements = tuple((block.type, np.asarray(block.data)) for block in mesh.cells)
    components = ["component", *(f"component_{k}" for k in range(2, values.ndim))]
    axes = ("node" if on_nodes else "element", *components)[: values.ndim]
    geometry = Mesh(np.asarray(mesh.points, float), elements, on_nodes)
    return Field(Layout(values.shape, axes, mesh=geometry), values)


def write_vtu(path: Path, fields: Mapping[str, Field]) -> None:
    """Write fields that lie on one mesh, by name. A field's further axes become its components."""
    meshio = library("meshio")
    mesh = next(iter(fields.values())).layout.mesh
    assert mesh is not None
    point_data: dict[str, Array] = {}
    cell_data = {}
    block_ends = np.cumsum([len(nodes) for _, nodes in mesh.elements])[:-1]
    for name, (layout, values) in fields.items():
        if layout.mesh is None or not layout.mesh.is_joined_like(mesh):
            raise EmulatorError(
                f"{path}: {name} is on another mesh. Write it to a file of its own."
            )
        if values.ndim > 2:
            values = values.reshape(len(values), -1)
        # meshio writes a name into the XML as it stands.
        safe = name.translate(str.maketrans('<>&"', "____"))
        if layout.mesh.on_nodes:
            point_data[safe] = values
        else:
            cell_data[safe] = np.split(values, block_ends)
    points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.points.shape[1])))
    with atomic_path(path) as draft:
        meshio.Mesh(points, list(mesh.elements), point_data, cell_data).write(draft, "vtu")
