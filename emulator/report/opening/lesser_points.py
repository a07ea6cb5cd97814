"""The section "Lesser points": the things to attend to that the first screen has no room for."""

from __future__ import annotations

from collections.abc import Iterator

from emulator.report.findings import Findings
from emulator.report.opening.concerns import concerns
from emulator.report.parts import Heading, Items, Part

TITLE = "Lesser points"
# The first screen shows this many of the concerns.
CONCERNS_IN_OPENING = 3


def parts(findings: Findings) -> Iterator[Part]:
    """A list of the concerns after the first `CONCERNS_IN_OPENING`, if there are any."""
    if rest := concerns(findings)[CONCERNS_IN_OPENING:]:
        yield Heading(TITLE)
        yield Items("", rest)
