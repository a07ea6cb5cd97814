"""One simulation job: make a batch's runs that are still due, storing each before the next."""

from __future__ import annotations

import contextlib
import textwrap
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.simulate.disk import reports_full_disk
from emulator.simulate.program.rereading import field_keys, needs_post, read_again
from emulator.simulate.settings import SimulatorSettings
from emulator.simulate.store.records import Record, Run
from emulator.simulate.store.run_store import JournalReader, SimulatorStore, latest_records

# If this many runs at the head of the queue fail, and none has ever worked, the study stops.
PROBE_RUNS = 5


class AllRunsFailed(EmulatorError):
    """The error that stops a study in which every simulator run so far has failed."""


class Simulator(Protocol):
    """The interface of simulators that make one run at a time: commands and Python functions.

    A result that an edit to the study's files or a full disk may have spoilt is never returned.
    `EmulatorError` is raised instead, so the run, or only its `post`, stays due.
    """

    def run(self, run: Run) -> Record:
        """Make one run, without any `post`. A failure is described in the record, not raised."""

    def finish(self, record: Record) -> Record:
        """Apply the `post` command to a finished run, and return the updated record."""

    def close(self) -> None:
        """End any processes that the simulator still has."""


@dataclass(frozen=True)
class Batch:
    """The runs that one job is to make.

    Attributes
    ----------
    group
        The group that the runs belong to, such as "train", "test" or a sequential round.
    probes
        By key, the ids of the group's first `PROBE_RUNS` new runs, perhaps in other batches. If
        they all fail, the study stops. Empty if a run had worked when the batch was planned, or if
        there were fewer new runs than that.
    runs
        The runs to make, or to apply `post` to.
    stored
        The records that the store had of these runs when the batch was planned.
    """

    group: str
    probes: dict[str, int]
    runs: list[Run]
    stored: list[Record]


def open_simulator(
    settings: SimulatorSettings, study_dir: Path, simulator_store: SimulatorStore
) -> Simulator:
    """Create the `Simulator` for the settings' shell command, or else for their Python function."""
    if settings.command:
        from emulator.simulate.program.command import CommandSimulator

        return CommandSimulator(settings, study_dir, simulator_store)
    from emulator.simulate.python import PythonSimulator

    return PythonSimulator(settings, study_dir, simulator_store)


def is_due(record: Record | None, outputs: Sequence[str]) -> bool:
    """Whether a run must be made: it has no record, or is marked for retry and lacks an output."""
    if record is None:
        return True
    return record.attempt < 0 and bool(record.lacks(outputs))


def make_run(
    simulator: Simulator,
    run: Run,
    settings: SimulatorSettings,
    simulator_store: SimulatorStore,
    previous: Record | None,
    save: Callable[[Record], None],
) -> Record:
    """Bring one run up to date: simulate it if it is due, with retries, and apply any `post`.

    Parameters
    ----------
    previous
        The run's stored record, if it has one.
    save
        Writes a record to the store. It is called before `post` starts, so that the simulation
        is never lost, and with the final result.

    Returns
    -------
    The record that now counts: of `previous` and the new tries, the last that lacks the fewest
    outputs.

    Raises
    ------
    EmulatorError
        If the run lacks an output and says that a disk was full. It is stored, and stays due. The
        second time in a row it counts as failed, since its inputs may be what fills the disk.
    """
    revision = previous.revision if previous else -1
    outputs = settings.outputs

    def save_revision(record: Record) -> Record:
        """Store a record as the run's next revision, without any mark for retry."""
        nonlocal revision
        revision += 1
        record = replace(record, revision=revision, attempt=0)
        save(record)
        return record

    def met_full_disk(record: Record | None) -> bool:
        """Whether there is a record that lacks an output, and blames a full disk."""
        return bool(record and record.lacks(outputs) and reports_full_disk(record))

    def save_final(best: Record, last: Record) -> Record:
        """Store the record that counts, unless the `last` try has newly met a full disk."""
        if met_full_disk(last) and not met_full_disk(previous):
            save(replace(_marked(best, simulator_store), revision=revision + 1))
            raise EmulatorError(
                "A run met a full disk, so no more were started.\n"
                f"{describe_failure(last, settings, simulator_store)}\n"
                "Make room, then run the study again. That run will be tried again too."
            )
        return save_revision(best)

    if previous and not is_due(previous, outputs):
        if needs_post(previous, settings, simulator_store):
            record = simulator.finish(previous)
            return save_final(record, record)
        return previous
    best = previous
    start = time.monotonic()
    for tries in range(1, settings.retries + 2):
        record = replace(simulator.run(run), tries=tries)
        if needs_post(record, settings, simulator_store):
            record = save_revision(replace(record, seconds=_seconds_since(start)))
            record = simulator.finish(record)
        # A new try that gives less must not cost the outputs of an earlier one.
        if best is None or len(record.lacks(outputs)) <= len(best.lacks(outputs)):
            best = record
        if not best.lacks(outputs) or record.post_problem or met_full_disk(record):
            break
    assert best is not None
    if best is not previous:
        best = replace(best, seconds=_seconds_since(start))
    return save_final(best, record)


def _seconds_since(start: float) -> float:
    """The seconds since a reading of the monotonic clock, to a millisecond."""
    return round(time.monotonic() - start, 3)


def run_batch(
    batch: Batch, settings: SimulatorSettings, study_dir: Path, simulator_store: SimulatorStore
) -> None:
    """Make and store a batch's runs. A run that fails is stored as such, and the others go on.

    Raises `AllRunsFailed` if all the batch's probes have failed and no run has ever worked.
    """
    run_ids = {run.key: run.run_id for run in batch.runs}
    with (
        simulator_store.claim(batch.group, run_ids.values()),
        simulator_store.journal(batch.group, run_ids.values()) as journal,
        contextlib.closing(open_simulator(settings, study_dir, simulator_store)) as simulator,
    ):
        # Another job may have made some of the runs since the batch was planned.
        from_jobs = _records_from_jobs(batch.group, run_ids, simulator_store)
        stored = latest_records([*batch.stored, *from_jobs.values()])
        is_cleared = _check_probes(batch, settings, simulator_store)
        for run in batch.runs:
            previous = stored.get(run.key)
            if previous is not None:
                previous = read_again(previous, settings, simulator_store)
            record = make_run(simulator, run, settings, simulator_store, previous, journal.add)
            check_value_count(record, settings)
            for name, key, stored_field in field_keys(record, settings):
                from emulator.simulate.store.fields import check_same_grid

                check_same_grid(simulator_store, name, key, record.run_id, stored_field)
            if not is_cleared:
                has_worked = not record.failure(settings.outputs)
                is_cleared = has_worked or _check_probes(batch, settings, simulator_store)


def check_value_count(record: Record, settings: SimulatorSettings) -> None:
    """Raise if a run's series are longer than a model can take, which only a run can show.

    A curve on its own grid is not counted, since it will be resampled.
    """
    outputs = record.outputs(settings.outputs)
    count = sum(len(value) for value in outputs if isinstance(value, list))
    if count > limits.OUTPUTS:
        how = " with `at` or `post`, which costs no runs" if settings.command else ""
        raise EmulatorError(
            f"Run {record.run_id} gave series of {count:,} values in all, and the limit is"
            f" {limits.OUTPUTS:,}. Thin them{how}."
        )


def _records_from_jobs(
    group: str, run_ids: dict[str, int], simulator_store: SimulatorStore
) -> dict[str, Record]:
    """Read the latest records of some runs, from only the journals of jobs that were given them.

    `run_ids` holds each run's id by its key, and the records are returned by key.
    """
    journals = simulator_store.journals_of(group, run_ids.values())
    return simulator_store.records(run_ids, journals)


def _check_probes(
    batch: Batch, settings: SimulatorSettings, simulator_store: SimulatorStore
) -> bool:
    """Raise `AllRunsFailed` if all a batch's probe runs have failed and no stored run has worked.

    The probes that crashed are first marked to be made again. Returns True if no further check is
    needed, because some run has worked or there are no probes, and False while some are pending.
    """
    if not batch.probes:
        return True
    probes = _records_from_jobs(batch.group, batch.probes, simulator_store)
    if any(not record.failure(settings.outputs) for record in probes.values()):
        return True
    if len(probes) < len(batch.probes):
        return False
    if any(needs_post(record, settings, simulator_store) for record in probes.values()):
        return False
    if any(
        not record.failure(settings.outputs) for record in JournalReader(simulator_store).read_new()
    ):
        return True
    retry_crashed(probes.values(), simulator_store)
    first = probes[next(iter(batch.probes))]
    raise AllRunsFailed(
        f"The first {len(probes)} runs all failed, so the study was stopped.\n"
        f"{describe_failure(first, settings, simulator_store)}\n{failure_advice(first)}"
    )


def mark_for_retry(records: Iterable[Record], simulator_store: SimulatorStore) -> None:
    """Mark runs in the store to be made again; or only their `post`, if that is what failed."""
    with simulator_store.journal() as journal:
        for record in records:
            journal.add(replace(_marked(record, simulator_store), revision=record.revision + 1))


def _marked(record: Record, simulator_store: SimulatorStore) -> Record:
    """A copy of a record whose run is due again; or only its `post`, if that is what failed."""
    if record.post_problem and (simulator_store.root / record.folder).is_dir():
        # No digest equals this, so `post` counts as not yet run.
        return replace(record, post="failed")
    return replace(record, attempt=-1)


def retry_crashed(records: Iterable[Record], simulator_store: SimulatorStore) -> None:
    """Mark the crashed runs among these to be made again, as when the set-up was at fault.

    A run that finished is left alone, since it may only need to be read differently.
    """
    mark_for_retry((record for record in records if not record.finished), simulator_store)


def failure_advice(record: Record) -> str:
    """Tell the user what to do when every run has failed in the way that this record did."""
    if record.finished:
        return (
            "If `read`, `post` or `outputs` is wrong, correct it: that costs no runs. If the"
            " simulator's output is, mend the cause and use `emulator run --retry-failed`."
        )
    return "Mend the cause, then run the study again. `emulator check --try` shows one run in full."


def describe_failure(
    record: Record, settings: SimulatorSettings, simulator_store: SimulatorStore
) -> str:
    """Describe a failed run for the user: its reasons, the end of its log, and its folder."""
    reasons = dict.fromkeys(record.lacks(settings.outputs)[:3])
    lines = [f"Run {record.run_id}: {'; '.join(reasons)}"]
    if record.log:
        lines.append(textwrap.indent(record.log, "  | "))
    if record.folder:
        lines.append(f"  Its files are in {simulator_store.root / record.folder}")
    return "\n".join(lines)
