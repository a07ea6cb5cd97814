"""`emulator check --try`: one run, shown in full."""

from __future__ import annotations

import contextlib
import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from emulator.checks.errors import EmulatorError, listed
from emulator.pipeline.digests import freeze
from emulator.simulate import batch
from emulator.simulate.lookup import look_up
from emulator.simulate.program.command import CommandSimulator
from emulator.simulate.program.rereading import rules_of
from emulator.simulate.readers.outputs import read_outputs
from emulator.simulate.store.blocks import Block, add_block
from emulator.simulate.store.records import Value
from emulator.simulate.vectorised import open_vectorised
from emulator.steps.simulate.plan_runs import runs_at
from emulator.steps.simulate.points import points_of
from emulator.study.loading import LoadedStudy


def try_one(loaded: LoadedStudy) -> Iterator[str]:
    """Make the next run that is due, showing each part. It is stored, so it is not wasted."""
    if loaded.simulator is None:
        raise EmulatorError("--try needs a `simulator`, and this study has `data`.")
    frozen = freeze(loaded)
    settings = loaded.simulator
    folder = Path(loaded.folder)
    frozen.store.create()
    simulator_store = frozen.simulator_store
    points = points_of(frozen, "train", [], keep=True)
    if not len(points):
        raise EmulatorError("--try needs a point to run. Raise `design.runs` from 0.")
    found = look_up(points.keys, settings, simulator_store, frozen.attempt)
    # A run that new `read` rules see differently is shown first, as it costs nothing.
    reread = {record.key for record in found.reread}
    changed = [row for row, record in found.records.items() if record.key in reread]
    row = [*found.awaiting_post, *changed, *np.flatnonzero(found.due).tolist(), *found.failures, 0][
        0
    ]
    (run,) = runs_at(frozen, points, np.array([row]))
    old = found.records.get(row)
    yield f"\nRun {run.run_id}: " + ", ".join(
        f"{name} = {value}" for name, value in run.inputs.items()
    )
    simulator_store.write_identity(settings.identity)
    if settings.in_blocks:
        if found.due[row]:
            inputs = {name: np.array([value]) for name, value in run.inputs.items()}
            with open_vectorised(settings, folder) as call:
                add_block(
                    simulator_store,
                    Block(
                        points.keys[[row]],
                        inputs,
                        call(inputs, np.array([run.seed])),
                        frozen.attempt,
                    ),
                )
        values = look_up(points.keys[[row]], settings, simulator_store, frozen.attempt).values
        yield from (
            _shown(name, x[0].tolist()) for name, x in zip(settings.outputs, values, strict=True)
        )
        return
    with (
        contextlib.closing(batch.open_simulator(settings, folder, simulator_store)) as simulator,
        simulator_store.journal() as journal,
    ):
        if isinstance(simulator, CommandSimulator):
            command, decks = simulator.texts(run)
            yield f"\nCommand:\n{textwrap.indent(command.rstrip(), '  ')}"
            for name, text in decks.items():
                lines = text.splitlines()
                shown = lines[:200] + [f"({len(lines) - 200:,} more lines)"] * (len(lines) > 200)
                yield f"\n{name}:\n" + "\n".join(f"  {line}" for line in shown)
        for kept in found.reread:
            journal.add(kept)
        if old and not found.due[row]:
            yield "\nThis run is stored already, so it was read and not made again."
        record = batch.make_run(simulator, run, settings, simulator_store, old, journal.add)
    if found.due[row]:
        batch.retry_crashed([record], simulator_store)
    if record.failure(settings.outputs):
        failure = batch.describe_failure(record, settings, simulator_store)
        raise EmulatorError(
            f"{failure}\n{batch.failure_advice(record)}" if record.finished else failure
        )
    yield f"\nValues read, after {record.seconds:.3g} s:"
    sources: dict[str, list[str]] = {}
    if record.folder:
        sources = read_outputs(
            simulator_store.root / record.folder, rules_of(settings), record.placed
        ).lines
    for name, value in zip(settings.outputs, record.outputs(settings.outputs), strict=True):
        yield _shown(name, value)
        matched = sources.get(name, [])
        yield from (f"    | {line}" for line in matched[:5])
        yield from [f"    | and {len(matched) - 5:,} more lines"] * (len(matched) > 5)
    if record.folder:
        yield f"Its files are in {simulator_store.root / record.folder}"


def _shown(name: str, value: Value | str) -> str:
    if isinstance(value, str):
        return f"  {name} is missing: {value}"
    if isinstance(value, dict):
        return f"{_shown(name, value['y'])}, against {value['x'][0]:g} to {value['x'][-1]:g}"
    values = value if isinstance(value, list) else [value]
    return f"  {name} = " + f"{len(values)} values: " * (len(values) > 1) + listed(values, 6)
