"""Optimization and risk, counting every simulator run. The runs are chosen as a study's are."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from typing import Any

import moocore
import numpy as np
from scipy.special import ndtr, ndtri

import emulator
from benchmarks.measuring import main
from emulator.design.distribution import InputDistribution
from emulator.design.marginals import Variable
from emulator.design.methods import design
from emulator.numerics.arrays import Array
from emulator.simulate.builtin import BUILTINS

Function = Callable[..., Any]
NORMAL = {"distribution": "normal", "mean": 0, "sd": 1}
UNIT = {"min": 0, "max": 1}


def study(
    function: Function,
    inputs: list[dict[str, Any]],
    plan: tuple[int, int, int],
    seed: int,
    goal: str,
    question: dict[str, Any],
) -> tuple[emulator.Model, Array]:
    """The model and outputs y0, y1, ... after a `plan` of (first runs, rounds, runs in each)."""
    said = {f"x{k}": keys for k, keys in enumerate(inputs)}
    space = {name: Variable(**keys) for name, keys in said.items()}
    placing = InputDistribution(space).for_runs(into_tails=goal == "risk")
    X = placing.from_unit(
        design("maximin", plan[0], np.empty((0, len(space))), np.random.SeedSequence(seed))
    )
    for number in range(plan[1] + 1):
        Y = np.column_stack(function(*X.T))
        model = emulator.fit(X, Y, inputs=said, outputs=[f"y{k}" for k in range(Y.shape[1])])
        if number < plan[1]:
            new = emulator.propose(
                model, plan[2], goal=goal, question=question, seed=100 * seed + number
            )
            X = np.vstack([X, np.column_stack(list(new.values()))])
    return model, Y


def _constrained(
    name: str,
    function: Function,
    inputs: list[dict[str, Any]],
    plan: tuple[int, int, int],
    best: float,
    seeds: int,
) -> None:
    gaps = []
    for seed in range(seeds):
        limits = [f"y{k} <= 0" for k in range(1, len(function(*np.ones((len(inputs), 1)))))]
        question: dict[str, Any] = {"minimize": "y0", "subject_to": limits}
        model, Y = study(function, inputs, plan, seed, "optimization", question)
        answer = emulator.optimize(model, **question)
        Y = np.vstack([Y, np.column_stack(function(*(np.array(answer[k]) for k in model.inputs)))])
        gaps.append(Y[(Y[:, 1:] <= 0).all(axis=1), 0].min(initial=np.inf) - best)
    print(
        f"  {name}, {len(Y)} runs: gaps {' '.join(f'{gap:.2g}' for gap in sorted(gaps))}",
        flush=True,
    )


def toy(a: Array, b: Array) -> list[Array]:
    """Gramacy and others (2016)."""
    return [a + b, 1.5 - a - 2 * b - 0.5 * np.sin(2 * np.pi * (a * a - 2 * b)), a * a + b * b - 1.5]


def constrained() -> None:
    """The best feasible run's gap to the optimum, counting the run of the answer itself."""
    for rounds in (12, 17):
        _constrained("toy", toy, [UNIT] * 2, (7, rounds, 1), 0.5998, 10)


def _risk(
    name: str,
    function: Function,
    inputs: list[dict[str, Any]],
    plan: tuple[int, int, int],
    truth: float,
    seeds: int,
) -> None:
    errors = []
    held = 0
    for seed in range(seeds):
        model, Y = study(function, inputs, plan, seed, "risk", {"events": {"e": "y0 < 0"}})
        found = emulator.risk(model, "y0 < 0", seed=seed)
        errors.append(found.probability / truth - 1)
        held += found.lower <= truth <= found.upper
    listed = " ".join(f"{error:+.1%}" for error in sorted(errors))
    print(f"  {name}, {len(Y)} runs: errors {listed}; {held} of {seeds} intervals hold", flush=True)


def four_branch(a: Array, b: Array) -> list[Array]:
    """As in Echard and others (2011)."""
    bowl = 3 + 0.1 * (a - b) ** 2
    along = (a + b) / 2**0.5
    return [np.minimum(bowl - np.abs(along), 6 / 2**0.5 - np.abs(a - b))]


def risks() -> None:
    """The error of the chance."""
    _risk("four-branch", four_branch, [NORMAL] * 2, (9, 12, 3), 4.45e-3, 10)


def rare() -> None:
    """The same for a plane in ten inputs, with a chance of one in a million."""
    _risk("plane", lambda *x: [-ndtri(1e-6) - sum(x) / 10**0.5], [NORMAL] * 10, (30, 0, 0), 1e-6, 5)


def _front(
    name: str,
    function: Function,
    inputs: list[dict[str, Any]],
    plan: tuple[int, int, int],
    corner: list[float],
    seeds: int,
) -> None:
    volumes = []
    for seed in range(seeds):
        Y = study(function, inputs, plan, seed, "optimization", {"minimize": ["y0", "y1"]})[1]
        volumes.append(moocore.hypervolume(Y, ref=corner))
    print(
        f"  {name}, {len(Y)} runs: median {np.median(volumes):.4g}, worst {min(volumes):.4g}",
        flush=True,
    )


def branin_currin(a: Array, b: Array) -> list[Array]:
    """As in Belakaria and others (2019)."""
    top = np.polyval([2300, 1900, 2092, 60], a)
    bottom = np.polyval([100, 500, 4, 20], a)
    currin = -np.expm1(-0.5 / np.maximum(b, 1e-12)) * top / bottom
    return [BUILTINS["branin"].function(15 * a - 5, 15 * b), currin]


def fronts() -> None:
    """The runs' hypervolume."""
    _front("Branin-Currin (59.36)", branin_currin, [UNIT] * 2, (7, 11, 3), [18, 6], 10)


def further() -> None:
    """Two more problems of each kind, first run after the methods were settled."""
    box = [{"min": 0, "max": 6}] * 2
    _constrained(
        "Gardner 1",
        lambda a, b: [np.cos(2 * a) * np.cos(b) + np.sin(a), np.cos(a + b) - 0.5],
        box,
        (8, 7, 3),
        -2,
        3,
    )
    _constrained(
        "Gardner 2",
        lambda a, b: [np.sin(a) + b, np.sin(a) * np.sin(b) + 0.95],
        box,
        (8, 7, 3),
        0.2532,
        3,
    )
    shifted = [NORMAL | {"mean": 1.5}, NORMAL | {"mean": 2.5}]
    _risk(
        "Bichon",
        lambda a, b: [2 - (a * a + 4) * (b - 1) / 20 + np.sin(2.5 * a)],
        shifted,
        (9, 7, 3),
        0.0313,
        3,
    )
    bowl = np.linspace(-8, 8, 4001)
    truth = (
        np.trapezoid(np.exp(-(bowl**2) / 2) * ndtr(0.5 * (bowl - 0.1) ** 2 - 5), bowl)
        / (2 * np.pi) ** 0.5
    )
    _risk(
        "Der Kiureghian's parabola",
        lambda a, b: [5 - b - 0.5 * (a - 0.1) ** 2],
        [NORMAL] * 2,
        (9, 3, 3),
        truth,
        3,
    )

    def zdt1(*x: Array) -> list[Array]:
        g = 1 + 3 * sum(x[1:])
        return [x[0], g - np.sqrt(x[0] * g)]

    _front("ZDT1 in four inputs (0.877)", zdt1, [UNIT] * 4, (10, 6, 5), [1.1, 1.1], 3)
    wells = [2**-0.5, -(2**-0.5)]
    _front(
        "Fonseca-Fleming (0.342)",
        lambda a, b: [-np.expm1(-((a - c) ** 2) - (b - c) ** 2) for c in wells],
        [{"min": -2, "max": 2}] * 2,
        (10, 6, 5),
        [1, 1],
        3,
    )


def many_outputs() -> None:
    """The time of the sensitivity analysis of 50 outputs, over that of 5."""
    rng = np.random.default_rng(0)
    X = rng.random((80, 6))
    Y = np.sin(X @ rng.normal(size=(6, 50)))
    seconds = []
    for count in (5, 50):
        # Names that end in a number would be taken for one series.
        model = emulator.fit(X, Y[:, :count], outputs=[f"y{k}x" for k in range(count)])
        model(X)
        start = time.process_time()
        for name in model.outputs:
            emulator.sensitivity(model, name)
        seconds.append(time.process_time() - start)
    print(f"  {seconds[1]:.1f} s over {seconds[0]:.1f} s: {seconds[1] / seconds[0]:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", emulator.EmulatorWarning)
    main(constrained, risks, rare, fronts, further, many_outputs)
