"""`emulator check` and `emulator status`: what a study needs, and what its store has."""

from __future__ import annotations

import contextlib
import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from emulator.errors import EmulatorError, counted, listed
from emulator.simulate import batch
from emulator.simulate.command import CommandSimulator
from emulator.simulate.results import Results, look_up
from emulator.simulate.store import Follower
from emulator.simulate.vectorised import open_vectorised
from emulator.study.freezing import freeze
from emulator.study.frozen import Frozen
from emulator.study.loading import Loaded
from emulator.study.points import Points, is_chosen, points_of
from emulator.study.simulation import runs_at, why_again


@dataclass(frozen=True, eq=False)
class Standing:
    """One group's runs, and what the store has for them."""

    group: str
    points: Points
    found: Results


def _standings(frozen: Frozen) -> tuple[list[Standing], int]:
    """Each group whose points are known, and the number of runs in rounds yet to be chosen."""
    standings, unchosen = [], 0
    for groups in frozen.groups.values():
        earlier: list[Points] = []
        for group in groups:
            if is_chosen(frozen, group):
                earlier.append(points := points_of(frozen, group, earlier, keep=False))
                found = look_up(points.keys, frozen.simulator, frozen.shelf, frozen.attempt)
                standings.append(Standing(group, points, found))
            elif frozen.study.sequential:
                unchosen += frozen.study.sequential.runs * frozen.study.design.replicates
    return standings, unchosen


def _existing(loaded: Loaded) -> Iterator[str]:
    for name, runs in zip(("training", "test"), loaded.check_tables(), strict=False):
        if name == "training":
            yield f"Inputs: {listed(runs.inputs)}.\nOutputs: {listed(runs.outputs)}."
        yield f"{counted(int(runs.worked.sum()), f'{name} run')} in the table."
        yield from runs.notes


def check(loaded: Loaded) -> Iterator[str]:
    """Lines that say what a valid study would cost."""
    frozen, study, lines = freeze(loaded), loaded.study, list(_existing(loaded))
    yield f"{loaded.document.source} is valid."
    yield from lines
    if study.simulator:
        yield f"Inputs: {listed(study.space)}.\nOutputs: {listed(study.output_names)}."
        standings, unchosen = _standings(frozen)
        needed = sum(len(s.points) for s in standings) + unchosen
        due = sum(int(s.found.due.sum()) for s in standings) + unchosen
        yield f"Runs: {needed:,} needed, {needed - due:,} stored, {due:,} to make."
        for s in standings:
            if change := why_again(frozen, s.points, s.found):
                yield f"{s.group}: {change}"
        for name in re.findall(r"\{\{\s*study_dir\s*\}\}/([\w./-]+)", frozen.simulator.command):
            if (loaded.folder / name).is_file() and name not in frozen.simulator.sources:
                yield (
                    f"The command uses {name}. List it under `files`, or edits to it will go"
                    " unnoticed."
                )
    yield f"Models: {listed(study.models)}."


def status(loaded: Loaded) -> Iterator[str]:
    """Lines that count the runs done, failed and left, and say why they failed."""
    if loaded.simulator is None:
        yield from _existing(loaded)
        return
    frozen = freeze(loaded)
    standings, unchosen = _standings(frozen)
    for s in standings:
        due, done = np.flatnonzero(s.found.due), int(s.found.worked.sum())
        line = (
            f"{s.group}: {done:,} done, {len(s.points) - done - len(due):,} failed, {len(due):,}"
            " still to run"
        )
        yield line + (
            f" ({_ranges(s.points.run_id[due].tolist())})" if 0 < len(due) < len(s.points) else ""
        )
        for reason, count in Counter(s.found.failures.values()).most_common(10):
            rows = [row for row, why in s.found.failures.items() if why == reason]
            yield f"  {counted(count, 'run')} ({_ranges(s.points.run_id[rows].tolist())}): {reason}"
            if record := s.found.records.get(rows[0]):
                details = batch.describe_failure(
                    record, frozen.simulator, frozen.shelf
                ).splitlines()[1:]
                yield from (f"  {line}" for line in details[-4:])
    if unchosen:
        yield f"later rounds: {unchosen:,} still to run"
    if any(s.found.failures for s in standings):
        yield "To make the failed runs again: emulator run --retry-failed"
    follower = Follower(frozen.shelf)
    list(follower.news(()))
    for path, count in Counter(follower.damaged).items():
        yield f"{path} has {counted(count, 'damaged record')}. Those runs count as still to run."


def _ranges(numbers: list[int]) -> str:
    held = set(numbers)
    starts, ends = (sorted(n for n in held if n + step not in held) for step in (-1, 1))
    return listed((f"{a}-{b}" if b > a else a for a, b in zip(starts, ends, strict=True)), 10)


def retry_failed(loaded: Loaded) -> None:
    """Make the runs that have failed due again."""
    if loaded.simulator is not None:
        frozen = freeze(loaded)
        if any(
            set(s.found.failures) - set(np.flatnonzero(s.found.due)) for s in _standings(frozen)[0]
        ):
            frozen.shelf.begin_attempt(frozen.attempt + 1)


def try_one(loaded: Loaded) -> Iterator[str]:
    """Make the next run that is due, showing each part. It is stored, so it is not wasted."""
    if loaded.simulator is None:
        raise EmulatorError("--try needs a `simulator`, and this study has `data`.")
    frozen, settings, folder = freeze(loaded), loaded.simulator, Path(loaded.folder)
    frozen.store.create()
    shelf, points = frozen.shelf, points_of(frozen, "train", [], keep=True)
    found = look_up(points.keys, settings, shelf, frozen.attempt)
    # A stored run that new `read` rules make sense of is shown first: it costs nothing.
    mended = [
        row
        for row, record in found.records.items()
        if found.worked[row] and record in found.reread[:20]
    ]
    row = [*mended, *np.flatnonzero(~found.worked).tolist(), 0][0]
    (run,), old = runs_at(frozen, points, np.array([row])), found.records.get(row)
    yield f"\nRun {run.run_id}: " + ", ".join(
        f"{name} = {value}" for name, value in run.inputs.items()
    )
    if settings.in_blocks:
        with open_vectorised(settings, folder) as call:
            values = call(
                {name: np.array([value]) for name, value in run.inputs.items()},
                np.array([run.seed]),
            )
        yield from (
            f"  {name or listed(settings.outputs)} = {value[0]}" for name, value in values.items()
        )
        return
    shelf.label(settings.identity)
    with (
        contextlib.closing(batch.open_simulator(settings, folder, shelf)) as simulator,
        shelf.journal() as journal,
    ):
        if isinstance(simulator, CommandSimulator):
            command, decks = simulator.texts(run)
            yield f"\nCommand:\n{textwrap.indent(command.rstrip(), '  ')}"
            for name, text in decks.items():
                lines = text.splitlines()
                shown = lines[:200] + [f"({len(lines) - 200:,} more lines)"] * (len(lines) > 200)
                yield f"\n{name}:\n" + "\n".join(f"  {line}" for line in shown)
        if old and not old.failure(settings.outputs):
            record = old
            yield "\nThis run is stored already, so it was read and not made again."
        else:
            # Stored as from before any attempt, so that a trial that failed is made again.
            record = batch.make_run(simulator, run, settings, old, -1)
        for kept in (*found.reread, record):
            journal.add(kept)
    outputs = record.outputs(settings.outputs)
    if isinstance(outputs, str):
        raise EmulatorError(batch.describe_failure(record, settings, shelf))
    yield f"\nValues read, after {record.seconds:.3g} s:"
    for name, value in zip(settings.outputs, outputs, strict=True):
        yield (
            f"  {name} ="
            f" {f'{len(value)} values: {listed(value, 6)}' if isinstance(value, list) else value}"
        )
    if record.folder:
        yield f"Its files are in {shelf.root / record.folder}"
