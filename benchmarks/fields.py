"""Fields at scale: 100 runs from their files to a report, with 100,000 cells and with a million.

python -m benchmarks.fields
"""

from __future__ import annotations

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from scipy.stats import qmc

from emulator.outputs.fields.extra import library

RUNS = 100
# The GP is a quick one. The default's cost is the same at any size, and would hide the field's.
STUDY = """
data:
  train: inputs.csv
  fields:
    heat: {file: "run{run_id}.nc", variable: T}
models:
  gp: {kernel: matern52, components: 20}
  linear: {type: linear}
"""


def write_runs(folder: Path, rows: int, columns: int) -> None:
    """Write a study of a warm patch that moves and grows, in a masked map of single precision."""
    X = qmc.LatinHypercube(3, rng=0).random(RUNS)
    np.savetxt(folder / "inputs.csv", X, delimiter=",", header="a,b,c", comments="")
    (folder / "study.yaml").write_text(STUDY)
    y, x = np.linspace(0, 1, rows)[:, None], np.linspace(0, 1, columns)
    for run, (a, b, c) in enumerate(X, 1):
        patch = np.exp(-((x - 0.3 - 0.3 * a) ** 2 + (y - 0.5) ** 2) / (0.1 + 0.1 * b))
        heat = np.where(x + y > 0.1, 280 + 20 * (1 + c) * patch + 5 * b * y, np.nan)
        field = library("xarray").DataArray(heat.astype("f4"), {"y": y[:, 0], "x": x}, name="T")
        field.to_netcdf(folder / f"run{run}.nc")


def run_study(folder: Path) -> tuple[float, float, float]:
    """A study's wall time and CPU time in seconds, and the peak memory of all its processes in GB.

    Pages that processes share are counted once.
    """
    start = time.perf_counter()
    command = [sys.executable, "-m", "emulator", "run", "study.yaml", "--cores", "2"]
    study = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    peak = 0
    cpu_seconds: dict[psutil.Process, float] = {}
    while study.poll() is None:
        memory = 0
        with contextlib.suppress(psutil.Error):
            for process in [study, *study.children(recursive=True)]:
                with contextlib.suppress(psutil.Error):
                    memory += process.memory_full_info().pss
                    cpu_seconds[process] = sum(process.cpu_times()[:2])
        peak = max(peak, memory)
        time.sleep(1)
    if study.returncode:
        raise RuntimeError("The study failed.")
    return time.perf_counter() - start, sum(cpu_seconds.values()), peak / 1e9


def main() -> None:
    """Print each size's times and memory."""
    for shape in ((250, 400), (1000, 1000)):
        with tempfile.TemporaryDirectory() as folder:
            write_runs(Path(folder), *shape)
            wall, cpu, memory = run_study(Path(folder))
        print(
            f"{np.prod(shape):,} cells: {wall:.0f} s, {cpu:.0f} CPU s, {memory:.2f} GB", flush=True
        )


if __name__ == "__main__":
    main()
