"""`emulator propose`: choose the next runs from a saved model, by sequential design."""

from __future__ import annotations

import argparse
from pathlib import Path

from emulator.analysis.sequential.propose import propose
from emulator.checks.errors import EmulatorError
from emulator.cli.arguments import destination, note, seed, structured
from emulator.design.marginals import parse_inputs
from emulator.models.data.from_tables import expected_words, read_points
from emulator.models.fidelity_router import FidelityRouter
from emulator.models.model import Model, surrogate_of
from emulator.models.model import load as load_model
from emulator.numerics.arrays import Coded
from emulator.tables.reading import read_table
from emulator.tables.status import failed_rows
from emulator.tables.writing import write_rows


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    add = parser.add_argument
    add("model", type=Path)
    add("--runs", type=int, default=1, help="how many points (default: 1)")
    add(
        "--goal",
        default="accuracy",
        help="accuracy (the default), minimize, maximize, optimization, risk or calibration",
    )
    add("--question", help="for the last three, that section of a study: '{minimize: [mass], ...}'")
    add("--target", metavar="OUTPUT", help="the output to aim at, if there are several")
    add("--inputs", help="other ranges, such as '{x: {min: 0, max: 2}}'")
    add("--failed", type=Path, help="a table of points at which the simulator failed")
    add("--pending", type=Path, help="a table of points that are being run")
    add("--at", help="inputs to hold, such as '{temperature: 300}'")
    add("--constraint", action="append", help="one more, such as 'a + b <= 1'; may be repeated")
    add("--seed", type=seed, default=0)
    add("-o", "--output", type=Path, help="where to write (default: standard output)")


def main(asked: argparse.Namespace) -> None:
    """Propose the next points to run, from a saved model."""
    model = load_model(asked.model)
    failed = _failed_points(model, asked.failed) if asked.failed else None
    inputs = parse_inputs(structured(asked.inputs or "{}", "--inputs"))
    question = asked.question and structured(asked.question, "--question")
    if question is not None and not isinstance(question, dict):
        raise EmulatorError("--question: give keys in braces, as in '{minimize: [mass]}'.")
    at = structured(asked.at or "{}", "--at")
    if not isinstance(at, dict):
        raise EmulatorError("--at: give values in braces, as in '{temperature: 300}'.")
    columns = propose(
        model,
        asked.runs,
        goal=asked.goal,
        output=asked.target,
        inputs=inputs,
        constraints=asked.constraint,
        at=at,
        failed=failed,
        pending=_pending_points(model, asked.pending) if asked.pending else None,
        question=question,
        seed=asked.seed,
    )
    with destination(asked.output) as out:
        write_rows(out, [list(columns), *zip(*columns.values(), strict=True)])


def _failed_points(model: Model, path: Path) -> Coded:
    """The points (points, inputs) of a table: its failed rows if it has a `status`, or else all."""
    encoding = surrogate_of(model).encoding
    table = read_table(path, expected_words(encoding))
    note(f"Warning: {warning}" for warning in table.warnings)
    points = read_points(encoding, table)
    if table.matching("status") and "status" not in model.inputs:
        is_failed, _ = failed_rows(table.column("status"))
        points = points[is_failed]
    return Coded(points)


def _pending_points(model: Model, path: Path) -> Coded:
    """The points of a table, with each one's fidelity level if it has a column for that."""
    surrogate = surrogate_of(model)
    levels = surrogate.lower_fidelities.fidelity.levels if surrogate.lower_fidelities else ()
    table = read_table(path, [*expected_words(surrogate.encoding), *levels])
    note(f"Warning: {warning}" for warning in table.warnings)
    return Coded(read_points(FidelityRouter(surrogate).encoding_for(table), table))
