"""One job's runs. For a command, it imports no numerical library."""

from __future__ import annotations

import json
from pathlib import Path

from emulator.simulate import batch
from emulator.simulate.store import records
from emulator.steps.snapshot import FrozenStudy


def run_batch(frozen: FrozenStudy, path: str) -> None:
    """Make and store the runs in one batch file that `plan_runs` wrote."""
    settings = frozen.simulator
    folder = Path(frozen.folder)
    if settings.in_blocks:
        from emulator.simulate.vectorised import run_blocks

        run_blocks(Path(path), settings, folder, frozen.simulator_store)
        return
    fields = json.loads(Path(path).read_bytes())
    runs = [records.Run(**run) for run in fields["runs"]]
    stored = [records.Record(**record) for record in fields["stored"]]
    todo = batch.Batch(fields["group"], fields["probes"], runs, stored)
    batch.run_batch(todo, settings, folder, frozen.simulator_store)
