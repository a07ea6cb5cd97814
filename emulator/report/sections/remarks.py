"""The section "Other warnings": those on runs and fits that the first screen has no room for."""

from __future__ import annotations

from collections.abc import Iterator

from emulator.report.findings import Findings
from emulator.report.parts import Heading, Paragraph, Part

TITLE = "Other warnings"
# The first screen shows this many of `Findings.remarks`.
REMARKS_IN_OPENING = 3


def parts(findings: Findings) -> Iterator[Part]:
    """A highlighted paragraph for each warning after the first `REMARKS_IN_OPENING`."""
    rest = findings.remarks[REMARKS_IN_OPENING:]
    if rest:
        yield Heading(TITLE)
    for text in rest:
        yield Paragraph(text, warning=True)
