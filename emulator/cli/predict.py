"""`emulator predict`."""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
from tqdm import tqdm

from emulator.checks.errors import EmulatorError, counted, listed
from emulator.cli.arguments import destination, note
from emulator.models.data.from_tables import expected_words, read_points
from emulator.models.fidelity_router import FidelityRouter
from emulator.models.model import Model, surrogate_of
from emulator.models.model import load as load_model
from emulator.numerics.arrays import Coded
from emulator.tables.numbers import parse_cell
from emulator.tables.reading import stream_table
from emulator.tables.table import Column
from emulator.tables.writing import write_rows

PARTS = ("mean", "sd", "lower", "upper")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's arguments."""
    add = parser.add_argument
    add("model", type=Path)
    add("points", type=Path, help="a table with a column for each input")
    add("-o", "--output", type=Path, help="where to write (default: standard output)")
    add("--level", type=float, default=0.95, help="of the interval (default: 0.95)")
    add("--no-noise", action="store_true", help="predict the underlying function, not a new run")


def main(asked: argparse.Namespace) -> None:
    """Add predictions to a table of points."""
    model = load_model(asked.model)
    if asked.output and asked.output.resolve() == asked.model.resolve():
        raise EmulatorError(
            f"{asked.output} holds the model. Write the predictions under another name."
        )
    with destination(asked.output) as out, tqdm(unit=" points", delay=2, disable=None) as bar:
        notes = predict_table(model, asked.points, out, not asked.no_noise, asked.level, bar.update)
    note(notes)


def predict_table(
    model: Model,
    path: Path,
    out: IO[bytes],
    noise: bool,
    level: float,
    advance: Callable[[int], object],
) -> list[str]:
    """Write the table with its predictions, and return notes for the user."""
    surrogate = surrogate_of(model)
    added = [f"{name}_{part}" for name in model.outputs for part in PARTS] + ["outside"]
    # A table for a model with no failed runs keeps the columns that it always had.
    can_fail = bool(surrogate.domain.crashed.any())
    tables = stream_table(
        path,
        expected_words(surrogate.encoding),
        max(200_000 // (len(added) + len(model.inputs)), 100),
    )
    first = next(tables)
    outside = 0
    encoding = FidelityRouter(surrogate).encoding_for(first)
    notes = list(first.notes)
    if not first.has_header:
        notes.append(
            f"{path} has no header, so its columns were taken to be {listed(encoding.names)}."
        )
    # Predictions from an earlier pass are replaced. A trailing separator makes a nameless column.
    kept = [
        k
        for k, c in enumerate(first.columns)
        if c.name not in added[:-1] and (c.name or not c.is_empty)
    ]
    if added[0] in first.names:
        kept = [k for k in kept if first.names[k] not in ("outside", *["failure"] * can_fail)]
    for table in itertools.chain([first], tables):
        values = read_points(encoding, table)
        p = model.predict(Coded(values), noise=noise, level=level)
        if table is first:
            write_rows(
                out,
                [
                    [(first.names if first.has_header else encoding.names)[k] for k in kept]
                    + added
                    + ["failure"] * can_fail
                ],
            )
        cells: list[Any] = [_echo(table.columns[k]) for k in kept]
        predictions = np.stack([getattr(p, part).reshape(len(table), -1) for part in PARTS], axis=2)
        cells += [*predictions.reshape(len(table), -1).T.tolist(), p.outside.astype(int).tolist()]
        cells += [p.failure.tolist()] * can_fail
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
