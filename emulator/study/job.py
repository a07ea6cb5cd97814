"""What every rule runs: `python -m emulator.study.job FROZEN STEP [ARGUMENT...]`."""

from __future__ import annotations

import contextlib
import importlib
import json
import os
import signal
import sys
import traceback
import warnings
from pathlib import Path

from emulator.errors import EmulatorError, show_warning, tolerate_any_text
from emulator.files import write_text
from emulator.simulate import batch, records
from emulator.study.frozen import Frozen

# Each step's module. It is imported by that step's job alone.
STEPS = {
    "plan_runs": "simulation",
    "run_batch": "job",
    "collect_runs": "simulation",
    "fit_model": "modelling",
    "validate_model": "modelling",
    "score_models": "modelling",
    "analyse_sensitivity": "analyses",
    "trace_rounds": "analyses",
    "calibrate_model": "analyses",
    "write_report": "reporting",
}


def run_batch(frozen: Frozen, path: str) -> None:
    """Make the runs in one batch file."""
    where = frozen.simulator, Path(frozen.folder), frozen.shelf
    if frozen.simulator.in_blocks:
        from emulator.simulate.vectorised import run_blocks

        run_blocks(Path(path), *where)
        return
    fields = json.loads(Path(path).read_bytes())
    batch.run_batch(
        batch.Batch(**fields | {"runs": [records.Run(**run) for run in fields["runs"]]}), *where
    )


def main(path: str, step: str, *arguments: str) -> int:
    """Run one step. Its error is also left in a file, since a cluster job's output is far away."""
    frozen = Frozen.read(path)
    tolerate_any_text()
    warnings.showwarning = show_warning
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    try:
        getattr(importlib.import_module(f"emulator.study.{STEPS[step]}"), step)(frozen, *arguments)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if isinstance(error, batch.NothingWorks):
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
