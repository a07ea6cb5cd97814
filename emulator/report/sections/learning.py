"""The section "How many more runs": what the first GP's learning curve says of each output."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from emulator.analysis.validation.learning_curve import ROUNDING_ERROR, LearningCurve
from emulator.analysis.validation.scores import Scores
from emulator.models.regressors.transform import root_mean_square
from emulator.numerics.arrays import Array
from emulator.report.figures.scores import LearningPanel, learning_curves
from emulator.report.findings import Findings
from emulator.report.judgement import NOISE_DOMINATED_SHARE, Grade
from emulator.report.parts import Heading, Paragraph, Part, Picture
from emulator.report.wording import number


class Outlook(NamedTuple):
    """What more runs would do for one output.

    Attributes
    ----------
    text
        The sentences that say so.
    draw
        Whether its learning curve is worth drawing.
    extrapolate
        Whether the curve's trend gives an estimate of the runs that would halve the error.
    """

    text: str
    draw: bool = True
    extrapolate: bool = False


def parts(findings: Findings) -> Iterator[Part]:
    """The outlook of each pictured output that has a learning curve, and a figure of the curves."""
    if not findings.gps:
        return
    gp = findings.gps[0]
    held = findings.held[gp]
    curve = held.learning
    if curve is None:
        return
    paragraphs = []
    panels = []
    for spec in findings.pictured_outputs:
        column = findings.output_specs.index(spec)
        slope, _ = curve.slope(column)
        if math.isnan(slope):
            continue
        scores = findings.scores[spec.name][gp]
        outlook = _outlook(curve, column, scores, held.noise_sd[:, spec.columns])
        text = f"{spec.name}: {outlook.text}"
        if outlook.extrapolate and findings.point_cost:
            extra = round(curve.runs_to_halve(column)[0] - findings.train.worked.sum())
            cost = findings.point_cost.scaled_to(max(extra, 1))
            text += f" The new ones would take about {cost}."
        paragraphs.append(Paragraph(text))
        if outlook.draw:
            panels.append(LearningPanel(spec, column, outlook.extrapolate))
    if paragraphs:
        yield Heading("How many more runs")
        yield from paragraphs
    if panels:
        caption = f"The error of {gp} when refitted to fewer runs."
        if any(panel.extrapolate for panel in panels):
            caption += (
                " The dashed line carries the trend on to half of today's error, and the bar is the"
                " range of that estimate."
            )
        yield Picture("learning", partial(learning_curves, curve, panels), caption)


def _outlook(curve: LearningCurve, column: int, scores: Scores, noise_sds: Array) -> Outlook:
    """Say how many runs would halve one output's error, or why more runs would not.

    `column` is the output's column in the curve. `scores` and `noise_sds` are the GP's held-out
    scores on it, and its estimates of the noise sd at the held-out runs.
    """
    if scores.r2 > 1 - ROUNDING_ERROR**2:
        return Outlook("The error is next to nothing, so more runs are not needed.", draw=False)
    needed, fewest, most = curve.runs_to_halve(column)
    is_flat = math.isinf(needed)
    if is_flat and Grade.of(scores.r2) == Grade.POOR:
        return Outlook(
            "The emulator has not yet found the pattern, so the curve cannot say how many runs it"
            " needs. If twice as many do not help, look for noise, a jump or a missing input."
        )
    noise_sd = root_mean_square(noise_sds[np.isfinite(noise_sds)])
    if noise_sd > NOISE_DOMINATED_SHARE * scores.rmse and needed > 3 * curve.runs[-1]:
        return Outlook(
            "More runs will not halve the error: most of it is noise, or detail too fine to learn."
        )
    if is_flat:
        return Outlook(
            "The error has hardly fallen as runs were added, so more may not help. Look for a jump,"
            " a missing input, or ranges that can be narrowed."
        )
    if math.isfinite(most):
        interval = f"{number(fewest, 2)} to {number(most, 2)}"
    else:
        interval = f"at least {number(fewest, 2)}"
    text = f"Halving the error would take about {number(needed, 2)} runs in all ({interval})."
    return Outlook(text, extrapolate=True)
