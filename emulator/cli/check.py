"""`emulator check`."""

from __future__ import annotations

import argparse
import statistics
from collections.abc import Iterator

from emulator.checks.errors import counted, listed
from emulator.cli.arguments import add_study, load, say
from emulator.cli.check_one_run import try_one
from emulator.pipeline.digests import freeze
from emulator.steps.simulate.plan_runs import batch_size, reuse_in_words, why_again, without_runs
from emulator.steps.simulate.run_status import RunStatus, run_statuses_of
from emulator.steps.snapshot import CONFIRMATION_GROUP, FrozenStudy
from emulator.study.loading import LoadedStudy
from emulator.study.mistakes import check_resources, warnings_about


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's arguments."""
    add_study(parser)
    add = parser.add_argument
    add(
        "--try",
        dest="try_one",
        action="store_true",
        help="make one run, and show its command, decks and values",
    )


def main(asked: argparse.Namespace) -> None:
    """Validate a study, and count the runs that it needs."""
    loaded = load(asked.study)
    say(check(loaded))
    say(try_one(loaded) if asked.try_one else ())


def describe_tables(loaded: LoadedStudy) -> Iterator[str]:
    """Lines on a study's existing runs."""
    for name, runs in zip(("training", "test"), loaded.check_tables(), strict=False):
        if name == "training" and not loaded.simulator:
            yield f"Inputs: {listed(runs.inputs)}.\nOutputs: {listed(runs.outputs)}."
        yield f"{counted(int(runs.worked.sum()), f'{name} run')} in the table."
        yield from runs.notes
        yield from (f"Warning: {warning}" for warning in runs.warnings)


def check(loaded: LoadedStudy) -> Iterator[str]:
    """Lines that say what a valid study would cost."""
    frozen = freeze(loaded)
    study = loaded.study
    lines = list(describe_tables(loaded))
    check_resources(loaded)
    warnings = warnings_about(loaded)
    yield f"{loaded.document.source} is valid."
    yield from lines
    if study.simulator:
        yield f"Inputs: {listed(study.varying_inputs)}.\nOutputs: {listed(study.output_names)}."
        run_statuses, unchosen = run_statuses_of(frozen)
        needed = sum(len(s.points) for s in run_statuses) + unchosen
        due = sum(int(s.found.due.sum()) for s in run_statuses) + unchosen
        yield f"Runs: {needed:,} needed, {needed - due:,} stored, {due:,} to make."
        if study.fidelity:
            counts = zip(study.runs_by_level, study.fidelity.levels, strict=True)
            yield f"The design has {listed(f'{count:,} {level}' for count, level in counts)}."
        if CONFIRMATION_GROUP in frozen.stamps:
            yield "The best design is run too, or three on a trade-off front."
        for s in run_statuses:
            if change := why_again(frozen, s.group, s.points, s.found):
                yield f"{s.group}: {change}"
            yield from (
                f"{s.group}: {sentence}"
                for sentence in [*reuse_in_words(s.points, s.found), *without_runs(s.found)]
            )
            warnings += s.found.warnings
        warnings += [
            d for k in range(study.last_level + 1) for d in _short_time(frozen, run_statuses, k)
        ]
    yield f"Models: {listed(study.models)}."
    yield from (f"Warning: {warning}" for warning in dict.fromkeys(warnings))


def _short_time(frozen: FrozenStudy, run_statuses: list[RunStatus], level: int) -> list[str]:
    """A warning if a job's runs may take longer than its `runtime`."""
    simulator = frozen.study.simulator
    resources = frozen.job_of(level)["resources"]
    if simulator is None or frozen.simulator.in_blocks or "runtime" not in resources:
        return []
    runs = batch_size(frozen, frozen.study.runs_by_level[level], level)
    minutes = int(resources["runtime"])
    taken = [
        r.seconds
        for s in run_statuses
        for row, r in s.found.records.items()
        if r.finished and s.points.level[row] == level
    ]
    for each, source in (
        (statistics.median(taken or [0]), "the time that stored runs took"),
        ((simulator.timeout or 0) * (level == frozen.study.last_level), "`timeout`"),
    ):
        if runs * each > 60 * minutes:
            return [
                f"By {source}, a job of {counted(runs, 'run')} needs up to {runs * each / 60:,.1f}"
                f" minutes, but `runtime` is {minutes:,}. Raise it, or lower `runs_per_job`."
            ]
    return []
