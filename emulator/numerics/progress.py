"""Occasional lines on how far a long computation has got, and how long it has to go.

They go to the logger `emulator.progress`, at the level INFO. If the program has set up no logging,
they are printed on standard error. Raising that logger's level silences them.
"""

from __future__ import annotations

import logging
import sys
import time

# Nothing is said in a computation's first seconds, nor more often than this afterwards.
INTERVAL_SECONDS = 10.0

LOGGER = logging.getLogger("emulator.progress")
if LOGGER.level == logging.NOTSET:
    LOGGER.setLevel(logging.INFO)


class Progress:
    """The progress of one task, which starts when this is made.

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

    def __init__(self, task: str) -> None:
        self._task = task
        self._started = time.monotonic()
        self._last_said = self._started

    def update(self, share: float | None, detail: str = "") -> None:
        """Note that a `share` of the work is done, or None if that is not known.

        It is cheap, so call it often. The time left assumes that the rest goes at the same pace.
        """
        now = time.monotonic()
        if now - self._last_said < INTERVAL_SECONDS:
            return
        self._last_said = now
        elapsed = now - self._started
        clauses = [detail] if detail else []
        clauses.append(f"{_duration(elapsed)} so far")
        if share is not None and 0 < share < 1:
            clauses.append(f"about {_duration(elapsed * (1 - share) / share)} left")
        line = f"{self._task}: {', '.join(clauses)}."
        if LOGGER.hasHandlers():
            LOGGER.info(line)
        elif LOGGER.isEnabledFor(logging.INFO):
            print(line, file=sys.stderr, flush=True)


def _duration(seconds: float) -> str:
    """A time in the unit that suits it: "40 s", "3 min", "2.5 h"."""
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
