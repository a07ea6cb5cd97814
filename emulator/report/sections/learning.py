"""The section "How many more runs": what the first GP's learning curve says of each output."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from emulator.report.figures.scores import LearningPanel, learning_curves
from emulator.report.findings import Findings
from emulator.report.outlook import Outlook, Prospect
from emulator.report.parts import Heading, Paragraph, Part, Picture
from emulator.report.wording import number

TITLE = "How many more runs"
SENTENCES = {
    Prospect.EXACT: "The error is next to nothing, so more runs are not needed.",
    Prospect.NOISE: "Most of the error is noise or fine detail, so more runs would do little.",
    Prospect.STALLED: (
        "The error has hardly fallen as runs were added, so more may not help. Look for a jump, a"
        " missing input, or ranges that can be narrowed."
    ),
    Prospect.UNLEARNT: (
        "The emulator has not yet found the pattern, so the curve cannot say how many runs it"
        " needs. If twice as many do not help, look for noise, a jump or a missing input."
    ),
}


def parts(findings: Findings) -> Iterator[Part]:
    """The outlook of each pictured output that has a learning curve, and a figure of the curves."""
    curve = findings.learning_curve
    if curve is None:
        return
    gp = findings.gps[0]
    judgements = {judgement.spec.name: judgement for judgement in findings.judgements}
    paragraphs = []
    panels = []
    for spec in findings.pictured_outputs:
        column = findings.positions[spec.name]
        if math.isnan(curve.slope(column)[0]):
            continue
        outlook = findings.outlook(judgements[spec.name])
        paragraphs.append(Paragraph(f"{spec.name}: {_in_words(findings, outlook)}"))
        if outlook.prospect != Prospect.EXACT:
            panels.append(LearningPanel(spec, column, outlook.prospect == Prospect.FALLING))
    if paragraphs:
        yield Heading(TITLE)
        yield from paragraphs
    if panels:
        caption = f"The error of {gp} when refitted to fewer runs."
        if any(panel.extrapolate for panel in panels):
            caption += (
                " The dashed line carries the trend on to half of today's error, and the bar is the"
                " range of that estimate."
            )
        yield Picture("learning", partial(learning_curves, curve, panels), caption)


def _in_words(findings: Findings, outlook: Outlook) -> str:
    """Say how many runs would halve one output's error, or why more runs would not."""
    if outlook.prospect != Prospect.FALLING:
        return SENTENCES[outlook.prospect]
    needed, fewest, most = outlook.runs
    if math.isfinite(most):
        interval = f"{number(fewest, 2)} to {number(most, 2)}"
    else:
        interval = f"at least {number(fewest, 2)}"
    text = f"Halving the error would take about {number(needed, 2)} runs in all ({interval})."
    if findings.point_cost:
        extra = round(needed - findings.train.worked.sum())
        text += f" The new ones would take about {findings.point_cost.scaled_to(max(extra, 1))}."
    return text
