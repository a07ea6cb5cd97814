"""What every rule runs: `python -m emulator.pipeline.job FROZEN STEP [ARGUMENT...]`."""

from __future__ import annotations

import contextlib
import importlib
import os
import signal
import sys
import traceback
import warnings

from emulator.checks.errors import EmulatorError, show_warning, tolerate_any_text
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
        getattr(importlib.import_module(f"emulator.steps.{STEPS[step]}"), step)(frozen, *arguments)
        return
    from emulator.steps.analyse import confirm_analysis, run_analysis

    steps = {}
    for key, row in frozen.analysis_rows.items():
        steps[row["rule"]] = run_analysis, key
        steps[row["confirmation"]] = confirm_analysis, key
    function, key = steps[step]
    function(frozen, key)


def main(path: str, step: str, *arguments: str) -> int:
    """Run one step. Its error is also left in a file, since a cluster job's output is far away."""
    frozen = FrozenStudy.read(path)
    is_batch = step == "run_batch"
    job = frozen.job_of(arguments[0].rpartition("-")[2]) if is_batch else frozen.jobs["fit"]
    slurm.restore_environment(job["resources"])
    tolerate_any_text()
    warnings.showwarning = show_warning
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    try:
        _run_step(frozen, step, arguments)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if isinstance(error, batch.AllRunsFailed):
            frozen.plan_afresh()
        expected = isinstance(error, EmulatorError | OSError)
        message = (
            str(error) if expected else f"{step} failed unexpectedly.\n{traceback.format_exc()}"
        )
        print(message, file=sys.stderr)
        with contextlib.suppress(EmulatorError):
            write_text(frozen.work / "errors" / f"{step}-{os.urandom(4).hex()}.txt", message)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
