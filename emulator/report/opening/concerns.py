"""All that needs a reader's attention, worst first: what is wrong, where, and how to mend it."""

from __future__ import annotations

import enum
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from emulator.analysis.validation.crashes import crash_drivers
from emulator.checks.errors import counted, listed
from emulator.models.trust.suspects import fix
from emulator.report.findings import Findings
from emulator.report.judgement import FEWEST_CONVINCING_POINTS, Grade, Judgement
from emulator.report.opening import more_runs
from emulator.report.outlook import Prospect
from emulator.report.parts import Item, Reply
from emulator.report.sections import accuracy, asked, failures, learning, suspects
from emulator.report.wording import (
    held_out_runs_in_words,
    number,
    outputs_in_words,
    percent,
    runs_in_words,
)

# The runs that spoil a score are named for this many outputs. Further outputs are only counted.
OUTPUTS_WITH_NAMED_CULPRITS = 2


class Severity(enum.IntEnum):
    """How much a concern matters, from the most to the least."""

    FAILED_ANSWER = enum.auto()
    WRONG_RUNS = enum.auto()
    UNUSABLE_OUTPUT = enum.auto()
    DOUBTFUL_ANSWER = enum.auto()
    FAILED_RUNS = enum.auto()
    DOUBTFUL_OUTPUT = enum.auto()
    DOUBTFUL_RUNS = enum.auto()
    OPTIONAL = enum.auto()


class Concern(NamedTuple):
    """One thing to attend to."""

    severity: Severity
    item: Item


def concerns(findings: Findings) -> list[Item]:
    """Everything to attend to, each once, and the worst first."""
    found = [
        *_answers_in_doubt(findings),
        *_held_out_culprits(findings),
        *_training_outliers(findings),
        *_weak_outputs(findings),
        *_unproven_outputs(findings.judgements),
        *_failed_runs(findings),
        *_missing_glyphs(findings),
        *(Concern(Severity.DOUBTFUL_RUNS, Item(text)) for text in findings.remarks),
    ]
    found.sort(key=lambda concern: concern.severity)
    return list(dict.fromkeys(concern.item for concern in found))


def _answers_in_doubt(findings: Findings) -> Iterator[Concern]:
    """For each analysis whose answers are not all good, what to do about the worst.

    One that needs a better emulator everywhere is left to `_weak_outputs`, so that the report has
    one judgement on how many runs to add.
    """
    for title, replies in asked.replies(findings).items():
        own = [x for x in replies if x.tone != "good" and not _needs_better_outputs(findings, x)]
        if own:
            severity = Severity.FAILED_ANSWER if own[0].failure else Severity.DOUBTFUL_ANSWER
            yield Concern(severity, replace(_remedy(findings, own[0]), see=title))


def _needs_better_outputs(findings: Findings, reply: Reply) -> list[Judgement]:
    """The outputs that an answer needs to be better emulated over the whole region, if any."""
    if reply.goal == "accuracy" and reply.needs_runs:
        return findings.judgements_behind(reply.rests_on)
    return []


def _remedy(findings: Findings, reply: Reply) -> Item:
    """What to do about an answer that failed its check, or else about its worst warning."""
    if reply.needs_runs and reply.goal != "accuracy":
        how = more_runs.runs_for(findings, reply.goal)
        aim = "Do not act on {} yet." if reply.failure else "Settle the doubt about {}."
        return replace(how, text=f"{aim.format(reply.subject)} {how.text}")
    if reply.failure:
        return Item(reply.failure.remedy)
    return Item(f"Before you act on {reply.subject}: {reply.warnings[0]}")


def _training_outliers(findings: Findings) -> Iterator[Concern]:
    """The training runs that were given no weight, if there are any."""
    if not findings.suspects:
        return
    outputs = list(dict.fromkeys(suspect.output for suspect in findings.suspects))
    advice = fix([suspect for suspect in findings.suspects if suspect.output == outputs[0]])
    advice = advice.removeprefix("Check it. ").removeprefix("Check them. ")
    text = (
        f"Check {runs_in_words(sorted(findings.suspect_run_ids))}, which the other runs contradict"
        f" on {listed(outputs, 3)}. The emulator did not learn from those values. {advice}"
    )
    yield Concern(Severity.WRONG_RUNS, Item(text, see=suspects.TITLE))


def _held_out_culprits(findings: Findings) -> Iterator[Concern]:
    """The outputs whose error comes mostly from a few held-out runs, the worst first."""
    is_cross_validated = findings.held[findings.chosen].folds > 0
    named = findings.suspect_run_ids if is_cross_validated else set()
    spoilt = [
        (judgement.spec.name, judgement.culprits)
        for judgement in findings.judgements
        if judgement.culprits and not named.issuperset(judgement.culprits.run_id)
    ]
    for name, culprits in spoilt[:OUTPUTS_WITH_NAMED_CULPRITS]:
        values = listed(dict.fromkeys(number(value, 4) for value in culprits.values), 4)
        text = (
            f"Check {held_out_runs_in_words(findings, culprits.run_id)}: {name} was {values}, far"
            " from what was predicted. If the simulator went wrong, correct or remove that, and run"
            " again. If it is real, the emulator misses it: add runs nearby."
        )
        yield Concern(Severity.WRONG_RUNS, Item(text))
    if unnamed := spoilt[OUTPUTS_WITH_NAMED_CULPRITS:]:
        outputs = counted(len(unnamed), "more output")
        text = f"Check the few runs that cause most of the error of {outputs}."
        yield Concern(Severity.DOUBTFUL_OUTPUT, Item(text, see=accuracy.TITLE))


def _failed_runs(findings: Findings) -> Iterator[Concern]:
    """The count of any failed training and test runs, and the inputs behind them."""
    failed = len(findings.failed_points)
    if not failed:
        return
    total = sum(runs.count for runs in findings.runs)
    text = f"{failed:,} of {total:,} runs failed"
    if drivers := crash_drivers(findings.any_model):
        text += f", depending on {listed(drivers)}"
    text += ". Stay away from there: the emulator is guessing, and its errors above do not apply."
    command = ""
    if findings.method and any(runs.failures for runs in findings.runs):
        text += " Or mend the cause, and retry them."
        command = "emulator run --retry-failed"
    yield Concern(Severity.FAILED_RUNS, Item(text, command, see=failures.TITLE))


def _weak_outputs(findings: Findings) -> Iterator[Concern]:
    """What to do about inexact or overconfident outputs, as their learning curves have it.

    Outputs whose error comes from a few held-out runs are left to `_held_out_culprits`.
    """
    replies = (reply for section in asked.replies(findings).values() for reply in section)
    needed = {x.spec.name for reply in replies for x in _needs_better_outputs(findings, reply)}
    improvable = []
    stalled = []
    for judgement in findings.judgements:
        is_weak = judgement.grade.is_inexact or judgement.weak_elements or judgement.overconfident
        if judgement.culprits or not (is_weak or judgement.spec.name in needed):
            continue
        prospect = findings.outlook(judgement).prospect
        # Noise bounds the error of one prediction, but an answer averages it away over more runs.
        is_noise = prospect == Prospect.NOISE and judgement.spec.name not in needed
        if is_noise or prospect == Prospect.STALLED:
            stalled.append(judgement)
        else:
            improvable.append(judgement)
    if improvable:
        yield _add_runs(findings, improvable, _severity(improvable, needed))
    if stalled:
        yield Concern(_severity(stalled, needed), _live_with_error(findings, stalled))


def _severity(judgements: Sequence[Judgement], needed: set[str]) -> Severity:
    """How much it matters that some outputs are weak, the worst first, if answers need some."""
    if judgements[0].grade == Grade.POOR:
        return Severity.UNUSABLE_OUTPUT
    if any(judgement.spec.name in needed for judgement in judgements):
        return Severity.DOUBTFUL_ANSWER
    is_misleading = any(each.overconfident or each.weak_elements for each in judgements)
    if judgements[0].grade == Grade.ROUGH or is_misleading:
        return Severity.DOUBTFUL_OUTPUT
    return Severity.OPTIONAL


def _narrow_intervals(judgements: Sequence[Judgement]) -> str:
    """A space and a sentence on those of some outputs whose 95% intervals under-cover; or ""."""
    overconfident = [judgement for judgement in judgements if judgement.overconfident]
    if not overconfident:
        return ""
    coverage = percent(min(judgement.scores.coverage for judgement in overconfident))
    only = "as few as" if len(overconfident) > 1 else "only"
    return (
        f" For now, do not rely on the error bars of {outputs_in_words(overconfident)}: they held"
        f" {only} {coverage} of runs, not 95%."
    )


def _add_runs(findings: Findings, improvable: Sequence[Judgement], severity: Severity) -> Concern:
    """Adding the runs that would halve the worst output's error; or if unknown, doubling them."""
    worst = improvable[0]
    outlook = findings.outlook(worst)
    points = more_runs.training_points(findings)
    outputs = outputs_in_words(improvable)
    aim = f"Add runs to improve {outputs}"
    if severity == Severity.DOUBTFUL_ANSWER:
        aim = f"To settle the doubt about your answer, add runs for {outputs}"
    elif severity == Severity.OPTIONAL:
        aim = f"If the error of {outputs} is too large for you, add runs"
    result = ""
    if outlook.prospect == Prospect.FALLING and not findings.any_model.lower_fidelities:
        points = round(points * (outlook.runs[0] / findings.train.worked.sum() - 1))
        result = f" That should about halve the error of {worst.spec.name}."
    elif worst.grade == Grade.POOR:
        result = (
            " If that does not help, narrow the input ranges, or look for a jump, noise or a"
            " missing input."
        )
    how = more_runs.spread_runs(findings, max(points, 1))
    text = f"{aim}: {how.text}{result}{_narrow_intervals(improvable)}"
    return Concern(severity, replace(how, text=text))


def _live_with_error(findings: Findings, stalled: Sequence[Judgement]) -> Item:
    """What to do about outputs whose error more runs would hardly lower."""
    if all(judgement.noise for judgement in stalled):
        advice = "It is mostly noise or fine detail, so more runs would do little."
    else:
        advice = (
            "It has hardly fallen as runs were added, so more may not help. Look for a jump, a"
            " missing input, or ranges that can be narrowed."
        )
    text = (
        f"Allow for the error of {outputs_in_words(stalled)}. {advice}{_narrow_intervals(stalled)}"
    )
    see = learning.TITLE if findings.learning_curve else ""
    return Item(text, see=see)


def _unproven_outputs(judgements: Sequence[Judgement]) -> Iterator[Concern]:
    """Outputs that are unscored, constant, or accurate on too few held-out points."""
    unscored = [judgement for judgement in judgements if judgement.grade == Grade.UNSCORED]
    constant = [judgement for judgement in judgements if judgement.grade == Grade.CONSTANT]
    barely_tested = [
        judgement
        for judgement in judgements
        if judgement.grade == Grade.ACCURATE and judgement.has_few_points
    ]
    if unscored:
        text = f"Add runs that give values of {outputs_in_words(unscored)}."
        yield Concern(Severity.UNUSABLE_OUTPUT, Item(text))
    if constant:
        outputs = outputs_in_words(constant)
        text = f"If {outputs} should vary, check that the inputs reach the simulator."
        yield Concern(Severity.DOUBTFUL_RUNS, Item(text))
    if barely_tested:
        runs = counted(FEWEST_CONVINCING_POINTS, "run")
        text = f"To be sure of {outputs_in_words(barely_tested)}, check it on {runs} or more."
        yield Concern(Severity.OPTIONAL, Item(text))


def _missing_glyphs(findings: Findings) -> Iterator[Concern]:
    """Any characters of the user's names that no installed font can draw."""
    if missing := findings.fonts.missing:
        text = (
            f"The figures show boxes for {listed(missing, 8)}, which no font on this machine has."
            " Install one that does, such as Noto Sans, delete the report, and run again."
        )
        yield Concern(Severity.OPTIONAL, Item(text))
