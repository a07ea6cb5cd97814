"""The first screen's answers, each with its check, gathered from the analyses' own sections."""

from __future__ import annotations

from collections.abc import Iterator

from emulator.report.findings import Findings
from emulator.report.parts import AnswerRow, Answers, Part
from emulator.report.sections import asked

# The first screen has room for this many answers from each analysis.
ANSWERS_PER_ANALYSIS = 3


def parts(findings: Findings) -> Iterator[Part]:
    """The table "Your answers": the first few of each analysis, with any in doubt first."""
    rows = []
    for title, replies in asked.replies(findings).items():
        *leading, last = replies[:ANSWERS_PER_ANALYSIS]
        rows += [AnswerRow(reply, title, 0) for reply in leading]
        rows.append(AnswerRow(last, title, len(replies) - len(leading) - 1))
    if rows:
        yield Answers(rows)
