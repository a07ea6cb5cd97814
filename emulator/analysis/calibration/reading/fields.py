"""Measurements of a field, at points or on its grid, as rows that each name one of its cells."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, counted, listed
from emulator.models.regressors.field import FieldModel
from emulator.numerics.arrays import Array
from emulator.outputs.fields.labelled import field_of, is_instance
from emulator.outputs.fields.layout import Field, Layout, NoSuchVariable
from emulator.outputs.fields.reading import is_field_file, read_field
from emulator.outputs.spec import OutputSpec
from emulator.tables.layout import fold_name
from emulator.tables.table import Column, TextTable

# A point is off a mesh if no value lies within this many times the spacing of the nearest ones.
MOST_SPACINGS = 1.5


def is_gridded(given: Any, fields: Collection[str]) -> bool:
    """Whether observations are whole arrays: a field's file, xarray's, or arrays by name."""
    if isinstance(given, str | os.PathLike):
        return is_field_file(Path(given))
    if is_instance(given, "xarray", "DataArray") or is_instance(given, "xarray", "Dataset"):
        return True
    return (
        isinstance(given, Mapping)
        and bool(given)
        and all(str(name).removesuffix("_sd") in fields for name in given)
        and any(np.ndim(values) > 0 for values in given.values())
    )


def gridded_table(given: Any, fields: Mapping[str, FieldModel]) -> TextTable:
    """A row for each cell that has a measurement, from arrays `NAME` and any `NAME_sd`."""
    source = str(given) if isinstance(given, str | os.PathLike) else "The observations"
    outputs: list[str] = []
    numbers = [np.empty((2, 0))]
    warnings = []
    for name, model in fields.items():
        try:
            value, sd = (
                _array_in(given, key, model.layout, len(fields)) for key in (name, f"{name}_sd")
            )
        except EmulatorError as error:
            raise EmulatorError(f"{source}, {name}: {str(error).rstrip('.')}.") from None
        if value is None:
            continue
        is_masked = np.isnan(model.expansion.centre)
        if unused := int((np.isfinite(value) & is_masked).sum()):
            warnings.append(
                f"{counted(unused, 'measurement')} of {name} in masked cells went unused."
            )
        cells = np.flatnonzero(np.isfinite(value) & ~is_masked)
        if len(cells) > limits.MEASURED_CELLS:
            raise EmulatorError(
                f"{source}: it measures {len(cells):,} cells of {name}, and the limit is"
                f" {limits.MEASURED_CELLS:,}. Mask all but a sample, far enough apart that their"
                " errors are independent."
            )
        outputs += [OutputSpec.element_name(name, cell) for cell in cells.tolist()]
        numbers.append(np.array([value[cells], np.nan * value[cells] if sd is None else sd[cells]]))
    if not outputs:
        wanted = f"Name its variable as the field is named: {listed(fields)}"
        raise EmulatorError(
            f"{source}: it measures no cell. {wanted if fields else 'The model has no field'}."
        )
    lines = range(1, len(outputs) + 1)
    columns = [Column(source, "output", outputs, lines, ".")]
    for key, values in zip(("value", "sd"), np.hstack(numbers), strict=True):
        if np.isfinite(values).any():
            cells_text = [repr(x) if np.isfinite(x) else "" for x in values.tolist()]
            columns.append(Column(source, key, cells_text, lines, "."))
    return TextTable(source, columns, warnings=tuple(warnings))


def _array_in(given: Any, key: str, layout: Layout, field_count: int) -> Array | None:
    """The values (cells,) under a name, or None. A lone array stands for the only field."""
    may_be_unnamed = field_count == 1 and not key.endswith("_sd")
    field: Field | None = None
    if isinstance(given, str | os.PathLike):
        for variable in (key, None) if may_be_unnamed else (key,):
            try:
                field = read_field(Path(given), variable)
                break
            except NoSuchVariable:
                continue
    elif is_instance(given, "xarray", "DataArray"):
        field = field_of(given) if given.name == key or may_be_unnamed else None
    elif key in given:
        field = field_of(given[key])
    if field is None:
        return None
    if not field.layout.shape and key.endswith("_sd"):
        return np.full(layout.size, float(field.values))
    is_bare = not (field.layout.is_labelled or field.layout.mesh)
    if difference := field.layout.difference_from(
        Layout.of_array(layout.shape) if is_bare else layout
    ):
        raise EmulatorError(f"it is not on the runs' grid: {difference}. Interpolate it to that")
    return np.asarray(field.values, dtype=float).ravel()


def with_cells_named(
    table: TextTable, fields: Mapping[str, FieldModel], inputs: Collection[str]
) -> TextTable:
    """A table in which each measurement of a field at a point names the nearest cell instead.

    The points are in columns named after the field's coordinates. The field is named in a column
    `output`; or it heads the column of its values, and the table is then rewritten in that form.
    """
    by_name = {fold_name(name): name for name in fields}
    table = _in_long_form(table, by_name)
    if not table.matching("output"):
        return table
    output = table.column("output")
    names = list(output.text)
    used: list[Column] = []
    warnings = []
    for folded, name in by_name.items():
        rows = np.flatnonzero([fold_name(text) == folded for text in output.text])
        if not len(rows):
            continue
        locator = _Locator(table, rows, name, fields[name])
        cells = locator.cells()
        used += locator.columns
        warnings += locator.warnings
        for row, cell in zip(rows.tolist(), cells.tolist(), strict=True):
            names[row] = OutputSpec.element_name(name, cell)
    if not used:
        return table
    kept = [c for c in table.columns if c is not output and (c not in used or c.name in inputs)]
    columns = [replace(output, cells=names), *kept]
    return replace(table, columns=columns, warnings=(*table.warnings, *warnings))


def _in_long_form(table: TextTable, fields: Mapping[str, str]) -> TextTable:
    """A table with a column named after a field as one with `output` and `value`; others as is."""
    headed = [column for column in table.columns if fold_name(column.name) in fields]
    if not headed:
        return table
    first = headed[0]
    if len(headed) > 1 or table.matching("output"):
        raise EmulatorError(
            f"{table.source}: for more than one output beside {first.name}, give a row for each"
            " measurement, with the columns output and value."
        )
    roles = {
        fold_name(f"{first.name}_{role}"): role for role in ("sd", "variance", "lower", "upper")
    }
    roles[fold_name(first.name)] = "value"
    columns = [replace(c, name=roles.get(fold_name(c.name), c.name)) for c in table.columns]
    output = Column(table.source, "output", [first.name] * len(first.cells), first.lines, ".")
    return replace(table, columns=[output, *columns])


class _Locator:
    """Finds the cells of a field that are nearest to the points in some rows of a table."""

    def __init__(self, table: TextTable, rows: Array, name: str, model: FieldModel) -> None:
        self._table = table
        self._rows = rows
        self._name = name
        self._model = model
        self.columns: list[Column] = []
        self.warnings: list[str] = []

    def cells(self) -> Array:
        """The number of each row's cell. A point that is off the field, or masked, is an error."""
        layout = self._model.layout
        positions: dict[str, Array] = {}
        axes, places = layout.scattered_places()
        if places and (layout.mesh or all(map(self._table.matching, places))):
            lengths = [layout.shape[layout.axes.index(axis)] for axis in axes]
            positions = dict(
                zip(axes, np.unravel_index(self._nearest(places), lengths), strict=True)
            )
        for axis, length in zip(layout.axes, layout.shape, strict=True):
            if axis not in positions:
                positions[axis] = self._along(axis, length) if length > 1 else 0 * self._rows
        cells = np.ravel_multi_index([positions[axis] for axis in layout.axes], layout.shape)
        self._refuse(np.isnan(self._model.expansion.centre[cells]), "its nearest cell is masked")
        return np.asarray(cells)

    def _column(self, name: str) -> Column:
        if not self._table.matching(name):
            raise EmulatorError(
                f"{self._table.source}: it needs a column '{name}', to say where {self._name} was"
                " measured."
            )
        column = self._table.column(name)
        self.columns.append(column)
        lines = [column.lines[row] for row in self._rows]
        return replace(column, cells=[column.cells[row] for row in self._rows], lines=lines)

    def _refuse(self, is_wrong: Array, why: str) -> None:
        if is_wrong.any():
            line = self._table.columns[0].lines[self._rows[is_wrong.argmax()]]
            raise EmulatorError(f"{self._table.source}, row {line}: {why}. Move it, or remove it.")

    def _along(self, axis: str, length: int) -> Array:
        """The nearest position along one axis, by its coordinate, or by index if it has none."""
        coordinate = self._model.layout.coordinates.get(axis)
        ticks = np.arange(length) if coordinate is None else coordinate.values
        if ticks.dtype.kind == "U":
            matches = np.array(self._column(axis).text)[:, None] == ticks
            self._refuse(~matches.any(axis=1), f"{self._name} has no such {axis}")
            return matches.argmax(axis=1)
        x = self._column(axis).finite_numbers()
        order = np.argsort(ticks)
        ticks = ticks[order].astype(float)
        low, high = 1.5 * ticks[[0, -1]] - 0.5 * ticks[[1, -2]]
        if coordinate and "degree" in str(coordinate.attributes.get("units")) and high - low > 181:
            x = (x - low) % 360 + low
        span = f"{axis} from {ticks[0]:g} to {ticks[-1]:g}"
        self._refuse((x < low) | (x > high), f"it lies outside {self._name}, which has {span}")
        nearest = np.searchsorted(ticks[:-1] / 2 + ticks[1:] / 2, x)
        self._note_move(np.abs(ticks[nearest] - x).max(), high - low, f" in {axis}")
        return order[nearest]

    def _nearest(self, places: Mapping[str, Array]) -> Array:
        """The nearest of some scattered places, which are given by each of their coordinates."""
        from scipy.spatial import KDTree

        known = np.column_stack(list(places.values()))
        usable = np.flatnonzero(np.isfinite(known).all(axis=1))
        tree = KDTree(known[usable])
        points = np.column_stack([self._column(name).finite_numbers() for name in places])
        distance, nearest = tree.query(points)
        spacing = tree.query(tree.data[nearest], [min(2 * len(places) + 1, len(usable))])[0][:, 0]
        self._refuse(distance > MOST_SPACINGS * spacing, f"it lies off the mesh of {self._name}")
        self._note_move(distance.max(), np.ptp(tree.data, axis=0).max(), "")
        return usable[nearest]

    def _note_move(self, distance: float, span: float, along: str) -> None:
        if distance > 1e-5 * span:
            self.warnings.append(
                f"Each measurement of {self._name} is compared with its nearest cell, which is up"
                f" to {distance:.2g} away{along}. Allow for that in its error."
            )
