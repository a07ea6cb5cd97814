"""`emulator check`: validate a study, and count the runs that it needs."""

from __future__ import annotations

import argparse
import statistics
from collections.abc import Iterator

from emulator.checks.errors import counted, listed
from emulator.cli.arguments import add_study, load, say
from emulator.cli.check_one_run import try_one
from emulator.models.data.runs import Runs
from emulator.pipeline.digests import freeze
from emulator.steps.simulate.plan_runs import (
    batch_size,
    check_stored_sizes,
    stored_run_notes,
    why_again,
)
from emulator.steps.simulate.run_status import RunStatus, cost_lines, run_statuses_of
from emulator.steps.snapshot import CONFIRMATION_GROUP, FrozenStudy
from emulator.study.loading import LoadedStudy
from emulator.study.mistakes import check_resources, warnings_about


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    add_study(parser)
    parser.add_argument(
        "--try",
        dest="try_one",
        action="store_true",
        help="make one run, and show its command, decks and values",
    )


def main(asked: argparse.Namespace) -> None:
    """Validate a study, and count the runs that it needs."""
    loaded = load(asked.study)
    say(check(loaded))
    if asked.try_one:
        say(try_one(loaded))


def describe_tables(loaded: LoadedStudy) -> Iterator[str]:
    """Read a study's tables, and yield lines on the runs under `data`."""
    for name, runs in zip(
        ("training", "test"), loaded.check_tables(every_field_file=True), strict=False
    ):
        if name == "training" and not loaded.simulator:
            yield f"Inputs: {listed(runs.inputs)}.\nOutputs: {listed(_output_names(runs))}."
        yield f"{counted(int(runs.worked.sum()), f'{name} run')} in the table."
        yield from runs.notes
        yield from (f"Warning: {warning}" for warning in runs.warnings)


def check(loaded: LoadedStudy) -> Iterator[str]:
    """Finish checking a study, and yield lines on what it would cost, with any warnings last."""
    study = loaded.study
    # Each of these may raise, which must come before the study is called valid.
    frozen = freeze(loaded)
    table_lines = list(describe_tables(loaded))
    check_resources(loaded)
    warnings = warnings_about(loaded)
    run_statuses, unchosen = run_statuses_of(frozen) if study.simulator else ([], 0)
    for run_status in run_statuses:
        check_stored_sizes(frozen, run_status.found)
    yield f"{loaded.document.source} is valid."
    yield from table_lines
    if study.simulator:
        yield f"Inputs: {listed(study.varying_inputs)}.\nOutputs: {listed(study.output_names)}."
        yield from _describe_runs(frozen, run_statuses, unchosen)
        for run_status in run_statuses:
            warnings += run_status.found.warnings
        for level in range(study.last_level + 1):
            if warning := _runtime_warning(frozen, run_statuses, level):
                warnings.append(warning)
    yield f"Models: {listed(study.models)}."
    yield from (f"Warning: {warning}" for warning in dict.fromkeys(warnings))


def _describe_runs(
    frozen: FrozenStudy, run_statuses: list[RunStatus], unchosen: int
) -> Iterator[str]:
    """Yield lines on the runs needed, stored and due. `unchosen` counts those of later rounds."""
    study = frozen.study
    needed = sum(len(run_status.points) for run_status in run_statuses) + unchosen
    due = sum(int(run_status.found.due.sum()) for run_status in run_statuses) + unchosen
    yield f"Runs: {needed:,} needed, {needed - due:,} stored, {due:,} to make."
    yield from cost_lines(frozen, run_statuses, unchosen)
    if study.fidelity:
        counts = zip(study.runs_by_level, study.fidelity.levels, strict=True)
        yield f"The design has {listed(f'{count:,} {level}' for count, level in counts)}."
    if CONFIRMATION_GROUP in frozen.stamps:
        yield "The best design is run too, or three on a trade-off front."
    for run_status in run_statuses:
        group = run_status.group
        if reason := why_again(frozen, group, run_status.points, run_status.found):
            yield f"{group}: {reason}"
        for sentence in stored_run_notes(run_status.points, run_status.found):
            yield f"{group}: {sentence}"


def _runtime_warning(frozen: FrozenStudy, run_statuses: list[RunStatus], level: int) -> str | None:
    """A warning if a job at a fidelity level may outlast its `runtime`, and otherwise None.

    A run is taken to last the median time of the stored runs, or at the finest level its `timeout`.
    """
    study = frozen.study
    resources = frozen.job_of(level)["resources"]
    if study.simulator is None or frozen.simulator.in_blocks or "runtime" not in resources:
        return None
    runs = batch_size(frozen, study.runs_by_level[level], level)
    minutes = int(resources["runtime"])
    stored_seconds = [
        record.seconds
        for run_status in run_statuses
        for row, record in run_status.found.records.items()
        if record.finished and run_status.points.level[row] == level
    ]
    seconds_per_run = {}
    if stored_seconds:
        seconds_per_run["the time that stored runs took"] = statistics.median(stored_seconds)
    if study.simulator.timeout and level == study.last_level:
        seconds_per_run["`timeout`"] = study.simulator.timeout
    for source, seconds in seconds_per_run.items():
        if runs * seconds > 60 * minutes:
            return (
                f"By {source}, a job of {counted(runs, 'run')} needs up to"
                f" {runs * seconds / 60:,.1f} minutes, but `runtime` is {minutes:,}. Raise it, or"
                " lower `runs_per_job`."
            )
    return None


def _output_names(runs: Runs) -> list[str]:
    """The columns of some runs, and then each field with its size."""
    fields = [f"{name} ({layout.size_in_words})" for name, layout in runs.layouts.items()]
    return [*runs.without_fields().outputs, *fields]
