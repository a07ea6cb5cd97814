"""What every export says of its model: names, units, ranges and how well it predicts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emulator.analysis.validation.rmse import rmse_and_r2
from emulator.models.derived.quantities import as_seen
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array, evenly_spaced_rows
from emulator.version import __version__

# Without held-out runs, the score is that of leave-one-out at no more than this many runs.
MOST_SCORED_RUNS = 2000


@dataclass(frozen=True)
class InputLabel:
    """What an export says of one input. The explorer's script reads these fields by name.

    Attributes
    ----------
    name, unit
        The input's name, and its unit or "".
    low, high
        The range of the design.
    levels
        The levels of a categorical input. Empty for a numeric one.
    log, whole
        Whether the input is on a log scale, and whether it takes only integers.
    start
        Its value at a central training run, at which an export opens. A level is given by index.
    """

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
        """The range with its unit, or each level with its index, as text."""
        if self.levels:
            return ", ".join(f"{k} = {level}" for k, level in enumerate(self.levels))
        return f"{self.low:.6g} to {self.high:.6g} {self.unit}".strip()


@dataclass(frozen=True)
class OutputLabel:
    """What an export says of one output or series.

    Attributes
    ----------
    name, unit
        The output's name, and its unit or "".
    columns
        Its positions among the model's output columns.
    index
        The coordinate of each of those columns, along a series.
    score
        Its RMSE and R², and how they were measured, in words.
    """

    name: str
    unit: str
    columns: tuple[int, ...]
    index: tuple[float, ...]
    score: str


@dataclass(frozen=True)
class Label:
    """What an export says of its model: each input, each output, and `notes` on the whole."""

    inputs: list[InputLabel]
    outputs: list[OutputLabel]
    notes: list[str]


def label_of(model: Surrogate) -> Label:
    """Describe a model for an export. An output that no study scored gets a leave-one-out score."""
    # The model's repr is a sentence in angle brackets.
    description = repr(model)[1:-1]
    notes = [
        f"{description}. Written by emulator {__version__}.",
        "Outside the inputs' ranges it is guessing.",
        *(f"It holds only where {text}." for text in model.constraints.texts),
        *(f"{name} is held at {value}." for name, value in model.constraints.constants.items()),
    ]
    return Label(_input_labels(model), _output_labels(model), notes)


def _input_labels(model: Surrogate) -> list[InputLabel]:
    """A label for each input, which starts at the run that is nearest to the runs' median."""
    U = model.encoding.encode(model.X)
    squared_distances = ((U - np.median(U, axis=0)) ** 2).sum(axis=1)
    central_run = model.X[squared_distances.argmin()]
    return [
        InputLabel(
            name=entry.name,
            unit=model.unit_of(entry.name),
            low=float(entry.bounds[0]),
            high=float(entry.bounds[1]),
            levels=entry.levels,
            log=entry.log,
            whole=(entry.declared or {}).get("type") == "integer",
            start=rounded_within(float(x), entry.bounds),
        )
        for entry, x in zip(model.encoding.inputs, central_run, strict=True)
    ]


def rounded_within(x: float, bounds: tuple[float, float]) -> float:
    """x to five digits, unless that leaves `bounds` or moves it by a thousandth of their width."""
    short = float(f"{x:.5g}")
    is_near = bounds[0] <= short <= bounds[1] and abs(short - x) < 1e-3 * np.ptp(bounds)
    return short if is_near else x


def _output_labels(model: Surrogate) -> list[OutputLabel]:
    """A label for each output or series, with its held-out score, or else its leave-one-out one."""
    rows = evenly_spaced_rows(len(model.X), MOST_SCORED_RUNS)
    loo_means: Array = np.empty(0)
    if any(spec.name not in model.scores for spec in model.output_specs):
        loo_means = model.loo(rows).mean.reshape(len(rows), -1)
    position = {name: k for k, name in enumerate(as_seen(model).outputs)}
    labels = [
        OutputLabel(name, "", (position[name],), (0.0,), f"derived, as {text}")
        for name, text in model.derived.formulas.items()
        if name in position
    ]
    for spec in model.output_specs:
        columns = list(spec.columns)
        if spec.name in model.scores:
            rmse, r2, runs = model.scores[spec.name]
            method = f"on {runs:,} held-out runs"
        else:
            rmse, r2 = rmse_and_r2(model.trusted[rows][:, columns], loo_means[:, columns])
            method = "by leave-one-out, which flatters it; no held-out runs were scored"
        unit = model.unit_of(model.outputs[columns[0]]) or model.unit_of(spec.name)
        # Going through a float writes 2460, and not 2.46e+03.
        error = f"{float(f'{rmse:.3g}'):g} {unit}".strip()
        # An output that never changes has no R².
        explained = f", R2 {r2:.{3 if r2 < 0.99 else 5}g}" if np.isfinite(r2) else ""
        score = f"typical error (RMSE) {error}{explained}, {method}"
        shown = [
            (position[model.outputs[k]], at)
            for k, at in zip(spec.columns, spec.coordinates, strict=True)
            if model.outputs[k] in position
        ]
        if shown:
            places, coordinates = zip(*shown, strict=True)
            labels.append(OutputLabel(spec.name, unit, places, coordinates, score))
    return sorted(labels, key=lambda label: min(label.columns))


def in_lines(label: Label) -> list[str]:
    """The label as lines of plain text, with each input's and output's position from 0."""
    lines = [*label.notes, "", "Inputs:"]
    lines += [f"  [{k}] {entry.name}: {entry.range}" for k, entry in enumerate(label.inputs)]
    lines += ["", "Outputs:"]
    for entry in label.outputs:
        first, last = sorted([entry.columns[0], entry.columns[-1]])
        positions = f"{first}" if first == last else f"{first} to {last}"
        lines.append(f"  [{positions}] {entry.name}: {entry.score}")
    return lines
