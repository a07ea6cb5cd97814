"""`emulator check` and `emulator status`: what a study needs, and what its store has."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from emulator.errors import counted, listed
from emulator.simulate import batch
from emulator.simulate.results import Results, look_up
from emulator.simulate.store import Follower, stretches
from emulator.study.freezing import freeze
from emulator.study.frozen import Frozen
from emulator.study.loading import Loaded
from emulator.study.points import Points, is_chosen, points_of
from emulator.study.simulation import why_again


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
            if change := why_again(frozen, s.group, s.points, s.found):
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
    return listed((f"{a}-{b}" if b > a else a for a, b in stretches(numbers)), 10)


def retry_failed(loaded: Loaded) -> None:
    """Make the runs that have failed due again."""
    if loaded.simulator is not None:
        frozen = freeze(loaded)
        if any(
            set(s.found.failures) - set(np.flatnonzero(s.found.due)) for s in _standings(frozen)[0]
        ):
            frozen.shelf.begin_attempt(frozen.attempt + 1)
