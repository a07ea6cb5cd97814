"""`emulator status`: count a study's runs that are done, failed and still to run."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Iterator

import numpy as np

from emulator.checks.errors import counted, listed
from emulator.cli.arguments import add_study, load, say
from emulator.cli.check import describe_tables
from emulator.numerics.arrays import Array
from emulator.pipeline.digests import freeze
from emulator.simulate import batch
from emulator.simulate.store.run_store import JournalReader, consecutive_ranges
from emulator.steps.simulate.run_status import RunStatus, cost_lines, run_statuses_of
from emulator.steps.snapshot import FrozenStudy
from emulator.study.loading import LoadedStudy


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    add_study(parser)


def main(asked: argparse.Namespace) -> None:
    """Count the runs that are done, failed (and why), and still to run."""
    say(status(load(asked.study)))


def status(loaded: LoadedStudy) -> Iterator[str]:
    """Yield lines that count the runs done, failed and left, and say why they failed."""
    if loaded.simulator is None:
        yield from describe_tables(loaded)
        return
    frozen = freeze(loaded)
    run_statuses, unchosen = run_statuses_of(frozen)
    for run_status in run_statuses:
        yield _count_line(run_status)
        yield from _failure_lines(frozen, run_status)
        yield from _missing_output_lines(run_status)
    if unchosen:
        yield f"later rounds: {unchosen:,} still to run"
    yield from cost_lines(frozen, run_statuses, unchosen)
    if any(run_status.found.failures for run_status in run_statuses):
        yield "To make the failed runs again: emulator run --retry-failed"
    yield from _damage_lines(frozen)


def _count_line(run_status: RunStatus) -> str:
    """A group's numbers of runs done, failed and left, with the ids left if only some are."""
    found = run_status.found
    total = len(run_status.points)
    left = np.union1d(np.flatnonzero(found.due), found.awaiting_post).astype(int)
    done = int(np.delete(found.worked, left).sum())
    failed = total - done - len(left)
    line = f"{run_status.group}: {done:,} done, {failed:,} failed, {len(left):,} still to run"
    if 0 < len(left) < total:
        line += f" ({_run_ids(run_status, left)})"
    return line


def _failure_lines(frozen: FrozenStudy, run_status: RunStatus) -> Iterator[str]:
    """Yield a group's ten commonest reasons for failure, each with the details of its first run."""
    found = run_status.found
    for reason, rows in _commonest_reasons(found.failures, 10):
        yield f"  {counted(len(rows), 'run')} ({_run_ids(run_status, rows)}): {reason}"
        if record := found.records.get(rows[0]):
            description = batch.describe_failure(record, frozen.simulator, frozen.simulator_store)
            details = description.splitlines()[1:]
            yield from (f"  {line}" for line in details[-4:])


def _missing_output_lines(run_status: RunStatus) -> Iterator[str]:
    """Yield, for each output, the three commonest reasons why runs that gave others lack it."""
    for name, reasons in run_status.found.gaps.items():
        for reason, rows in _commonest_reasons(reasons, 3):
            run_ids = _run_ids(run_status, rows)
            yield f"  {counted(len(rows), 'run')} ({run_ids}) without {name}: {reason}"


def _damage_lines(frozen: FrozenStudy) -> Iterator[str]:
    """Yield a line for each of the store's journals that has unreadable records."""
    reader = JournalReader(frozen.simulator_store)
    # No record is wanted, but reading is what finds the damage.
    list(reader.read_new(()))
    for path, count in Counter(reader.damaged).items():
        yield f"{path} has {counted(count, 'damaged record')}. Those runs count as still to run."


def _commonest_reasons(reason_by_row: dict[int, str], most: int) -> Iterator[tuple[str, list[int]]]:
    """Yield up to `most` reasons, commonest first, each with its rows."""
    for reason, _ in Counter(reason_by_row.values()).most_common(most):
        yield reason, [row for row, other in reason_by_row.items() if other == reason]


def _run_ids(run_status: RunStatus, rows: Array | list[int]) -> str:
    """The ids of some rows of a group as text, with consecutive ones as a range such as 4-7."""
    ranges = consecutive_ranges(run_status.points.run_id[rows].tolist())
    return listed((f"{first}-{last}" if last > first else first for first, last in ranges), 10)
