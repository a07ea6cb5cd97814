"""One job of the workflow: a step of a frozen study, with its progress and its errors."""

from __future__ import annotations

import contextlib
import importlib
import logging
import os
import signal
import sys
import traceback
import warnings
from typing import Any, NamedTuple

from emulator.checks.errors import EmulatorError, show_warning, tolerate_any_text
from emulator.numerics import progress
from emulator.pipeline import slurm
from emulator.simulate import batch
from emulator.steps.snapshot import FrozenStudy
from emulator.storage.files import write_text


class Step(NamedTuple):
    """A step's module in `emulator.steps`, and what its lines of progress call it.

    The task is formatted with the step's arguments.
    """

    module: str
    task: str


# Each step that is not an analysis. Its module is imported by that step's job alone.
STEPS = {
    "plan_runs": Step("simulate.plan_runs", "Planning the runs of {}"),
    "run_batch": Step("simulate.run_batch", "Simulating"),
    "collect_runs": Step("simulate.collect_runs", "Collecting the runs of {}"),
    "list_times": Step("simulate.times", "Listing the runs' times"),
    "fit_model": Step("fit", "Fitting {}"),
    "validate_model": Step("fit", "Validating {}"),
    "score_models": Step("fit", "Scoring the models"),
    "write_report": Step("report", "Writing the report"),
}


def _run_step(frozen: FrozenStudy, step: str, arguments: tuple[str, ...]) -> None:
    """Import and call the function of a step: one of `STEPS`, or a rule of the study's analyses."""
    if step in STEPS:
        # The workflow's own process follows runs that are made one at a time, in all their jobs.
        is_followed = step == "run_batch" and not frozen.simulator.in_blocks
        task = STEPS[step].task.format(*arguments)
        with contextlib.nullcontext() if is_followed else progress.heartbeat(task):
            module = importlib.import_module(f"emulator.steps.{STEPS[step].module}")
            getattr(module, step)(frozen, *arguments)
        return
    from emulator.steps.analyse import confirm_analysis, run_analysis

    steps = {}
    for key, row in frozen.analysis_rows.items():
        steps[row["rule"]] = run_analysis, key
        if row["confirmation"]:
            steps[row["confirmation"]] = confirm_analysis, key
    function, key = steps[step]
    with progress.heartbeat(key.capitalize()):
        function(frozen, key)


def _resources(frozen: FrozenStudy, step: str, arguments: tuple[str, ...]) -> dict[str, Any]:
    """The resources of a batch's job, or for any other step those of the fitting jobs."""
    if step != "run_batch":
        return frozen.jobs["fit"]["resources"]
    # The argument is the batch's file, whose name ends in its number.
    batch_number = arguments[0].rpartition("-")[2]
    return frozen.job_of(batch_number)["resources"]


def _interrupt_on_termination() -> None:
    """Make SIGTERM and SIGHUP raise `KeyboardInterrupt`, unless they are ignored, as by nohup."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)


def _report_error(frozen: FrozenStudy, step: str, message: str) -> None:
    """Print an error, and leave it in a file: a cluster job's output is far away."""
    print(message, file=sys.stderr)
    with contextlib.suppress(EmulatorError):
        write_text(frozen.work / "errors" / f"{step}-{os.urandom(4).hex()}.txt", message)


def report_killed(path: str, step: str) -> int:
    """Report that the process which ran a step has ended without a status, and return 1."""
    message = (
        f"The process of {step} was killed. If memory ran out, run the study again with fewer"
        " `--cores`, or on a larger machine. No run is repeated."
    )
    _report_error(FrozenStudy.read(path), step, message)
    return 1


def main(path: str, step: str, *arguments: str) -> int:
    """Run one step of the frozen study at `path`. Return 0, 1 after an error, or 130 if stopped."""
    frozen = FrozenStudy.read(path)
    slurm.restore_environment(_resources(frozen, step, arguments))
    tolerate_any_text()
    warnings.showwarning = show_warning
    # A job's standard output is the terminal, and its standard error is its log.
    for stream in (sys.stdout, sys.stderr):
        progress.LOGGER.addHandler(logging.StreamHandler(stream))
    _interrupt_on_termination()
    try:
        _run_step(frozen, step, arguments)
    except KeyboardInterrupt:
        return 130
    except (EmulatorError, OSError) as error:
        if isinstance(error, batch.AllRunsFailed):
            frozen.plan_afresh()
        _report_error(frozen, step, str(error))
        return 1
    except Exception:
        _report_error(frozen, step, f"{step} failed unexpectedly.\n{traceback.format_exc()}")
        return 1
    return 0
