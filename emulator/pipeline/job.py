"""What every rule runs: `python -m emulator.pipeline.job FROZEN STEP [ARGUMENT...]`."""

from __future__ import annotations

import contextlib
import importlib
import logging
import os
import signal
import sys
import traceback
import warnings
from typing import Any

from emulator.checks.errors import EmulatorError, show_warning, tolerate_any_text
from emulator.numerics import progress
from emulator.pipeline import slurm
from emulator.simulate import batch
from emulator.steps.snapshot import FrozenStudy
from emulator.storage.files import write_text

# The module of each step that is not an analysis. It is imported by that step's job alone.
STEPS = {
    "plan_runs": "simulate.plan_runs",
    "run_batch": "simulate.run_batch",
    "collect_runs": "simulate.collect_runs",
    "fit_model": "fit",
    "validate_model": "fit",
    "score_models": "fit",
    "write_report": "report",
}


def _run_step(frozen: FrozenStudy, step: str, arguments: tuple[str, ...]) -> None:
    """Import and call the function of a step: one of `STEPS`, or a rule of the study's analyses."""
    if step in STEPS:
        module = importlib.import_module(f"emulator.steps.{STEPS[step]}")
        getattr(module, step)(frozen, *arguments)
        return
    from emulator.steps.analyse import confirm_analysis, run_analysis

    steps = {}
    for key, row in frozen.analysis_rows.items():
        steps[row["rule"]] = run_analysis, key
        if row["confirmation"]:
            steps[row["confirmation"]] = confirm_analysis, key
    function, key = steps[step]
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


def _report_error(frozen: FrozenStudy, step: str, error: Exception) -> None:
    """Print the error being handled, and leave it in a file: a cluster job's output is far away."""
    if isinstance(error, EmulatorError | OSError):
        message = str(error)
    else:
        message = f"{step} failed unexpectedly.\n{traceback.format_exc()}"
    print(message, file=sys.stderr)
    with contextlib.suppress(EmulatorError):
        write_text(frozen.work / "errors" / f"{step}-{os.urandom(4).hex()}.txt", message)


def main(path: str, step: str, *arguments: str) -> int:
    """Run one step of the frozen study at `path`. Return 0, 1 after an error, or 130 if stopped."""
    frozen = FrozenStudy.read(path)
    slurm.restore_environment(_resources(frozen, step, arguments))
    tolerate_any_text()
    warnings.showwarning = show_warning
    # A job's standard error goes to its log, where nobody is watching.
    progress.LOGGER.addHandler(logging.StreamHandler(sys.stdout))
    _interrupt_on_termination()
    try:
        _run_step(frozen, step, arguments)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if isinstance(error, batch.AllRunsFailed):
            frozen.plan_afresh()
        _report_error(frozen, step, error)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
