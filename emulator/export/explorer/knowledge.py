"""What a study's report knows about a model that its file does not, for the explorer to show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class OutputVerdict:
    """The report's verdict on one output: its `tone`, its answer to "Trust it?", and why."""

    tone: str
    trust: str
    reason: str


@dataclass(frozen=True)
class StartingPoint:
    """A point that the explorer has a button for: the button's text, and `Coded` input values."""

    title: str
    x: Sequence[float]


@dataclass(frozen=True)
class StudyKnowledge:
    """All that a study adds to the explorer. The defaults are for a model on its own.

    Attributes
    ----------
    title
        The page's title.
    report
        The address of the report, relative to the page; or "".
    verdicts
        By the name of each output and derived quantity.
    starts
        The points of interest. The page opens at the first.
    limits
        The optimisation's conditions on single runs, which are named where they are broken.
    axes
        By the name of each series that was resampled: the name of its axis, and its coordinates.
    """

    title: str = "Explore the emulator"
    report: str = ""
    verdicts: Mapping[str, OutputVerdict] = field(default_factory=dict)
    starts: Sequence[StartingPoint] = ()
    limits: Sequence[str] = ()
    axes: Mapping[str, tuple[str, Sequence[float]]] = field(default_factory=dict)
