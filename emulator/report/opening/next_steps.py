"""What to do next, the most pressing first."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterator

import numpy as np

from emulator.checks.errors import counted, listed
from emulator.models.trust.suspects import fix
from emulator.report.findings import Findings
from emulator.report.judgement import FEW_POINTS, Grade
from emulator.report.opening import answers
from emulator.report.opening.verdict import culprits_in_words, names
from emulator.report.parts import Item, Items, Part, runs_in_words
from emulator.report.sections import failures


def parts(findings: Findings) -> Iterator[Part]:
    steps = (_check_runs, _mend_failures, _add_runs, _check_outputs, _settle_doubts, _use)
    yield Items("What to do next", [item for step in steps for item in step(findings)], steps=True)


def _check_runs(findings: Findings) -> Iterator[Item]:
    train = {int(findings.runs[0].run_id[s.row]) for s in findings.suspects}
    culprits = [j.culprits for j in findings.judgements if j.culprits]
    held = {run for c in culprits for run in c.run_id}
    if findings.held[findings.chosen].folds:
        train = train | held
        held = set()
    which = [runs_in_words(sorted(train))] * bool(train)
    which += [culprits_in_words(findings, sorted(held))] * bool(held)
    if not which:
        return
    first = [s for s in findings.suspects if s.output == findings.suspects[0].output]
    advice = (
        fix(first).removeprefix("Check it. ").removeprefix("Check them. ")
        if first
        else "If the values are real, add runs nearby."
    )
    yield Item(
        f"Check {', and '.join(which)}. Correct or remove what is wrong, and run again. {advice}"
    )


def _mend_failures(findings: Findings) -> Iterator[Item]:
    if findings.method and any(runs.failures for runs in findings.runs):
        yield Item(
            "Stay away from where runs failed, or mend the cause and retry them.",
            "emulator run --retry-failed",
            see=failures.TITLE,
        )


def _add_runs(findings: Findings) -> Iterator[Item]:
    weak = [j for j in findings.judgements if j.tone != "good" and not j.culprits]
    weak = [j for j in weak if Grade.POOR <= j.grade <= Grade.USABLE or j.overconfident]
    # A model that has learnt nothing takes everything for noise, so that is no reason to stop.
    noisy = [j for j in weak if j.noisy and j.grade > Grade.POOR and not j.overconfident]
    if wanting := [j for j in weak if j not in noisy]:
        train = findings.runs[0]
        more = len(np.unique(train.X[train.worked], axis=0))
        aim = f"Add runs to improve {names(wanting)}"
        if wanting[0].grade >= Grade.USABLE and not any(j.overconfident for j in wanting):
            aim = f"If the error of {names(wanting)} is too large for you, add runs"
        otherwise = (wanting[0].grade == Grade.POOR) * (
            " If that does not help, narrow the input ranges, or look for a jump, noise or a"
            " missing input."
        )
        if findings.method:
            larger = math.ceil((findings.design_runs + more) / 10) * 10
            change = f"raise design.runs from {findings.design_runs} to {larger}"
            change = (
                "double design.runs at each level"
                if findings.any_model.lower_fidelities
                else change
            )
            yield Item(
                f"{aim}: in the study file, {change}, and run again. The runs so far are kept."
                + otherwise,
                "emulator run",
            )
        else:
            model = findings.chosen if findings.chosen in findings.gps else None
            model = model or next(iter(findings.gps), None)
            path = shlex.quote(findings.model_file(model)) if model else ""
            yield Item(
                f"{aim}: put about {more:,} more in your table, and run again.{otherwise}",
                f"emulator propose {path} --runs {min(more, 100)}" * bool(model),
            )
    if noisy:
        yield Item(
            f"Allow for the error of {names(noisy)}. It looks like noise or very fine detail, so"
            " more runs would do little."
        )


def _check_outputs(findings: Findings) -> Iterator[Item]:
    judged = findings.judgements
    if unscored := [j for j in judged if j.grade == Grade.UNSCORED]:
        yield Item(f"Add runs that give values of {names(unscored)}.")
    if constant := [j for j in judged if j.grade == Grade.CONSTANT]:
        yield Item(f"If {names(constant)} should vary, check that the inputs reach the simulator.")
    if few := [j for j in judged if j.grade == Grade.ACCURATE and j.points < FEW_POINTS]:
        yield Item(f"To be sure of {names(few)}, check it on {counted(FEW_POINTS, 'run')} or more.")


def _settle_doubts(findings: Findings) -> Iterator[Item]:
    said = answers.said(findings)
    if titles := [f"“{title}”" for title, texts in said if any(p.warning for p in texts)]:
        yield Item(f"Before you act on {listed(titles)}, read the warnings there.")


def _use(findings: Findings) -> Iterator[Item]:
    path = shlex.quote(findings.model_file(findings.chosen))
    judged = findings.judgements
    good = [j for j in judged if j.tone == "good"]
    usable = any(j.tone != "poor" for j in judged)
    if usable:
        which = (
            "Use it in place of the simulator. Predict"
            if len(good) == len(judged)
            else f"Use it now for {names(good)}. Predict"
            if good
            else "Within the limits above, predict"
        )
        yield Item(f"{which} at your own points:", f"emulator predict {path} points.csv")
    yield Item(
        f"{'Export' if usable else 'Only when it can be trusted, export'} it to Excel, C (.c),"
        " ONNX (.onnx) or a web page (.html):",
        f"emulator export {path} -o model.xlsx",
    )
