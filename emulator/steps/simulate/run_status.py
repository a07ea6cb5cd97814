"""What the store has of the runs that a study needs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from emulator.checks.errors import counted
from emulator.simulate.lookup import StoredResults, look_up
from emulator.steps.simulate.points import Points, is_chosen, points_of
from emulator.steps.simulate.times import RunTimes
from emulator.steps.snapshot import FrozenStudy


@dataclass(frozen=True, eq=False)
class RunStatus:
    """One group's runs, and what the store has for them."""

    group: str
    points: Points
    found: StoredResults


def run_statuses_of(frozen: FrozenStudy) -> tuple[list[RunStatus], int]:
    """Each group whose points are known, and the number of runs in rounds yet to be chosen."""
    run_statuses = []
    unchosen = 0
    for groups in frozen.groups.values():
        earlier: list[Points] = []
        for group in groups:
            if is_chosen(frozen, group):
                points = points_of(frozen, group, earlier, keep=False)
                earlier.append(points)
                found = look_up(
                    points.keys, frozen.simulator, frozen.simulator_store, frozen.attempt
                )
                run_statuses.append(RunStatus(group, points, found))
            elif frozen.study.sequential:
                unchosen += frozen.study.sequential.runs * frozen.study.design.replicates
    return run_statuses, unchosen


def cost_lines(frozen: FrozenStudy, run_statuses: list[RunStatus], unchosen: int) -> Iterator[str]:
    """Yield a line on the time that the stored runs took and the rest will take, if that is known.

    The `unchosen` runs of later rounds count at the finest level.
    """
    times = RunTimes(frozen, [run_status.points for run_status in run_statuses])
    if times.spent is None or frozen.simulator.builtin:
        return
    line = f"So far {counted(times.spent.runs, 'run')} took {times.spent}."
    levels = [run_status.points.level[run_status.found.due] for run_status in run_statuses]
    levels_left = np.concatenate([*levels, np.full(unchosen, frozen.study.last_level)])
    if len(levels_left):
        if left := times.estimate(levels_left):
            bound = "up to about" if unchosen else "about"
            line += f" The {left.runs:,} left will take {bound} {left}."
        else:
            line += " What is left cannot be estimated until each fidelity has a run."
    yield line
