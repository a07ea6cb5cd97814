"""The step that finds which inputs matter."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from emulator.analysis.common import adequacy
from emulator.numerics.seeds import stream
from emulator.steps import intermediate
from emulator.steps.analyse.subject import chosen_model, say
from emulator.steps.snapshot import Frozen
from emulator.tables.writing import write_table


def analyse_sensitivity(frozen: Frozen) -> None:
    """Write sensitivity.csv and quantiles.csv."""
    from emulator.analysis.sensitivity.sobol import analyse

    name, model = chosen_model(frozen, "sensitivity")
    rng = np.random.default_rng(stream(frozen.study.seed, "sensitivity"))
    space = adequacy.space_of(model)
    found = [analyse(group.name, part, space, rng) for group, part in adequacy.subjects(model, 24)]
    indices = [
        (s.output, *row)
        for s in found
        for row in zip(
            s.inputs, s.first, s.total, *s.first_interval, *s.total_interval, strict=True
        )
    ]
    header = [
        "output",
        "input",
        "first",
        "total",
        "first_lower",
        "first_upper",
        "total_lower",
        "total_upper",
    ]
    write_table(Path(frozen.results) / "sensitivity.csv", header, indices)
    quantiles = [
        (s.output, *row)
        for s in found
        for row in zip(s.probabilities, s.quantiles, *s.quantile_interval, strict=True)
    ]
    write_table(
        Path(frozen.results) / "quantiles.csv",
        ["output", "probability", "value", "lower", "upper"],
        quantiles,
    )
    intermediate.put(frozen.work / "sensitivity.npz", (name, found))
    say([warning for s in found for warning in s.warnings])
