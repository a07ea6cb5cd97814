"""Reading measurements, controls and parameters from users' files and tables."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from emulator.analysis.calibration.observations import SDS_TO_BOUND, Observations
from emulator.analysis.calibration.reading.covariance import read_covariance
from emulator.analysis.calibration.reading.fields import gridded_table, is_gridded, with_cells_named
from emulator.analysis.calibration.reading.layouts import Group, OutputNames, by_output, find_groups
from emulator.checks import limits
from emulator.checks.errors import EmulatorError, listed
from emulator.design.marginals import level_text
from emulator.models.data import frames
from emulator.models.data.encoding import read_column
from emulator.models.data.from_tables import read_input
from emulator.models.derived.ingredients import focused
from emulator.models.regressors.field import FieldModel
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
from emulator.tables.layout import fold_name
from emulator.tables.reading import read_table
from emulator.tables.table import Column, TextTable

# Each input's keys, as in the study file, by name.
Declared = Mapping[str, Mapping[str, Any]]
# A value on one of its bounds has an sd on that side of this share of their distance apart.
LEAST_SD_SHARE = 1e-6


class Question(Protocol):
    """The keys of a `calibration` section that say what was measured."""

    observations: Any
    parameters: list[str]
    noise: Any
    covariance: Any


class Measured(NamedTuple):
    """Observations, with the names of their `outputs` and `controls` in order of position."""

    observations: Observations
    outputs: list[str]
    controls: list[str]


def measures_fields(question: Question, inputs: Declared, names: OutputNames) -> bool:
    """Whether any measurement is of a field, and so cannot be placed until there are runs."""
    fields = OutputSpec.fields_among(names.outputs)
    if is_gridded(question.observations, fields):
        _refuse_controls(question, inputs)
        return True
    if not fields:
        return False
    table = _as_table(question.observations, [*inputs, *names.spellings, "output", "value"])
    named = [*table.names, *(text for column in table.matching("output") for text in column.text)]
    return not set(map(fold_name, fields)).isdisjoint(map(fold_name, named))


def _refuse_controls(question: Question, inputs: Declared) -> None:
    """Refuse gridded measurements unless every input is a parameter."""
    if controls := [name for name in inputs if name not in question.parameters]:
        raise EmulatorError(
            f"Measurements on a grid do not say what {listed(controls)} was. List it among the"
            " `parameters`, or give a table with a row for each measurement."
        )


def _measurements_table(
    question: Question, inputs: Declared, names: OutputNames, fields: Mapping[str, FieldModel]
) -> TextTable:
    """The observations as a table, in which any measurement of a field names its cell."""
    if is_gridded(question.observations, fields):
        _refuse_controls(question, inputs)
        return gridded_table(question.observations, fields)
    table = _as_table(question.observations, [*inputs, *names.spellings, "output", "value"])
    return with_cells_named(table, fields, inputs) if fields else table


def read_measurements(
    question: Question,
    inputs: Declared,
    names: OutputNames,
    fields: Mapping[str, FieldModel] | None = None,
) -> Measured:
    """Read and check a question's measurements and all their errors.

    This needs no emulator, but for the `fields` of one if they are measured.
    """
    table = _measurements_table(question, inputs, names, fields or {})
    controls = [name for name in inputs if name not in question.parameters]
    control_columns = [table.column(name) for name in controls]
    groups, warnings = find_groups(table, control_columns, inputs, names)
    parts = [_read_group(group, warnings) for group in groups]
    numbers = np.hstack([np.empty((3, 0)), *parts])
    rows = np.concatenate([np.empty(0, dtype=int), *(group.rows for group in groups)])
    order = np.argsort(rows, kind="stable")
    order = order[np.isfinite(numbers[0, order])]
    if not len(order):
        raise EmulatorError(
            f"{table.source}: it holds no output. Name its columns {listed(names.outputs, 5)}; or"
            " give a row for each measurement, with the columns output and value."
        )
    rows = rows[order]
    value, below, above = numbers[:, order]
    of_measurement = np.concatenate([group.outputs for group in groups])[order]
    outputs, column = np.unique(of_measurement, return_inverse=True)
    points = read_controls([_rows_of(each, rows) for each in control_columns], controls, inputs)
    observations = Observations(points.reshape(len(rows), -1), column, value, below, above)
    if len(observations.settings) > limits.OBSERVED_SETTINGS:
        raise EmulatorError(
            f"{table.source}: it is at {len(observations.settings):,} settings of the controls, and"
            f" the limit is {limits.OBSERVED_SETTINGS:,}. Average or thin them."
        )
    if question.covariance is not None:
        sd, correlation = read_covariance(
            question.covariance, of_measurement.tolist(), observations.sd
        )
        observations = replace(observations, sd_below=sd, sd_above=sd, correlation=correlation)
    observations = _with_noise(observations, outputs.tolist(), question.noise, names, warnings)
    is_stated = np.isfinite(observations.sd)
    is_gap = ~is_stated & np.isin(column, column[is_stated])
    if is_gap.any():
        k = is_gap.argmax()
        raise EmulatorError(
            f"{table.source}, row {table.columns[0].lines[rows[k]]}: this measurement of"
            f" {of_measurement[k]} has no error, though others have. Give it one, or give `noise`."
        )
    observations = replace(observations, warnings=(*table.warnings, *warnings))
    return Measured(observations, outputs.tolist(), controls)


def read_observations(surrogate: Surrogate, question: Question) -> tuple[Surrogate, Observations]:
    """An emulator with an output for all that was measured, and the measurements in its terms."""
    # This imports the fitting code, which checking a study does not need.
    from emulator.analysis.calibration.derived import (
        with_outputs_for,
        with_resting_outputs_refitted,
    )

    names = OutputNames(surrogate.names)
    inputs = declared_inputs(surrogate)
    observations, outputs, controls = read_measurements(question, inputs, names, surrogate.fields)
    if surrogate.fields:
        surrogate = focused(replace(surrogate, flat=False), outputs)
    surrogate = with_outputs_for(surrogate, [x for x in surrogate.derived.formulas if x in outputs])
    surrogate = with_resting_outputs_refitted(surrogate, outputs)
    position = {name: k for k, name in enumerate(surrogate.outputs)}
    column = np.array([position[name] for name in outputs])[observations.column]
    warnings = [
        f"The measurements of {block.name} were not used, as it has no emulator."
        for block in surrogate.blocks
        if block.failed and np.isin(block.columns, column).any()
    ]
    if surrogate.unfitted[column].all():
        raise EmulatorError(f"No output that was measured has an emulator: {listed(outputs, 5)}.")
    placed = replace(
        observations,
        controls=with_placeholders(surrogate, controls, observations.controls),
        column=column,
        warnings=(*observations.warnings, *warnings),
    )
    return surrogate, placed.take(~surrogate.unfitted[column])


def declared_inputs(surrogate: Surrogate) -> Declared:
    """An emulator's inputs, with the keys that say how to read their values."""
    return {
        entry.name: {"levels": list(entry.levels)}
        if entry.levels
        else {"scale": "log" if entry.log else "linear"}
        for entry in surrogate.encoding.inputs
    }


def read_controls(columns: Sequence[Column], names: Sequence[str], inputs: Declared) -> Array:
    """The `Coded` values (rows, controls) in the named controls' columns."""
    # With no `type`, a control may lie between the whole values of an integer input.
    values = [
        read_input(column, dict(inputs[name], type=None))
        for column, name in zip(columns, names, strict=True)
    ]
    return np.array(values).T


def read_settings(path: Path, controls: Sequence[str], inputs: Declared) -> Array:
    """The `Coded` values (rows, controls) in a table of the controls at which to predict."""
    if not controls:
        raise EmulatorError("predict: every input is a parameter, so write `predict: true`.")
    table = read_table(path, controls)
    return read_controls([table.column(name) for name in controls], controls, inputs)


def with_placeholders(surrogate: Surrogate, names: Sequence[str], values: Array) -> Array:
    """`Coded` points with some inputs' values (rows, names), and the first run's for the others."""
    points = np.tile(surrogate.X[0], (len(values), 1))
    points[:, [surrogate.inputs.index(name) for name in names]] = values
    return points


def read_inputs(surrogate: Surrogate, table: Any, names: Sequence[str]) -> Array:
    """`Coded` points with the inputs in `names` read from a Python user's table.

    A bare array's columns are taken to be those inputs, in order.
    """
    given = np.empty((0, 0)) if table is None else table
    frame = frames.as_frame(given, f"The table of {', '.join(names)}")
    if frame.names and not frame.flat:
        columns = [frame.columns[frame.position(name, "The table")] for name in names]
    elif len(frame.columns) == len(names):
        columns = frame.columns
    else:
        raise EmulatorError(f"Give a column for each of {', '.join(names)}.")
    entries = [surrogate.encoding.inputs[surrogate.inputs.index(name)] for name in names]
    values = [
        read_column(column, entry.name, entry.levels, entry.log)
        for column, entry in zip(columns, entries, strict=True)
    ]
    return with_placeholders(surrogate, names, np.column_stack(values))


def _as_table(given: Any, expected: Collection[str]) -> TextTable:
    """A file, a data frame or a dict as a table of text. An index of words is its first column."""
    if isinstance(given, str | os.PathLike):
        return read_table(Path(given), expected)
    source = "The observations"
    frame = frames.as_frame(given, "The table of observations")
    named = list(zip(frame.names or (), frame.columns, strict=bool(frame.names)))
    if not named:
        raise EmulatorError(f"{source} need named columns. Pass a file, a data frame or a dict.")
    if hasattr(given, "columns") and hasattr(given, "index"):
        index = np.asarray(given.index)
        index_name = str(given.index.name or "")
        if (frames.is_text(index) or index_name) and index_name not in (frame.names or ()):
            named.insert(0, (index_name, index))
    lines = range(1, len(frame.columns[0]) + 1)
    columns = [
        Column(source, name, [_cell_text(value) for value in values.tolist()], lines, ".")
        for name, values in named
    ]
    return TextTable(source, columns)


def _cell_text(value: Any) -> str:
    """An entry of a Python user's table as text, from which a number is read back exactly."""
    return "" if frames.is_missing(value) else level_text(value)


def _rows_of(column: Column, rows: Array) -> Column:
    """A column cut down to some rows, whose errors still name the file's lines."""
    cells = [column.cells[row] for row in rows]
    return replace(column, cells=cells, lines=[column.lines[row] for row in rows])


def _read_group(group: Group, warnings: list[str]) -> Array:
    """A group's values, and their errors' sds below and above: (3, rows), with NaN for gaps."""
    given = group.numbers
    read = {role: numbers.read() for role, numbers in given.items()}
    gaps = np.full(len(group.rows), np.nan)
    value, sd, variance, lower, upper = (
        read.get(role, gaps) for role in ("value", "sd", "variance", "lower", "upper")
    )
    for role in given.keys() & {"sd", "variance"}:
        given[role].refuse((read[role] <= 0) & ~np.isnan(value), f"the {role} must be above zero.")
    if "variance" in given:
        root = np.sqrt(np.abs(variance))
        given["variance"].refuse(
            np.abs(sd - root) > 0.02 * root, "it is not the square of the sd. Give one of them."
        )
        sd = np.where(np.isnan(sd), root, sd)
    for role, other in (("lower", upper), ("upper", lower)):
        if role in given:
            given[role].refuse(
                np.isnan(other) & ~np.isnan(read[role]), "a bound needs both lower and upper."
            )
            given[role].refuse(lower >= upper, "the lower bound must be below the upper.")
    if "value" in given:
        given["value"].refuse((value < lower) | (value > upper), "it lies outside its own bounds.")
    if (np.isfinite(sd) & np.isfinite(lower)).any():
        name = given["lower"].column.name
        warnings.append(f"The bounds under '{name}' were not used where there is also an sd.")
    value = np.where(np.isnan(value), lower / 2 + upper / 2, value)
    sides = np.maximum([value - lower, upper - value], LEAST_SD_SHARE * (upper - lower))
    return np.vstack([value, np.where(np.isnan(sd), sides / SDS_TO_BOUND, sd)])


def _with_noise(
    observations: Observations,
    outputs: Sequence[str],
    noise: Any,
    names: OutputNames,
    warnings: list[str],
) -> Observations:
    """The observations with the option `noise` as the sd of those that have no error yet."""
    stated = by_output(noise, outputs, names, "noise")
    sds = np.array([np.nan if sd in (None, "auto") else sd for sd in stated])
    sd = sds[observations.column]
    is_filled = np.isnan(observations.sd) & np.isfinite(sd)
    is_idle = np.isfinite(sds) & ~np.isin(np.arange(len(sds)), observations.column[is_filled])
    if is_idle.any() and (isinstance(noise, Mapping) or not is_filled.any()):
        idle = listed((outputs[k] for k in np.flatnonzero(is_idle).tolist()), 5)
        warnings.append(
            f"`noise` was not used for {idle}, whose measurements have their own errors."
        )
    return replace(
        observations,
        sd_below=np.where(is_filled, sd, observations.sd_below),
        sd_above=np.where(is_filled, sd, observations.sd_above),
    )
