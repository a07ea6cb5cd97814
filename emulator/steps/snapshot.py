"""A study as its jobs see it: a copy made at the start, so that later edits change nothing.

It is plain JSON, which a simulation job or a cluster node reads without the numerical stack.
"""

from __future__ import annotations

import json
import os
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulator.simulate.settings import SimulatorSettings
from emulator.simulate.store.records import digest
from emulator.simulate.store.run_store import RunStore, SimulatorStore
from emulator.storage.files import write_text

if TYPE_CHECKING:
    from emulator.study.types import Study

# The group of runs that confirm an analysis's answer, and the intermediate files of its points and
# of that answer. Users' copies of the rule files name all three.
CONFIRMATION_GROUP = "optimum"
POINTS_TO_CONFIRM = "to-confirm.npz"
UNCONFIRMED = "optimum.npz"


@dataclass(frozen=True)
class FrozenStudy:
    """A validated study as plain data, with all that its rules and jobs need to know.

    Users' copies of the rule files read its attributes and methods, so their names must stay.

    Attributes
    ----------
    folder, results
        The study's folder and its results folder, as paths from Snakemake's working directory.
    config
        The study's keys, less those at their defaults. `study` gives them typed.
    settings
        The fields of its `SimulatorSettings`, or None without a simulator.
    attempt
        How many times a retry of this simulator's failed runs has been asked for.
    stamps
        By step, a digest of all that it depends on besides other steps' files.
    groups
        By set of runs ("train", and any "test"), its groups in order. A group's runs are planned
        together: the initial design "train", the rounds "round1", "round2"..., or "test".
    models
        The models' names.
    analyses
        By an analysis's key, the models that it chooses from.
    analysis_rows
        By an analysis's key, what its rules need of its row in `analysis.table.ANALYSES`.
    jobs
        By kind ("fit", and any "simulate"), its jobs' `threads` and `resources`, and whether they
        stay `local`. "simulate" also has these for each fidelity, as `levels`.
    """

    folder: str
    results: str
    config: dict[str, Any]
    settings: dict[str, Any] | None
    attempt: int
    stamps: dict[str, str]
    groups: dict[str, list[str]]
    models: list[str]
    analyses: dict[str, list[str]]
    analysis_rows: dict[str, dict[str, Any]]
    jobs: dict[str, dict[str, Any]]

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> FrozenStudy:
        """Read a copy that `write` made."""
        return cls(**json.loads(Path(path).read_bytes()))

    def write(self) -> None:
        """Write this copy as JSON to its own `path`."""
        write_text(self.path, json.dumps(asdict(self)))

    @cached_property
    def path(self) -> Path:
        """Where it is written. Each version of the study has its own file."""
        return self.work / "frozen" / f"{digest(json.dumps(asdict(self)))}.json"

    @cached_property
    def study(self) -> Study:
        """The typed study."""
        from emulator.study.types import Study

        return Study.model_validate(self.config)

    @cached_property
    def simulator(self) -> SimulatorSettings:
        """The simulator, in a study that has one."""
        assert self.settings is not None
        return SimulatorSettings(**self.settings)

    @property
    def chooses_grids(self) -> bool:
        """Whether the first design's runs decide where some curves are resampled."""
        rules = self.simulator.read.values()
        return any("against" in rule and "at" not in rule for rule in rules)

    @property
    def store(self) -> RunStore:
        """The store of runs."""
        return RunStore(Path(self.results) / "store")

    @property
    def simulator_store(self) -> SimulatorStore:
        """This simulator's part of the store."""
        return self.store.simulator_store(self.simulator.fingerprint)

    @property
    def work(self) -> Path:
        """The folder of files that only pass between steps, and may be deleted."""
        return Path(self.results) / ".work"

    @property
    def levels(self) -> list[dict[str, Any]]:
        """The threads and resources of each fidelity level's simulation jobs, cheapest first."""
        return self.jobs["simulate"].get("levels") or [self.jobs["simulate"]]

    def job_of(self, batch: int | str) -> dict[str, Any]:
        """A batch's entry in `levels`. Its number, modulo the number of levels, is its level."""
        return self.levels[int(batch) % len(self.levels)]

    def cores_at(self, level: int) -> int:
        """The cores of a run at a fidelity level: its threads, or those of its MPI tasks."""
        job = self.levels[level]
        resources = job["resources"]
        tasks = int(resources.get("tasks_per_node", 1)) * int(resources.get("nodes", 1))
        tasks = int(resources.get("tasks", tasks))
        threads = int(resources.get("cpus_per_task", job["threads"]))
        return max(job["threads"], tasks * threads)

    def first_result(self, analysis: str) -> str:
        """The intermediate file that holds an analysis's result, before any confirmation."""
        return UNCONFIRMED if self.analysis_rows[analysis]["confirmation"] else f"{analysis}.npz"

    def stamp(self, step: str) -> str:
        """The path of a step's stamp: an input file that is named after its settings' digest."""
        return str(self.work / "stamps" / self.stamps[step])

    @property
    def stamps_in_use(self) -> Path:
        """The file that lists the stamps that the last workflow ran with."""
        return self.work / "stamps" / "last"

    def plan_afresh(self) -> None:
        """Make the next workflow look again at which runs are due."""
        self.stamps_in_use.unlink(missing_ok=True)

    def plan(self, group: str) -> str:
        """The name of a group's plan, which changes with its settings."""
        return f"{group}-{self.stamps[group]}"

    def plan_folder(self, group: str) -> Path:
        """The folder of a group's points and batches."""
        return self.work / "plans" / self.plan(group)

    def groups_before(self, group: str) -> list[str]:
        """The training groups before a group, from whose runs a round's points are chosen."""
        train = self.groups["train"]
        return train[: train.index(group)] if group in train else []
