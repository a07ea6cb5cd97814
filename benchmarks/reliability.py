"""OpenTURNS' reliability benchmark: its problems of up to ten inputs, in standard normal space."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import emulator
from benchmarks.answers import NORMAL, study
from benchmarks.measuring import main
from emulator.numerics.arrays import Array

MOST_INPUTS = 10


def _limit_state(event: Any) -> Callable[..., list[Array]]:
    """An OpenTURNS event as a function of normal scores, which is negative where it happens."""
    to_inputs = event.getAntecedent().getDistribution().getInverseIsoProbabilisticTransformation()
    sign = 1 if event.getOperator()(0.0, 1.0) else -1

    def margin(*scores: Array) -> list[Array]:
        values = np.array(event.getFunction()(to_inputs(np.column_stack(scores))))[:, 0]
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
        model, Y = study(_limit_state(event), [NORMAL] * inputs, plan, 0, "risk", question)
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
