"""The report: one HTML file with its figures inside, and the same figures as files."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from emulator.report import style, terminal
from emulator.report.findings import Findings
from emulator.report.opening import answers, attention, next_steps, verdict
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
    remarks,
    suspects,
)
from emulator.storage.files import atomic, write_text

# The modules that make up the first screen, in order. Each has a function `parts(findings)`.
OPENING = (verdict, answers, attention, next_steps)
# The modules that make up the rest of the page, likewise.
SECTIONS = (
    asked,
    accuracy,
    suspects,
    failures,
    remarks,
    multifidelity,
    learning,
    comparison,
    outputs,
    derived,
    design,
    provenance,
)
# Figures are drawn at this many pixels per inch.
DRAWN_DPI = 150
# The page shows them at this many, so that they stay sharp on dense screens.
SHOWN_DPI = 100
# The stem of a figure's file name is cut to this many characters.
LONGEST_FIGURE_STEM = 60


class EmbeddedImage(NamedTuple):
    """A drawn figure as the page holds it: a PNG in base 64, and its size in CSS pixels."""

    png_base64: str
    width: float
    height: float


def png(figure: Figure) -> bytes:
    """Render a figure as a PNG of 256 colours, which is a third of the size of a full one."""
    figure.set_dpi(DRAWN_DPI)
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    image = Image.frombytes("RGBA", size, pixels).convert("RGB")
    paletted = image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    buffer = io.BytesIO()
    paletted.save(buffer, "png")
    return buffer.getvalue()


def opening_of(findings: Findings) -> list[Part]:
    """The parts of the report's first screen: verdicts, answers, warnings and next steps."""
    return [part for section in OPENING for part in section.parts(findings)]


def write_page(findings: Findings, results: Path) -> list[str]:
    """Write `report.html` and `figures/*.png` into the folder `results`.

    Returns the lines to print in the terminal: the first screen, and the report's path.
    """
    opening = opening_of(findings)
    body = [part for section in SECTIONS for part in section.parts(findings)]
    pictures = [part for part in body if isinstance(part, Picture)]
    images = _write_figures(pictures, results / "figures")
    path = results / "report.html"
    write_text(path, _render_html(findings.title, opening, body, images))
    return [*terminal.lines(opening), f"Report: {path.resolve()}"]


def _write_figures(pictures: Sequence[Picture], folder: Path) -> dict[int, EmbeddedImage]:
    """Draw each picture into a PNG file in `folder`, and remove the last report's other figures.

    Returns each picture's image for the page, keyed by the `id` of the picture.
    """
    images = {}
    # Stems are compared in folded case, as some file systems compare them.
    written = set()
    with style.applied():
        for picture in pictures:
            stem = re.sub(r"[^\w-]+", "_", picture.name)[:LONGEST_FIGURE_STEM]
            while stem.casefold() in written:
                stem += "_"
            written.add(stem.casefold())
            figure = picture.draw()
            with atomic(folder / f"{stem}.png") as file:
                content = png(figure)
                file.write(content)
            width, height = figure.get_size_inches() * SHOWN_DPI
            images[id(picture)] = EmbeddedImage(base64.b64encode(content).decode(), width, height)
    _remove_stale_figures(folder, written)
    return images


def _remove_stale_figures(folder: Path, written: set[str]) -> None:
    """Delete the last report's figures that this one lacks, and record this one's in `.written`.

    `written` holds this report's file stems, in folded case. Other files in `folder` are the
    user's, and are left alone.
    """
    index = folder / ".written"
    earlier = set(index.read_text(encoding="utf-8").split()) if index.exists() else set()
    for path in folder.glob("*.png"):
        if path.stem.casefold() in earlier - written:
            path.unlink()
    write_text(index, "\n".join(sorted(written)))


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
