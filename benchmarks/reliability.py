"""OpenTURNS' reliability benchmark: its problems of up to ten inputs, stated as a user would."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import emulator
from benchmarks.answers import study
from benchmarks.measuring import main
from emulator.design.marginals import Variable
from emulator.numerics.arrays import Array

MOST_INPUTS = 10


def declared(marginal: Any) -> dict[str, Any]:
    """One of OpenTURNS' distributions by the keys of the study file, which must give its tails."""
    # A distribution that was stated by its moments names its family only in its text.
    family = re.findall("lognormal|normal|gumbel|uniform", repr(marginal).lower())[0]
    keys = {"mean": marginal.getMean()[0], "sd": marginal.getStandardDeviation()[0]}
    if family == "uniform":
        keys = dict(zip(("min", "max"), marginal.getParameter(), strict=True))
    else:
        keys["distribution"] = family
    levels = np.array([1e-6, 0.5, 1 - 1e-6])
    theirs = [marginal.computeQuantile(level)[0] for level in levels]
    np.testing.assert_allclose(Variable(**keys).inverse_cdf(levels), theirs, rtol=1e-6, atol=1e-9)
    return keys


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


if __name__ == "__main__":
    warnings.simplefilter("ignore", emulator.EmulatorWarning)
    main(openturns)
