"""The section "Provenance": what is needed to reproduce the report's numbers."""

from __future__ import annotations

from collections.abc import Iterator

from emulator.report.findings import Findings
from emulator.report.parts import Heading, Listing, Paragraph, Part


def parts(findings: Findings) -> Iterator[Part]:
    """The seed, the versions of the software, and the resolved study file."""
    yield Heading("Provenance")
    versions = ", ".join(f"{name} {version}" for name, version in findings.versions.items())
    yield Paragraph(f"Seed {findings.seed}, with {versions}. The study, as it was resolved:")
    yield Listing(findings.study)
