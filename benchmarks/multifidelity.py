"""Fidelities and gradients, against SMT's MFK and GEKPLS in the same run."""

from __future__ import annotations

import contextlib
import io
import resource
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import gmean, qmc

import emulator
from benchmarks.measuring import DATA, main, rmse, timed
from benchmarks.two_levels import FUNCTIONS
from emulator.models.model import surrogate_of
from emulator.numerics.arrays import Array

LEVELS = {"fidelities": ["0", "1"], "cost": [1, 30]}
SEEDS = 3


def _smt(kind: str, X: Array, train: Callable[[Any, Callable[[Array], Array]], None]) -> Any:
    """A fitted peer's mean. It gets its inputs in the unit cube."""
    from smt.applications import MFK
    from smt.surrogate_models import GEKPLS

    low = X.min(axis=0)
    span = np.ptp(X, axis=0)
    d = X.shape[1]
    peer: Any
    if kind == "MFK":
        peer = MFK(theta0=[1.0] * d, print_global=False)
    else:
        box = np.tile([0.0, 1.0], (d, 1))
        peer = GEKPLS(theta0=[1e-2] * 2, n_comp=2, xlimits=box, extra_points=1, print_global=False)
    with contextlib.redirect_stdout(io.StringIO()):
        train(peer, lambda points: (points - low) / span)
        peer.train()
    return lambda points: peer.predict_values((points - low) / span).ravel()


def mfk(X: Array, y: Array, level: Array) -> Any:
    """SMT's multi-fidelity kriging."""

    def train(peer: Any, unit: Callable[[Array], Array]) -> None:
        peer.set_training_values(unit(X[level == 0]), y[level == 0], name=0)
        peer.set_training_values(unit(X[level == 1]), y[level == 1])

    return _smt("MFK", X, train)


def gekpls(X: Array, y: Array, G: Array) -> Any:
    """SMT's gradient-enhanced kriging with partial least squares."""

    def train(peer: Any, unit: Callable[[Array], Array]) -> None:
        peer.set_training_values(unit(X), y)
        for k, span in enumerate(np.ptp(X, axis=0)):
            peer.set_training_derivatives(unit(X), G[:, k] * span, k)

    return _smt("GEKPLS", X, train)


def _fit_levels(X: Array, y: Array, level: Array) -> emulator.Model:
    inputs: dict[str, Any] = {f"x{k}": {} for k in range(X.shape[1])} | {"level": LEVELS}
    return emulator.fit(np.column_stack([X, level]), y, inputs=inputs)


def _scores(model: emulator.Model, X: Array, y: Array) -> tuple[float, float]:
    p = model.predict(X)
    return rmse(p.mean, y), float(np.mean((p.lower <= y) & (y <= p.upper)))


def _tables(name: str) -> list[Array]:
    parts = ("train", "test")
    return [np.loadtxt(DATA / name / f"{part}.csv", delimiter=",", skiprows=1) for part in parts]


def cosmology() -> None:
    """Two real codes: RMSE, its ratio to MFK's, and the 95% intervals' coverage."""
    for name in ("goku", "mfbox"):
        train, test = _tables(name)
        X = train[:, :-2]
        level = train[:, -2]
        y = train[:, -1]
        new = test[:, : train.shape[1] - 2]
        error, covered = _scores(_fit_levels(X, y, level), new, test[:, -1])
        theirs = rmse(mfk(X, y, level)(new), test[:, -1])
        print(f"  {name}: {error:.4g}, {error / theirs:.2f} of MFK's, {covered:.2f}", flush=True)


def _nested(name: str, seed: int) -> tuple[Array, Array, Array, Array, Array]:
    """X, y and level of a nested design with 3 d + 3 fine runs and 15 d coarse; and test runs."""
    d, coarse, fine = FUNCTIONS[name]
    rng = np.random.default_rng(seed)
    few, rest = (qmc.LatinHypercube(d, rng=rng).random(n) for n in (3 * d + 3, 12 * d - 3))
    many = np.vstack([few, rest])
    new = rng.random((1000, d))
    y = np.append(coarse(*many.T), fine(*few.T))
    level = np.repeat([0, 1], [len(many), len(few)])
    return np.vstack([many, few]), y, level, new, fine(*new.T)


def functions() -> None:
    """Published pairs: RMSE over MFK's, coverage; then, with noise below, over the fine alone."""
    ratios = []
    for name in FUNCTIONS:
        found = []
        for seed in range(SEEDS):
            X, y, level, new, truth = _nested(name, seed)
            error, covered = _scores(_fit_levels(X, y, level), new, truth)
            noise = np.where(
                level, y, np.random.default_rng(seed).normal(y.mean(), y.std(), len(y))
            )
            misled, held = _scores(_fit_levels(X, noise, level), new, truth)
            alone = _scores(emulator.fit(X[level == 1], y[level == 1]), new, truth)[0]
            theirs = rmse(mfk(X, y, level)(new), truth)
            found.append([error / theirs, error / alone, misled / alone, covered, held])
        table = np.array(found)
        ratios.append(row := gmean(table[:, :3]))
        print(
            f"  {name}: {row[0]:.2f} of MFK's, {row[1]:.2g} of the fine alone,"
            f" {table[:, 3].mean():.2f}; noise {row[2]:.2f} (worst {table[:, 2].max():.2f}),"
            f" {table[:, 4].mean():.2f}",
            flush=True,
        )
    print(f"  in all: {gmean(ratios).round(2)}, at worst {np.max(ratios, axis=0).round(2)}")


def rounds() -> None:
    """The cost at which rounds reach the RMSE of a design of 10 d fine runs, over that design's."""
    for name in FUNCTIONS:
        d, *levels = FUNCTIONS[name]
        shares = []
        inputs: dict[str, Any] = {f"x{k}": {"min": 0, "max": 1} for k in range(d)}
        for seed in range(SEEDS):
            rng = np.random.default_rng(seed)
            X = qmc.LatinHypercube(d, rng=rng).random(10 * d)
            new = rng.random((1000, d))
            target = _scores(emulator.fit(X, levels[1](*X.T)), new, levels[1](*new.T))[0]
            few, rest = (qmc.LatinHypercube(d, rng=rng).random(n) for n in (d + 2, 5 * d))
            X = np.column_stack(
                [np.vstack([few, rest, few]), np.repeat([0, 1], [6 * d + 2, d + 2])]
            )
            while (cost := np.where(X[:, -1], 30, 1).sum() / (300 * d)) < 1:
                y = np.where(X[:, -1], levels[1](*X.T[:-1]), levels[0](*X.T[:-1]))
                model = emulator.fit(X, y, inputs=inputs | {"level": LEVELS})
                if _scores(model, new, levels[1](*new.T))[0] <= target:
                    break
                more = emulator.propose(model, 2 * d, seed=len(X))
                X = np.vstack([X, np.array(list(more.values()), float).T])
            shares.append(cost)
        print(f"  {name}: {gmean(shares):.2f}, at worst {max(shares):.2f}", flush=True)


def engine() -> None:
    """A turbofan's thrust: RMSE, its ratio to GEKPLS's and to the fit without, and coverage."""
    train, test = _tables("b777")
    X = train[:, :3]
    y = train[:, 3]
    G = train[:, 4:]
    new = test[:, :3]
    truth = test[:, 3]
    theirs = rmse(gekpls(X, y, G)(new), truth)
    without = _scores(emulator.fit(X, y), new, truth)[0]
    cases = {"as given": G}
    for k in range(3):
        cases[f"10% noise, draw {k}"] = G * np.random.default_rng(k).normal(1, 0.1, G.shape)
        cases[f"column {k} of the wrong sign"] = G * (1 - 2 * np.eye(3)[k])
    for name, given in sorted(cases.items()):
        error, covered = _scores(model := emulator.fit(X, y, gradients=given), new, truth)
        print(
            f"  {name}: {error:.0f}, {error / theirs:.2f}, {error / without:.2f}, {covered:.2f};"
            f" set aside: {sum('contradict' in note for note in surrogate_of(model).notes)}",
            flush=True,
        )


def many_inputs() -> None:
    """200 runs with 20 derivatives each: time, memory and RMSE."""
    rng = np.random.default_rng(0)
    c = np.linspace(1.5, 0.2, 20)
    X = qmc.LatinHypercube(20, rng=rng).random(200)
    new = rng.random((1000, 20))

    def f(X: Array) -> Array:
        return np.sin(X @ c / 3) + np.exp(-((c * (X - 0.4)) ** 2).sum(axis=1))

    G = np.transpose([f(X + 1e-20j * step).imag / 1e-20 for step in np.eye(20)])
    emulator.fit(X[:20, :2], f(X[:20]), gradients=G[:20, :2])  # Loads the compiled loops.
    ours, model = timed(partial(emulator.fit, X, f(X), gradients=G))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    theirs, peer = timed(partial(gekpls, X, f(X), G))
    error, covered = _scores(model, new, f(new))
    print(
        f"  {ours:.0f} s, {ours / theirs:.1f} times GEKPLS; {memory:.1f} GB; RMSE"
        f" {error / rmse(peer(new), f(new)):.2g} of its; coverage {covered:.2f}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(cosmology, functions, rounds, engine, many_inputs)
