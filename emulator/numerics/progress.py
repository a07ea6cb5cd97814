"""Occasional lines on how far a long computation has got, and how long it has to go.

They go to the logger `emulator.progress`, at the level INFO. If the program has set up no logging,
they are printed on standard error. Raising that logger's level silences them.
"""

from __future__ import annotations

import contextlib
import logging
import sys
import threading
import time
import weakref
from collections.abc import Iterable, Iterator
from typing import ClassVar, TypeVar

Item = TypeVar("Item")

# Nothing is said in a computation's first seconds, nor more often than this afterwards.
INTERVAL_SECONDS = 10.0
# In a file, the interval grows to this share of the time so far, to keep a month's log short.
LOG_INTERVAL_SHARE = 0.02

LOGGER = logging.getLogger("emulator.progress")
if LOGGER.level == logging.NOTSET:
    LOGGER.setLevel(logging.INFO)


class Progress:
    """The progress of one task, which starts when this is made and lasts as long as it is kept.

    A task that is started during another is a part of it, and lines then describe them both.

    Parameters
    ----------
    task
        What each line starts with, such as "Calibration, sampling".

    Examples
    --------
    >>> progress = Progress("Fitting")
    >>> for done in range(1, 4):
    ...     progress.update(done / 3, f"{done} of 3 outputs")
    """

    _active: ClassVar[list[weakref.ref[Progress]]] = []
    _last_said: ClassVar[float] = 0.0
    _saying: ClassVar[threading.Lock] = threading.Lock()

    def __init__(self, task: str) -> None:
        self._task = task
        self._started = time.monotonic()
        self._detail = ""
        self._expected_end: float | None = None
        Progress._active.append(weakref.ref(self, Progress._active.remove))

    def update(self, share: float | None, detail: str = "") -> None:
        """Note that a `share` of the work is done, or None if that is not known.

        It is cheap, so call it often. The time left assumes that the rest goes at the same pace.
        """
        elapsed = time.monotonic() - self._started
        self._detail = detail
        self._expected_end = self._started + elapsed / share if share else None
        Progress.say_if_due()

    @classmethod
    def say_if_due(cls) -> None:
        """Write a line on the tasks under way, if there has been none for long enough."""
        tasks = [task for task in (alive() for alive in list(cls._active)) if task]
        # A fork may inherit the lock held, so nothing waits for it.
        if not tasks or not cls._saying.acquire(blocking=False):
            return
        try:
            now = time.monotonic()
            elapsed = now - tasks[0]._started
            if min(elapsed, now - cls._last_said) < interval(elapsed):
                return
            cls._last_said = now
        finally:
            cls._saying.release()
        line = " ".join(task._sentence(now, task is tasks[0]) for task in tasks)
        if LOGGER.hasHandlers():
            LOGGER.info(line)
        elif LOGGER.isEnabledFor(logging.INFO):
            print(line, file=sys.stderr, flush=True)

    def _sentence(self, now: float, is_outermost: bool) -> str:
        """This task's part of a line. The outermost task gives the time so far."""
        clauses = [self._detail] if self._detail else []
        if is_outermost:
            clauses.append(f"{duration(max(now - self._started, 1))} so far")
        if self._expected_end is not None and self._expected_end > now + 1:
            clauses.append(f"about {duration(self._expected_end - now)} left")
        return f"{self._task}: {', '.join(clauses)}." if clauses else f"{self._task}."


def interval(elapsed: float) -> float:
    """The seconds between two lines of progress, in a task that has taken `elapsed` seconds."""
    if any(stream is not None and stream.isatty() for stream in (sys.stdout, sys.stderr)):
        return INTERVAL_SECONDS
    return max(INTERVAL_SECONDS, LOG_INTERVAL_SHARE * elapsed)


def tracked(items: Iterable[Item], task: str, total: int) -> Iterator[Item]:
    """Yield `total` items, as the `Progress` of a task that is counted in them.

    An item counts as done when the next is asked for. A task of one item is not mentioned.

    Examples
    --------
    >>> sum(tracked([3, 4], "Terms", 2))
    7
    """
    if total < 2:
        yield from items
        return
    progress = Progress(task)
    progress.update(None, f"0 of {total:,}")
    for done, item in enumerate(items, 1):
        yield item
        progress.update(done / total, f"{done:,} of {total:,}")


@contextlib.contextmanager
def heartbeat(task: str) -> Iterator[None]:
    """Run a block as a task, whose lines keep coming even while none of its parts is updated."""
    progress = Progress(task)
    stop = threading.Event()

    def beat() -> None:
        while not stop.wait(INTERVAL_SECONDS / 20):
            Progress.say_if_due()

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        del progress


def duration(seconds: float) -> str:
    """A time in the unit that suits it.

    Examples
    --------
    >>> [duration(seconds) for seconds in (0.0123, 40, 180, 9000, 400_000)]
    ['0.012 s', '40 s', '3 min', '2.5 h', '4.6 days']
    """
    if seconds < 1:
        return f"{max(seconds, 0.001):.2g} s"
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    if seconds < 3 * 86400:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 86400:.1f} days"
