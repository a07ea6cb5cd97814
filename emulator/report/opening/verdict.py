"""Which outputs to trust, how large their errors are, and the one model file to use."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from emulator.checks.errors import counted, listed
from emulator.report.findings import Findings
from emulator.report.judgement import FEW_POINTS, Grade, Judgement
from emulator.report.parts import (
    Headline,
    ModelFile,
    Paragraph,
    Part,
    Verdict,
    Verdicts,
    number,
    percent,
    runs_in_words,
)

# The first screen has room for this many outputs.
ROWS = 6
WHY = {
    Grade.ACCURATE: "The error is small beside its range.",
    Grade.USABLE: "Good for estimates, if this error will do.",
    Grade.ROUGH: "Too rough for single values.",
    Grade.POOR: "It misses much of how this output varies.",
    Grade.CONSTANT: "It never changed, so the emulator predicts that constant.",
    Grade.UNSCORED: "Too few runs gave values to check it.",
}


def parts(findings: Findings) -> Iterator[Part]:
    judged = findings.judgements
    tones = {j.tone for j in judged}
    yield Headline(_headline(judged), next(iter(tones)) if len(tones) == 1 else "fair")
    held = findings.held[findings.chosen]
    runs = counted(int(findings.runs[0].worked.sum()), "run")
    if lower_fidelities := findings.any_model.lower_fidelities:
        count = sum(int(np.isfinite(Y).any(axis=1).sum()) for Y in lower_fidelities.Y)
        fidelity = lower_fidelities.fidelity
        runs += f" at {fidelity.name} = {fidelity.levels[-1]} and {count:,} coarser"
    checked = "runs hidden from it" if held.folds else f"{len(held.observed):,} others"
    yield Paragraph(
        f"An emulator is a fast stand-in for your simulator. This one learnt from {runs}, and was"
        f" tested on {checked}."
    )
    rest = f"These are the worst {ROWS} of {len(judged):,} outputs." * (len(judged) > ROWS)
    yield Verdicts([_row(findings, j) for j in judged[:ROWS]], rest)
    caveat = (
        "It is not fit for use yet."
        if tones == {"poor"}
        else "It predicts every output, within the input ranges that were run."
    )
    yield ModelFile(findings.model_file(findings.chosen), caveat)


def names(judged: Sequence[Judgement]) -> str:
    """Some outputs as a short phrase."""
    phrase = listed((j.group.name for j in judged), 4)
    return phrase if len(phrase) <= 70 else counted(len(judged), "output")


def culprits_in_words(findings: Findings, run_id: Sequence[int]) -> str:
    """Held-out runs, by the numbers that they have in their table."""
    return runs_in_words(run_id, "" if findings.held[findings.chosen].folds else "test")


def _headline(judged: Sequence[Judgement]) -> str:
    good, fair, poor = ([j for j in judged if j.tone == t] for t in ("good", "fair", "poor"))
    if len(judged) > 1 and len(judged) in (len(good), len(poor)):
        every = "both outputs" if len(judged) == 2 else f"all {len(judged):,} outputs"
        return f"You can trust {every}." if good else "Do not trust any of the outputs yet."

    def some(part: Sequence[Judgement]) -> str:
        return counted(len(part), "output") if len(judged) > ROWS and part[2:] else names(part)

    forms = (("You can trust {}.", good), ("Take care with {}.", fair), ("Do not trust {}.", poor))
    return " ".join(form.format(some(part)) for form, part in forms if part)


def _row(findings: Findings, j: Judgement) -> Verdict:
    """One output's verdict, in its own units."""

    def amount(value: float) -> str:
        return f"{number(value, 2)} {j.group.unit}".strip() if np.isfinite(value) else "–"

    why = WHY[j.grade]
    if j.culprits:
        why = (
            f"Most of the error is from {culprits_in_words(findings, j.culprits.run_id)}. On the"
            f" rest it is {amount(j.culprits.rest.rmse)}."
        )
    elif j.grade == Grade.POOR and not findings.varies(j.group):
        why = "It never changed in training, but the test runs differ."
    elif j.grade == Grade.POOR and j.scores.r2 <= 0:
        why = "No better than guessing the average."
    elif j.grade == Grade.ACCURATE and j.points < FEW_POINTS:
        why = f"Accurate, but checked at only {counted(j.points, 'point')}."
    elif j.grade == Grade.ACCURATE and j.overconfident:
        why = f"Accurate, but its 95% error bars held only {percent(j.scores.coverage)} of runs."
    elif j.grade == Grade.ACCURATE and j.scores.r2 > 1 - 1e-14:
        why = "Exact, but for rounding."
    errors = amount(j.scores.rmse), amount(j.worst)
    return Verdict(j.group.name, j.tone, j.trust, *errors, _range(findings, j), why)


def _range(findings: Findings, j: Judgement) -> str:
    Y = findings.models[findings.chosen].trusted[:, j.group.columns]
    if not np.isfinite(Y).any():
        return "–"
    low = float(np.nanmin(Y))
    high = float(np.nanmax(Y))
    digits = int(np.clip(2 + np.log10(max(-low, high) / (high - low)), 3, 9)) if high > low else 4
    ends = dict.fromkeys(number(x, digits) for x in (low, high))
    return f"{' to '.join(ends)} {j.group.unit}".strip()
