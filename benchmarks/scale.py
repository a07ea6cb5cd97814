"""Many runs, and many outputs."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import emulator
from benchmarks import peers
from benchmarks.measuring import (
    ROOT,
    builtin_case,
    main,
    model_scores,
    real_case,
    rmse,
    run_command,
    timed,
)
from emulator.models.model import surrogate_of
from emulator.tables.writing import write_table


def hundred_thousand() -> None:
    """The default fit to 100,000 runs, on one thread."""
    for name, noise in (("piston", 0.0), ("robot_arm", 0.0), ("friedman", 0.1)):
        case = builtin_case(name, 100_000, noise)
        seconds, model = timed(partial(emulator.fit, case.X, case.y))
        error, _, covered = model_scores(case, model)
        solver = next(
            line for line in surrogate_of(model).blocks[0].part.summary if line.startswith("Solver")
        )
        print(
            f"  {name}: RMSE {error:.3g}, coverage {covered:.3f}, {seconds:.0f} s. {solver}",
            flush=True,
        )


def switch() -> None:
    """RMSE on either side of the change from the exact solver, and fit time."""
    for name in ("piston", "robot_arm"):
        whole = builtin_case(name, 2501)
        for runs in (2000, 2500, 2501):
            seconds, model = timed(partial(emulator.fit, whole.X[:runs], whole.y[:runs]))
            print(
                f"  {name}, {runs} runs: RMSE {model_scores(whole, model)[0]:.3g}, {seconds:.1f} s",
                flush=True,
            )


def against_gpboost() -> None:
    """Fit and predict at 20,000 runs of the piston, against GPBoost's Vecchia, on one thread."""
    case = builtin_case("piston", 20_000)
    emulator.fit(case.X[:200], case.y[:200], solver="vecchia")  # Loads the compiled loops.
    ways = {
        "solver: auto": lambda: emulator.fit(case.X, case.y).predict(case.X_test).mean,
        "solver: vecchia": lambda: (
            emulator.fit(case.X, case.y, solver="vecchia").predict(case.X_test).mean
        ),
        "GPBoost": lambda: peers.fit_peer(peers.gpboost_vecchia, case.X, case.y, False)(
            case.X_test
        )[0],
    }
    for name, work in ways.items():
        seconds, mean = timed(work)
        print(f"  {name}: {seconds:.1f} s, RMSE {rmse(mean, case.truth):.3g}", flush=True)


def million() -> None:
    """Whole studies of the robot arm, then `emulator predict` with the smaller, on all cores."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for runs in (100_000, 1_000_000):
            study = (
                f"results: r{runs}\nsimulator: {{builtin: robot_arm}}\ndesign: {{runs: {runs},"
                " test_runs: 5000}\n"
            )
            (folder / "study.yaml").write_text(study)
            seconds, memory = run_command(["emulator", "run"], folder, memory=True)
            size = (folder / f"r{runs}/report.html").stat().st_size / 1e6
            print(
                f"  study of {runs:,}: {seconds:.0f} s, {memory:.2f} GB, report {size:.1f} MB",
                flush=True,
            )
        model = folder / "r100000/models/gp.npz"
        for points in (100_000, 1_000_000):
            X = builtin_case("robot_arm", points, seed=1).X
            write_table(
                folder / "points.csv", emulator.load(model).inputs, map(np.ndarray.tolist, X)
            )
            seconds, memory = run_command(
                ["emulator", "predict", model, "points.csv", "-o", "out.csv"], folder, memory=True
            )
            print(f"  predicting {points:,}: {seconds:.0f} s, {memory:.2f} GB", flush=True)


# The first release, and what each version runs on a million runs of the robot arm.
RELEASED = "47d09a9"
PREDICTING = """
import time, numpy as np, emulator
from emulator.simulate.builtin import BUILTINS
ranges = BUILTINS["robot_arm"].inputs(None)
X, new = np.random.default_rng(0).uniform(*zip(*ranges.values()), (2, 1_000_000, 8))
y, truth = (BUILTINS["robot_arm"](dict(zip(ranges, P.T))) for P in (X, new))
model = emulator.fit(X, y)
model.predict(new[:10])
start = time.perf_counter()
mean = model.predict(new).mean
print(time.perf_counter() - start, np.sqrt(np.mean((mean - truth) ** 2)))
"""


def against_released() -> None:
    """A million predictions from a million runs, over the time of the first release."""
    with tempfile.TemporaryDirectory() as name:
        source = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASED, "emulator"])
        subprocess.run(["tar", "-x", "-C", name], input=source, check=True)
        old, new = (
            np.array(
                subprocess.check_output([sys.executable, "-c", PREDICTING], cwd=at).split(), float
            )
            for at in (name, ROOT)
        )
    print(
        f"  {new[0]:.0f} s against {old[0]:.0f} s: {new[0] / old[0]:.2f}; RMSE {new[1]:.3g},"
        f" {old[1]:.3g}"
    )


def ice_sheet() -> None:
    """SICOPOLIS: 80 runs of 661 outputs."""
    case = real_case("sicopolis", 5)
    seconds, model = timed(partial(emulator.fit, case.X, case.y))
    error, _, covered = model_scores(case, model)
    print(f"  RMSE {error:,.0f}, coverage {covered:.3f}, {seconds:.1f} s")


if __name__ == "__main__":
    main(hundred_thousand, switch, against_gpboost, million, against_released, ice_sheet)
