"""Dependent inputs, tolerances and Shapley effects, by the default emulator, against the truth."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import emulator
from benchmarks.answers import NORMAL
from benchmarks.measuring import main
from emulator.analysis.common.inputs import input_distribution
from emulator.design.distribution import InputDistribution
from emulator.design.marginals import Variable
from emulator.design.methods import design
from emulator.models.model import surrogate_of
from emulator.numerics.arrays import Array

SEEDS = range(3)


def _emulated(
    function: Callable[..., Array],
    inputs: dict[str, dict[str, Any]],
    runs: int,
    seed: int,
    correlations: Sequence[tuple[str, str, float]] = (),
    into_tails: bool = False,
) -> emulator.Model:
    """The default emulator of a function's output `y`, on a study's first design."""
    marginals = {name: Variable(**keys) for name, keys in inputs.items()}
    distribution = InputDistribution(marginals, correlations=tuple(correlations))
    U = design("maximin", runs, np.empty((0, len(inputs))), np.random.SeedSequence(seed))
    X = distribution.for_runs(into_tails=into_tails).from_unit(U)
    return emulator.fit(X, function(*X.T), inputs=inputs, correlations=correlations)


def normals() -> None:
    """The chance that the sum of two standard normals with a correlation of 0.75 passes 4."""
    truth = ndtr(-4 / 3.5**0.5)
    for seed in SEEDS:
        model = _emulated(np.add, {"a": NORMAL, "b": NORMAL}, 20, seed, [("a", "b", 0.75)], True)
        found = emulator.risk(model, "y > 4", seed=seed).probability
        print(f"  {found:.5f}, against {truth:.5f}: {found / truth - 1:+.2%}")


def skewed() -> None:
    """Correlated log-normal, Weibull and Gumbel inputs, against OpenTURNS' own sampling."""
    import openturns as ot

    marginals = [
        ot.LogNormalMuSigma(10, 4).getDistribution(),
        ot.WeibullMinMuSigma(20, 6).getDistribution(),
        ot.GumbelMuSigma(30, 5).getDistribution(),
    ]
    scores = ot.CorrelationMatrix([[1, 0.6, -0.4], [0.6, 1, 0.2], [-0.4, 0.2, 1]])
    law = ot.JointDistribution(marginals, ot.NormalCopula(scores))
    X = np.array(law.getSample(4_000_000))
    pearson = np.corrcoef(X.T)
    pairs = [("abc"[i], "abc"[j], pearson[i, j]) for i, j in ((0, 1), (0, 2), (1, 2))]
    inputs = {
        name: {"distribution": family, "mean": x.getMean()[0], "sd": x.getStandardDeviation()[0]}
        for name, family, x in zip(
            "abc", ("lognormal", "weibull", "gumbel"), marginals, strict=True
        )
    }
    y = X @ [2, 1, -1]
    model = emulator.fit(X[:60], y[:60], inputs=inputs, correlations=pairs)
    ours = input_distribution(surrogate_of(model)).sample(2**20, np.random.default_rng(0))
    print(f"  largest error of a correlation {np.abs(np.corrcoef(ours.T) - pearson).max():.4f}")
    for truth in (1e-1, 1e-2, 1e-3):
        found = emulator.risk(model, f"y > {np.quantile(y, 1 - truth)}")
        sampling = 1.96 * (truth / len(y)) ** 0.5
        holds = found.lower - sampling <= truth <= found.upper + sampling
        print(f"  a chance of {truth:g}: {found.probability / truth - 1:+.1%}, overlaps {holds}")


def shapley() -> None:
    """The largest error of a Shapley effect, and how many of the intervals hold."""
    # Iooss and Prieur (2019) give these for a + b + c with b and c correlated, and sds of 1, 1, 2.
    rho = 0.75
    shared = 2 * rho + 1.5 * rho**2
    linear = np.array([1, 1 + shared, 4 + 4 * rho - shared]) / (6 + 4 * rho)
    three_normals = {"a": NORMAL, "b": NORMAL, "c": NORMAL | {"sd": 2}}
    box = {name: {"min": -np.pi, "max": np.pi} for name in "abc"}
    for seed in SEEDS:
        cases = {
            "linear": (_emulated(_total, three_normals, 30, seed, [("b", "c", rho)]), linear),
            "Ishigami": (_emulated(_ishigami, box, 150, seed), np.array([0.4357, 0.4424, 0.1218])),
        }
        for name, (model, truth) in cases.items():
            found = emulator.sensitivity(model, seed=seed)
            lower, upper = found.shapley_interval
            held = ((lower <= truth) & (truth <= upper)).sum()
            print(f"  {name}: {np.abs(found.shapley - truth).max():.4f}, {held} of 3 hold")


def _total(a: Array, b: Array, c: Array) -> Array:
    return a + b + c


def _ishigami(a: Array, b: Array, c: Array) -> Array:
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def plate() -> None:
    """The least t, with a tolerance of 0.2, for which load / t <= 60 with a chance of 0.99."""

    def reliability(t: float) -> float:
        return float(ndtr((60 * t - 100) / np.hypot(5, 60 * 0.2)))

    best = brentq(lambda t: reliability(t) - 0.99, 1, 3)
    inputs: dict[str, dict[str, Any]] = {
        "load": NORMAL | {"mean": 100, "sd": 5},
        "t": {"min": 1.5, "max": 3, "tolerance": 0.2},
    }
    for seed in SEEDS:
        model = _emulated(np.divide, inputs, 30, seed, into_tails=True)
        found = emulator.optimize(model, "t", subject_to="y <= 60", reliability=0.99, seed=seed)
        (t,) = found["t"]
        print(
            f"  t is {t / best - 1:+.2%} from the best. Its reliability is {reliability(t):.5f},"
            f" stated as [{found['reliability_lower'][0]:.5f}, {found['reliability_upper'][0]:.5f}]"
        )


def _two_wells(x: Array) -> Array:
    return -np.exp(-(((x - 0.25) / 0.03) ** 2) / 2) - 0.7 * np.exp(-(((x - 0.7) / 0.15) ** 2) / 2)


def wells() -> None:
    """The least expected value of a function with a sharp deep minimum and a broad shallow one."""
    nominal = np.linspace(0, 1, 2001)
    scores = ndtri((np.arange(2000) + 0.5) / 2000)
    for tolerance in (0.01, 0.025, 0.04, 0.08):
        best = nominal[_two_wells(nominal[:, None] + tolerance * scores).mean(axis=1).argmin()]
        inputs = {"x": {"min": 0, "max": 1, "tolerance": tolerance}}
        models = (_emulated(_two_wells, inputs, 60, seed) for seed in SEEDS)
        found = [emulator.optimize(model, "expected(y)")["x"][0] for model in models]
        print(f"  tolerance {tolerance}: {np.round(found, 4)}, and by brute force {best:.4f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", emulator.EmulatorWarning)
    main(normals, skewed, shapley, plate, wells)
