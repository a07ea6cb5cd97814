"""Running Snakemake under our own lock, with progress, and with the jobs' errors at the end.

This relies on parts of Snakemake that are not public. The end-to-end tests pin them.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from emulator.checks.errors import EmulatorError
from emulator.pipeline import causes, lock, progress, slurm
from emulator.steps.snapshot import Frozen
from emulator.storage.files import write_text


def refuse(error: Exception) -> Any:
    """Stop with a message alone. Snakemake would bury an exception's under a trace."""
    print(f"Error: {error}", file=sys.stderr, flush=True)
    sys.stdout.flush()
    os._exit(1)


def guard(workflow: Any, frozen: Frozen, is_module: bool, for_slurm: Callable[[], None]) -> None:
    """Run the workflow under our own lock, with progress, and with jobs' errors at the end.

    Whether this is a dry run is not yet known while the Snakefile is read, hence the wrapper.
    `for_slurm` checks what matters only to Slurm.
    """

    execute = workflow.execute

    def guarded(*, executor_plugin: Any, executor_settings: Any, **rest: Any) -> Any:
        # Every step writes atomically or works from the store, so it is safe to start it again.
        workflow.dag_settings.force_incomplete = True
        with contextlib.ExitStack() as stack:
            if not executor_plugin.common_settings.dryrun_exec:
                try:
                    if executor_plugin.name == "slurm":
                        for_slurm()
                        slurm.mend_plugin(executor_settings)
                    stack.enter_context(lock.exclusive(Path(frozen.results)))
                    _renew_stamps(frozen)
                except (EmulatorError, OSError) as error:
                    refuse(error)
                shutil.rmtree(frozen.work / "errors", ignore_errors=True)
                stack.callback(causes.listen().show, frozen.work / "errors")
                stack.enter_context(progress.shown(frozen))
            if not is_module:
                workflow.execution_settings.lock = False
            if executor_plugin.common_settings.non_local_exec:
                stack.enter_context(_going_on(workflow, frozen))
            return execute(
                executor_plugin=executor_plugin, executor_settings=executor_settings, **rest
            )

    workflow.execute = guarded


@contextlib.contextmanager
def _going_on(workflow: Any, frozen: Frozen) -> Iterator[None]:
    """Let other jobs go on when the cluster ends one, but not once a step has found a mistake."""
    asked = workflow.execution_settings.keep_going
    done = threading.Event()
    workflow.execution_settings.keep_going = True

    def watch() -> None:
        while not (asked or done.wait(1)):
            if (frozen.work / "errors").exists() and workflow.scheduler:
                workflow.scheduler.keepgoing = False

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _renew_stamps(frozen: Frozen) -> None:
    """Make new again each stamp that the last workflow did not use, as after undoing an edit."""
    record = frozen.stamps_in_use
    last = record.read_text().split() if record.exists() else []
    for step, stamp in frozen.stamps.items():
        if stamp not in last:
            # Snakemake would see through a new time on the same content.
            write_text(frozen.stamp(step), os.urandom(8).hex())
    if set(last) != set(frozen.stamps.values()):
        write_text(record, "\n".join(frozen.stamps.values()))
