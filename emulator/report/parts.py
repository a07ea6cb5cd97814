"""The parts that a report's sections are made of: headings, paragraphs, tables, figures and lists.

All their text is plain, and is escaped by the page. The template, `page.html.j2`, refers to these
classes and their fields by name.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from matplotlib.figure import Figure

# The colour of a verdict: trust it, take care, or do not use it. Each is a CSS class of the page.
Tone = Literal["good", "fair", "poor"]
# The same, from the worst to the best.
TONES: tuple[Tone, ...] = ("poor", "fair", "good")
# How an analysis's warning ends if more runs are its cure. The report says how to get them.
ADVICE_TO_ADD_RUNS = re.compile(r" Add (runs|some)( there)?( with `goal: \w+`)?\.$")


@dataclass(frozen=True)
class Heading:
    """A title: of a section at `level` 2, which the page's menu links to, or within one at 3."""

    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    """Some sentences, which are highlighted if they are a `warning`."""

    text: str
    warning: bool = False


@dataclass(frozen=True)
class Failure:
    """That an answer failed its check.

    Attributes
    ----------
    headline
        A short sentence that says so, which becomes the report's headline; or "" if the outputs'
        verdicts say it.
    remedy
        What to do about it; or "" if that is to add runs.
    """

    headline: str
    remedy: str = ""


@dataclass(frozen=True)
class Reply:
    """An analysis's answer to one question, with its check. The first screen repeats it.

    Attributes
    ----------
    subject
        What it is about, within a sentence: "the best design".
    text
        The answer.
    check
        How it was checked and how precise it is, in a sentence or two.
    warnings
        Reasons to doubt it, the worst first.
    failure
        Given if it failed its check.
    rests_on
        The names that the question uses. Any output among them counts with its held-out verdict.
    goal
        The goal of sequential design whose runs would improve it.
    """

    subject: str
    text: str
    check: str
    warnings: Sequence[str] = ()
    failure: Failure | None = None
    rests_on: Collection[str] = ()
    goal: str = "accuracy"

    @property
    def tone(self) -> Tone:
        """The answer's colour."""
        if self.failure:
            return "poor"
        return "fair" if self.warnings else "good"

    @property
    def standing(self) -> str:
        """The few words that say whether to rely on the answer."""
        return {"good": "Good enough", "fair": "In doubt", "poor": "Do not rely on it"}[self.tone]

    @property
    def needs_runs(self) -> bool:
        """Whether more runs are the cure for what is most wrong with the answer."""
        if self.failure:
            return not self.failure.remedy
        return bool(self.warnings and ADVICE_TO_ADD_RUNS.search(self.warnings[0]))

    @property
    def brief_check(self) -> str:
        """What the first screen gives for the `standing`: the worst warning, or else the check."""
        if self.failure or not self.warnings:
            return self.check
        return ADVICE_TO_ADD_RUNS.sub("", self.warnings[0])


@dataclass(frozen=True)
class AnswerRow:
    """A `reply` on the first screen, the title of its section, and any sentence on `more` there."""

    reply: Reply
    see: str
    more: str


@dataclass(frozen=True)
class Answers:
    """The first screen's table of answers."""

    rows: Sequence[AnswerRow]


@dataclass(frozen=True)
class Headline:
    """The line at the top of the report that says what to trust, coloured by `tone`."""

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

    introduction: str
    rows: Sequence[Verdict]
    footnote: str


@dataclass(frozen=True)
class Item:
    """One thing for the reader to do.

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
    """A numbered list of things to do, with any `title` and `footnote`."""

    title: str
    items: Sequence[Item]
    footnote: Item | None = None


@dataclass(frozen=True)
class ModelFile:
    """The `path` of the recommended model's file, a `caveat` on it, and commands that use it."""

    path: str
    caveat: str
    uses: Sequence[Item]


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
    Heading
    | Paragraph
    | Reply
    | Headline
    | Answers
    | Verdicts
    | ModelFile
    | Items
    | ReportTable
    | Listing
    | Picture
)
