"""Clocks, scores and problems that the benchmarks share."""

from __future__ import annotations

import argparse
import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from scipy.stats import qmc

from benchmarks import THREAD_VARIABLES
from benchmarks.cases import Case
from emulator.analysis.validation.scores import crps
from emulator.numerics.arrays import Array
from emulator.simulate.builtin import BUILTINS

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared" / "data"


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median wall time of some work, and its result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def run_command(words: Sequence[Any], folder: Path, memory: bool = False) -> tuple[float, float]:
    """A command's wall time on all cores and, if asked, its processes' peak memory in GB."""
    environment = {
        name: value for name, value in os.environ.items() if name not in THREAD_VARIABLES
    }
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    start = time.perf_counter()
    peak = 0
    process = subprocess.Popen(
        list(map(str, words)), cwd=folder, env=environment, stdout=subprocess.DEVNULL
    )
    while memory and process.poll() is None:
        with contextlib.suppress(psutil.Error):
            parent = psutil.Process(process.pid)
            peak = max(
                peak, sum(p.memory_info().rss for p in (parent, *parent.children(recursive=True)))
            )
        time.sleep(0.1)
    if process.wait():
        raise SystemExit(f"{words} failed.")
    return time.perf_counter() - start, peak / 1e9


def rmse(a: Array, b: Array) -> float:
    """The root mean square difference."""
    return float(np.sqrt(np.mean((a - b) ** 2)))


def scores(case: Case, mean: Array, sd: Array, ends: tuple[Array, Array] | None = None) -> Array:
    """RMSE against the truth, and CRPS and 95% coverage against the observed output."""
    lower, upper = ends or (mean - 1.96 * sd, mean + 1.96 * sd)
    covered = (lower <= case.y_test) & (case.y_test <= upper)
    return np.array([rmse(mean, case.truth), crps(case.y_test - mean, sd).mean(), covered.mean()])


def model_scores(case: Case, model: Any) -> Array:
    """`scores` of one of our models."""
    p = model.predict(case.X_test)
    return scores(case, p.mean, p.sd, (p.lower, p.upper))


def builtin_case(
    name: str, runs: int, noise: float = 0.0, inputs: int | None = None, seed: int = 0
) -> Case:
    """A built-in on a Latin hypercube, with 2,000 random test points."""
    ranges = BUILTINS[name].inputs(inputs)
    rng = np.random.default_rng(seed)
    unit = np.vstack(
        [qmc.LatinHypercube(len(ranges), rng=rng).random(runs), rng.random((2000, len(ranges)))]
    )
    X = qmc.scale(unit, *np.transpose(list(ranges.values())))
    truth = BUILTINS[name](dict(zip(ranges, X.T, strict=True)))
    y = truth + noise * rng.standard_normal(len(truth))
    return Case(name, X[:runs], y[:runs], X[runs:], y[runs:], truth[runs:], noise > 0)


def real_case(name: str, inputs: int) -> Case:
    """A real simulator's runs, whose first columns are its inputs."""
    train, test = (
        np.loadtxt(DATA / name / f"{part}.csv", delimiter=",", skiprows=1)
        for part in ("train", "test")
    )
    y = train[:, inputs:].squeeze()
    y_test = test[:, inputs:].squeeze()
    return Case(name, train[:, :inputs], y, test[:, :inputs], y_test, y_test, True)


def main(*parts: Callable[[], None]) -> None:
    """Run the parts named on the command line, or all of them."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(by_name)}")
    for name in parser.parse_args().parts or by_name:
        print(f"\n{name}: {by_name[name].__doc__}", flush=True)
        by_name[name]()
        sys.stdout.flush()
