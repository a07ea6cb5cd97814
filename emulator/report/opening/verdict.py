"""The top of the first screen: which outputs to trust, their errors, and the model file to use."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from emulator.checks.errors import counted
from emulator.outputs.spec import OutputSpec
from emulator.report.findings import Findings
from emulator.report.judgement import EXACT_R2, Grade, Judgement
from emulator.report.parts import Headline, ModelFile, Paragraph, Part, Verdict, Verdicts
from emulator.report.wording import (
    NO_VALUE,
    held_out_runs_in_words,
    number,
    outputs_in_words,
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
ADVICE_BY_TONE = {"good": "You can trust", "fair": "Take care with", "poor": "Do not trust"}


def parts(findings: Findings) -> Iterator[Part]:
    """The headline, the numbers of runs, the worst outputs' verdicts, and the model file to use."""
    judgements = findings.judgements
    tones = {judgement.tone for judgement in judgements}
    overall_tone = judgements[0].tone if len(tones) == 1 else "fair"
    yield Headline(_headline(judgements), overall_tone)
    yield Paragraph(_introduction(findings))

    rows = [verdict_on(findings, judgement) for judgement in judgements[:OUTPUTS_IN_OPENING]]
    footnote = ""
    if len(judgements) > OUTPUTS_IN_OPENING:
        footnote = f"These are the worst {OUTPUTS_IN_OPENING} of {len(judgements):,} outputs."
    yield Verdicts(rows, footnote)

    if overall_tone == "poor":
        caveat = "It is not fit for use yet."
    else:
        caveat = "It predicts every output, within the input ranges that were run."
    yield ModelFile(findings.model_file(findings.chosen), caveat)


def _headline(judgements: Sequence[Judgement]) -> str:
    """The line that says which outputs to trust, which to take care with, and which not to."""
    count = len(judgements)
    tones = {judgement.tone for judgement in judgements}
    if count > 1 and tones == {"good"}:
        every_output = "both outputs" if count == 2 else f"all {count:,} outputs"
        return f"You can trust {every_output}."
    if count > 1 and tones == {"poor"}:
        return "Do not trust any of the outputs yet."
    sentences = []
    for tone, advice in ADVICE_BY_TONE.items():
        of_this_tone = [judgement for judgement in judgements if judgement.tone == tone]
        if count > OUTPUTS_IN_OPENING and len(of_this_tone) > 2:
            sentences.append(f"{advice} {counted(len(of_this_tone), 'output')}.")
        elif of_this_tone:
            sentences.append(f"{advice} {outputs_in_words(of_this_tone)}.")
    return " ".join(sentences)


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
    return REASON_BY_GRADE[judgement.grade]


def _output_range(findings: Findings, spec: OutputSpec) -> str:
    """The range of an output's training values, outliers aside, as "low to high unit"."""
    Y = findings.models[findings.chosen].trusted[:, spec.columns]
    if not np.isfinite(Y).any():
        return NO_VALUE
    low = float(np.nanmin(Y))
    high = float(np.nanmax(Y))
    digits = 4
    if high > low:
        # A range that is narrow beside its size needs more digits to tell its ends apart.
        size_over_width = max(-low, high) / (high - low)
        digits = int(np.clip(2 + np.log10(size_over_width), 3, 9))
    distinct_ends = dict.fromkeys([number(low, digits), number(high, digits)])
    return f"{' to '.join(distinct_ends)} {spec.unit}".strip()
