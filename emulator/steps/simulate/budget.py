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
        f"The rounds stopped after {len(earlier) - 1} of {len(frozen.groups['train']) - 1}. The"
        f" next would pass `until.hours` by about {duration(total.seconds - 3600 * hours)} of"
        " simulator time. Raise it to go on."
    )
