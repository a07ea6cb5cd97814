"""The section "Design": where the training runs came from, and where they lie."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.validation.crashes import crash_drivers
from emulator.checks.errors import counted, listed
from emulator.models.data.runs import Source
from emulator.report.figures.runs import scatter_matrix
from emulator.report.findings import Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture

# What the report calls each `Findings.method`.
METHOD_NAMES = {
    "maximin": "a maximin Latin hypercube",
    "maxpro": "a maximum-projection Latin hypercube",
    "lhs": "a Latin hypercube",
    "sobol": "a Sobol sequence",
    "random": "a random sample",
    None: "a table",
}
# The words that follow the number of runs from each source but the design itself.
SOURCE_PHRASES = {
    Source.REUSED: "reused from earlier versions of the study",
    Source.OWN: "at your own points",
    Source.ROUND: "from sequential design",
    Source.TABLE: "from a table",
}
# The scatter matrix, and the table of failed runs, have room for this many inputs.
SHOWN_INPUTS = 5


def parts(findings: Findings) -> Iterator[Part]:
    """A description of the training runs, and their scatter matrix over the leading inputs."""
    yield Heading("Design")
    yield Paragraph(_description(findings))
    marginals = input_distribution(findings.any_model).marginals
    columns = shown_inputs(findings)
    failed = findings.failed_points
    caption = "The training runs."
    if len(columns) < len(marginals):
        caption = f"The training runs, over {len(columns)} of the inputs."
    if len(failed):
        caption += " Crosses are runs that failed, test runs included."
    draw = partial(scatter_matrix, marginals, columns, findings.train, failed)
    yield Picture("design", draw, caption)


def _description(findings: Findings) -> str:
    """The number of training runs from each source, any constants and constraints, and notes."""
    train = findings.train
    phrases = {Source.DESIGN: f"from {METHOD_NAMES[findings.method]}", **SOURCE_PHRASES}
    counts = []
    for source, phrase in phrases.items():
        if count := (train.source == source).sum():
            counts.append(f"{count:,} {phrase}")
    sentences = [f"Of {counted(len(train.X), 'training run')}: {listed(counts)}."]
    if findings.cost:
        sentences.append(f"The study's {counted(findings.cost.runs, 'run')} took {findings.cost}.")
    constraints = findings.any_model.constraints
    if constraints.constants:
        constants = listed(f"{name} = {value}" for name, value in constraints.constants.items())
        sentences.append(f"Held constant: {constants}.")
    if constraints.texts:
        sentences.append(f"Constraints: {'; '.join(constraints.texts)}.")
    if correlations := findings.any_model.correlations:
        pairs = "; ".join(f"{first} and {second}, {rho:g}" for first, second, rho in correlations)
        sentences.append(f"Correlations: {pairs}.")
    distinct_notes = dict.fromkeys(note for runs in findings.runs for note in runs.notes)
    return " ".join([*sentences, *distinct_notes])


def shown_inputs(findings: Findings) -> list[int]:
    """The positions, in increasing order, of the `SHOWN_INPUTS` inputs that matter most.

    Those on which crashes depend are taken first, and then those most important to the outputs.
    """
    model = findings.models[findings.chosen]
    priority = np.nan_to_num(model.importance).mean(axis=0)
    priority[np.isin(model.inputs, crash_drivers(findings.any_model))] += 100
    return sorted(np.argsort(-priority)[:SHOWN_INPUTS].tolist())
