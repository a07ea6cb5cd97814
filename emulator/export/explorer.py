"""The HTML export: one offline page with a slider for each input, and the model in JavaScript."""

from __future__ import annotations

import base64
from dataclasses import asdict
from pathlib import Path

import jinja2
import numpy as np

from emulator.export import outputs
from emulator.export.label import label_of
from emulator.export.listing import Listing, array_targets
from emulator.models.expression_graph.graph import Graph
from emulator.models.surrogate import Surrogate

# The most constants in a page. With more, the curves would no longer follow the sliders.
MOST_NUMBERS = 1_500_000
JAVASCRIPT_FUNCTIONS = {
    "minimum": "Math.min",
    "maximum": "Math.max",
    "absolute": "Math.abs",
    "arcsin": "Math.asin",
    "sqrt": "Math.sqrt",
    "exp": "Math.exp",
    "log": "Math.log",
    "sin": "Math.sin",
}


def _render_page(**content: object) -> bytes:
    """Fill the explorer's template with these variables, and return the HTML as UTF-8."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True)
    return environment.get_template("explorer.html.j2").render(content).encode()


def files(model: Surrogate, path: Path) -> dict[Path, bytes]:
    """The content of a model's explorer page, by path.

    Its script computes each output's mean, sd and 95% interval, and whether a point is outside.
    """
    graph = Graph(len(model.inputs))
    listing = Listing(JAVASCRIPT_FUNCTIONS, float_type="let", index_type="let")
    mean, sd, lower, upper = outputs.marginals(model, graph)
    outside = outputs.outside(model, graph)
    targets = array_targets(mean=mean, sd=sd, lower=lower, upper=upper, outside=[outside])
    outputs.check_size(list(targets.values()), MOST_NUMBERS)
    lines, scratch_length = listing.statements(targets)
    arrays = [base64.b64encode(np.asarray(a, "<f8").tobytes()).decode() for a in listing.arrays]
    page = _render_page(
        label=asdict(label_of(model)), arrays=arrays, code="\n".join(lines), scratch=scratch_length
    )
    return {path: page}


def refusal(reason: str) -> bytes:
    """An HTML page, as UTF-8, that stands in for the explorer and says why the model has none."""
    return _render_page(reason=reason)
