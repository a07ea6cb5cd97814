"""A progress bar over a study's runs, read from the store, so that it sees cluster jobs too."""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from emulator.numerics.progress import duration, interval
from emulator.simulate.batch import is_due
from emulator.simulate.cost import Cost
from emulator.simulate.program.rereading import needs_post
from emulator.simulate.store.records import Record
from emulator.simulate.store.run_store import JournalReader
from emulator.steps.snapshot import FrozenStudy

# The shortest pause between two counts of the runs.
_POLL_SECONDS = 0.5
_BAR_FORMAT = "Runs {bar:12} {desc}"


class RunCounts(NamedTuple):
    """How many of the planned runs gave some output, gave none, and are still to be made."""

    done: int
    failed: int
    left: int

    def __str__(self) -> str:
        return f"{self.done:,} done, {self.failed:,} failed, {self.left:,} left"


class RunCounter:
    """Counts a study's runs as they end, by following its plans and the store's journals."""

    def __init__(self, frozen: FrozenStudy) -> None:
        self._frozen = frozen
        self._follower = JournalReader(frozen.simulator_store)
        self._planned: set[str] = set()
        self._levels: dict[str, int] = {}
        self._records: dict[str, Record] = {}
        self._ended: dict[str, Record] = {}

    def count(self) -> RunCounts:
        """Count the runs of the groups planned so far, after reading what is new on disk."""
        outputs = self._frozen.simulator.outputs
        self._read_new_plans()
        for record in self._follower.read_new():
            known = self._records.get(record.key)
            if known is None or record.revision >= known.revision:
                self._records[record.key] = record
        records = filter(None, map(self._records.get, self._levels))
        self._ended = {record.key: record for record in records if self._has_ended(record)}
        failed = sum(bool(record.failure(outputs)) for record in self._ended.values())
        ended = len(self._ended)
        return RunCounts(done=ended - failed, failed=failed, left=len(self._levels) - ended)

    def costs(self) -> tuple[Cost, Cost | None]:
        """At the last count, the cost of the runs that had ended, and the estimate for the rest.

        The estimate goes by the mean time at each fidelity. It is None until each that has runs
        left has one that has ended.
        """
        spent = Cost(0, 0.0, 0.0)
        left: Cost | None = spent
        for level, count in Counter(self._levels.values()).items():
            times = [run.seconds for key, run in self._ended.items() if self._levels[key] == level]
            if not times:
                left = None
                continue
            cost = Cost(len(times), sum(times), sum(times) * self._frozen.cores_at(level))
            spent = spent.plus(cost)
            left = left and left.plus(cost.scaled_to(count - len(times)))
        return spent, left

    def _has_ended(self, record: Record) -> bool:
        """Whether nothing is left to do for a stored run: neither a new try, nor its `post`."""
        settings = self._frozen.simulator
        if is_due(record, settings.outputs):
            return False
        return not needs_post(record, settings, self._frozen.simulator_store)

    def _read_new_plans(self) -> None:
        """Read the run keys and fidelity levels of each group planned since the last count."""
        all_groups = {group for groups in self._frozen.groups.values() for group in groups}
        for group in all_groups - self._planned:
            with contextlib.suppress(OSError):
                text = (self._frozen.plan_folder(group) / "keys.txt").read_text()
                for line in text.splitlines():
                    key, _, level = line.partition(" ")
                    self._levels[key] = int(level or 0)
                self._planned.add(group)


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


class Forecast:
    """Estimates the time left from the pace at which simulator time has been spent since a start.

    The pace takes in how many runs go at once, and any wait in a queue.
    """

    def __init__(self, spent: Cost, now: float) -> None:
        self._start = now
        self._spent_at_start = spent.seconds
        self._spent = spent.seconds
        self._last_end = now

    def describe(self, spent: Cost, left: Cost | None, now: float) -> str:
        """Words on the time and core hours `left`, or "" while there is nothing to go by."""
        if spent.seconds != self._spent:
            self._spent = spent.seconds
            self._last_end = now
        if left is None or not left.runs:
            return ""
        gained = self._spent - self._spent_at_start
        if gained <= 0 or self._last_end <= self._start:
            return f"; {left.core_hours} to go"
        pace = gained / (self._last_end - self._start)
        # However many cores there are, the last run takes its own time.
        seconds = max(left.seconds / pace, left.seconds / left.runs)
        # Runs that are overdue, as in a queue that has stalled, have no pace to go by.
        if now - self._last_end > seconds:
            return f"; {left.core_hours} to go"
        return f"; about {duration(max(seconds, 1))} and {left.core_hours} to go"


def _report_until_stopped(counter: RunCounter, stop: threading.Event) -> None:
    """Poll the run counts and display them, until `stop` is set.

    A terminal gets a progress bar while runs are left, and a log file gets a line now and then.
    Both get a line when the planned runs have ended, or the workflow stops.
    """
    display = None
    pause = _POLL_SECONDS
    while True:
        stopping = stop.wait(pause)
        start = time.monotonic()
        with contextlib.suppress(OSError):
            counts = counter.count()
            if counts.left and display is None:
                display = _Display(counter)
            if display is not None and (stopping or not counts.left):
                display.close(counts)
                display = None
            elif display is not None:
                display.update(counts)
        if stopping:
            return
        # Counting takes at most a twentieth of the time, however large the store.
        pause = max(_POLL_SECONDS, 20 * (time.monotonic() - start))


class _Display:
    """The bar or the lines for one stretch of a workflow in which runs are left."""

    def __init__(self, counter: RunCounter) -> None:
        from tqdm import tqdm

        self._counter = counter
        self._started = time.monotonic()
        self._printed_at = self._started
        self._forecast = Forecast(counter.costs()[0], self._started)
        # A terminal of no size, as a container may give, shows no bar.
        self._shows_bar = sys.stderr.isatty() and all(os.get_terminal_size(sys.stderr.fileno()))
        self._bar = tqdm(total=1, bar_format=_BAR_FORMAT, disable=not self._shows_bar, leave=False)

    def update(self, counts: RunCounts) -> None:
        """Show the counts, the time so far and the forecast."""
        now = time.monotonic()
        elapsed = now - self._started
        forecast = self._forecast.describe(*self._counter.costs(), now)
        summary = f"{counts} after {duration(max(elapsed, 1))}{forecast}"
        self._bar.total = sum(counts)
        self._bar.n = counts.done + counts.failed
        self._bar.set_description_str(summary)
        if not self._shows_bar and now > self._printed_at + interval(elapsed):
            print(f"Runs: {summary}.", file=sys.stderr)
            self._printed_at = now

    def close(self, counts: RunCounts) -> None:
        """Remove the bar, and leave a line with the last counts."""
        self._bar.close()
        print(f"Runs: {counts}.", file=sys.stderr)
