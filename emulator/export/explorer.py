"""One page with a slider for each input, which needs no network."""

from __future__ import annotations

import base64
from dataclasses import asdict
from pathlib import Path

import jinja2
import numpy as np

from emulator.export import outputs
from emulator.export.label import label_of
from emulator.export.listing import Listing, targets
from emulator.models.expression_graph.graph import Graph
from emulator.models.model import Model

# With more, the curves would no longer follow the sliders.
MOST_NUMBERS = 1_500_000
FUNCTIONS = {"minimum": "Math.min", "maximum": "Math.max", "absolute": "Math.abs"}
FUNCTIONS |= {"arcsin": "Math.asin"} | {f: f"Math.{f}" for f in ("sqrt", "exp", "log", "sin")}


def _page(**content: object) -> bytes:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    pages = jinja2.Environment(loader=loader, autoescape=True)
    return pages.get_template("explorer.html.j2").render(content).encode()


def files(model: Model, path: Path) -> dict[Path, bytes]:
    """The page."""
    graph = Graph(len(model.inputs))
    listing = Listing(FUNCTIONS, "let", "let")
    mean, sd, lower, upper = outputs.marginals(model, graph)
    wanted = targets(
        mean=mean, sd=sd, lower=lower, upper=upper, outside=[outputs.outside(model, graph)]
    )
    outputs.check_size(list(wanted.values()), MOST_NUMBERS)
    lines, scratch = listing.statements(wanted)
    arrays = [base64.b64encode(np.asarray(a, "<f8").tobytes()).decode() for a in listing.arrays]
    label = asdict(label_of(model))
    return {path: _page(label=label, arrays=arrays, code="\n".join(lines), scratch=scratch)}


def refusal(reason: str) -> bytes:
    """A page that only says why a model has none."""
    return _page(reason=reason)
