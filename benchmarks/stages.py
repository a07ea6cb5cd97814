"""What each stage and member of the default fit buys, on every open accuracy suite."""

from __future__ import annotations

import time
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.stats import gmean

from benchmarks import peers
from benchmarks.measuring import DATA, main
from emulator.models.data.from_python import read_runs
from emulator.models.fitting import fit_runs
from emulator.models.options import Options
from emulator.models.regressors.settings import DEFAULT_SETTINGS, FitSettings
from emulator.numerics.arrays import Array

SUITES = ("simulators", "real", "rough", "functions")
SWITCHES = (
    "screens_outliers",
    "selects_log_inputs",
    "detects_censoring",
    "warps_outputs",
    "prunes",
    "calibrates",
)


def _cases(suite: str) -> list[Path]:
    return sorted(path for path in (DATA.parent / "suite" / suite).iterdir() if path.is_dir())


def _table(path: Path) -> Array:
    return np.loadtxt(path, delimiter=",", skiprows=1)


def _scores(suite: str, settings: FitSettings) -> Array:
    """Each problem's RMSE, 95% coverage and processor time; shape (problems, 3)."""
    by_problem = defaultdict(list)
    for case in _cases(suite):
        train, test = _table(case / "train.csv"), _table(case / "test.csv")
        runs = read_runs(train[:, :-1], train[:, -1], None, None, None, None)
        start = time.process_time()
        surrogate = fit_runs(runs, Options(), 0, settings=settings)
        seconds = time.process_time() - start
        prediction = surrogate.predict(test[:, :-2])
        observed, truth = test[:, [-2]], test[:, [-1]]
        rmse = np.sqrt(np.mean((prediction.mean - truth) ** 2))
        coverage = np.mean((prediction.lower <= observed) & (observed <= prediction.upper))
        by_problem[case.name.rsplit("-", 1)[0]].append((rmse, coverage, seconds))
    columns = (np.array(cases).T for cases in by_problem.values())
    return np.array([(gmean(rmse), held.mean(), gmean(seconds)) for rmse, held, seconds in columns])


def ablation() -> None:
    """Without each: RMSE over the default's (worst problem); simulators' coverage and time."""
    default = DEFAULT_SETTINGS
    variants = {name: replace(default, **{name: False}) for name in SWITCHES}  # type: ignore[arg-type]
    variants["folds"] = replace(default, folds=0)
    for member in default.members:
        variants[member] = replace(
            default, members=tuple(x for x in default.members if x != member)
        )
    whole = {suite: _scores(suite, default) for suite in SUITES}
    print(f"| without | {' | '.join(SUITES)} | coverage | time |")
    for name, settings in variants.items():
        scores = {suite: _scores(suite, settings) for suite in SUITES}
        ratios = [scores[suite][:, 0] / whole[suite][:, 0] for suite in SUITES]
        cells = [f"{gmean(ratio):.2f} ({ratio.max():.3g})" for ratio in ratios]
        _, coverage, seconds = scores["simulators"].T
        time_ratio = gmean(seconds / whole["simulators"][:, 2])
        print(
            f"| {name} | {' | '.join(cells)} | {coverage.mean():.2f} | {time_ratio:.2f} |",
            flush=True,
        )


def speed() -> None:
    """The default fit's time over scikit-learn's, side by side on the simulators."""
    seconds = []
    for case in [_cases("simulators")[0], *_cases("simulators")]:
        train = _table(case / "train.csv")
        X, y = train[:, :-1], train[:, -1]
        start = time.process_time()
        fit_runs(read_runs(X, y, None, None, None, None), Options(), 0)
        middle = time.process_time()
        peers.scikit_learn((X - X.min(axis=0)) / np.ptp(X, axis=0), (y - y.mean()) / y.std(), False)
        seconds.append((middle - start, time.process_time() - middle))
    # The first pair only loaded the libraries.
    ours, theirs = np.transpose(seconds[1:])
    print(
        f"  {gmean(ours):.2f} s; ratio {gmean(ours / theirs):.1f}, worst {max(ours / theirs):.0f},"
        f" in total {ours.sum() / theirs.sum():.1f}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(speed, ablation)
