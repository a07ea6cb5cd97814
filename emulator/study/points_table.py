"""`emulator predict`: a table of points in, the same table with predictions out, in pieces."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from emulator.arrays import Array, Coded
from emulator.errors import counted, listed
from emulator.models.model import Model
from emulator.study.existing import read_input
from emulator.tables.numbers import parse_cell
from emulator.tables.reading import stream_table
from emulator.tables.table import Column, Table
from emulator.tables.writing import write_rows

PARTS = ("mean", "sd", "lower", "upper")


def input_columns(model: Model, table: Table) -> list[Column]:
    """A table's columns for a model's inputs: by name, or in order if it has no header."""
    if not table.headed and len(table.columns) == len(model.inputs):
        return table.columns
    return [table.column(name) for name in model.inputs]


def read_points(model: Model, table: Table) -> Array:
    """A table's points as `Coded` values."""
    pairs = zip(input_columns(model, table), model.encoding.inputs, strict=True)
    return np.column_stack(
        [read_input(column, dict(entry.declared or {}, type=None)) for column, entry in pairs]
    )


def expected_words(model: Model) -> list[str]:
    """The names and levels that a table of a model's points should hold."""
    return [word for entry in model.encoding.inputs for word in (entry.name, *entry.levels)]


def predict_table(
    model: Model,
    path: Path,
    out: IO[bytes],
    noise: bool,
    level: float,
    advance: Callable[[int], object],
) -> list[str]:
    """Write the table with its predictions, and return notes for the user."""
    added = [f"{name}_{part}" for name in model.outputs for part in PARTS] + ["outside"]
    tables = stream_table(
        path, expected_words(model), max(200_000 // (len(added) + len(model.inputs)), 100)
    )
    first, outside = next(tables), 0
    notes = list(first.notes)
    if not first.headed:
        notes.append(
            f"{path} has no header, so its columns were taken to be {listed(model.inputs)}."
        )
    # Predictions from an earlier pass are replaced. A trailing separator makes a nameless column.
    kept = [
        k
        for k, c in enumerate(first.columns)
        if c.name not in added[:-1] and (c.name or not c.is_empty)
    ]
    if added[0] in first.names:
        kept = [k for k in kept if first.names[k] != "outside"]
    for table in itertools.chain([first], tables):
        values = read_points(model, table)
        p = model.predict(Coded(values), noise=noise, level=level)
        if table is first:
            write_rows(
                out, [[(first.names if first.headed else model.inputs)[k] for k in kept] + added]
            )
        cells: list[Any] = [_echo(table.columns[k]) for k in kept]
        predictions = np.stack([getattr(p, part).reshape(len(table), -1) for part in PARTS], axis=2)
        cells += [*predictions.reshape(len(table), -1).T.tolist(), p.outside.astype(int).tolist()]
        write_rows(out, zip(*cells, strict=True))
        outside += int(p.outside.sum())
        advance(len(table))
    if outside:
        notes.append(
            f"Outside the range of the design, where `outside` is 1: {counted(outside, 'point')}."
        )
    return notes


def _echo(column: Column) -> list[Any]:
    """A column's cells as they were typed, but with decimal points, like the rest of the row."""
    if column.decimal != ",":
        return column.text
    numbers = [parse_cell(cell, ",") if "," in cell else None for cell in column.cells]
    return [
        text if number is None else number
        for text, number in zip(column.text, numbers, strict=True)
    ]
