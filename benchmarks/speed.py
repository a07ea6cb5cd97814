"""Fit times on one thread, as ratios to a peer in the same run."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.stats import gmean

import emulator
from benchmarks import peers
from benchmarks.cases import read_folder
from benchmarks.measuring import (
    DATA,
    builtin_case,
    main,
    model_scores,
    real_case,
    rmse,
    scores,
    timed,
)
from emulator import gp
from emulator.gp.data import group
from emulator.gp.solvers.likelihood import Likelihood
from emulator.models.expression_graph import interpreter
from emulator.models.model import surrogate_of
from emulator.numerics.arrays import Array


def likelihood() -> None:
    """One likelihood with its gradient over potrf plus potri, at 1,000 runs of 8 inputs."""
    X = np.random.default_rng(0).random((1000, 8))
    ones = np.ones(8)
    K = np.asfortranarray(gp.Matern52(ones)(X))
    work = np.empty((1000, 1000), order="F")

    def floor() -> None:
        lapack.dpotri(
            lapack.dpotrf(work, lower=1, overwrite_a=1, clean=0)[0], lower=1, overwrite_c=1
        )

    kernels = {
        "gaussian": gp.Gaussian(ones),
        "matern52": gp.Matern52(ones),
        "weighted, warped matern52": gp.Matern52(ones, weight=ones / 2, warp=np.zeros((2, 8))),
    }
    for name, kernel in kernels.items():
        process = gp.GP(kernel, mean=gp.PolynomialMean(), nugget=1e-4)
        objective = Likelihood(process, group(X, X.sum(axis=1)))
        pairs = []
        for _ in range(30):
            work[:] = K
            pairs.append([timed(floor)[0], timed(partial(objective, process.theta))[0]])
        theirs, ours = np.median(pairs, axis=0)
        print(f"  {name}: {1e3 * ours:.1f} ms, {ours / theirs:.2f} times the floor")


def fits() -> None:
    """Fit time and RMSE, and each peer's as a multiple of `kernel: gaussian`'s."""
    for name, runs, noise, inputs in (
        ("friedman", 200, 1, 7),
        ("friedman", 1000, 1, 7),
        ("piston", 1000, 0, None),
    ):
        found: dict[str, list[tuple[float, float]]] = {}
        for seed in range(5 if runs < 1000 else 2):
            case = builtin_case(name, runs, noise, inputs, seed)
            emulator.fit(case.X[:30], case.y[:30])
            for kernel in ("gaussian", "auto"):
                seconds, model = timed(partial(emulator.fit, case.X, case.y, kernel=kernel))
                found.setdefault(kernel, []).append(
                    (seconds, rmse(model.predict(case.X_test).mean, case.truth))
                )
            for key in ("libKriging", "scikit-learn"):
                peers.fit_peer(peers.PEERS[key], case.X[:30], case.y[:30], case.noisy)
                seconds, predict = timed(
                    partial(peers.fit_peer, peers.PEERS[key], case.X, case.y, case.noisy)
                )
                found.setdefault(key, []).append(
                    (seconds, rmse(predict(case.X_test)[0], case.truth))
                )
        means = {key: np.exp(np.log(values).mean(axis=0)) for key, values in found.items()}
        print(f"  {name}, {runs} runs")
        for key, values in means.items():
            slower, worse = values / means["gaussian"]
            print(
                f"    {key:13}{values[0]:7.3f} s ({slower:5.1f})   RMSE {values[1]:.3g}"
                f" ({worse:.2f})",
                flush=True,
            )


def predictions() -> None:
    """The default's time over scikit-learn's, at 200 runs of 7 inputs: `model(X)` on 50,000 points,
    on one, and `predict`. Then `model(X)` over the sums of its kernels alone.
    """
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    for name, noise, seed in (("friedman", 1, 0), ("friedman", 1, 1), ("piston", 0, 0)):
        case = builtin_case(name, 200, noise, 7, seed)
        X, model = builtin_case(name, 50_000, 0, 7, 9).X, emulator.fit(case.X, case.y)

        def ways(mean: Any, both: Any, X: Array = X) -> Array:
            works = partial(mean, X), lambda: [mean(X[:1]) for _ in range(500)], partial(both, X)
            return np.array([min(timed(work)[0] for _ in range(5)) for work in works])

        ours = ways(model, model.predict)
        lengths = np.ptp(X, axis=0)
        said = []
        for shape in (kernels.RBF(lengths), kernels.Matern(lengths, nu=2.5)):
            kernel = kernels.ConstantKernel() * shape + kernels.WhiteKernel()
            peer = GaussianProcessRegressor(kernel, optimizer=None).fit(case.X, case.y)
            ratios = ours / ways(peer.predict, partial(peer.predict, return_std=True))
            said.append(f"{type(shape).__name__} {ratios.round(2)}")
        code, _, tables, store = surrogate_of(model)._compiled.program.parts
        R = np.random.default_rng(0).random((len(code), 4096))
        out = np.empty(4096)
        floor = 0.0
        for operation, _, table, _ in code[code[:, 0] >= interpreter.STATIONARY]:
            alone = partial(
                interpreter._sum, operation, tables[table], store, R, out, np.empty((0, 0))
            )
            floor += min(timed(alone)[0] for _ in range(20)) * len(X) / 4096
        print(
            f"  {name}, {len(tables)} sums: {ours[0]:.3f} s, {2e3 * ours[1]:.0f} µs,"
            f" {ours[2]:.2f} s;"
            f" {'; '.join(said)}; {ours[0] / floor:.2f} times the kernels",
            flush=True,
        )


def simulators() -> None:
    """The default's fit time over scikit-learn's single GP, on the real simulators."""
    pairs = []
    for case in [builtin_case("ishigami", 30), *read_folder(DATA.parent / "suite/simulators")]:
        ours = timed(partial(emulator.fit, case.X, case.y))[0]
        peer = partial(peers.fit_peer, peers.PEERS["scikit-learn"], case.X, case.y, case.noisy)
        pairs.append((ours, timed(peer)[0]))
    ours, theirs = np.transpose(pairs[1:])  # The first only loads the code.
    print(
        f"  {gmean(ours):.2f} s against {gmean(theirs):.2f} s: {gmean(ours / theirs):.1f} times,"
        f" at worst {max(ours / theirs):.1f}, and {ours.sum() / theirs.sum():.1f} in total"
    )


def varying_noise() -> None:
    """The assemble-to-order simulator, against hetGPy's varying-noise fit."""
    case = real_case("ato", 8)
    ours, model = timed(partial(emulator.fit, case.X, case.y, noise="heteroskedastic"))
    print(
        f"  emulator: {ours:.1f} s; RMSE, CRPS, coverage {model_scores(case, model).round(3)}",
        flush=True,
    )
    theirs, predict = timed(
        partial(peers.fit_peer, peers.hetgpy_varying_noise, case.X, case.y, True)
    )
    found = scores(case, *predict(case.X_test)).round(3)
    print(f"  hetGPy: {theirs:.1f} s ({theirs / ours:.0f} times); RMSE, CRPS, coverage {found}")


if __name__ == "__main__":
    main(likelihood, fits, predictions, simulators, varying_noise)
