"""Runs that the others contradict, in numbers and in words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from emulator.checks.errors import counted, listed


class Suspect(NamedTuple):
    """A training run by position, what it gave, and the prediction of it from the trusted runs."""

    output: str
    row: int
    value: float
    expected: float
    sd: float


def fix(suspects: Sequence[Suspect]) -> str:
    """What to do about one output's suspects."""
    value, times = Counter(s.value for s in suspects).most_common(1)[0]
    if times > 1 or float(f"{value:.4g}") == value:
        return f"If {value:g} means that a run failed, give the output `missing: [{value:g}]`."
    them = "it" if len(suspects) == 1 else "them"
    return f"Check {them}. For a real peak or jump, add runs nearby, or use `outliers: none`."


def suspects_in_words(suspects: Sequence[Suspect]) -> str:
    """One output's suspects, numbered from one, and what to do."""
    facts = [
        f"run {s.row + 1} gave {s.value:.4g}, not about {s.expected:.4g}" for s in suspects[:3]
    ]
    if len(suspects) > 3:
        facts.append(f"also {listed((s.row + 1 for s in suspects[3:]), 10)}")
    return (
        f"{counted(len(suspects), 'suspect run')}, which the others contradict, got no weight:"
        f" {'; '.join(facts)}. {fix(suspects)}"
    )
