"""`Cost`: the time that some simulator runs take."""

from __future__ import annotations

from typing import NamedTuple

from emulator.numerics.progress import duration


class Cost(NamedTuple):
    """A number of runs, the sum of their wall times, and that sum with each weighted by its cores.

    Examples
    --------
    >>> print(Cost(runs=10, seconds=7200, core_seconds=28800))
    2.0 h of simulator time (8 core hours)
    """

    runs: int
    seconds: float
    core_seconds: float

    def scaled_to(self, runs: int) -> Cost:
        """The cost of another number of runs like these."""
        factor = runs / self.runs
        return Cost(runs, factor * self.seconds, factor * self.core_seconds)

    def plus(self, other: Cost) -> Cost:
        """The cost of these runs and some others."""
        seconds = self.seconds + other.seconds
        return Cost(self.runs + other.runs, seconds, self.core_seconds + other.core_seconds)

    @property
    def core_hours(self) -> str:
        """The core hours in words, such as "2.5 core hours"."""
        hours = self.core_seconds / 3600
        if hours < 0.01:
            return "under 0.01 core hours"
        figure = f"{hours:.2g}" if hours < 10 else f"{hours:,.0f}"
        return "1 core hour" if figure == "1" else f"{figure} core hours"

    def __str__(self) -> str:
        return f"{duration(self.seconds)} of simulator time ({self.core_hours})"
