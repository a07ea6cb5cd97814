"""Where the simulator was run."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.validation.crashes import crash_drivers
from emulator.checks.errors import counted, listed
from emulator.models.data.runs import Source
from emulator.report.figures import runs as figures
from emulator.report.findings import Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture

METHODS = {
    "maximin": "a maximin Latin hypercube",
    "maxpro": "a maximum-projection Latin hypercube",
    "lhs": "a Latin hypercube",
    "sobol": "a Sobol sequence",
    "random": "a random sample",
    None: "a table",
}
SOURCES = {
    Source.REUSED: "reused from earlier versions of the study",
    Source.OWN: "at your own points",
    Source.ROUND: "from sequential design",
    Source.TABLE: "from a table",
}
PLOTTED_INPUTS = 5


def parts(findings: Findings) -> Iterator[Part]:
    yield Heading("Design")
    train = findings.runs[0]
    model = findings.any_model
    space = input_distribution(model).marginals
    names = {Source.DESIGN: f"from {METHODS[findings.method]}", **SOURCES}
    counts = [f"{n:,} {words}" for k, words in names.items() if (n := (train.source == k).sum())]
    sentences = [f"Of {counted(len(train.X), 'training run')}: {listed(counts)}."]
    if fixed := model.constraints.constants:
        sentences.append(f"Held constant: {listed(f'{k} = {x}' for k, x in fixed.items())}.")
    if model.constraints.texts:
        sentences.append(f"Constraints: {'; '.join(model.constraints.texts)}.")
    notes = dict.fromkeys(note for runs in findings.runs for note in runs.notes)
    yield Paragraph(" ".join([*sentences, *notes]))
    X = np.vstack([runs.X for runs in findings.runs])
    failed = np.concatenate([~runs.worked for runs in findings.runs])
    shown = shown_inputs(findings)
    caption = (
        "The training runs" + f", over {len(shown)} of the inputs" * (len(space) > len(shown)) + "."
    )
    caption += " Crosses are runs that failed, test runs included." * bool(failed.any())
    yield Picture("design", partial(figures.pairs, space, shown, train, X[failed]), caption)


def shown_inputs(findings: Findings) -> list[int]:
    """The few inputs that matter most, to the outputs or to failure."""
    model = findings.models[findings.chosen]
    causes = np.isin(model.inputs, crash_drivers(findings.any_model))
    importance = np.nan_to_num(model.importance).mean(axis=0) + 100 * causes
    return sorted(np.argsort(-importance)[:PLOTTED_INPUTS].tolist())
