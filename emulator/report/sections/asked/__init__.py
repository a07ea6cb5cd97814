"""The sections that answer what a study asked: a module, with its figures, for each analysis.

Each module has a function `parts(findings, answer)`, which its row in `analysis.table.ANALYSES`
names. The first screen repeats the paragraphs that are marked as answers or warnings.
"""

from __future__ import annotations

from collections.abc import Iterator

from emulator.analysis.table import ANALYSES
from emulator.report.findings import Findings
from emulator.report.parts import Part
from emulator.storage.archive import import_object


def sections(findings: Findings) -> Iterator[list[Part]]:
    """The parts of each analysis's section, in the report's order. Each starts with a heading."""
    for key in sorted(findings.answers, key=lambda key: ANALYSES[key].report_rank):
        section_parts = import_object(ANALYSES[key].section)
        yield list(section_parts(findings, findings.answers[key]))


def parts(findings: Findings) -> Iterator[Part]:
    """The parts of all the analyses' sections."""
    for section in sections(findings):
        yield from section
