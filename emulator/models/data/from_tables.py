"""Runs, and points to predict at, from tables."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, counted, listed
from emulator.models.data.encoding import Encoding, is_log, level_position
from emulator.models.data.fidelity import Fidelity
from emulator.models.data.runs import Runs
from emulator.numerics.arrays import Array
from emulator.outputs.gradient_columns import gradient_name
from emulator.outputs.spec import OutputSpec
from emulator.tables.layout import fold_name
from emulator.tables.reading import read_side_by_side
from emulator.tables.status import failed_rows, is_status
from emulator.tables.table import Column, TextTable


def read_runs(
    paths: Sequence[Path],
    declared: Mapping[str, Mapping[str, Any]],
    outputs: Mapping[str, Mapping[str, Any]],
    noise: Collection[str],
    fewest: int,
    *,
    further: bool = False,
) -> Runs:
    """Runs from tables side by side. With no inputs `declared`, they are all the other columns.

    `further` runs need give neither their level, which is then the last, nor any derivative.
    """
    levels = [
        x for said in declared.values() for x in said.get("levels") or said.get("fidelities", ())
    ]
    sought = [*declared, *outputs]
    table = read_side_by_side(paths, [*sought, *(x for w in sought for x in w.split(",")), *levels])
    names = table.expand(list(outputs))
    notes = list(table.notes)
    warnings: list[str] = []
    spoken_for = [table.column(name) for name in (*names, *noise)]
    statuses = [
        column for column in table.columns if column not in spoken_for and is_status(column)
    ]
    fidelity = Fidelity.among(declared)
    wanted = [name for name in declared if not (fidelity and name == fidelity.name)]
    if fidelity and (table.matching(fidelity.name) or not further):
        wanted = list(declared)
    if len(declared) > bool(fidelity):
        wanted = table.expand(wanted)
    else:
        taken = [*spoken_for, *statuses, *map(table.column, wanted), *_derivatives(table, outputs)]
        wanted = _other_columns(table, taken, notes) + wanted
    said = {name: dict(declared.get(name, {})) for name in wanted}
    if len(said) > limits.INPUTS:
        raise EmulatorError(
            f"{table.source}: {len(said):,} inputs pass the limit of {limits.INPUTS:,}. Name those"
            " that are."
        )
    columns = [table.column(name) for name in said]
    for column in set(columns) & set(spoken_for):
        raise EmulatorError(
            f"{table.source}: '{column.name}' is both an input and an output. Choose one."
        )
    for column, keys in zip(columns, said.values(), strict=True):
        if not keys.keys() - {"unit"} and column.is_text:
            keys["levels"] = column.levels()
            if len(keys["levels"]) > limits.LEVELS:
                raise column.error(
                    0, f"it has more than {limits.LEVELS} levels. Leave it out of the inputs."
                )
            if like := column.quantities:
                warnings.append(
                    f"{table.source}: '{column.name}' is taken as categorical, though it has values"
                    f" such as '{like[0]}'. If they are numbers, move the unit to the header."
                )
    X = np.column_stack(
        [read_input(column, keys) for column, keys in zip(columns, said.values(), strict=True)]
    )
    Y = np.column_stack([column.numbers() for column in spoken_for[: len(names)]])
    Y[~np.isfinite(Y)] = np.nan
    for status in (column for column in statuses if column not in columns):
        failed, unsure = failed_rows(status)
        Y[failed] = np.nan
        warnings += unsure
    worked = np.isfinite(Y).any(axis=1)
    if worked.sum() < fewest:
        raise EmulatorError(
            f"{table.source}: too few runs. It has {counted(int(worked.sum()), 'run')} with an"
            f" output, and needs at least {fewest}. About {10 * len(said)} is a good start."
        )
    if not worked.all():
        notes.append(
            f"{table.source}: {counted(int((~worked).sum()), 'row')} with no output or a failed"
            " status left out."
        )
    sds = {name: table.column(name).numbers() for name in noise}
    for name, sd in sds.items():
        for row in np.flatnonzero(worked & ~(sd >= 0))[:1]:
            raise table.column(name).error(row, "a noise sd must be zero or more.")
    for column, keys in zip(columns, said.values(), strict=True):
        keys |= {"unit": column.unit} if column.unit and "unit" not in keys else {}
    runs = Runs.numbered(said, X, names, Y, noise=sds, notes=tuple(notes), warnings=tuple(warnings))
    runs = runs.declaring(outputs).with_level_apart()
    named = runs.gradient_columns.values()
    runs = runs.with_gradients({k: table.column(k).numbers() for k in named if table.matching(k)})
    given = {k for (k, _), name in runs.gradient_columns.items() if table.matching(name)}
    for (k, _), name in runs.gradient_columns.items():
        if k not in given and not further:
            raise EmulatorError(
                f"{table.source} has no derivative of {names[k]}, such as '{name}'. Correct its"
                " `gradient`, or remove it."
            )
    units = {name: {"unit": c.unit} for name, c in zip(names, spoken_for, strict=False) if c.unit}
    return replace(
        runs,
        declared={k: units.get(k, {}) | runs.declared.get(k, {}) for k in units | runs.declared},
    )


def _derivatives(table: TextTable, outputs: Mapping[str, Mapping[str, Any]]) -> list[Column]:
    """The columns that are derivatives by other columns."""
    patterns = [said["gradient"] for said in outputs.values() if "gradient" in said]
    stems = {fold_name(gradient_name(p, name)) for p in patterns for name in table.names}
    return [
        c
        for c in table.columns
        if {fold_name(c.name), fold_name(OutputSpec.owner_of(c.name))} & stems
    ]


def _other_columns(table: TextTable, taken: Collection[Column], notes: list[str]) -> list[str]:
    others = [column for column in table.columns if column not in taken and not column.is_empty]
    kept = [column for column in others if not column.is_label]
    # A lone input may well run 1, 2, 3.
    kept = kept or [column for column in others if not column.is_named_as_label][-1:]
    if not kept:
        raise EmulatorError(f"{table.source}: no column is left to be an input. Name the inputs.")
    for column in others:
        if column not in kept and not column.is_text:
            column.numbers()  # A word among row numbers marks a total or a remark, which is no run.
    if empty := [f"'{c.name}'" for c in table.columns if c.name and c.is_empty and c not in taken]:
        notes.append(f"Not used as inputs, since they are empty: {listed(empty)}.")
    ours = ("run_id", "status")
    if skipped := [f"'{c.name}'" for c in others if c not in kept and c.name not in ours]:
        notes.append(
            f"Not used as inputs, since they only label the runs: {listed(skipped)}. To use one,"
            " name it."
        )
    return [column.name for column in kept]


def read_input(column: Column, declared: Mapping[str, Any]) -> Array:
    """A column's `Coded` values."""
    if levels := declared.get("levels") or declared.get("fidelities"):
        text = column.text
        positions = {}
        for word in dict.fromkeys(text):
            try:
                positions[word] = level_position(word or None, column.name, levels)
            except EmulatorError as error:
                raise column.error(text.index(word), str(error)) from None
        return np.array([positions[word] for word in text], dtype=float)
    x = column.finite_numbers()
    if is_log(declared) and x.min() <= 0:
        raise column.error(int(x.argmin()), "an input on a log scale must be above zero.")
    if declared.get("type") == "integer" and (x != x.round()).any():
        raise column.error(
            int((x != x.round()).argmax()), "an integer input must be a whole number."
        )
    return x


def _input_columns(encoding: Encoding, table: TextTable) -> list[Column]:
    """A table's columns for a model's inputs: by name, or in order if it has no header."""
    if not table.has_header and len(table.columns) == len(encoding.names):
        return table.columns
    return [table.column(name) for name in encoding.names]


def read_points(encoding: Encoding, table: TextTable) -> Array:
    """A table's points as `Coded` values."""
    pairs = zip(_input_columns(encoding, table), encoding.inputs, strict=True)
    return np.column_stack(
        [read_input(column, dict(entry.declared or {}, type=None)) for column, entry in pairs]
    )


def expected_words(encoding: Encoding) -> list[str]:
    """The names and levels that a table of a model's points should hold."""
    return [word for entry in encoding.inputs for word in (entry.name, *entry.levels)]
