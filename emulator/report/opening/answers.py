"""The first screen's answers, each with its check, gathered from the analyses' own sections."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from emulator.report.findings import Findings
from emulator.report.parts import AnswerRow, Answers, Part, Reply
from emulator.report.sections import asked

# The first screen has room for this many answers from each analysis.
ANSWERS_PER_ANALYSIS = 3


def parts(findings: Findings) -> Iterator[Part]:
    """The table "Your answers": a few from each analysis, and a count of any others."""
    rows = []
    for title, replies in asked.replies(findings).items():
        *leading, last = shown = _chosen(replies)
        rest = [reply for reply in replies if reply not in shown]
        rows += [AnswerRow(reply, title, "") for reply in leading]
        rows.append(AnswerRow(last, title, _in_words(rest)))
    if rows:
        yield Answers(rows)


def _chosen(replies: Sequence[Reply]) -> list[Reply]:
    """The first few of some answers, which come worst first; but a good one, if there is any."""
    shown = list(replies[:ANSWERS_PER_ANALYSIS])
    if shown[-1].tone != "good":
        shown[-1] = next((reply for reply in replies if reply.tone == "good"), shown[-1])
    return shown


def _in_words(rest: Sequence[Reply]) -> str:
    """The sentence that counts the answers that are left out, and the good ones; or ""."""
    if not rest:
        return ""
    good = sum(reply.tone == "good" for reply in rest)
    return f"The section has {len(rest):,} more, with {good or 'none'} good enough."
