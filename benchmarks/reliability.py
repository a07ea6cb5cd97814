"""OpenTURNS' reliability benchmark: its problems of up to ten inputs, stated as a user would."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import emulator
from benchmarks.answers import study
from benchmarks.measuring import main
from emulator.analysis.common.inputs import input_distribution
from emulator.models.model import surrogate_of
from emulator.numerics.arrays import Array

MOST_INPUTS = 10


def declared(marginal: Any) -> dict[str, Any]:
    """One of OpenTURNS' distributions, with the keys of the study file."""
    family = marginal.getImplementation().getClassName().lower()
    parameters = list(marginal.getParameter())
    if family == "uniform":
        return dict(zip(("min", "max"), parameters, strict=True))
    if family == "exponential":
        return {"distribution": family, "rate": parameters[0], "location": parameters[1]}
    if family == "lognormal" and parameters[2]:
        raise ValueError("a shifted log-normal distribution cannot be declared")
    moments = {"mean": marginal.getMean()[0], "sd": marginal.getStandardDeviation()[0]}
    return {"distribution": family, **moments}


def _limit_state(event: Any) -> Callable[..., list[Array]]:
    """An OpenTURNS event as a function of its inputs, which is negative where it happens."""
    sign = 1 if event.getOperator()(0.0, 1.0) else -1

    def margin(*inputs: Array) -> list[Array]:
        values = np.array(event.getFunction()(np.column_stack(inputs)))[:, 0]
        return [sign * (values - event.getThreshold())]

    return margin


def openturns() -> None:
    """The error of each chance, after max(12, 3 d + 3) first runs and ten rounds of four."""
    import otbenchmark

    errors = []
    held = with_suspects = 0
    for problem in otbenchmark.ReliabilityBenchmarkProblemList():
        event = problem.getEvent()
        inputs = event.getFunction().getInputDimension()
        if inputs > MOST_INPUTS:
            continue
        plan = max(12, 3 * inputs + 3), 10, 4
        question = {"events": {"failure": "y0 < 0"}}
        law = event.getAntecedent().getDistribution()
        assert law.hasIndependentCopula()
        marginals = [declared(law.getMarginal(k)) for k in range(inputs)]
        model, Y = study(_limit_state(event), marginals, plan, 0, "risk", question)
        found = emulator.risk(model, "y0 < 0")
        truth = problem.getProbability()
        errors.append(found.probability / truth - 1)
        holds = found.lower <= truth <= found.upper
        held += holds
        suspects = len(model.suspects["y0"])
        with_suspects += suspects > 0
        print(
            f"  {problem.getName():22.22} {len(Y):3} runs {truth:9.3g} {errors[-1]:+7.1%}"
            f"  [{found.lower:.3g}, {found.upper:.3g}] {'holds' if holds else 'MISSES'};"
            f" {suspects} suspects, {len(found.warnings)} warnings",
            flush=True,
        )
    close = int((np.abs(errors) <= 0.1).sum())
    print(f"  of {len(errors)}: {close} within 10%, {held} hold, {with_suspects} have a suspect")


def correlated() -> None:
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
    model = emulator.fit(X[:200], y[:200], inputs=inputs, correlations=pairs, type="linear")
    ours = input_distribution(surrogate_of(model)).sample(2**20, np.random.default_rng(0))
    print(f"  largest error of a correlation {np.abs(np.corrcoef(ours.T) - pearson).max():.4f}")
    for truth in (1e-1, 1e-2, 1e-3):
        found = emulator.risk(model, f"y > {np.quantile(y, 1 - truth)}")
        print(f"  a chance of {truth:g}: {found.probability / truth - 1:+.1%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", emulator.EmulatorWarning)
    main(openturns, correlated)
