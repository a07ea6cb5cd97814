"""`emulator check --try`: one run, shown in full."""

from __future__ import annotations

import contextlib
import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from emulator.checks.errors import EmulatorError, listed
from emulator.numerics.arrays import Array
from emulator.pipeline.digests import freeze
from emulator.simulate import batch
from emulator.simulate.lookup import StoredResults, look_up
from emulator.simulate.program.command import CommandSimulator
from emulator.simulate.program.rereading import rules_of
from emulator.simulate.readers.outputs import read_outputs
from emulator.simulate.store.blocks import add_block
from emulator.simulate.store.records import Record, Run, Value, is_field
from emulator.simulate.vectorised import make_block, open_vectorised
from emulator.steps.simulate.plan_runs import runs_at
from emulator.steps.simulate.points import points_of
from emulator.steps.simulate.run_status import cost_lines, run_statuses_of
from emulator.steps.snapshot import FrozenStudy
from emulator.study.loading import LoadedStudy

# How many lines are shown of each input deck, and of those from which an output was read.
DECK_LINES = 200
MATCHED_LINES = 5


def try_one(loaded: LoadedStudy) -> Iterator[str]:
    """Make one training run, and yield lines on its inputs, command, decks and outputs.

    The run is stored, so it is not wasted.
    """
    if loaded.simulator is None:
        raise EmulatorError("--try needs a `simulator`, and this study has `data`.")
    frozen = freeze(loaded)
    settings = frozen.simulator
    frozen.store.create()
    points = points_of(frozen, "train", [], keep=True)
    if not len(points):
        raise EmulatorError("--try needs a point to run. Raise `design.runs` from 0.")
    found = look_up(points.keys, settings, frozen.simulator_store, frozen.attempt)
    row = _row_to_try(found)
    (run,) = runs_at(frozen, points, np.array([row]))
    inputs = ", ".join(f"{name} = {value}" for name, value in run.inputs.items())
    yield f"\nRun {run.run_id}: {inputs}"
    frozen.simulator_store.write_identity(settings.identity)
    if settings.in_blocks:
        yield from _try_vectorised(frozen, run, points.keys[[row]], is_due=found.due[row])
    else:
        yield from _try_single(frozen, run, found, row)
    for line in cost_lines(frozen, *run_statuses_of(frozen)):
        yield f"\n{line}"


def _row_to_try(found: StoredResults) -> int:
    """The row of the run to show.

    A stored run that a new `post` or `read` changes comes first, as it costs no simulation. Next is
    a run that is due, then one that failed, and then the first of all.
    """
    reread_keys = {record.key for record in found.reread}
    reread = [row for row, record in found.records.items() if record.key in reread_keys]
    due = np.flatnonzero(found.due).tolist()
    candidates = [*found.awaiting_post, *reread, *due, *found.failures]
    return candidates[0] if candidates else 0


def _try_vectorised(frozen: FrozenStudy, run: Run, keys: Array, is_due: bool) -> Iterator[str]:
    """Yield the outputs of a built-in or vectorised run, made first if due. `keys` has its key."""
    settings = frozen.simulator
    simulator_store = frozen.simulator_store
    if is_due:
        inputs = {name: np.array([value]) for name, value in run.inputs.items()}
        with open_vectorised(settings, Path(frozen.folder), simulator_store) as call:
            block = make_block(call, keys, inputs, np.array([run.seed]), frozen.attempt)
        add_block(simulator_store, block)
    found = look_up(keys, settings, simulator_store, frozen.attempt)
    for name, values in zip(settings.outputs, found.values, strict=True):
        yield _describe_value(name, values[0].tolist())


def _try_single(frozen: FrozenStudy, run: Run, found: StoredResults, row: int) -> Iterator[str]:
    """Bring a command's or a function's run up to date, yielding lines on it. Raise if it fails."""
    settings = frozen.simulator
    simulator_store = frozen.simulator_store
    previous = found.records.get(row)
    simulator = batch.open_simulator(settings, Path(frozen.folder), simulator_store)
    with contextlib.closing(simulator), simulator_store.journal() as journal:
        if isinstance(simulator, CommandSimulator):
            yield from _describe_command(simulator, run)
        for reread in found.reread:
            journal.add(reread)
        if previous and not found.due[row]:
            yield "\nThis run is stored already, so it was read and not made again."
        record = batch.make_run(simulator, run, settings, simulator_store, previous, journal.add)
    if found.due[row]:
        # A crash in a trial is likely the set-up's fault, so the study should make the run again.
        batch.retry_crashed([record], simulator_store)
    if record.failure(settings.outputs):
        message = batch.describe_failure(record, settings, simulator_store)
        if record.finished:
            message += f"\n{batch.failure_advice(record)}"
        raise EmulatorError(message)
    batch.check_value_count(record, settings)
    yield from _describe_outputs(frozen, record)


def _describe_command(simulator: CommandSimulator, run: Run) -> Iterator[str]:
    """Yield a run's command and the start of each input deck, with the inputs filled in."""
    command, decks = simulator.texts(run)
    yield f"\nCommand:\n{textwrap.indent(command.rstrip(), '  ')}"
    for name, text in decks.items():
        lines = text.splitlines()
        shown = lines[:DECK_LINES]
        if len(lines) > DECK_LINES:
            shown.append(f"({len(lines) - DECK_LINES:,} more lines)")
        yield f"\n{name}:\n" + "\n".join(f"  {line}" for line in shown)


def _describe_outputs(frozen: FrozenStudy, record: Record) -> Iterator[str]:
    """Yield a run's outputs, each with the lines of text from which it was read."""
    settings = frozen.simulator
    folder = frozen.simulator_store.root / record.folder
    yield f"\nValues read, after {record.seconds:.3g} s:"
    lines_by_output: dict[str, list[str]] = {}
    if record.folder:
        lines_by_output = read_outputs(folder, rules_of(settings), record.placed).lines
    for name, value in zip(settings.outputs, record.outputs(settings.outputs), strict=True):
        yield _describe_value(name, value)
        matched = lines_by_output.get(name, [])
        for line in matched[:MATCHED_LINES]:
            yield f"    | {line}"
        if len(matched) > MATCHED_LINES:
            yield f"    | and {len(matched) - MATCHED_LINES:,} more lines"
    if record.folder:
        yield f"Its files are in {folder}"


def _describe_value(name: str, value: Value | str) -> str:
    """A line on an output: a number, a series, a curve {x, y}, or as text why it is missing."""
    if isinstance(value, str):
        return f"  {name} is missing: {value}"
    if is_field(value):
        return f"  {name} = a field of {value['size']}"
    if isinstance(value, dict):
        x = value["x"]
        return f"{_describe_value(name, value['y'])}, against {x[0]:g} to {x[-1]:g}"
    values = value if isinstance(value, list) else [value]
    count = f"{len(values)} values: " if len(values) > 1 else ""
    return f"  {name} = {count}{listed(values, 6)}"
