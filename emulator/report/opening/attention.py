"""The first screen's list "Needs your attention": outliers, failures, poor coverage, warnings."""

from __future__ import annotations

from collections.abc import Iterator

from emulator.analysis.validation.crashes import crash_drivers
from emulator.checks.errors import counted, listed
from emulator.report.findings import Findings
from emulator.report.opening.answers import analysis_digests
from emulator.report.parts import Item, Items, Part
from emulator.report.sections import accuracy, failures, remarks, suspects
from emulator.report.wording import (
    held_out_runs_in_words,
    number,
    outputs_in_words,
    percent,
    runs_in_words,
)

# The runs that spoil a score are named for this many outputs. Further outputs are only counted.
OUTPUTS_WITH_NAMED_CULPRITS = 2


def parts(findings: Findings) -> Iterator[Part]:
    """The list "Needs your attention", if there is any problem with runs, fits or analyses."""
    items = [
        *_training_outliers(findings),
        *_held_out_culprits(findings),
        *_failed_runs(findings),
        *_narrow_intervals(findings),
        *_analysis_warnings(findings),
        *_other_warnings(findings),
    ]
    if items:
        yield Items("Needs your attention", items)


def _training_outliers(findings: Findings) -> Iterator[Item]:
    """An item that names the training runs that were given no weight, if there are any."""
    if not findings.suspects:
        return
    runs = runs_in_words(sorted(findings.suspect_run_ids))
    outputs = listed(dict.fromkeys(suspect.output for suspect in findings.suspects), 3)
    yield Item(
        f"The other runs contradict {runs} on {outputs}, so the emulator did not learn from those"
        " values.",
        see=suspects.TITLE,
    )


def _held_out_culprits(findings: Findings) -> Iterator[Item]:
    """Items for the outputs whose error comes mostly from a few held-out runs, the worst first."""
    spoilt = [
        (judgement.spec.name, judgement.culprits)
        for judgement in findings.judgements
        if judgement.culprits
    ]
    for name, culprits in spoilt[:OUTPUTS_WITH_NAMED_CULPRITS]:
        values = listed(dict.fromkeys(number(value, 4) for value in culprits.values), 4)
        runs = held_out_runs_in_words(findings, culprits.run_id)
        yield Item(
            f"{name} was {values} in {runs}, far from what was predicted. That still counts in the"
            " errors above: either the simulator went wrong there, or the emulator misses"
            " something real."
        )
    unnamed = len(spoilt) - OUTPUTS_WITH_NAMED_CULPRITS
    if unnamed > 0:
        text = f"A few runs also cause most of the error of {counted(unnamed, 'more output')}."
        yield Item(text, see=accuracy.TITLE)


def _failed_runs(findings: Findings) -> Iterator[Item]:
    """An item that counts any failed training and test runs, and names the inputs behind them."""
    failed = len(findings.failed_points)
    if not failed:
        return
    total = sum(runs.count for runs in findings.runs)
    text = f"{failed:,} of {total:,} runs failed"
    if drivers := crash_drivers(findings.any_model):
        text += f", depending on {listed(drivers)}"
    text += ". Where runs fail the emulator is guessing, and the errors above do not apply."
    yield Item(text, see=failures.TITLE)


def _narrow_intervals(findings: Findings) -> Iterator[Item]:
    """An item that names any outputs whose 95% intervals under-cover, with the lowest coverage."""
    overconfident = [judgement for judgement in findings.judgements if judgement.overconfident]
    if not overconfident:
        return
    coverage = percent(min(judgement.scores.coverage for judgement in overconfident))
    only = "as few as" if len(overconfident) > 1 else "only"
    yield Item(
        f"Do not rely on the error bars of {outputs_in_words(overconfident)}. They should hold 95%"
        f" of new runs, but held {only} {coverage}.",
        see=accuracy.TITLE,
    )


def _analysis_warnings(findings: Findings) -> Iterator[Item]:
    """An item for each analysis that has warnings: the first of them, and a count of the others."""
    for digest in analysis_digests(findings):
        if not digest.warnings:
            continue
        first, *others = dict.fromkeys(digest.warnings)
        text = f"{digest.title}: {first}"
        if others:
            text += f" ({len(others)} more in that section.)"
        yield Item(text, see=digest.title)


def _other_warnings(findings: Findings) -> Iterator[Item]:
    """An item for each of the first few warnings on runs and fits, and one that counts the rest."""
    for text in findings.remarks[: remarks.REMARKS_IN_OPENING]:
        yield Item(text)
    if rest := findings.remarks[remarks.REMARKS_IN_OPENING :]:
        yield Item(f"And {counted(len(rest), 'other warning')}.", see=remarks.TITLE)
