"""`emulator run`."""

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
    """The command's arguments."""
    add = parser.add_argument
    add("--slurm", action="store_true", help="send the runs to Slurm")
    add("--retry-failed", action="store_true", help="make the runs that have failed again")


def main(asked: argparse.Namespace) -> None:
    """Run a study, or finish one.

    Name the study file or its folder first (default: study.yaml). Other flags go to Snakemake.
    """
    given, flags = split_study(asked.rest)
    path = study_path(given)
    if asked.retry_failed and not {"-n", "--dry-run", "--dryrun"} & set(flags):
        retry_failed(load(given))
    run_workflow(path, asked.slurm, flags)


def retry_failed(loaded: LoadedStudy) -> None:
    """Make the runs that have failed, or that lack an output, due again."""
    if loaded.simulator is not None:
        frozen = freeze(loaded)
        for found in (run_status.found for run_status in run_statuses_of(frozen)[0]):
            rows = set(found.failures).union(*found.gaps.values()) - set(np.flatnonzero(found.due))
            records = (found.records[row] for row in sorted(rows) if row in found.records)
            mark_for_retry(
                (r for r in records if r.lacks(frozen.simulator.outputs)), frozen.simulator_store
            )
            if rows:
                frozen.simulator_store.begin_attempt(frozen.attempt + 1)
