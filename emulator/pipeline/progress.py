"""A progress bar over a study's runs, read from the store, so that it sees cluster jobs too."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

from emulator.simulate.batch import is_due
from emulator.simulate.store.records import Record
from emulator.simulate.store.run_store import Follower
from emulator.steps.snapshot import Frozen

# Where the output is a file, a line is written at most this often.
LOG_SECONDS = 60


class Tally:
    """Counts of the runs that are planned so far."""

    def __init__(self, frozen: Frozen) -> None:
        self._frozen = frozen
        self._follower = Follower(frozen.simulator_store)
        self._keys: dict[str, list[str]] = {}
        self._records: dict[str, Record] = {}

    def count(self) -> tuple[int, int, int]:
        """How many are done, have failed, and are left."""
        frozen = self._frozen
        outputs = self._frozen.simulator.outputs
        for group in {group for groups in frozen.groups.values() for group in groups} - set(
            self._keys
        ):
            with contextlib.suppress(OSError):
                self._keys[group] = (frozen.plan_folder(group) / "keys.txt").read_text().split()
        for record in self._follower.news():
            if record.revision >= self._records.get(record.key, record).revision:
                self._records[record.key] = record
        records = [self._records.get(key) for keys in self._keys.values() for key in keys]
        ended = [record for record in records if record and not is_due(record, outputs)]
        failed = sum(bool(record.failure(outputs)) for record in ended)
        return len(ended) - failed, failed, len(records) - len(ended)


@contextlib.contextmanager
def shown(frozen: Frozen) -> Iterator[None]:
    """Show progress while the block runs."""
    if frozen.settings is None or frozen.simulator.in_blocks:
        yield
        return
    stop = threading.Event()
    thread = threading.Thread(target=_watch, args=(Tally(frozen), stop), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _watch(tally: Tally, stop: threading.Event) -> None:
    from tqdm import tqdm

    bar = None
    pause = 0.5
    logged = time.monotonic()
    last = ""
    while True:
        stopping = stop.wait(pause)
        start = time.monotonic()
        with contextlib.suppress(OSError):
            done, failed, left = tally.count()
            words = f"{done:,} done, {failed:,} failed, {left:,} left"
            if left and bar is None:
                form = "Runs {bar:24} {desc} [{elapsed}<{remaining}]"
                bar = tqdm(
                    initial=done + failed,
                    total=done + failed + left,
                    bar_format=form,
                    disable=None,
                    leave=False,
                )
            if bar is not None:
                bar.total = done + failed + left
                bar.n = done + failed
                bar.set_description_str(words)
                ended = stopping or not left
                if ended:
                    bar.close()
                if words != last and (
                    ended or (not sys.stderr.isatty() and start > logged + LOG_SECONDS)
                ):
                    print(f"Runs: {words}.", file=sys.stderr)
                    logged = start
                    last = words
                bar = None if ended else bar
        if stopping:
            return
        # Counting takes at most a twentieth of the time, however large the store.
        pause = max(0.5, 20 * (time.monotonic() - start))
