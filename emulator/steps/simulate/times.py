"""What a study's runs have cost, and what further ones would."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from emulator.numerics.arrays import Array
from emulator.simulate.cost import Cost
from emulator.simulate.timing import seconds_of
from emulator.steps.simulate.points import Points, planned
from emulator.steps.snapshot import FrozenStudy
from emulator.tables.writing import write_table


class RunTimes:
    """The durations of some groups' stored runs, from which those of other runs are estimated."""

    def __init__(self, frozen: FrozenStudy, groups: Sequence[Points]) -> None:
        keys = np.concatenate([np.empty(0, "S24"), *(points.keys for points in groups)])
        levels = np.concatenate([np.empty(0, int), *(points.level for points in groups)])
        seconds = seconds_of(keys, frozen.simulator, frozen.simulator_store)
        is_known = np.isfinite(seconds)
        self._frozen = frozen
        self._seconds = seconds[is_known]
        self._levels = levels[is_known]

    @classmethod
    def of_study(cls, frozen: FrozenStudy) -> RunTimes:
        """The times of all the training and test runs, once they have been planned."""
        names = [group for groups in frozen.groups.values() for group in groups]
        return cls(frozen, [planned(frozen, group) for group in names])

    @property
    def spent(self) -> Cost | None:
        """What the stored runs cost, or None if none has a time."""
        return self._cost(self._levels, self._seconds) if len(self._seconds) else None

    @property
    def next_point(self) -> Cost | None:
        """The cost of a new point's replicates at the finest level, if a run there has a time."""
        study = self._frozen.study
        return self.estimate(np.full(study.design.replicates, study.last_level))

    def estimate(self, levels: Array) -> Cost | None:
        """The cost of a new run at each of some fidelity levels, by the stored runs' mean there.

        It is None if one of those levels has no run with a time.
        """
        seconds = np.empty(len(levels))
        for level in np.unique(levels):
            alike = self._seconds[self._levels == level]
            if not len(alike):
                return None
            seconds[levels == level] = alike.mean()
        return self._cost(levels, seconds)

    def _cost(self, levels: Array, seconds: Array) -> Cost:
        """The cost of runs at some levels, which take some seconds each."""
        cores = np.array([self._frozen.cores_at(k) for k in range(len(self._frozen.levels))])
        return Cost(len(levels), float(seconds.sum()), float(seconds @ cores[levels]))


def list_times(frozen: FrozenStudy) -> None:
    """Write runs/times.csv: how long each of the training and test runs took."""

    def rows() -> Iterator[tuple[str, int, float]]:
        for name, groups in frozen.groups.items():
            for points in (planned(frozen, group) for group in groups):
                seconds = seconds_of(points.keys, frozen.simulator, frozen.simulator_store)
                for run_id, time in zip(points.run_id.tolist(), seconds.tolist(), strict=True):
                    yield name, run_id, time

    write_table(Path(frozen.results) / "runs/times.csv", ["group", "run_id", "seconds"], rows())
