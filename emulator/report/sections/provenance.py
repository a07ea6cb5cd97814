"""What it would take to get these numbers again."""

from __future__ import annotations

from collections.abc import Iterator

from emulator.report.findings import Findings
from emulator.report.parts import Heading, Listing, Paragraph, Part


def parts(findings: Findings) -> Iterator[Part]:
    yield Heading("Provenance")
    versions = ", ".join(f"{name} {version}" for name, version in findings.versions.items())
    yield Paragraph(f"Seed {findings.seed}, with {versions}. The study, as it was resolved:")
    yield Listing(findings.study)
