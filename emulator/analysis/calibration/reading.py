"""Reading measurements, controls and parameters from users' files and tables."""

from __future__ import annotations

import difflib
import numbers
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emulator.analysis.calibration.observations import Observations
from emulator.checks import limits
from emulator.checks.errors import EmulatorError, listed, suggestion
from emulator.checks.spelling import spelt_as
from emulator.models.data import frames
from emulator.models.data.encoding import read_column
from emulator.models.data.from_tables import read_input
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.tables.layout import fold_name
from emulator.tables.reading import read_table
from emulator.tables.table import TextTable


def read_observations(
    surrogate: Surrogate, table: Any, parameters: Collection[str], noise: Any
) -> Observations:
    """The measurements in a file, a data frame or a dict of columns.

    Parameters
    ----------
    table
        It has a column for each control, and for each output that was measured.
    parameters
        The inputs to calibrate. All the others are controls.
    noise
        The error sd: "auto" or a number, or either by output.
    """
    warnings: list[str] = []
    if isinstance(table, str | os.PathLike):
        file = read_table(Path(table), [*surrogate.inputs, *surrogate.outputs])
        warnings += file.warnings
        frame = _read_frame(surrogate, file, parameters)
    else:
        frame = frames.as_frame(table, "The table of observations")
    controls = read_inputs(surrogate, frame, [k for k in surrogate.inputs if k not in parameters])
    column_of = _output_columns(surrogate, frame.names or ())
    values = np.full((len(controls), len(surrogate.outputs)), np.nan)
    for name, column in column_of.items():
        cells = frame.columns[frame.position(column, "The table")]
        values[:, surrogate.outputs.index(name)] = frames.numbers(cells, f"Column '{column}'")
    settings = len(np.unique(controls, axis=0))
    if settings > limits.OBSERVED_SETTINGS:
        raise EmulatorError(
            f"The observations are at {settings:,} settings of the controls, and the limit is "
            f"{limits.OBSERVED_SETTINGS:,}. Average or thin them."
        )
    if not np.isfinite(values[:, ~surrogate.unfitted]).any():
        raise EmulatorError(
            f"The observations hold no output. Name their columns {listed(surrogate.outputs, 5)}."
        )
    sd = np.broadcast_to(_error_sds(surrogate, noise), values.shape)
    warnings += _misspelt_column_warnings(surrogate, frame.names or (), column_of.values())
    warnings += [
        f"The measurements of {block.name} were not used, as it has no emulator."
        for block in surrogate.blocks
        if block.failed and block.name in column_of
    ]
    return Observations(controls, values, sd, tuple(warnings))


def read_inputs(surrogate: Surrogate, frame: frames.Frame, names: Collection[str]) -> Array:
    """`Coded` points (rows, inputs) with the inputs in `names` read from a table's columns.

    The other inputs take the first training run's values, as placeholders.
    """
    points = np.tile(surrogate.X[0], (len(frame.columns[0]), 1))
    for k, entry in enumerate(surrogate.encoding.inputs):
        if entry.name in names:
            cells = frame.columns[frame.position(entry.name, "The table")]
            points[:, k] = read_column(cells, entry.name, entry.levels, entry.log)
    return points


def named_frame(table: Any, names: Sequence[str]) -> frames.Frame:
    """A user's table with named columns. A bare array's are taken to be `names`, in order."""
    given = np.empty((0, 0)) if table is None else table
    frame = frames.as_frame(given, f"The table of {', '.join(names)}")
    if frame.names and not frame.flat:
        return frame
    if len(frame.columns) != len(names):
        raise EmulatorError(f"Give a column for each of {', '.join(names)}.")
    return frames.as_frame(dict(zip(names, frame.columns, strict=True)), "The table")


def _read_frame(surrogate: Surrogate, file: TextTable, parameters: Collection[str]) -> frames.Frame:
    """The columns of a file of observations. They are parsed here, so errors can name its lines."""
    columns: dict[str, Any] = {column.name: column.cells for column in file.columns}
    for entry in surrogate.encoding.inputs:
        if entry.name not in parameters:
            column = file.column(entry.name)
            # With no `type`, a control may lie between the whole values of an integer input.
            values = read_input(column, dict(entry.declared or {}, type=None))
            columns[column.name] = column.text if entry.levels else values
    for name in _output_columns(surrogate, file.names).values():
        columns[name] = file.column(name).numbers()
    return frames.as_frame(columns, file.source)


def _output_columns(surrogate: Surrogate, header: Sequence[str]) -> dict[str, str]:
    """By measured output, the name of its column: exact, or else but for case and padding."""
    taken = (*surrogate.inputs, *surrogate.outputs)
    by_folded = {fold_name(name): name for name in header if name not in taken}
    columns = {}
    for output in surrogate.outputs:
        if output in header:
            columns[output] = output
        elif fold_name(output) in by_folded:
            columns[output] = by_folded[fold_name(output)]
    return columns


def _misspelt_column_warnings(
    surrogate: Surrogate, header: Sequence[str], used: Collection[str]
) -> list[str]:
    """Sentences on up to five unused columns whose names are close to an output's."""
    taken = {fold_name(name) for name in (*surrogate.inputs, *used)}
    return [
        f"The observations' column '{name}' was not used. {suggestion(name, surrogate.outputs)}"
        for name in header
        if fold_name(name) not in taken
        and difflib.get_close_matches(name, surrogate.outputs, 1, 0.75)
    ][:5]


def _error_sds(surrogate: Surrogate, noise: Any) -> Array:
    """The option `noise` as an sd for each output (outputs,), NaN where it is to be estimated."""
    columns = {spec.name: list(spec.columns) for spec in surrogate.output_specs}
    columns |= {name: [k] for k, name in enumerate(surrogate.outputs)}
    by_name = noise if isinstance(noise, Mapping) else dict.fromkeys(columns, noise)
    sds = np.full(len(surrogate.outputs), np.nan)
    for typed, sd in by_name.items():
        name = spelt_as(typed, columns)
        if name not in columns:
            raise EmulatorError(f"noise: '{name}' is not an output. {suggestion(name, columns)}")
        if isinstance(sd, str) and sd == "auto":
            continue
        if not (isinstance(sd, numbers.Real) and 0 < float(sd) < np.inf):
            raise EmulatorError(f"noise must be auto or an sd above zero, but got {sd!r}.")
        sds[columns[name]] = sd
    return sds
