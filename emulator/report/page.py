"""The report: one HTML file with its figures inside, and the same figures as files."""

from __future__ import annotations

import base64
import io
import re
from importlib import resources
from pathlib import Path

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

OPENING = (verdict, answers, attention, next_steps)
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
    design,
    provenance,
)
DPI = 150
SHOWN_DPI = 100


def png(figure: Figure) -> bytes:
    """A figure as PNG. A palette makes it a third of the size."""
    figure.set_dpi(DPI)
    picture = Image.frombytes("RGBA", *FigureCanvasAgg(figure).print_to_buffer()[::-1])
    buffer = io.BytesIO()
    picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        buffer, "png"
    )
    return buffer.getvalue()


def opening_of(findings: Findings) -> list[Part]:
    """The first screen."""
    return [part for section in OPENING for part in section.parts(findings)]


def write_page(findings: Findings, results: Path) -> list[str]:
    """Write the report and its figures. Returns a few lines for the terminal."""
    folder = results / "figures"
    images = {}
    written = set()
    opening = opening_of(findings)
    parts = [part for section in SECTIONS for part in section.parts(findings)]
    with style.applied():
        for picture in (part for part in parts if isinstance(part, Picture)):
            name = re.sub(r"[^\w-]+", "_", picture.name)[:60]
            while name.casefold() in written:
                name += "_"
            written.add(name.casefold())
            figure = picture.draw()
            with atomic(folder / f"{name}.png") as file:
                file.write(content := png(figure))
            images[id(picture)] = (
                base64.b64encode(content).decode(),
                figure.get_size_inches() * SHOWN_DPI,
            )
    _forget_old_figures(folder, written)
    source = resources.files("emulator.report").joinpath("page.html.j2").read_text(encoding="utf-8")
    template = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True
    ).from_string(source)
    first, rest = (
        [(type(part).__name__, part, images.get(id(part))) for part in some]
        for some in (opening, parts)
    )
    page = template.render(title=findings.title, opening=first, parts=rest)
    write_text(results / "report.html", page)
    return [*terminal.lines(opening), f"Report: {(results / 'report.html').resolve()}"]


def _forget_old_figures(folder: Path, written: set[str]) -> None:
    """Remove the last report's figures that this one lacks. Other files there are the user's."""
    index = folder / ".written"
    earlier = set(index.read_text(encoding="utf-8").split()) if index.exists() else set()
    for path in folder.glob("*.png"):
        if path.stem.casefold() in earlier - written:
            path.unlink()
    write_text(index, "\n".join(sorted(written)))
