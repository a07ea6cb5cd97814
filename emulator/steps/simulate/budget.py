"""Keeping rounds of sequential design within `until.hours` of simulator time."""

from __future__ import annotations

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.numerics.progress import duration
from emulator.steps.simulate.points import Points
from emulator.steps.simulate.times import RunTimes
from emulator.steps.snapshot import FrozenStudy


def budget_objection(frozen: FrozenStudy, earlier: list[Points], new: Points) -> str:
    """A sentence on why a `new` round may not start after the `earlier` groups, or "" if it may.

    The test runs count at the mean time of the training runs, since they may not be made yet.
    """
    study = frozen.study
    hours = study.sequential and study.sequential.until and study.sequential.until.hours
    if not hours:
        return ""
    times = RunTimes(frozen, earlier)
    test_levels = np.full(study.design.test_runs, study.last_level)
    all_levels = np.concatenate([*(points.level for points in earlier), test_levels, new.level])
    total = times.estimate(all_levels)
    if total is None:
        raise EmulatorError(
            "sequential.until.hours: no stored run has a time by which to estimate the next"
            " round's. Add a run to `design.runs`, at each fidelity if there are several."
        )
    if total.seconds <= 3600 * hours:
        return ""
    return (
        f"The next round would bring the simulator's time to about {duration(total.seconds)},"
        f" and `until.hours` allows {duration(3600 * hours)}, so the rounds stop."
    )
