"""The answers to what the study asked, each from its own section."""

from __future__ import annotations

from collections.abc import Iterator

from emulator.report.findings import Findings
from emulator.report.parts import Heading, Item, Items, Paragraph, Part
from emulator.report.sections import asked

EACH = 3


def said(findings: Findings) -> Iterator[tuple[str, list[Paragraph]]]:
    """The title and the paragraphs of each analysis that was asked for."""
    for section in asked.sections(findings):
        title = next(part.text for part in section if isinstance(part, Heading))
        yield title, [part for part in section if isinstance(part, Paragraph)]


def parts(findings: Findings) -> Iterator[Part]:
    items = []
    for title, paragraphs in said(findings):
        answers = [p.text for p in paragraphs if p.answer]
        if shown := answers[:EACH]:
            shown[-1] += f" And {len(answers) - EACH} more." * (len(answers) > EACH)
            shown[-1] += " This is in doubt: see below." * any(p.warning for p in paragraphs)
            items += [*map(Item, shown[:-1]), Item(shown[-1], see=title)]
    if items:
        yield Items("Your answers", items)
