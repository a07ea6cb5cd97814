"""Outliers, which users know as suspect runs: their record, and the warning that names them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from emulator.checks.errors import counted, listed


class Suspect(NamedTuple):
    """An outlier: a training run that the others contradict, and that was given no weight.

    Attributes
    ----------
    output
        The name of the output column.
    row
        The run's index, from 0.
    value
        What the run gave.
    expected, sd
        The predictive mean and sd at its point, from the other runs.
    """

    output: str
    row: int
    value: float
    expected: float
    sd: float


def fix(suspects: Sequence[Suspect]) -> str:
    """A sentence or two of advice on one output's outliers, of which there must be some.

    A value that repeats, or has at most four significant digits, may be a code for failure.
    """
    value, times = Counter(s.value for s in suspects).most_common(1)[0]
    is_round = float(f"{value:.4g}") == value
    if times > 1 or is_round:
        return f"If {value:g} means that a run failed, give the output `missing: [{value:g}]`."
    them = "it" if len(suspects) == 1 else "them"
    return f"Check {them}. For a real peak or jump, add runs nearby, or use `outliers: none`."


def suspects_in_words(suspects: Sequence[Suspect]) -> str:
    """The warning of one output's outliers: their run numbers from 1, values, and `fix`."""
    facts = [
        f"run {s.row + 1} gave {s.value:.4g}, not about {s.expected:.4g}" for s in suspects[:3]
    ]
    if len(suspects) > 3:
        facts.append(f"also {listed((s.row + 1 for s in suspects[3:]), 10)}")
    return (
        f"{counted(len(suspects), 'suspect run')}, which the others contradict, got no weight:"
        f" {'; '.join(facts)}. {fix(suspects)}"
    )
