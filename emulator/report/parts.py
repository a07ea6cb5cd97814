"""What a section is made of. All text in these is plain, and is escaped by the page."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from matplotlib.figure import Figure

from emulator.checks.errors import listed

Tone = Literal["good", "fair", "poor"]


@dataclass(frozen=True)
class Heading:
    """A section's title, or at level 3 an output's within it."""

    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    """Some sentences. A warning stands out. So does an answer, which the first screen repeats."""

    text: str
    warning: bool = False
    answer: bool = False


@dataclass(frozen=True)
class Headline:
    """The whole verdict in a line."""

    text: str
    tone: Tone


@dataclass(frozen=True)
class Verdict:
    """Whether to trust one output; its typical and largest errors and its range, with units."""

    name: str
    tone: Tone
    trust: str
    typical: str
    largest: str
    span: str
    why: str


@dataclass(frozen=True)
class Verdicts:
    """Some outputs' verdicts, and a sentence on any that are left out."""

    rows: Sequence[Verdict]
    rest: str


@dataclass(frozen=True)
class ModelFile:
    """The one model to use."""

    path: str
    caveat: str


@dataclass(frozen=True)
class Item:
    """A point in a list, with any command to type, and the title of any section that says more."""

    text: str
    command: str = ""
    see: str = ""


@dataclass(frozen=True)
class Items:
    """A titled list. `steps` are numbered."""

    title: str
    items: Sequence[Item]
    steps: bool = False


@dataclass(frozen=True)
class Table:
    """The first `words` columns are text, and the rest numbers. Rows in `strong` stand out."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    words: int = 1
    strong: Sequence[int] = ()


@dataclass(frozen=True)
class Listing:
    """Text that keeps its layout."""

    text: str


@dataclass(frozen=True)
class Picture:
    """A figure yet to be drawn, and the stem of its file's name."""

    name: str
    draw: Callable[[], Figure]
    caption: str


Part = Heading | Paragraph | Headline | Verdicts | ModelFile | Items | Table | Listing | Picture


def number(value: float, digits: int = 3) -> str:
    """A number for reading."""
    if math.isnan(value):
        return "–"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10 ** (digits - 1) <= abs(rounded) < 1e7 else f"{value:.{digits}g}"


def runs_in_words(run_id: Sequence[int], kind: str = "") -> str:
    """As in "test runs 7 and 21"."""
    return f"{kind} run{'s' * (len(run_id) > 1)} {listed(run_id, 5)}".strip()


def percent(share: float) -> str:
    """A share, with enough digits to tell it from none and from all."""
    if math.isnan(share):
        return "–"
    if 0.99999 < share < 1:
        return "over 99.999%"
    edge = min(abs(share), abs(1 - share))
    decimals = 0 if edge >= 0.095 or edge < 1e-5 else max(1, -math.floor(math.log10(edge)) - 2)
    return f"{share:.{decimals}%}"
