"""What every export says of its model: names, units, ranges and how well it predicts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emulator.analysis.validation.rmse import rmse_and_r2
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import evenly_spaced_rows
from emulator.version import __version__


@dataclass(frozen=True)
class InputLabel:
    """low, high: the range of the design. start: a point among the runs, a level by its index."""

    name: str
    unit: str
    low: float
    high: float
    levels: tuple[str, ...]
    log: bool
    whole: bool
    start: float

    @property
    def range(self) -> str:
        """In words."""
        if self.levels:
            return ", ".join(f"{k} = {level}" for k, level in enumerate(self.levels))
        return f"{self.low:.6g} to {self.high:.6g} {self.unit}".strip()


@dataclass(frozen=True)
class OutputLabel:
    """An output or a series: its columns, their places along its index, and its score in words."""

    name: str
    unit: str
    columns: tuple[int, ...]
    index: tuple[float, ...]
    score: str


@dataclass(frozen=True)
class Label:
    """`notes` are sentences on the whole model."""

    inputs: list[InputLabel]
    outputs: list[OutputLabel]
    notes: list[str]


def _rounded(x: float, bounds: tuple[float, float]) -> float:
    """To five digits, where that hardly moves it within its range."""
    short = float(f"{x:.5g}")
    is_near = bounds[0] <= short <= bounds[1] and abs(short - x) < 1e-3 * np.ptp(bounds)
    return short if is_near else x


def label_of(model: Surrogate) -> Label:
    """A model's label. Without a score from a study, it gives that of leave-one-out."""
    U = model.encoding.encode(model.X)
    start = model.X[((U - np.median(U, axis=0)) ** 2).sum(axis=1).argmin()]
    inputs = [
        InputLabel(
            e.name,
            model.unit_of(e.name),
            float(e.bounds[0]),
            float(e.bounds[1]),
            e.levels,
            e.log,
            (e.declared or {}).get("type") == "integer",
            _rounded(float(x), e.bounds),
        )
        for e, x in zip(model.encoding.inputs, start, strict=True)
    ]
    groups = model.output_specs
    rows = evenly_spaced_rows(len(model.X), 2000)
    outputs = []
    unscored = any(group.name not in model.scores for group in groups)
    left_out = model.loo(rows).mean.reshape(len(rows), -1) if unscored else np.empty(0)
    for group in groups:
        unit = model.unit_of(model.outputs[group.columns[0]])
        columns = list(group.columns)
        if group.name in model.scores:
            rmse, r2, runs = model.scores[group.name]
            how = f"on {runs:,} held-out runs"
        else:
            rmse, r2 = rmse_and_r2(model.trusted[rows][:, columns], left_out[:, columns])
            how = "by leave-one-out, which flatters it; no held-out runs were scored"
        error = f"{rmse:.3g} {unit}".strip()
        score = f"typical error (RMSE) {error}, R2 {r2:.5g}, {how}"
        outputs.append(OutputLabel(group.name, unit, group.columns, group.coordinates, score))
    notes = [
        f"{repr(model)[1:-1]}. Written by emulator {__version__}.",
        "Outside the inputs' ranges it is guessing.",
        *(f"It holds only where {text}." for text in model.constraints.texts),
        *(f"{name} is held at {value}." for name, value in model.constraints.constants.items()),
    ]
    return Label(inputs, outputs, notes)


def in_lines(label: Label) -> list[str]:
    """The label as plain text, with each input and output by its position."""
    lines = [*label.notes, "", "Inputs:"]
    lines += [f"  [{k}] {entry.name}: {entry.range}" for k, entry in enumerate(label.inputs)]
    lines += ["", "Outputs:"]
    for entry in label.outputs:
        place = " to ".join(map(str, sorted({entry.columns[0], entry.columns[-1]})))
        lines.append(f"  [{place}] {entry.name}: {entry.score}")
    return lines
