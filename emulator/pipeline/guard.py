"""Running Snakemake under our own lock, with progress, and with the jobs' errors at the end.

This relies on parts of Snakemake that are not public. The end-to-end tests pin them.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

from emulator.checks.errors import EmulatorError
from emulator.pipeline import causes, damage, lock, progress, slurm
from emulator.pipeline.fork_server import control
from emulator.pipeline.outdated import set_aside_outdated
from emulator.steps.snapshot import FrozenStudy
from emulator.storage.files import write_text


def exit_with_error(error: Exception) -> Any:
    """Print an error's message and exit the process at once, with status 1.

    Raising it instead would have Snakemake bury the message under a traceback.
    """
    print(f"Error: {error}", file=sys.stderr, flush=True)
    sys.stdout.flush()
    control.stop()
    os._exit(1)


def guard(
    workflow: Any, frozen: FrozenStudy, is_module: bool, check_for_slurm: Callable[[], None]
) -> None:
    """Wrap a Snakemake workflow's `execute` with the results lock, progress and an error summary.

    A dry run gets none of these. Whether this is one is not yet known while the Snakefile is read,
    hence the wrapper.

    Parameters
    ----------
    workflow
        Snakemake's `Workflow`, which is changed in place.
    frozen
        The study's snapshot.
    is_module
        Whether the study is a module of the user's own workflow, which keeps Snakemake's lock.
    check_for_slurm
        Raises if the study cannot run on Slurm. It is called only if Slurm is the executor.
    """
    execute = workflow.execute

    def guarded(*, executor_plugin: Any, executor_settings: Any, **rest: Any) -> Any:
        """Call Snakemake's own `execute`, with the lock, progress and errors set up around it."""
        # Every step writes atomically or works from the store, so it is safe to start it again.
        workflow.dag_settings.force_incomplete = True
        kind = executor_plugin.common_settings
        # A cluster job that landed on this machine would escape its allocation through the server.
        if kind.dryrun_exec or kind.non_local_exec:
            control.stop()
        with contextlib.ExitStack() as stack:
            if not kind.dryrun_exec:
                try:
                    if executor_plugin.name == "slurm":
                        check_for_slurm()
                        slurm.patch_plugin(executor_settings)
                    stack.enter_context(lock.lock_results(Path(frozen.results)))
                    _renew_stamps(frozen, damage.remove_damaged(frozen))
                    set_aside_outdated(frozen)
                except (EmulatorError, OSError) as error:
                    exit_with_error(error)
                shutil.rmtree(frozen.work / "errors", ignore_errors=True)
                stack.callback(causes.collect_errors().show, frozen.work / "errors")
                stack.enter_context(progress.show_progress(frozen))
            if not is_module:
                workflow.execution_settings.lock = False
            if kind.non_local_exec:
                stack.enter_context(_keep_going_on_cluster(workflow, frozen))
            result = execute(
                executor_plugin=executor_plugin, executor_settings=executor_settings, **rest
            )
            if not (is_module or kind.dryrun_exec):
                _say_if_up_to_date(workflow.dag, frozen)
            return result

    workflow.execute = guarded


def _say_if_up_to_date(dag: Any, frozen: FrozenStudy) -> None:
    """If Snakemake's `dag` had no job to run, say so, and where any report asked for is."""
    if any(dag.needrun_jobs(exclude_finished=False)):
        return
    results = Path(frozen.results)
    report = results / "report.html"
    if any(Path(file) == report for job in dag.jobs for file in job.output):
        print(f"The study is up to date. Its report is {report.absolute()}")
    else:
        print(f"What was asked for is up to date, in {results.absolute()}")


@contextlib.contextmanager
def _keep_going_on_cluster(workflow: Any, frozen: FrozenStudy) -> Iterator[None]:
    """Turn on Snakemake's keep-going mode, so that a job lost to the cluster stops no others.

    A thread turns it off again once a step reports an error of its own, unless the user asked for
    `--keep-going`.
    """
    user_keeps_going = workflow.execution_settings.keep_going
    done = threading.Event()
    workflow.execution_settings.keep_going = True

    def watch() -> None:
        while not (user_keeps_going or done.wait(1)):
            if (frozen.work / "errors").exists() and workflow.scheduler:
                workflow.scheduler.keepgoing = False

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _renew_stamps(frozen: FrozenStudy, forced: Collection[str]) -> None:
    """Rewrite each stamp file that the last workflow did not use, so that its step runs again.

    A stamp is an input file named after the digest of a step's settings. After an edit is undone,
    the old stamp still exists, and would otherwise look older than the edited study's results.
    The stamps of the `forced` steps are rewritten too.
    """
    listing = frozen.stamps_in_use
    last_used = listing.read_text().split() if listing.exists() else []
    for step, stamp in frozen.stamps.items():
        if stamp not in last_used or step in forced:
            # Snakemake would see through a new time on the same content.
            write_text(frozen.stamp(step), os.urandom(8).hex())
    if set(last_used) != set(frozen.stamps.values()):
        write_text(listing, "\n".join(frozen.stamps.values()))
