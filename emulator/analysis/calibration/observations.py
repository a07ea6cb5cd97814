"""Measurements of the real system, from a file or from Python, as a calibration problem."""

from __future__ import annotations

import difflib
import numbers
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emulator.analysis.calibration.likelihood import Field
from emulator.analysis.calibration.posterior import Inverse
from emulator.checks import limits
from emulator.checks.errors import EmulatorError, listed, suggestion
from emulator.design.marginals import Space
from emulator.models.data import frames
from emulator.models.data.encoding import read_column
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.tables.layout import fold
from emulator.tables.reading import read_table


def _measured(model: Surrogate, names: Sequence[str]) -> dict[str, str]:
    """The column that holds each measured output. An input's column is never one."""
    alike = {fold(name): name for name in names if name not in (*model.inputs, *model.outputs)}
    found = {name: name if name in names else alike.get(fold(name)) for name in model.outputs}
    return {output: column for output, column in found.items() if column is not None}


def _columns(model: Surrogate, table: Any, parameters: Sequence[str]) -> frames.Frame:
    if not isinstance(table, str | os.PathLike):
        return frames.as_frame(table, "The table of observations")
    read = read_table(Path(table), [*model.inputs, *model.outputs])
    columns: dict[str, Any] = {column.name: column.cells for column in read.columns}
    for entry in model.encoding.inputs:
        if entry.name not in parameters:
            column = read.column(entry.name)
            columns[column.name] = column.text if entry.levels else column.finite()
    columns |= {name: read.column(name).numbers() for name in _measured(model, read.names).values()}
    return frames.as_frame(columns, str(table))


def _unused(model: Surrogate, names: Sequence[str], used: Collection[str]) -> list[str]:
    """Sentences on measurements that were probably meant to count, but do not."""
    spoken_for = {fold(name) for name in (*model.inputs, *used)}
    return [
        f"The observations' column '{name}' was not used. {suggestion(name, model.outputs)}"
        for name in names
        if fold(name) not in spoken_for and difflib.get_close_matches(name, model.outputs, 1, 0.75)
    ][:5]


def read_controls(model: Surrogate, frame: frames.Frame, parameters: Sequence[str]) -> Array:
    """Control settings as `Coded` values, with a placeholder for each parameter."""
    values = np.tile(model.X[0], (len(frame.columns[0]), 1))
    for k, entry in enumerate(model.encoding.inputs):
        if entry.name not in parameters:
            column = frame.columns[frame.position(entry.name, "The table")]
            values[:, k] = read_column(column, entry.name, entry.levels, entry.log)
    return values


def pose(
    model: Surrogate,
    space: Space,
    table: Any,
    parameters: Sequence[str],
    noise: Any,
    discrepancy: bool,
) -> tuple[Inverse, Array, Array]:
    """The problem, with the measurements' controls (rows, inputs) and values (rows, outputs)."""
    if not parameters:
        raise EmulatorError("parameters: name at least one input to calibrate.")
    for name in parameters:
        if name not in space:
            raise EmulatorError(f"parameters: '{name}' is not an input. {suggestion(name, space)}")
        if not model.encoding.inputs[model.inputs.index(name)].width:
            raise EmulatorError(f"parameters: '{name}' is the same in every run. Remove it.")
    frame = _columns(model, table, parameters)
    controls = read_controls(model, frame, parameters)
    measured = _measured(model, frame.names or ())
    Y = np.full((len(controls), len(model.outputs)), np.nan)
    for name, column in measured.items():
        values = frame.columns[frame.position(column, "The table")]
        Y[:, model.outputs.index(name)] = frames.numbers(values, f"Column '{column}'")
    settings, setting = np.unique(controls, axis=0, return_inverse=True)
    if len(settings) > limits.OBSERVED_SETTINGS:
        raise EmulatorError(
            f"The observations are at {len(settings):,} settings of the controls, and the limit is "
            f"{limits.OBSERVED_SETTINGS:,}. Average or thin them."
        )
    fields = tuple(
        Field.of(model, block, Y, setting, discrepancy)
        for block in model.blocks
        if np.isfinite(Y[:, block.columns]).any() and not block.failed
    )
    if not fields:
        raise EmulatorError(
            f"The observations hold no output. Name their columns {listed(model.outputs, 5)}."
        )
    sds = _noise_sds(model, noise)
    # An output that was not measured needs no estimate of its noise, so any sd will do.
    known = {f.name: np.where(f.count.any(axis=0), sds[f.columns], f.scale) for f in fields}
    notes = _unused(model, frame.names or (), measured.values())
    notes += [
        f"The measurements of {b.name} were not used, as it has no emulator."
        for b in model.blocks
        if b.failed and b.name in measured
    ]
    priors = {name: space[name] for name in parameters}
    return Inverse(model, priors, settings, fields, known, discrepancy, tuple(notes)), controls, Y


def _noise_sds(model: Surrogate, noise: Any) -> Array:
    """Each output's known noise sd, or NaN."""
    groups = {group.name: list(group.columns) for group in model.output_specs}
    groups |= {name: [k] for k, name in enumerate(model.outputs)}
    sds = np.full(len(model.outputs), np.nan)
    for name, sd in (noise if isinstance(noise, Mapping) else dict.fromkeys(groups, noise)).items():
        if name not in groups:
            raise EmulatorError(f"noise: '{name}' is not an output. {suggestion(name, groups)}")
        if not (isinstance(sd, str) and sd == "auto"):
            if not (isinstance(sd, numbers.Real) and 0 < float(sd) < np.inf):
                raise EmulatorError(f"noise must be auto or an sd above zero, but got {sd!r}.")
            sds[groups[name]] = sd
    return sds
