"""Which inputs decide whether a run of the simulator crashes."""

from __future__ import annotations

import numpy as np

from emulator.design.distribution import InputDistribution
from emulator.models.surrogate import Surrogate


def crash_drivers(surrogate: Surrogate) -> list[str]:
    """Up to five inputs on which the probability of a crash depends, the strongest first.

    Strength is the mean squared change in that probability when the input is swapped for another
    run's. There are none if the probability varies by less than 0.4 over the runs.
    """
    rng = np.random.default_rng(0)
    runs, _ = surrogate.runs_at_every_level
    A, B = np.split(InputDistribution.resample_runs(runs, 800, rng, jointly=True), 2)
    crash_probability = surrogate.domain.crash_probability
    at_A = crash_probability(A)
    if np.ptp(at_A) < 0.4:
        return []
    inputs = np.arange(len(surrogate.inputs))
    changes = (crash_probability(np.where(inputs == k, B, A)) - at_A for k in inputs)
    effect = np.array([np.mean(change**2) for change in changes])
    return [surrogate.inputs[k] for k in np.argsort(-effect)[:5] if effect[k] > 0.15 * effect.max()]
