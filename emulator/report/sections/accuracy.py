"""The section "Every output": the chosen model's held-out scores, and whether intervals hold."""

from __future__ import annotations

import math
from collections.abc import Iterator

from emulator.analysis.validation.scores import wilson_interval
from emulator.report.findings import Findings
from emulator.report.judgement import Culprits, Judgement
from emulator.report.parts import Heading, Paragraph, Part, ReportTable
from emulator.report.wording import NO_VALUE, number, percent, runs_in_words

TITLE = "Every output"
# The table has at most this many rows.
LISTED_JUDGEMENTS = 200


def parts(findings: Findings) -> Iterator[Part]:
    """A table of the outputs' verdicts and held-out scores, the worst first."""
    yield Heading(TITLE)
    yield Paragraph(
        f"How {findings.chosen} did on runs that it had not seen, the worst output first. The"
        " typical error is the root mean square error (RMSE). Each prediction comes with error"
        " bars, its 95% interval, which should hold 19 new runs in 20."
    )
    judgements = findings.judgements[:LISTED_JUDGEMENTS]
    header = [
        "Output",
        "Trust it?",
        "Error bars",
        "Runs inside them",
        "Typical error",
        "Largest error",
        "Variation explained",
    ]
    rows = [_row(judgement) for judgement in judgements]
    if any(judgement.culprits for judgement in judgements):
        header.append("Typical error without a few runs")
        for row, judgement in zip(rows, judgements, strict=True):
            row.append(_error_without(judgement.culprits))
    yield ReportTable(header, rows, text_columns=3)
    if unlisted := len(findings.judgements) - len(judgements):
        yield Paragraph(f"The other {unlisted:,} outputs are scored in metrics.csv.")


def _row(judgement: Judgement) -> list[str]:
    """One output's label, verdicts, coverage, RMSE, largest error and R²."""
    scores = judgement.scores
    return [
        judgement.spec.label,
        judgement.trust,
        coverage_verdict(judgement),
        percent(scores.coverage),
        number(scores.rmse),
        number(judgement.largest_error),
        "none" if scores.r2 <= 0 else percent(scores.r2),
    ]


def coverage_verdict(judgement: Judgement) -> str:
    """A few words on whether the 95% intervals hold, by the Wilson interval of their coverage."""
    scores = judgement.scores
    if math.isnan(scores.r2):
        return NO_VALUE
    if judgement.overconfident:
        return "Too narrow"
    lowest_plausible, _ = wilson_interval(scores.coverage, judgement.points)
    if lowest_plausible < 0.8:
        return "Too few runs to be sure"
    if lowest_plausible > 0.95 and scores.coverage > 0.98:
        return "Wider than needed"
    return "Reliable"


def _error_without(culprits: Culprits | None) -> str:
    """The RMSE without the runs that spoil it, as "0.01 without runs 7 and 21", or a dash."""
    if culprits is None:
        return NO_VALUE
    return f"{number(culprits.scores_without.rmse)} without {runs_in_words(culprits.run_id)}"
