"""Writing the explorer: the model as a JavaScript function, what it is of, and the scripts."""

from __future__ import annotations

import base64
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from emulator.design.marginals import Variable
from emulator.export import outputs
from emulator.export.explorer.knowledge import StartingPoint, StudyKnowledge
from emulator.export.explorer.maps import map_of
from emulator.export.label import Label, OutputLabel, label_of
from emulator.export.listing import Listing, array_targets
from emulator.formulas.conditions import Condition
from emulator.formulas.derived import Derived
from emulator.models.data.encoding import Input
from emulator.models.derived.ingredients import focused
from emulator.models.expression_graph.graph import Graph
from emulator.models.expression_graph.regressors import marginals_of
from emulator.models.expression_graph.scales import encoded
from emulator.models.fields.shaped import Shaped
from emulator.models.regressors.interface import half_width
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec

# The most constants in a page. With more, the curves would no longer follow the sliders.
MOST_NUMBERS = 1_500_000
# The page's scripts. Each uses only those before it.
SCRIPTS = (
    "numbers.js",
    "state.js",
    "cautions.js",
    "elements.js",
    "plot.js",
    "controls.js",
    "maps.js",
    "outputs.js",
    "main.js",
)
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


def files(model: Surrogate, path: Path) -> dict[Path, bytes]:
    """The explorer of a model on its own, by path."""
    return {path: page_of(model, StudyKnowledge())}


def page_of(model: Surrogate, study: StudyKnowledge) -> bytes:
    """The explorer as HTML in UTF-8. A model that no page can hold raises `Inexpressible`."""
    whole = model
    if whole.fields:
        in_limits = [name for text in study.limits for name in Condition(text).names]
        model = focused(replace(whole, derived=Derived(whole.derived.formulas)), in_limits)
    graph = Graph(len(model.inputs))
    mean, sd, lower, upper = outputs.marginals(model, graph)
    conditions = [condition.text for condition in model.constraints.conditions]
    results = {
        "mean": mean,
        "sd": sd,
        "lower": lower,
        "upper": upper,
        "failure": [outputs.crash_probability(model, graph)],
        "holds": outputs.truth_values(model, graph, [*conditions, *study.limits]),
        "encoded": encoded(model.encoding, graph.inputs),
    }
    description = _description(model, study)
    if whole.fields:
        description["outputs"] = _with_maps(whole, description["outputs"])
        u = results["encoded"]
        parts = (whole.block_of(name).part for name in whole.fields)
        scores = [marginals_of(graph, each, u) for part in parts for each in part.scalar_regressors]
        results["scores"] = [score[0] for score in scores]
        results["scoreSds"] = [score[1] for score in scores]
    targets = array_targets(**results)
    outputs.check_size(list(targets.values()), MOST_NUMBERS)
    listing = Listing(JAVASCRIPT_FUNCTIONS, float_type="let", index_type="let")
    lines, scratch_length = listing.statements(targets)
    return _render(
        study,
        model=description,
        results=list(results),
        arrays=[_packed(array) for array in listing.arrays],
        code="\n".join(lines),
        scratch=scratch_length,
    )


def refusal(reason: str, study: StudyKnowledge) -> bytes:
    """An HTML page, as UTF-8, that stands in for the explorer and says why the model has none."""
    return _render(study, reason=reason)


def _render(study: StudyKnowledge, **content: object) -> bytes:
    """Fill the page's template with these variables, and return the HTML as UTF-8."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True)
    template = environment.get_template("page.html.j2")
    return template.render(content, study=study, scripts=SCRIPTS).encode()


def _packed(array: Array) -> str:
    """An array's elements as little-endian doubles in base 64, which `unpacked` reads."""
    return base64.b64encode(np.asarray(array, "<f8").tobytes()).decode()


def _description(model: Surrogate, study: StudyKnowledge) -> dict[str, Any]:
    """All that the scripts know of the model but its formulas. They call it `model`."""
    label = label_of(model)
    central = StartingPoint("A central run", [entry.start for entry in label.inputs])
    return {
        "inputs": [
            asdict(entry) | _allowed_values(fitted)
            for entry, fitted in zip(label.inputs, model.encoding.inputs, strict=True)
        ],
        "outputs": [_output(model, study, entry) for entry in label.outputs],
        "notes": label.notes,
        "starts": [asdict(start) for start in (*study.starts, central)],
        "constraints": [condition.text for condition in model.constraints.conditions],
        "limits": [
            {"text": text, "outputs": _outputs_named_in(text, label)} for text in study.limits
        ],
        "support": _support(model),
    }


def _with_maps(whole: Surrogate, entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The entries of the outputs that a model with fields shows, each field's with its map."""
    scores = {x.name: x.score for x in label_of(replace(whole, derived=Derived())).outputs}
    maps = {}
    first_score = 0
    for name, field in whole.fields.items():
        regressors = whole.block_of(name).part.scalar_regressors
        reach = {"halfWidth": half_width(0.95, regressors[0].dof)}
        maps[name] = {"map": map_of(field, first_score) | reach, "score": scores[name]}
        first_score += len(regressors)
    shown = Shaped(whole).outputs
    return [entry | maps.get(entry["name"], {}) for entry in entries if entry["name"] in shown]


def _allowed_values(entry: Input) -> dict[str, list[float]]:
    """The `choices` of an input that takes only some numbers, and the levels that were run."""
    declared = entry.declared or {}
    is_listed = "values" in declared or "step" in declared
    choices = Variable(**declared).choices if is_listed else None
    return {
        "choices": [] if choices is None else choices.tolist(),
        "levelsRun": list(entry.levels_run),
    }


def _output(model: Surrogate, study: StudyKnowledge, label: OutputLabel) -> dict[str, Any]:
    """An output's label, with its verdict, and on its own axis if the study resampled it."""
    verdict = study.verdicts.get(label.name)
    entry = {"axis": "Index"} | asdict(label)
    entry["verdict"] = asdict(verdict) if verdict else None
    entry["derived"] = label.name in model.derived.formulas
    if label.name in study.axes:
        # Without a grid, an element's coordinate is its position in the series.
        entry["axis"], coordinates = study.axes[label.name]
        entry["index"] = [float(coordinates[int(position)]) for position in label.index]
    return entry


def _outputs_named_in(condition: str, label: Label) -> list[str]:
    """The outputs that a condition mentions, whole or by an element."""
    owners = {OutputSpec.owner_of(name) for name in Condition(condition).names}
    return [entry.name for entry in label.outputs if entry.name in owners]


def _support(model: Surrogate) -> dict[str, Any] | None:
    """What `amongFailures` needs of the model's `Support`, or None if no run failed."""
    support = model.domain.support
    if not support.has_failed_region:
        return None
    U, failed = support.subsample
    low, high = support.box
    return {
        "runs": _packed(U),
        "failed": failed.tolist(),
        "low": _packed(low),
        "high": _packed(high),
    }
