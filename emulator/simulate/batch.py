"""One job's work: make the runs that are still due, and store each before starting the next."""

from __future__ import annotations

import contextlib
import textwrap
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from emulator.checks.errors import EmulatorError
from emulator.simulate.program.rereading import needs_post, read_again
from emulator.simulate.settings import Settings, SourceWatch
from emulator.simulate.store.records import Record, Run
from emulator.simulate.store.run_store import Follower, SimulatorStore, latest

# If this many runs at the head of the queue fail, and none has ever worked, the study stops.
PROBES = 5


class NothingWorks(EmulatorError):
    """Every run so far has failed."""


class Simulator(Protocol):
    """Makes one run at a time."""

    def run(self, run: Run) -> Record: ...

    def finish(self, record: Record) -> Record: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Batch:
    """Runs of one group.

    probes: the numbers of the group's first new runs, by key, while no run has ever worked.
    stored: what the store had of these runs when they were planned.
    """

    group: str
    probes: dict[str, int]
    runs: list[Run]
    stored: list[Record]


def open_simulator(
    settings: Settings, study_dir: Path, simulator_store: SimulatorStore
) -> Simulator:
    """The simulator that some settings describe."""
    if settings.command:
        from emulator.simulate.program.command import CommandSimulator

        return CommandSimulator(settings, study_dir, simulator_store)
    from emulator.simulate.python import PythonSimulator

    return PythonSimulator(settings, study_dir)


def is_due(record: Record | None, outputs: Sequence[str]) -> bool:
    """Whether a run has yet to be made: it never was, or it is to be made again."""
    return record is None or (record.attempt < 0 and bool(record.lacks(outputs)))


def make_run(
    simulator: Simulator,
    run: Run,
    settings: Settings,
    simulator_store: SimulatorStore,
    old: Record | None,
    keep: Callable[[Record], None],
) -> Record:
    """Bring one run up to date: make it if it is due, as often as the settings allow, and run any
    `post`. Each stage is stored with `keep` before the next starts.
    """
    revision = old.revision if old else -1
    outputs = settings.outputs

    def kept(record: Record) -> Record:
        nonlocal revision
        revision += 1
        keep(record := replace(record, revision=revision, attempt=0))
        return record

    if old and not is_due(old, outputs):
        return kept(simulator.finish(old)) if needs_post(old, settings, simulator_store) else old
    best = old
    for tries in range(1, settings.retries + 2):
        start = time.monotonic()
        record = simulator.run(run)
        record = replace(record, seconds=round(time.monotonic() - start, 3), tries=tries)
        if needs_post(record, settings, simulator_store):
            record = simulator.finish(kept(record))
        # A new try that gives less must not cost the outputs of an earlier one.
        if best is None or len(record.lacks(outputs)) <= len(best.lacks(outputs)):
            best = record
        if not best.lacks(outputs) or record.post_problem:
            break
    assert best is not None
    return kept(best)


def run_batch(
    batch: Batch, settings: Settings, study_dir: Path, simulator_store: SimulatorStore
) -> None:
    """Make a batch's runs. A run that fails is stored as such, and the others go on."""
    numbers = {run.key: run.run_id for run in batch.runs}
    with (
        simulator_store.claim(batch.group, numbers.values()),
        simulator_store.journal(batch.group, numbers.values()) as journal,
        contextlib.closing(open_simulator(settings, study_dir, simulator_store)) as simulator,
    ):
        stored = latest(
            [*batch.stored, *_made_by_jobs(batch.group, numbers, simulator_store).values()]
        )
        watch = SourceWatch(settings, study_dir)
        hopeful = _stop_if_hopeless(batch, settings, simulator_store)
        for run in batch.runs:
            watch.check()
            old = (
                read_again(stored[run.key], settings, simulator_store)
                if run.key in stored
                else None
            )
            record = make_run(simulator, run, settings, simulator_store, old, journal.add)
            hopeful = hopeful or not record.failure(settings.outputs)
            hopeful = hopeful or _stop_if_hopeless(batch, settings, simulator_store)


def _made_by_jobs(
    group: str, numbers: dict[str, int], simulator_store: SimulatorStore
) -> dict[str, Record]:
    """The records of some runs, from only the journals that can have them."""
    return simulator_store.records(numbers, simulator_store.journals_of(group, numbers.values()))


def _stop_if_hopeless(batch: Batch, settings: Settings, simulator_store: SimulatorStore) -> bool:
    """Raise if all the probes have failed and nothing has worked. True if something has."""
    if not batch.probes:
        return True
    probes = _made_by_jobs(batch.group, batch.probes, simulator_store)
    if any(not record.failure(settings.outputs) for record in probes.values()):
        return True
    if len(probes) < len(batch.probes) or any(
        needs_post(r, settings, simulator_store) for r in probes.values()
    ):
        return False
    if any(not record.failure(settings.outputs) for record in Follower(simulator_store).news()):
        return True
    forgive(probes.values(), simulator_store)
    first = probes[next(iter(batch.probes))]
    raise NothingWorks(
        f"The first {len(probes)} runs all failed, so the study was stopped.\n"
        f"{describe_failure(first, settings, simulator_store)}\n{advice(first)}"
    )


def retry(records: Iterable[Record], simulator_store: SimulatorStore) -> None:
    """Make runs due again; or only their `post`, if that is what failed."""
    with simulator_store.journal() as journal:
        for record in records:
            only_post = record.post_problem and (simulator_store.root / record.folder).is_dir()
            again = replace(record, post="failed") if only_post else replace(record, attempt=-1)
            journal.add(replace(again, revision=record.revision + 1))


def forgive(records: Iterable[Record], simulator_store: SimulatorStore) -> None:
    """Make crashed runs due again, where the fault is probably not their own.

    A run that finished is left alone, since it may only need to be read differently.
    """
    retry((record for record in records if not record.finished), simulator_store)


def advice(record: Record) -> str:
    """What to do when every run has failed as this one did."""
    if record.finished:
        return (
            "If `read`, `post` or `outputs` is wrong, correct it: that costs no runs. If the"
            " simulator's "
            "output is, mend the cause and use `emulator run --retry-failed`."
        )
    return "Mend the cause, then run the study again. `emulator check --try` shows one run in full."


def describe_failure(record: Record, settings: Settings, simulator_store: SimulatorStore) -> str:
    """A failed run's reason, the simulator's last words, and where its files are."""
    lines = [f"Run {record.run_id}: {'; '.join(dict.fromkeys(record.lacks(settings.outputs)[:3]))}"]
    lines += [textwrap.indent(record.log, "  | ")] * bool(record.log)
    lines += [f"  Its files are in {simulator_store.root / record.folder}"] * bool(record.folder)
    return "\n".join(lines)
