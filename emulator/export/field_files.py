"""Writing fields to NetCDF and VTU files: predictions, draws, and the runs themselves."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from emulator.checks.errors import EmulatorError, listed
from emulator.models.data.encoding import Encoding
from emulator.models.data.runs import Runs
from emulator.models.fields.shaped import Shaped
from emulator.models.regressors.interface import Marginals
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.outputs.fields import meshes, netcdf
from emulator.outputs.fields.layout import Field, Layout
from emulator.storage.files import write_text

ENDINGS = (".nc", ".vtu")
STATISTICS = Marginals._fields[:4]
# Predictions are made for about this many values at a time.
CHUNK_VALUES = 2**22


def write_runs(path: Path, runs: Runs) -> None:
    """Write the runs' fields along an axis `run`, in the order of their table, with `run_id`."""
    with netcdf.writing(path, "run", len(runs)) as file:
        file.add_column("run_id", runs.run_id)
        for name, field in runs.fields.items():
            unit = runs.declared[name].get("unit", field.layout.unit)
            variable = file.add_field(name, field.layout, field.values.dtype, units=unit)
            for k, row in enumerate(field.rows.tolist()):
                if row >= 0:
                    variable[k] = field.values[row].reshape(field.layout.shape)


def write_fields(path: Path, fields: Mapping[str, Field]) -> None:
    """Write one array of each of some fields, by name, in the format that the path ends with."""
    if path.suffix == ".vtu":
        meshes.write_vtu(path, fields)
        return
    with netcdf.writing(path) as file:
        for name, (layout, values) in fields.items():
            file.add_field(name, layout, float)[...] = values


def write_predictions(
    path: Path,
    surrogate: Surrogate,
    X: Array,
    *,
    noise: bool,
    level: float,
    draws: int,
    rng: np.random.Generator,
) -> list[str]:
    """Write the predictions at `Coded` points, and so many joint draws. Returns notes for the user.

    A NetCDF file has every output, along an axis `point`. A VTU file has the fields on a mesh.
    """
    view = Shaped(surrogate)
    drawn = view.sample(X, draws, rng, noise=noise) if draws else {}
    if path.suffix.lower() == ".vtu":
        return _write_meshes(path, view, X, noise, level, drawn)
    size = sum(layout.size for layout in surrogate.layouts.values()) + len(surrogate.outputs)
    step = max(CHUNK_VALUES // size, 1)
    with netcdf.writing(path, "point", len(X)) as file:
        variables = {}
        for start in range(0, len(X), step):
            rows = slice(start, start + step)
            results = view.predict(X[rows], noise=noise, level=level)
            for name in view.outputs:
                layout = _layout_of(surrogate, name, results[name].shape[2:])
                for k, statistic in enumerate(STATISTICS):
                    key = f"{name}_{statistic}"
                    if key not in variables:
                        interval: dict[str, Any] = (
                            {"level": level} if statistic in ("lower", "upper") else {}
                        )
                        variables[key] = file.add_field(key, layout, float, **interval)
                    variables[key][rows] = results[name][:, k].reshape(-1, *layout.shape)
                if draws and not start:
                    values = np.moveaxis(drawn[name], 0, 1).reshape(len(X), draws, *layout.shape)
                    file.add_field(f"{name}_draws", layout, float, draws)[...] = values
        for name, (values, unit) in _input_columns(surrogate.encoding, X).items():
            file.add_column(name, values, unit)
        file.add_column("outside", surrogate.domain.outside(X))
        if surrogate.domain.crashed.any():
            file.add_column("failure", surrogate.domain.crash_probability(X))
    return []


def _layout_of(surrogate: Surrogate, name: str, shape: tuple[int, ...]) -> Layout:
    """A field's layout, or one that stands for a scalar or a series of this shape."""
    if name in surrogate.fields:
        return surrogate.fields[name].layout
    return Layout(shape, (f"{name}_index",) * len(shape), {}, {"units": surrogate.unit_of(name)})


def _input_columns(encoding: Encoding, X: Array) -> dict[str, tuple[Array, str]]:
    """Each input's values as the user writes them, and its unit."""
    columns = {}
    for entry, x in zip(encoding.inputs, X.T, strict=True):
        values = np.array(entry.levels)[x.astype(int)] if entry.levels else x
        columns[entry.name] = values, str((entry.declared or {}).get("unit", ""))
    return columns


def _write_meshes(
    path: Path, view: Shaped, X: Array, noise: bool, level: float, drawn: Mapping[str, Array]
) -> list[str]:
    """Write a VTU file for one point; for several, one for each, and ParaView's list of them."""
    layouts = view.surrogate.layouts
    names = [name for name in view.outputs if name in layouts and layouts[name].mesh]
    if not names:
        raise EmulatorError(f"{path}: this model has no field on a mesh. Write a .nc file instead.")
    paths = [path]
    if len(X) > 1:
        paths = [path.with_stem(f"{path.stem}_{row}") for row in range(1, len(X) + 1)]
    for row, target in enumerate(paths):
        results = view.predict(X[[row]], noise=noise, level=level)
        fields = {}
        for name in names:
            arrays = dict(zip(STATISTICS, results[name][0], strict=False))
            arrays |= {f"draw_{k}": each[row] for k, each in enumerate(drawn.get(name, ()), 1)}
            for key, values in arrays.items():
                fields[f"{name}_{key}"] = Field(layouts[name], values.reshape(layouts[name].shape))
        meshes.write_vtu(target, fields)
    notes = []
    if any(layout.mesh and layout.mesh.moves for layout in layouts.values()):
        notes.append(
            "The nodes move between runs, and are written at their mean positions. To predict"
            " where they lie, add an output that reads `variable: points`."
        )
    if len(X) > 1:
        entries = "".join(
            f'<DataSet timestep="{row}" file={quoteattr(each.name)}/>\n'
            for row, each in enumerate(paths, 1)
        )
        text = f'<VTKFile type="Collection"><Collection>\n{entries}</Collection></VTKFile>\n'
        write_text(path.with_suffix(".pvd"), text)
        notes.append(f"Wrote {paths[0]} to {paths[-1]}, which {path.with_suffix('.pvd')} lists.")
    if others := [name for name in view.outputs if name not in names]:
        notes.append(
            f"Left out, as they are not on the mesh: {listed(others)}. A .nc file has all."
        )
    return notes
