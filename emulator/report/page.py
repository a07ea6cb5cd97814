"""The report: one HTML file with its figures inside, and the same figures as files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path

import jinja2

from emulator.report import terminal
from emulator.report.figure_files import EmbeddedImage, write_figures
from emulator.report.findings import Findings
from emulator.report.opening import answers, headline, lesser_points, next_steps, verdict
from emulator.report.parts import Part, Picture
from emulator.report.sections import (
    accuracy,
    asked,
    comparison,
    derived,
    design,
    failures,
    learning,
    multifidelity,
    outputs,
    provenance,
    suspects,
)
from emulator.storage.files import write_text

# The modules that make up the first screen, in order. Each has a function `parts(findings)`.
OPENING = (headline, answers, verdict, next_steps)
# The modules that make up the rest of the page, likewise.
SECTIONS = (
    asked,
    lesser_points,
    accuracy,
    suspects,
    failures,
    multifidelity,
    learning,
    comparison,
    outputs,
    derived,
    design,
    provenance,
)


def opening_of(findings: Findings) -> list[Part]:
    """The parts of the report's first screen: verdicts, answers, warnings and next steps."""
    return [part for section in OPENING for part in section.parts(findings)]


def write_page(findings: Findings, results: Path, processes: int = 1) -> list[str]:
    """Write `report.html` and `figures/` into the folder `results`.

    Up to `processes` processes draw the figures. Returns the lines to print in the terminal: the
    first screen, and the report's path.
    """
    opening = opening_of(findings)
    body = [part for section in SECTIONS for part in section.parts(findings)]
    pictures = [part for part in body if isinstance(part, Picture)]
    images = write_figures(
        pictures,
        results / "figures",
        processes,
        also_as=findings.figure_format,
        families=findings.fonts.families,
    )
    path = results / "report.html"
    write_text(path, _render_html(findings.title, opening, body, images))
    return [*terminal.lines(opening), f"Report: {path.resolve()}"]


def _render_html(
    title: str, opening: Sequence[Part], body: Sequence[Part], images: Mapping[int, EmbeddedImage]
) -> str:
    """Fill the page's template with the first screen's parts and the body's, escaping all text.

    `images` holds the drawn image of each `Picture`, keyed by the picture's `id`.
    """

    def entries(parts: Sequence[Part]) -> list[tuple[str, Part, EmbeddedImage | None]]:
        # The template tells parts apart by the names of their classes.
        return [(type(part).__name__, part, images.get(id(part))) for part in parts]

    source = resources.files("emulator.report").joinpath("page.html.j2").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(source)
    return template.render(title=title, opening=entries(opening), parts=entries(body))
