"""The first screen's list "Your answers", gathered from the analyses' own sections."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from emulator.report.findings import Findings
from emulator.report.parts import Heading, Item, Items, Paragraph, Part
from emulator.report.sections import asked

# The first screen has room for this many answers from each analysis.
ANSWERS_PER_ANALYSIS = 3


class AnalysisDigest(NamedTuple):
    """The title of an analysis's section, and the texts of its answers and of its warnings."""

    title: str
    answers: list[str]
    warnings: list[str]


def analysis_digests(findings: Findings) -> Iterator[AnalysisDigest]:
    """Pick the title, answers and warnings out of each analysis's section, in the page's order."""
    for section in asked.sections(findings):
        paragraphs = [part for part in section if isinstance(part, Paragraph)]
        yield AnalysisDigest(
            title=next(part.text for part in section if isinstance(part, Heading)),
            answers=[paragraph.text for paragraph in paragraphs if paragraph.answer],
            warnings=[paragraph.text for paragraph in paragraphs if paragraph.warning],
        )


def parts(findings: Findings) -> Iterator[Part]:
    """The list "Your answers": the first few of each analysis, flagged if it has warnings."""
    items = []
    for title, answers, warnings in analysis_digests(findings):
        if not answers:
            continue
        *leading, last = answers[:ANSWERS_PER_ANALYSIS]
        if len(answers) > ANSWERS_PER_ANALYSIS:
            last += f" And {len(answers) - ANSWERS_PER_ANALYSIS} more."
        if warnings:
            last += " This is in doubt: see below."
        items += [Item(text) for text in leading]
        items.append(Item(last, see=title))
    if items:
        yield Items("Your answers", items)
