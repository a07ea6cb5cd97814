"""Every output's verdict, and whether its intervals hold."""

from __future__ import annotations

import math
from collections.abc import Iterator

from emulator.analysis.validation.scores import wilson_interval
from emulator.report.findings import Findings
from emulator.report.judgement import Judgement
from emulator.report.parts import Heading, Paragraph, Part, Table, number, percent, runs_in_words

TITLE = "Every output"
LISTED = 200


def parts(findings: Findings) -> Iterator[Part]:
    yield Heading(TITLE)
    yield Paragraph(
        f"How {findings.chosen} did on runs that it had not seen, the worst output first. The"
        " typical error is the root mean square error (RMSE). Each prediction comes with error"
        " bars, its 95% interval, which should hold 19 new runs in 20."
    )
    judged = findings.judgements[:LISTED]
    rows = [
        [
            j.group.label,
            j.trust,
            intervals(j),
            percent(j.scores.coverage),
            number(j.scores.rmse),
            number(j.worst),
            "none" if j.scores.r2 <= 0 else percent(j.scores.r2),
            _without_culprits(j),
        ]
        for j in judged
    ]
    header = [
        "Output",
        "Trust it?",
        "Error bars",
        "Runs inside them",
        "Typical error",
        "Largest error",
        "Variation explained",
        "Typical error without a few runs",
    ][: 7 + any(j.culprits for j in judged)]
    yield Table(header, [row[: len(header)] for row in rows], words=3)
    if rest := len(findings.judgements) - len(judged):
        yield Paragraph(f"The other {rest:,} outputs are scored in metrics.csv.")


def intervals(j: Judgement) -> str:
    """Whether the 95% intervals hold, allowing for chance."""
    if math.isnan(j.scores.r2):
        return "–"
    least = wilson_interval(j.scores.coverage, j.points)[0]
    if j.overconfident:
        return "Too narrow"
    if least < 0.8:
        return "Too few runs to be sure"
    return "Wider than needed" if least > 0.95 and j.scores.coverage > 0.98 else "Reliable"


def _without_culprits(j: Judgement) -> str:
    if j.culprits is None:
        return "–"
    return f"{number(j.culprits.rest.rmse)} without {runs_in_words(j.culprits.run_id)}"
