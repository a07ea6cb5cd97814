"""The first screen's list "What to do next", the most pressing step first."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from emulator.checks.errors import counted, listed
from emulator.models.trust.suspects import fix
from emulator.report.findings import Findings
from emulator.report.judgement import FEWEST_CONVINCING_POINTS, Grade, Judgement
from emulator.report.opening.answers import analysis_digests
from emulator.report.parts import Item, Items, Part
from emulator.report.sections import failures
from emulator.report.wording import held_out_runs_in_words, outputs_in_words, runs_in_words

# The suggested `emulator propose` command asks for at most this many points.
MOST_SUGGESTED_PROPOSALS = 100


def parts(findings: Findings) -> Iterator[Part]:
    """The numbered list "What to do next": check, retry or add runs, and then use the model."""
    steps = [
        *_check_outliers(findings),
        *_retry_failures(findings),
        *_improve_weak_outputs(findings),
        *_check_unproven_outputs(findings.judgements),
        *_read_warnings(findings),
        *_use_model(findings),
    ]
    yield Items("What to do next", steps, numbered=True)


def _check_outliers(findings: Findings) -> Iterator[Item]:
    """The step of checking any training outliers, and any held-out runs that spoil a score."""
    training_ids = findings.suspect_run_ids
    test_ids = set[int]()
    for judgement in findings.judgements:
        if judgement.culprits:
            test_ids.update(judgement.culprits.run_id)
    if findings.held[findings.chosen].folds:
        # Under cross-validation, the held-out runs are training runs.
        training_ids = training_ids | test_ids
        test_ids = set()
    phrases = []
    if training_ids:
        phrases.append(runs_in_words(sorted(training_ids)))
    if test_ids:
        phrases.append(held_out_runs_in_words(findings, sorted(test_ids)))
    if not phrases:
        return
    if findings.suspects:
        first_output = findings.suspects[0].output
        advice = fix([suspect for suspect in findings.suspects if suspect.output == first_output])
        advice = advice.removeprefix("Check it. ").removeprefix("Check them. ")
    else:
        advice = "If the values are real, add runs nearby."
    yield Item(
        f"Check {', and '.join(phrases)}. Correct or remove what is wrong, and run again. {advice}"
    )


def _retry_failures(findings: Findings) -> Iterator[Item]:
    """The step of retrying failed runs, if there are any and the study has a simulator."""
    if findings.method and any(runs.failures for runs in findings.runs):
        yield Item(
            "Stay away from where runs failed, or mend the cause and retry them.",
            "emulator run --retry-failed",
            see=failures.TITLE,
        )


def _improve_weak_outputs(findings: Findings) -> Iterator[Item]:
    """The steps for inexact or overconfident outputs: add runs, or accept an error that is noise.

    Outputs whose error comes from a few held-out runs are left to `_check_outliers`.
    """
    improvable = []
    noisy = []
    for judgement in findings.judgements:
        is_weak = judgement.grade.is_inexact or judgement.overconfident
        if not is_weak or judgement.culprits:
            continue
        # A model that has learnt nothing takes everything for noise, so that is no reason to stop.
        if judgement.noisy and judgement.grade > Grade.POOR and not judgement.overconfident:
            noisy.append(judgement)
        else:
            improvable.append(judgement)
    if improvable:
        yield _add_runs(findings, improvable)
    if noisy:
        yield Item(
            f"Allow for the error of {outputs_in_words(noisy)}. It looks like noise or very fine"
            " detail, so more runs would do little."
        )


def _add_runs(findings: Findings, improvable: Sequence[Judgement]) -> Item:
    """The step of doubling the training points, through the study file or the user's table.

    `improvable` holds the judgements of the outputs that would gain, the worst first.
    """
    train = findings.train
    extra_runs = len(np.unique(train.X[train.worked], axis=0))
    worst_grade = improvable[0].grade
    outputs = outputs_in_words(improvable)
    if worst_grade >= Grade.USABLE and not any(judgement.overconfident for judgement in improvable):
        aim = f"If the error of {outputs} is too large for you, add runs"
    else:
        aim = f"Add runs to improve {outputs}"
    fallback = ""
    if worst_grade == Grade.POOR:
        fallback = (
            " If that does not help, narrow the input ranges, or look for a jump, noise or a"
            " missing input."
        )
    if not findings.method:
        return Item(
            f"{aim}: put about {extra_runs:,} more in your table, and run again.{fallback}",
            _propose_command(findings, extra_runs),
        )
    if findings.any_model.lower_fidelities:
        change = "double design.runs at each level"
        cost = findings.cost
    else:
        rounded_total = math.ceil((findings.design_runs + extra_runs) / 10) * 10
        change = f"raise design.runs from {findings.design_runs} to {rounded_total}"
        cost = findings.cost_of(rounded_total - findings.design_runs)
    price = f" The new ones will take about {cost}." if cost else ""
    return Item(
        f"{aim}: in the study file, {change}, and run again. The runs so far are kept.{price}"
        f"{fallback}",
        "emulator run",
    )


def _propose_command(findings: Findings, runs: int) -> str:
    """The shell command that proposes new points from the chosen or first GP, or "" with no GP."""
    if not findings.gps:
        return ""
    gp = findings.chosen if findings.chosen in findings.gps else findings.gps[0]
    path = shlex.quote(findings.model_file(gp))
    return f"emulator propose {path} --runs {min(runs, MOST_SUGGESTED_PROPOSALS)}"


def _check_unproven_outputs(judgements: Sequence[Judgement]) -> Iterator[Item]:
    """The steps for outputs that are unscored, constant, or accurate on too few held-out points."""
    unscored = [judgement for judgement in judgements if judgement.grade == Grade.UNSCORED]
    constant = [judgement for judgement in judgements if judgement.grade == Grade.CONSTANT]
    barely_tested = [
        judgement
        for judgement in judgements
        if judgement.grade == Grade.ACCURATE and judgement.has_few_points
    ]
    if unscored:
        yield Item(f"Add runs that give values of {outputs_in_words(unscored)}.")
    if constant:
        outputs = outputs_in_words(constant)
        yield Item(f"If {outputs} should vary, check that the inputs reach the simulator.")
    if barely_tested:
        runs = counted(FEWEST_CONVINCING_POINTS, "run")
        yield Item(f"To be sure of {outputs_in_words(barely_tested)}, check it on {runs} or more.")


def _read_warnings(findings: Findings) -> Iterator[Item]:
    """The step of reading the analyses' warnings, if any analysis has some."""
    titles = [f"“{digest.title}”" for digest in analysis_digests(findings) if digest.warnings]
    if titles:
        yield Item(f"Before you act on {listed(titles)}, read the warnings there.")


def _use_model(findings: Findings) -> Iterator[Item]:
    """The steps of predicting with the chosen model, unless every output is poor, and exporting."""
    path = shlex.quote(findings.model_file(findings.chosen))
    judgements = findings.judgements
    good = [judgement for judgement in judgements if judgement.tone == "good"]
    is_usable = any(judgement.tone != "poor" for judgement in judgements)
    if is_usable:
        if len(good) == len(judgements):
            predict = "Use it in place of the simulator. Predict"
        elif good:
            predict = f"Use it now for {outputs_in_words(good)}. Predict"
        else:
            predict = "Within the limits above, predict"
        yield Item(f"{predict} at your own points:", f"emulator predict {path} points.csv")
    export = "Export" if is_usable else "Only when it can be trusted, export"
    yield Item(
        f"{export} it to Excel, C (.c), ONNX (.onnx) or a web page (.html):",
        f"emulator export {path} -o model.xlsx",
    )
