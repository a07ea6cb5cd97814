"""`emulator predict`: add a saved model's predictions to a table of points."""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
from tqdm import tqdm

from emulator.checks.errors import EmulatorError, counted, listed
from emulator.checks.spelling import composed
from emulator.cli.arguments import destination, note, seed
from emulator.export import field_files
from emulator.models.data.from_tables import expected_words, read_points
from emulator.models.fidelity_router import FidelityRouter
from emulator.models.fields.shaped import Shaped
from emulator.models.model import Model, surrogate_of
from emulator.models.model import load as load_model
from emulator.models.prediction import Prediction, check_level
from emulator.numerics.arrays import Coded
from emulator.tables.numbers import parse_cell
from emulator.tables.reading import read_table, stream_table
from emulator.tables.table import Column, TextTable
from emulator.tables.writing import write_rows

# The fields of a `Prediction` that each output gets a column for.
STATISTICS = ("mean", "sd", "lower", "upper")
# The table is read, predicted and written in chunks of about this many cells, to keep memory flat.
CHUNK_CELLS = 200_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    add = parser.add_argument
    add("model", type=Path)
    add("points", type=Path, help="a table with a column for each input")
    add(
        "-o",
        "--output",
        type=Path,
        help="a table, or .nc or .vtu for fields (default: standard output)",
    )
    add("--level", type=float, default=0.95, help="of the interval (default: 0.95)")
    add("--no-noise", action="store_true", help="predict the underlying function, not a new run")
    add("--draws", type=int, default=0, help="joint draws to add to a .nc or .vtu file")
    add("--seed", type=seed, default=0, help="for --draws")


def main(asked: argparse.Namespace) -> None:
    """Add predictions to a table of points."""
    model = load_model(asked.model)
    if asked.output and asked.output.resolve() == asked.model.resolve():
        raise EmulatorError(
            f"{asked.output} holds the model. Write the predictions under another name."
        )
    if asked.output and asked.output.suffix.lower() in field_files.ENDINGS:
        note(_predict_to_field_file(model, asked))
        return
    if asked.draws:
        raise EmulatorError("--draws needs an output that ends in .nc or .vtu.")
    model, left_out = _without_fields(model)
    with destination(asked.output) as out, tqdm(unit=" points", delay=2, disable=None) as bar:
        notes = predict_table(model, asked.points, out, not asked.no_noise, asked.level, bar.update)
    note([*notes, *left_out])


def _without_fields(model: Model) -> tuple[Model, list[str]]:
    """The model of what a table can hold, and a note if that leaves out any field."""
    surrogate = surrogate_of(model)
    fields = [name for name in model.outputs if name in surrogate.fields]
    if not fields:
        return model, []
    ending = ".vtu" if surrogate.fields[fields[0]].layout.mesh else ".nc"
    advice = f"A table cannot hold the field {listed(fields)}. For that, use -o {fields[0]}{ending}"
    others = [name for name in model.outputs if name not in fields]
    if not others:
        raise EmulatorError(advice)
    return model.select(others), [advice]


def _predict_to_field_file(model: Model, asked: argparse.Namespace) -> list[str]:
    """Write the predictions as NetCDF or VTU, and return notes on them."""
    check_level(asked.level)
    if asked.draws < 0:
        raise EmulatorError(f"--draws must be zero or more, but got {asked.draws}.")
    router = FidelityRouter(surrogate_of(model))
    table = read_table(asked.points, expected_words(router.last.encoding))
    surrogate, X = router.read_one_level(Coded(read_points(router.encoding_for(table), table)))
    notes = [*table.notes, *(f"Warning: {warning}" for warning in table.warnings)]
    rng = np.random.default_rng(asked.seed)
    notes += field_files.write_predictions(
        asked.output,
        surrogate,
        X,
        noise=not asked.no_noise,
        level=asked.level,
        draws=asked.draws,
        rng=rng,
    )
    if outside := np.flatnonzero(surrogate.domain.outside(X)).tolist():
        rows = listed([row + 1 for row in outside], 6)
        notes.append(f"Outside the range of the design: {counted(len(outside), 'point')} ({rows}).")
    return notes


def predict_table(
    model: Model,
    path: Path,
    out: IO[bytes],
    noise: bool,
    level: float,
    advance: Callable[[int], object],
) -> list[str]:
    """Copy the table at `path` to `out` as CSV with predictions added, and return notes on it.

    `noise` and `level` are as for `Model.predict`. `advance` is told each chunk's number of rows.
    """
    surrogate = surrogate_of(model)
    columns_of = Shaped(surrogate).columns_of
    outputs = [
        x for name in model.outputs for x in (columns_of(name) if surrogate.fields else [name])
    ]
    statistics = [f"{name}_{statistic}" for name in outputs for statistic in STATISTICS]
    # A table for a model with no failed runs keeps the columns that it always had.
    can_fail = bool(surrogate.domain.crashed.any())
    flags = ["outside", "failure"] if can_fail else ["outside"]
    chunk_rows = max(CHUNK_CELLS // (len(model.inputs) + len(statistics) + 1), 100)
    chunks = stream_table(path, expected_words(surrogate.encoding), chunk_rows)
    first = next(chunks)
    encoding = FidelityRouter(surrogate).encoding_for(first)
    notes = [*first.notes, *(f"Warning: {warning}" for warning in first.warnings)]
    if not first.has_header:
        notes.append(
            f"{path} has no header, so its columns were taken to be {listed(encoding.names)}."
        )
    names = first.names if first.has_header else encoding.names
    kept = _columns_to_keep(first, statistics, flags)
    outside = 0
    for chunk in itertools.chain([first], chunks):
        prediction = model.predict(Coded(read_points(encoding, chunk)), noise=noise, level=level)
        # The header waits for the first prediction, so that a refused table prints nothing.
        if chunk is first:
            write_rows(out, [[*(names[k] for k in kept), *statistics, *flags]])
        columns = [_echo(chunk.columns[k]) for k in kept]
        columns += _prediction_columns(prediction, len(chunk), can_fail)
        write_rows(out, zip(*columns, strict=True))
        outside += int(prediction.outside.sum())
        advance(len(chunk))
    if outside:
        notes.append(
            f"Outside the range of the design, where `outside` is 1: {counted(outside, 'point')}."
        )
    return notes


def _columns_to_keep(table: TextTable, statistics: list[str], flags: list[str]) -> list[int]:
    """The positions of the columns to copy: all but those that an earlier `predict` added.

    A column named like one of the `flags` is the user's own, unless the table has predictions.
    """
    replaced = set(map(composed, statistics))
    if composed(statistics[0]) in map(composed, table.names):
        replaced.update(flags)
    # A trailing separator makes an empty column with no name.
    return [
        k
        for k, column in enumerate(table.columns)
        if composed(column.name) not in replaced and (column.name or not column.is_empty)
    ]


def _prediction_columns(prediction: Prediction, rows: int, can_fail: bool) -> list[list[Any]]:
    """The added columns: each output's `STATISTICS`, `outside`, and `failure` if runs can fail."""
    by_statistic = []
    for statistic in STATISTICS:
        values = getattr(prediction, statistic)
        arrays = values.values() if isinstance(values, dict) else [values]
        by_statistic.append(np.hstack([array.reshape(rows, -1) for array in arrays]))
    columns = np.stack(by_statistic, axis=2).reshape(rows, -1).T.tolist()
    columns.append(prediction.outside.astype(int).tolist())
    if can_fail:
        columns.append(prediction.failure.tolist())
    return columns


def _echo(column: Column) -> list[Any]:
    """A column's cells as typed; but any with a decimal comma as numbers, to suit the row."""
    if column.decimal != ",":
        return column.text
    numbers = [parse_cell(cell, ",") if "," in cell else None for cell in column.cells]
    return [
        text if number is None else number
        for text, number in zip(column.text, numbers, strict=True)
    ]
