"""`emulator status`."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Iterator

import numpy as np

from emulator.checks.errors import counted, listed
from emulator.cli.arguments import add_study, load, say
from emulator.cli.check import describe_tables
from emulator.pipeline.digests import freeze
from emulator.simulate import batch
from emulator.simulate.store.run_store import JournalReader, consecutive_ranges
from emulator.steps.simulate.run_status import run_statuses_of
from emulator.study.loading import LoadedStudy


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's arguments."""
    add_study(parser)


def main(asked: argparse.Namespace) -> None:
    """Count the runs that are done, failed (and why), and still to run."""
    say(status(load(asked.study)))


def status(loaded: LoadedStudy) -> Iterator[str]:
    """Lines that count the runs done, failed and left, and say why they failed."""
    if loaded.simulator is None:
        yield from describe_tables(loaded)
        return
    frozen = freeze(loaded)
    run_statuses, unchosen = run_statuses_of(frozen)
    for s in run_statuses:
        due = np.union1d(np.flatnonzero(s.found.due), s.found.awaiting_post).astype(int)
        done = int(np.delete(s.found.worked, due).sum())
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
                    record, frozen.simulator, frozen.simulator_store
                ).splitlines()[1:]
                yield from (f"  {line}" for line in details[-4:])
        for name, gaps in s.found.gaps.items():
            for reason, count in Counter(gaps.values()).most_common(3):
                ids = s.points.run_id[[row for row, why in gaps.items() if why == reason]].tolist()
                yield f"  {counted(count, 'run')} ({_ranges(ids)}) without {name}: {reason}"
    if unchosen:
        yield f"later rounds: {unchosen:,} still to run"
    if any(s.found.failures for s in run_statuses):
        yield "To make the failed runs again: emulator run --retry-failed"
    follower = JournalReader(frozen.simulator_store)
    list(follower.read_new(()))
    for path, count in Counter(follower.damaged).items():
        yield f"{path} has {counted(count, 'damaged record')}. Those runs count as still to run."


def _ranges(numbers: list[int]) -> str:
    return listed((f"{a}-{b}" if b > a else a for a, b in consecutive_ranges(numbers)), 10)
