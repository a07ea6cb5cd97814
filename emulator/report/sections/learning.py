"""How many more runs: each output's learning curve."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from emulator.analysis.validation.learning_curve import ROUNDING_ERROR
from emulator.models.regressors.transform import root_mean_square
from emulator.outputs.spec import OutputSpec
from emulator.report.figures import scores as figures
from emulator.report.findings import Findings
from emulator.report.judgement import NOISY, Grade
from emulator.report.parts import Heading, Paragraph, Part, Picture, number

NEEDLESS = "The error is next to nothing, so more runs are not needed."


def outlook(findings: Findings, group: OutputSpec) -> str:
    """What more runs would do for one output, if a curve was drawn."""
    held = findings.held[findings.gps[0]] if findings.gps else None
    if held is None or held.learning is None:
        return ""
    k = findings.groups.index(group)
    scores = findings.scores[group.name][findings.gps[0]]
    if math.isnan(held.learning.slope(k)[0]):
        return ""
    if scores.r2 > 1 - ROUNDING_ERROR**2:
        return NEEDLESS
    runs, fewest, most = held.learning.runs_to_halve(k)
    noise = root_mean_square(
        held.noise_sd[:, group.columns][np.isfinite(held.noise_sd[:, group.columns])]
    )
    if math.isinf(runs) and Grade.of(scores.r2) == Grade.POOR:
        return (
            "The emulator has not yet found the pattern, so the curve cannot say how many runs it"
            " needs. If twice as many do not help, look for noise, a jump or a missing input."
        )
    if noise > NOISY * scores.rmse and runs > 3 * held.learning.runs[-1]:
        return (
            "More runs will not halve the error: most of it is noise, or detail too fine to learn."
        )
    if math.isinf(runs):
        return (
            "The error has hardly fallen as runs were added, so more may not help. Look for a jump,"
            " a missing input, or ranges that can be narrowed."
        )
    span = (
        f"{number(fewest, 2)} to {number(most, 2)}"
        if math.isfinite(most)
        else f"at least {number(fewest, 2)}"
    )
    return f"Halving the error would take about {number(runs, 2)} runs in all ({span})."


def parts(findings: Findings) -> Iterator[Part]:
    said = {g: text for g in findings.pictured if (text := outlook(findings, g))}
    if not said:
        return
    yield Heading("How many more runs")
    yield from (Paragraph(f"{group.name}: {text}") for group, text in said.items())
    learning = findings.held[findings.gps[0]].learning
    assert learning is not None
    shown: dict[OutputSpec, tuple[int, bool]] = {
        group: (findings.groups.index(group), text.startswith("Halving"))
        for group, text in said.items()
        if text != NEEDLESS
    }
    if not shown:
        return
    caption = f"The error of {findings.gps[0]} when refitted to fewer runs." + (
        " The dashed line carries the trend on to half of today's error, and the bar is the range"
        " of that estimate."
    ) * any(goes_on for _, goes_on in shown.values())
    yield Picture("learning", partial(figures.learning, learning, shown), caption)
