"""`emulator run`: run a study's Snakemake workflow."""

from __future__ import annotations

import argparse

import numpy as np

from emulator.cli.arguments import load, study_path
from emulator.pipeline.digests import freeze
from emulator.pipeline.launch import run_workflow, split_study
from emulator.simulate.batch import mark_for_retry
from emulator.steps.simulate.run_status import run_statuses_of
from emulator.study.loading import LoadedStudy


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    add = parser.add_argument
    add("--slurm", action="store_true", help="send the runs to Slurm")
    add("--retry-failed", action="store_true", help="make the runs that have failed again")


def main(asked: argparse.Namespace) -> None:
    """Run a study, or finish one.

    Name the study file or its folder first (default: study.yaml). Other flags go to Snakemake.
    """
    given, flags = split_study(asked.rest)
    path = study_path(given)
    is_dry_run = any(flag in ("-n", "--dry-run", "--dryrun") for flag in flags)
    if asked.retry_failed and not is_dry_run:
        retry_failed(load(given))
    run_workflow(path, asked.slurm, flags)


def retry_failed(loaded: LoadedStudy) -> None:
    """Make the runs that have failed, or that lack an output, due again."""
    if loaded.simulator is None:
        return
    frozen = freeze(loaded)
    run_statuses, _ = run_statuses_of(frozen)
    for run_status in run_statuses:
        found = run_status.found
        incomplete = set(found.failures).union(*found.gaps.values())
        rows = incomplete - set(np.flatnonzero(found.due))
        records = [found.records[row] for row in sorted(rows) if row in found.records]
        lacking = [record for record in records if record.lacks(frozen.simulator.outputs)]
        mark_for_retry(lacking, frozen.simulator_store)
        if rows:
            # A new attempt makes failed runs in blocks due, and has every group planned again.
            frozen.simulator_store.begin_attempt(frozen.attempt + 1)
