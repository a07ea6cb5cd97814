"""What the store has of the runs that a study needs."""

from __future__ import annotations

from dataclasses import dataclass

from emulator.simulate.lookup import StoredResults, look_up
from emulator.steps.simulate.points import Points, is_chosen, points_of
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
