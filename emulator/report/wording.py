"""Numbers, runs, outputs and inputs' values as the report's sentences and tables write them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from emulator.analysis.common.inputs import input_distribution
from emulator.checks.errors import counted, listed
from emulator.models.surrogate import Surrogate
from emulator.report.findings import Findings
from emulator.report.judgement import Judgement

# What is written in place of a number that is missing.
NO_VALUE = "–"
# A list of outputs' names that is longer than this many characters gives way to their count.
LONGEST_NAME_LIST = 70
# A reliability, as a percentage, has at most this many decimals.
MOST_DECIMALS = 7


def number(value: float, digits: int = 3) -> str:
    """Format a number to `digits` significant figures: "58,900", "0.0123", "1.5e-07", or a dash."""
    if math.isnan(value):
        return NO_VALUE
    text = f"{value:.{digits}g}"
    rounded = float(text)
    if 10 ** (digits - 1) <= abs(rounded) < 1e7:
        return f"{rounded:,.0f}"
    return text


def percent(share: float) -> str:
    """Format a share as a percentage, with more decimals near 0 and 1: "50%", "98.4%", "99.96%".

    NaN gives a dash.
    """
    if math.isnan(share):
        return NO_VALUE
    if 0.99999 < share < 1:
        return "over 99.999%"
    distance_to_end = min(abs(share), abs(1 - share))
    if distance_to_end >= 0.095 or distance_to_end < 1e-5:
        return f"{share:.0%}"
    decimals = max(1, -math.floor(math.log10(distance_to_end)) - 2)
    return f"{share:.{decimals}%}"


def prior_share_in_words(share: float) -> str:
    """Phrase a share of the prior: "3.5% of the prior", or if tiny, "one part in 20,000 of…"."""
    if not share:
        return "none of the points tried"
    if share > 1e-3:
        return f"{percent(share)} of the prior"
    return f"one part in {number(1 / share, 2)} of the prior"


def reliability_percents(estimate: float, lower: float, upper: float) -> list[str]:
    """Format a reliability and its interval's ends alike: "99.81%", "99.79%" and "99.82%".

    They have the decimals that give the chance of failing to two figures, up to `MOST_DECIMALS`.
    """
    failing = 1 - estimate if estimate < 1 else 1 - lower
    decimals = 0
    if failing > 0:
        decimals = min(max(-math.floor(math.log10(failing)) - 1, 0), MOST_DECIMALS)
    # What may fail is never rounded up to a certainty.
    highest = 1 - 10.0 ** -(decimals + 2)
    shares = [min(x, highest) if x < 1 else x for x in (estimate, lower, upper)]
    return [NO_VALUE if math.isnan(x) else f"{x:.{decimals}%}" for x in shares]


def input_value(value: object, digits: int) -> str:
    """Format an input's value: a float to `digits` figures, and an integer or a level as it is."""
    return number(value, digits) if isinstance(value, float) else str(value)


def exact_value(value: object) -> str:
    """Format an input's value with all of its figures, up to twelve, and no more."""
    return f"{value:,.12g}" if isinstance(value, float) else str(value)


def values_in_words(model: Surrogate, coded_values: Mapping[str, float]) -> str:
    """Phrase some inputs' `Coded` values, given by name: "wall = 2.5 mm and alloy = steel"."""
    marginals = input_distribution(model).marginals
    phrases = []
    for name, coded in coded_values.items():
        (value,) = marginals[name].typed(np.array([coded]))
        phrases.append(f"{name} = {exact_value(value)} {model.unit_of(name)}".strip())
    return listed(phrases)


def runs_in_words(run_id: Sequence[int], kind: str = "") -> str:
    """Name some runs by their numbers: "run 7", or with `kind` "test", "test runs 7 and 21"."""
    noun = "runs" if len(run_id) > 1 else "run"
    return f"{kind} {noun} {listed(run_id, 5)}".strip()


def held_out_runs_in_words(findings: Findings, run_id: Sequence[int]) -> str:
    """Name some held-out runs: "test runs 7 and 21", or after cross-validation "runs 7 and 21"."""
    is_cross_validated = findings.held[findings.chosen].folds > 0
    return runs_in_words(run_id, "" if is_cross_validated else "test")


def outputs_in_words(judgements: Sequence[Judgement]) -> str:
    """Name the outputs of some judgements, as "mass and sag"; or if that is long, count them."""
    phrase = listed((judgement.spec.name for judgement in judgements), 4)
    if len(phrase) > LONGEST_NAME_LIST:
        return counted(len(judgements), "output")
    return phrase
