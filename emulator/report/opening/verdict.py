"""The first screen's table of outputs: whether to trust each, its errors, and why."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from emulator.checks.errors import counted
from emulator.outputs.spec import OutputSpec
from emulator.report.findings import Findings
from emulator.report.judgement import EXACT_R2, Grade, Judgement
from emulator.report.parts import Part, Verdict, Verdicts
from emulator.report.wording import (
    NO_VALUE,
    held_out_runs_in_words,
    number,
    percent,
)

# The first screen has room for this many outputs.
OUTPUTS_IN_OPENING = 6
REASON_BY_GRADE = {
    Grade.ACCURATE: "The error is small beside its range.",
    Grade.USABLE: "Good for estimates, if this error will do.",
    Grade.ROUGH: "Too rough for single values.",
    Grade.POOR: "It misses much of how this output varies.",
    Grade.CONSTANT: "It never changed, so the emulator predicts that constant.",
    Grade.UNSCORED: "Too few runs gave values to check it.",
}


def parts(findings: Findings) -> Iterator[Part]:
    """The numbers of runs, and the worst outputs' verdicts."""
    judgements = findings.judgements
    rows = [verdict_on(findings, judgement) for judgement in judgements[:OUTPUTS_IN_OPENING]]
    footnote = ""
    if len(judgements) > OUTPUTS_IN_OPENING:
        footnote = f"These are the worst {OUTPUTS_IN_OPENING} of {len(judgements):,} outputs."
    yield Verdicts(_introduction(findings), rows, footnote)


def _introduction(findings: Findings) -> str:
    """The sentences that say what an emulator is, and what runs it was fitted to and tested on."""
    training = counted(int(findings.train.worked.sum()), "run")
    if lower_fidelities := findings.any_model.lower_fidelities:
        lower_runs = sum(int(np.isfinite(Y).any(axis=1).sum()) for Y in lower_fidelities.Y)
        fidelity = lower_fidelities.fidelity
        training += f" at {fidelity.name} = {fidelity.levels[-1]} and {lower_runs:,} coarser"
    held = findings.held[findings.chosen]
    testing = "runs hidden from it" if held.folds else f"{len(held.observed):,} others"
    return (
        f"An emulator is a fast stand-in for your simulator. This one learnt from {training}, and"
        f" was tested on {testing}."
    )


def verdict_on(findings: Findings, judgement: Judgement) -> Verdict:
    """One output's row of the first screen's table, with its errors in the output's units."""
    spec = judgement.spec
    return Verdict(
        name=spec.name,
        tone=judgement.tone,
        trust=judgement.trust,
        typical_error=_error_with_unit(judgement.scores.rmse, spec.unit),
        largest_error=_error_with_unit(judgement.largest_error, spec.unit),
        output_range=_output_range(findings, spec),
        reason=_reason(findings, judgement),
    )


def _error_with_unit(error: float, unit: str) -> str:
    """Format an error to two significant figures with its unit, or a dash if it is not finite."""
    return f"{number(error, 2)} {unit}".strip() if np.isfinite(error) else NO_VALUE


def _reason(findings: Findings, judgement: Judgement) -> str:
    """The explanation of an output's verdict: the most specific one that applies."""
    scores = judgement.scores
    if culprits := judgement.culprits:
        runs = held_out_runs_in_words(findings, culprits.run_id)
        error = _error_with_unit(culprits.scores_without.rmse, judgement.spec.unit)
        return f"Most of the error is from {runs}. On the rest it is {error}."
    if judgement.is_belied and judgement.grade >= Grade.USABLE:
        return "Good on the whole, but far wrong at the design that was found."
    if weak := judgement.weak_elements:
        worst = findings.any_model.outputs[weak[0]]
        return (
            f"Good as a whole, but it misses much of how {len(weak):,} of its"
            f" {len(judgement.spec.columns):,} elements vary, {worst} most of all."
        )
    if judgement.grade == Grade.POOR:
        if not findings.varies(judgement.spec):
            return "It never changed in training, but the test runs differ."
        if scores.r2 <= 0:
            return "No better than guessing the average."
    if judgement.grade == Grade.ACCURATE:
        if judgement.has_few_points:
            return f"Accurate, but checked at only {counted(judgement.points, 'point')}."
        if judgement.overconfident:
            return f"Accurate, but its 95% error bars held only {percent(scores.coverage)} of runs."
        if scores.r2 > EXACT_R2:
            return "Exact, but for rounding."
    if (noise := judgement.noise) and judgement.grade > Grade.of(scores.r2):
        sd = _error_with_unit(noise.sd, judgement.spec.unit)
        if noise.is_measured:
            return f"Most of the error is the simulator's own noise, of about {sd}."
        return f"Most of the error looks like noise, of about {sd}, or detail too fine to learn."
    return REASON_BY_GRADE[judgement.grade]


def _output_range(findings: Findings, spec: OutputSpec) -> str:
    """The range of an output's training values, outliers aside, as "low to high unit"."""
    Y = findings.models[findings.chosen].trusted[:, spec.columns]
    if not np.isfinite(Y).any():
        return NO_VALUE
    low = float(np.nanmin(Y))
    high = float(np.nanmax(Y))
    # An end that is nothing beside the other, as in the tail of a plume, reads better as 0.
    negligible = 1e-12 * (high - low)
    low, high = (0.0 if abs(end) < negligible else end for end in (low, high))
    digits = 4
    if high > low:
        # A range that is narrow beside its size needs more digits to tell its ends apart.
        size_over_width = max(-low, high) / (high - low)
        digits = int(np.clip(2 + np.log10(size_over_width), 3, 9))
    distinct_ends = dict.fromkeys([number(low, digits), number(high, digits)])
    return f"{' to '.join(distinct_ends)} {spec.unit}".strip()
