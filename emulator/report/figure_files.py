"""Drawing the report's figures into files: only those that have changed, on several cores."""

from __future__ import annotations

import base64
import contextlib
import hashlib
import io
import json
import mmap
import multiprocessing
import re
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from emulator.numerics.progress import Progress
from emulator.report import style
from emulator.report.fonts import OWN_FAMILY
from emulator.report.parts import Picture
from emulator.storage.content_hash import content_hash
from emulator.storage.files import atomic, write_text
from emulator.version import __version__

# Figures are drawn at this many pixels per inch.
DRAWN_DPI = 150
# The page shows them at this many, so that they stay sharp on dense screens.
SHOWN_DPI = 100
# Any part of a PDF or an SVG that is an image has this many.
PRINTED_DPI = 300
# The stem of a figure's file name is cut to this many characters.
LONGEST_FIGURE_STEM = 60
# A figure's states, as the processes that draw them tell one another.
_WAITING, _TAKEN, _DRAWN = range(3)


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


def write_figures(
    pictures: Sequence[Picture],
    folder: Path,
    processes: int,
    *,
    also_as: str = "png",
    families: Sequence[str] = (OWN_FAMILY,),
) -> dict[int, EmbeddedImage]:
    """Give each picture a PNG file in `folder`, and remove the last report's other figures.

    With `also_as` "pdf" or "svg", each gets such a file too. `families` are the fonts to use.

    Files are kept if they were drawn by the same function from the same data, and have not been
    changed since. The others are drawn by up to `processes` processes.

    Returns each picture's image for the page, keyed by the `id` of the picture.
    """
    files = _file_names(pictures, folder)
    suffixes = list(dict.fromkeys([".png", f".{also_as}"]))
    means = (__version__, matplotlib.__version__, tuple(families))
    sources = {path: content_hash((means, picture.draw)) for path, picture in files.items()}

    def hashes(path: Path) -> dict[str, list[str]]:
        copies = map(path.with_suffix, suffixes)
        return {copy.name: [sources[path], _file_hash(copy)] for copy in copies}

    index = folder / ".drawn"
    drawn = _read_index(index)
    due = [
        ([path.with_suffix(suffix) for suffix in suffixes], picture)
        for path, picture in files.items()
        if not sources[path] or any(drawn.get(name) != x for name, x in hashes(path).items())
    ]
    with style.applied(families):
        _draw_all(due, processes)
    written = {name: x for path in files for name, x in hashes(path).items()}
    _remove_stale_copies(folder, {name: x for name, x in drawn.items() if name not in written})
    write_text(index, json.dumps(written))
    _remove_stale_figures(folder, {path.stem.casefold() for path in files})
    return {id(picture): _embedded(path) for path, picture in files.items()}


def _file_names(pictures: Sequence[Picture], folder: Path) -> dict[Path, Picture]:
    """The pictures by their files, whose names differ even where case does not count."""
    files = {}
    taken = set()
    for picture in pictures:
        stem = re.sub(r"[^\w-]+", "_", picture.name)[:LONGEST_FIGURE_STEM]
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        files[folder / f"{stem}.png"] = picture
    return files


def _read_index(path: Path) -> Mapping[str, list[str]]:
    """By file name, the hashes of what a figure was drawn from and of its file; or else nothing."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _file_hash(path: Path) -> str:
    """The hash of a file's bytes, or "" if there is no such file."""
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""


def _draw(paths: Sequence[Path], picture: Picture) -> None:
    """Draw one picture into its files, in the formats that their names end with."""
    figure = picture.draw()
    for path in paths:
        with atomic(path) as file:
            if path.suffix == ".png":
                file.write(png(figure))
            else:
                # With no date in it, the same figure is the same file.
                no_date = {"CreationDate" if path.suffix == ".pdf" else "Date": None}
                figure.savefig(file, format=path.suffix[1:], dpi=PRINTED_DPI, metadata=no_date)


def _draw_all(due: Sequence[tuple[Sequence[Path], Picture]], processes: int) -> None:
    """Draw some pictures into their files, with the help of forks of this process on Linux."""
    if not due:
        return
    # The forks share this memory. At worst two take the same figure, and draw the same file.
    states = mmap.mmap(-1, len(due))
    progress = Progress("Figures")

    def draw_those_in(state: int, progress: Progress | None) -> None:
        for k, (paths, picture) in enumerate(due):
            if states[k] == state:
                states[k] = _TAKEN
                _draw(paths, picture)
                states[k] = _DRAWN
            if progress:
                done = states[:].count(_DRAWN)
                progress.update(done / len(due), f"{done} of {len(due)}")

    def help_to_draw() -> None:
        # The parent draws again whatever fails here, and reports the error.
        with contextlib.suppress(BaseException):
            draw_those_in(_WAITING, None)

    helpers = []
    for _ in range(min(processes, len(due)) - 1 if sys.platform == "linux" else 0):
        helpers.append(multiprocessing.get_context("fork").Process(target=help_to_draw))
        with warnings.catch_warnings():
            # A job's other threads only wait, and hold no lock that drawing needs.
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
            helpers[-1].start()
    try:
        draw_those_in(_WAITING, progress)
        for helper in helpers:
            helper.join()
    finally:
        for helper in helpers:
            helper.terminate()
    draw_those_in(_TAKEN, progress)


def _embedded(path: Path) -> EmbeddedImage:
    """A figure's file, as the page holds it."""
    content = path.read_bytes()
    width, height = Image.open(io.BytesIO(content)).size
    scale = SHOWN_DPI / DRAWN_DPI
    return EmbeddedImage(base64.b64encode(content).decode(), width * scale, height * scale)


def _remove_stale_copies(folder: Path, stale: Mapping[str, list[str]]) -> None:
    """Delete the PDFs and SVGs among some entries of the last index, unless they were edited."""
    for path in [*folder.glob("*.pdf"), *folder.glob("*.svg")]:
        if path.name in stale and stale[path.name][1] == _file_hash(path):
            path.unlink()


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
