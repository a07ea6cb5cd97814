"""The section "Suspect runs": the outliers among the training runs, which were given no weight."""

from __future__ import annotations

from collections.abc import Iterator

from emulator.report.findings import Findings
from emulator.report.parts import Heading, Paragraph, Part, ReportTable
from emulator.report.wording import number

TITLE = "Suspect runs"
# The table has at most this many rows.
LISTED_SUSPECTS = 50


def parts(findings: Findings) -> Iterator[Part]:
    """A table of any outliers: what each gave, and what the trusted runs predict for it."""
    if not findings.suspects:
        return
    yield Heading(TITLE)
    yield Paragraph(
        "These runs lie far from what the others predict for them, and no run nearby bears them"
        " out. The emulator gives them no weight, so if they are right, it is wrong near them."
        " They stay in the runs table, and all are listed in suspects.csv."
    )
    rows = [
        [
            findings.label(suspect.output),
            findings.train.run_id[suspect.row],
            number(suspect.value, 5),
            number(suspect.expected, 5),
            number(suspect.sd, 2),
        ]
        for suspect in findings.suspects[:LISTED_SUSPECTS]
    ]
    yield ReportTable(["Output", "Run", "It gave", "Expected", "sd"], rows)
