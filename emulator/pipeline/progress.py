"""A progress bar over a study's runs, read from the store, so that it sees cluster jobs too."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

from emulator.simulate.batch import is_due
from emulator.simulate.program.rereading import needs_post
from emulator.simulate.store.records import Record
from emulator.simulate.store.run_store import JournalReader
from emulator.steps.snapshot import FrozenStudy

# Where the output is a file, a line is written at most this often.
LOG_INTERVAL_SECONDS = 60
# The shortest pause between two counts of the runs.
_POLL_SECONDS = 0.5
_BAR_FORMAT = "Runs {bar:24} {desc} [{elapsed}<{remaining}]"


class RunCounts(NamedTuple):
    """How many of the planned runs gave some output, gave none, and are still to be made."""

    done: int
    failed: int
    left: int


class RunCounter:
    """Counts a study's runs as they end, by following its plans and the store's journals."""

    def __init__(self, frozen: FrozenStudy) -> None:
        self._frozen = frozen
        self._follower = JournalReader(frozen.simulator_store)
        self._keys: dict[str, list[str]] = {}
        self._records: dict[str, Record] = {}

    def count(self) -> RunCounts:
        """Count the runs of the groups planned so far, after reading what is new on disk."""
        outputs = self._frozen.simulator.outputs
        self._read_new_plans()
        for record in self._follower.read_new():
            known = self._records.get(record.key)
            if known is None or record.revision >= known.revision:
                self._records[record.key] = record
        records = [self._records.get(key) for keys in self._keys.values() for key in keys]
        ended = [record for record in records if record and self._has_ended(record)]
        failed = sum(bool(record.failure(outputs)) for record in ended)
        return RunCounts(done=len(ended) - failed, failed=failed, left=len(records) - len(ended))

    def _has_ended(self, record: Record) -> bool:
        """Whether nothing is left to do for a stored run: neither a new try, nor its `post`."""
        settings = self._frozen.simulator
        if is_due(record, settings.outputs):
            return False
        return not needs_post(record, settings, self._frozen.simulator_store)

    def _read_new_plans(self) -> None:
        """Read the run keys of each group that has been planned since the last count."""
        all_groups = {group for groups in self._frozen.groups.values() for group in groups}
        for group in all_groups - set(self._keys):
            with contextlib.suppress(OSError):
                path = self._frozen.plan_folder(group) / "keys.txt"
                self._keys[group] = path.read_text().split()


@contextlib.contextmanager
def show_progress(frozen: FrozenStudy) -> Iterator[None]:
    """Show the runs' progress on standard error, from a thread, while the block runs.

    Nothing is shown for a study with no simulator, or with a built-in or vectorised one.
    """
    if frozen.settings is None or frozen.simulator.in_blocks:
        yield
        return
    stop = threading.Event()
    thread = threading.Thread(
        target=_report_until_stopped, args=(RunCounter(frozen), stop), daemon=True
    )
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _report_until_stopped(counter: RunCounter, stop: threading.Event) -> None:
    """Poll the run counts and display them, until `stop` is set.

    A terminal gets a progress bar while runs are left, and a log file gets a line now and then.
    Both get a line when the planned runs have ended, or the workflow stops.
    """
    from tqdm import tqdm

    bar = None
    pause = _POLL_SECONDS
    printed_at = time.monotonic()
    printed_summary = ""
    while True:
        stopping = stop.wait(pause)
        start = time.monotonic()
        with contextlib.suppress(OSError):
            done, failed, left = counter.count()
            ended = done + failed
            total = ended + left
            summary = f"{done:,} done, {failed:,} failed, {left:,} left"
            if left and bar is None:
                bar = tqdm(
                    initial=ended, total=total, bar_format=_BAR_FORMAT, disable=None, leave=False
                )
            if bar is not None:
                bar.total = total
                bar.n = ended
                bar.set_description_str(summary)
                is_over = stopping or not left
                if is_over:
                    bar.close()
                is_time_to_log = start > printed_at + LOG_INTERVAL_SECONDS
                wants_line = is_over or (is_time_to_log and not sys.stderr.isatty())
                if wants_line and summary != printed_summary:
                    print(f"Runs: {summary}.", file=sys.stderr)
                    printed_at = start
                    printed_summary = summary
                if is_over:
                    bar = None
        if stopping:
            return
        # Counting takes at most a twentieth of the time, however large the store.
        pause = max(_POLL_SECONDS, 20 * (time.monotonic() - start))
