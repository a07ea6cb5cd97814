"""The default emulator against live peers: accuracy, intervals and fit time, on one thread.

    python -m benchmarks.accuracy fresh development FOLDER... [--chart FILE]

Each argument is a group of generated cases (`noisy` is `development` with 10% noise), or a folder.
"""

from __future__ import annotations

import argparse
from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import gmean

import emulator
from benchmarks import cases
from benchmarks.measuring import builtin_case, model_scores, scores, timed
from benchmarks.peers import PEERS, fit_peer
from emulator.numerics.arrays import Array
from emulator.report import style

OURS = "emulator"
# By problem, then by method: RMSE, CRPS, coverage and seconds.
Results = dict[str, dict[str, Array]]


def measure(group: Iterable[cases.Case]) -> Results:
    """Each method's scores on each problem. A peer that fails on a problem is left out of it."""
    rows: dict[str, dict[str, list[Array]]] = defaultdict(lambda: defaultdict(list))
    for case in group:
        seconds, model = timed(partial(emulator.fit, case.X, case.y))
        rows[case.problem][OURS].append(np.append(model_scores(case, model), seconds))
        for name, peer in PEERS.items():
            try:
                seconds, predict = timed(partial(fit_peer, peer, case.X, case.y, case.noisy))
                rows[case.problem][name].append(
                    np.append(scores(case, *predict(case.X_test)), seconds)
                )
            except Exception as error:
                print(f"{name} failed on {case.problem}: {error!r:.80}")
                rows[case.problem][name].append(np.full(4, np.nan))
    results: Results = {problem: {} for problem in rows}
    for problem, methods in rows.items():
        for name, values in methods.items():
            if np.isfinite(values).all():
                results[problem][name] = gmean(np.maximum(values, 1e-300))
                results[problem][name][2] = np.mean(values, axis=0)[2]
    return results


def ratios(results: Results, name: str) -> dict[str, Array]:
    """A method's RMSE and CRPS over the best peer's, with its coverage and seconds, by problem."""
    return {
        problem: (
            methods[name]
            / [*np.min([v[:2] for k, v in methods.items() if k != OURS], axis=0), 1, 1]
        )
        for problem, methods in results.items()
        if name in methods
    }


def summarise(results: Results) -> None:
    """Print our figures by problem, then every method's overall."""
    for problem, (error, score, covered, _) in ratios(results, OURS).items():
        print(f"{problem:28} RMSE {error:8.3g}  CRPS {score:8.3g}  coverage {covered:.3f}")
    print("| method | RMSE | median | worst | CRPS | coverage error | lowest coverage | fit, s |")
    for name in (OURS, *PEERS):
        if found := list(ratios(results, name).values()):
            error, score, covered, seconds = np.transpose(found)
            print(
                f"| {name} | {gmean(error):.2f} | {np.median(error):.2f} | {error.max():.3g} |"
                f" {gmean(score):.2f} | {np.abs(covered - 0.95).mean():.3f} | {covered.min():.2f} |"
                f" {gmean(seconds):.3f} |",
                flush=True,
            )


def chart(groups: dict[str, Results]) -> Figure:
    """Our RMSE over the best peer's, by problem."""
    figure, axes = style.panels(len(groups), height=0.7 + 0.2 * max(map(len, groups.values())))
    for ax, (title, results) in zip(axes, groups.items(), strict=True):
        found = dict(
            sorted(
                ((problem, r[0]) for problem, r in ratios(results, OURS).items()),
                key=lambda x: -x[1],
            )
        )
        colours = [style.RED if ratio > 1 else style.BLUE for ratio in found.values()]
        ax.barh(list(found), np.maximum(list(found.values()), 0.01) - 1, 0.6, left=1, color=colours)
        ax.axvline(1, color=style.INK, lw=0.8)
        ax.set(title=title, xlabel="RMSE / best peer's", xlim=(0.01, max(3, *found.values())))
        ax.tick_params("y", labelsize=7.5)
        style.log_axis(ax, "x")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="+")
    parser.add_argument("--chart", type=Path)
    asked = parser.parse_args()
    warm = builtin_case("ishigami", 30)
    measure([warm])
    measured = {}
    for group in asked.groups:
        print(f"\n{group}")
        if group == "noisy":
            chosen = cases.generate("development", seeds=1, noise=0.1)
        else:
            chosen = (
                cases.generate(group)
                if group in cases.FUNCTIONS
                else cases.read_folder(Path(group))
            )
        measured[Path(group).name] = measure(chosen)
        summarise(measured[Path(group).name])
    if asked.chart:
        with style.applied():
            chart(measured).savefig(asked.chart, dpi=110)
