"""Measurements of the real system, from a file or from Python, as a calibration problem."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emulator import limits
from emulator.analysis.field import Field
from emulator.analysis.inverse import Inverse
from emulator.arrays import Array
from emulator.design.space import Space
from emulator.errors import EmulatorError, listed, suggestion
from emulator.models import frames
from emulator.models.encoding import read_column
from emulator.models.model import Model
from emulator.series import group_outputs
from emulator.tables.layout import fold
from emulator.tables.reading import read_table


def _columns(model: Model, table: Any, parameters: Sequence[str]) -> frames.Frame:
    if not isinstance(table, str | os.PathLike):
        return frames.as_frame(table, "The table of observations")
    read = read_table(Path(table), [*model.inputs, *model.outputs])
    columns: dict[str, Any] = {}
    for entry in model.encoding.inputs:
        if entry.name not in parameters:
            column = read.column(entry.name)
            columns[entry.name] = column.text if entry.levels else column.finite()
    present = set(map(fold, read.names))
    columns |= {
        name: read.column(name).numbers() for name in model.outputs if fold(name) in present
    }
    return frames.as_frame(columns or {"": []}, str(table))


def read_controls(model: Model, frame: frames.Frame, parameters: Sequence[str]) -> Array:
    """Control settings as `Coded` values, with a placeholder for each parameter."""
    values = np.tile(model.X[0], (len(frame.columns[0]), 1))
    for k, entry in enumerate(model.encoding.inputs):
        if entry.name not in parameters:
            column = frame.columns[frame.position(entry.name, "The table")]
            values[:, k] = read_column(column, entry.name, entry.levels, entry.log)
    return values


def pose(
    model: Model, space: Space, table: Any, parameters: Sequence[str], noise: Any, discrepancy: bool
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
    controls, present = read_controls(model, frame, parameters), set(map(fold, frame.names or ()))
    Y = np.full((len(controls), len(model.outputs)), np.nan)
    for k, name in enumerate(model.outputs):
        if fold(name) in present:
            Y[:, k] = frames.numbers(frame.columns[frame.position(name, "The table")], name)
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
    known = {f.name: sds[f.columns] for f in fields if np.isfinite(sds[f.columns]).all()}
    priors = {name: space[name] for name in parameters}
    return Inverse(model, priors, settings, fields, known, discrepancy), controls, Y


def _noise_sds(model: Model, noise: Any) -> Array:
    """Each output's known noise sd, or NaN."""
    groups = {group.name: list(group.columns) for group in group_outputs(model.outputs)}
    groups |= {name: [k] for k, name in enumerate(model.outputs)}
    sds = np.full(len(model.outputs), np.nan)
    for name, sd in (noise if isinstance(noise, Mapping) else dict.fromkeys(groups, noise)).items():
        if name not in groups:
            raise EmulatorError(f"noise: '{name}' is not an output. {suggestion(name, groups)}")
        if sd != "auto":
            if isinstance(sd, str) or not 0 < sd < np.inf:
                raise EmulatorError(f"noise must be auto or an sd above zero, but got {sd!r}.")
            sds[groups[name]] = sd
    return sds
