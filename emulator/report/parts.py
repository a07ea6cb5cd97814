"""The parts that a report's sections are made of: headings, paragraphs, tables, figures and lists.

All their text is plain, and is escaped by the page. The template, `page.html.j2`, refers to these
classes and their fields by name.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from matplotlib.figure import Figure

# The colour of a verdict: trust it, take care, or do not use it. Each is a CSS class of the page.
Tone = Literal["good", "fair", "poor"]


@dataclass(frozen=True)
class Heading:
    """A title: of a section at `level` 2, which the page's menu links to, or within one at 3."""

    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    """Some sentences.

    Attributes
    ----------
    text
        The sentences.
    warning
        Whether they are highlighted as a warning. The first screen repeats an analysis's first.
    answer
        Whether they are highlighted as an analysis's answer, which the first screen repeats.
    """

    text: str
    warning: bool = False
    answer: bool = False


@dataclass(frozen=True)
class Headline:
    """The line at the top of the report that says which outputs to trust, coloured by `tone`."""

    text: str
    tone: Tone


@dataclass(frozen=True)
class Verdict:
    """One output's row on the first screen, as text.

    Attributes
    ----------
    name
        The output's name.
    tone
        The row's colour.
    trust
        The answer to "Trust it?", such as "With care".
    typical_error, largest_error
        The held-out RMSE and the largest absolute held-out error, with their unit.
    output_range
        The lowest and highest training values, with their unit.
    reason
        A sentence or two that explain `trust`.
    """

    name: str
    tone: Tone
    trust: str
    typical_error: str
    largest_error: str
    output_range: str
    reason: str


@dataclass(frozen=True)
class Verdicts:
    """The first screen's table of outputs, with a `footnote` if some are left out."""

    rows: Sequence[Verdict]
    footnote: str


@dataclass(frozen=True)
class ModelFile:
    """The `path` of the recommended model's file, and a `caveat` on where it can be used."""

    path: str
    caveat: str


@dataclass(frozen=True)
class Item:
    """One entry of a list on the first screen.

    Attributes
    ----------
    text
        Its sentences.
    command
        A shell command for the reader to type, or "".
    see
        The title of a section that says more, which the page links to, or "".
    """

    text: str
    command: str = ""
    see: str = ""


@dataclass(frozen=True)
class Items:
    """A titled list on the first screen, with bullets unless it is `numbered`."""

    title: str
    items: Sequence[Item]
    numbered: bool = False


@dataclass(frozen=True)
class ReportTable:
    """A table in a section of the report.

    Attributes
    ----------
    header, rows
        The columns' titles, and each row's cells.
    text_columns
        How many of the leading columns are text, aligned left. The rest are aligned right.
    bold_rows
        The positions of the rows that stand out.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    text_columns: int = 1
    bold_rows: Sequence[int] = ()


@dataclass(frozen=True)
class Listing:
    """Preformatted text, such as a log or the study file."""

    text: str


@dataclass(frozen=True)
class Picture:
    """A figure that is drawn only when the page is written.

    Attributes
    ----------
    name
        The stem of its file's name. The page makes it safe and unique.
    draw
        The function that draws it, which is called inside `style.applied`.
    caption
        The text below it, which is also its alternative text.
    """

    name: str
    draw: Callable[[], Figure]
    caption: str


Part = (
    Heading | Paragraph | Headline | Verdicts | ModelFile | Items | ReportTable | Listing | Picture
)
