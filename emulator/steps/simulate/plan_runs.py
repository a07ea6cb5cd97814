"""Planning which runs are due, and dividing them among jobs."""

from __future__ import annotations

import json
import math
from pathlib import Path

import numpy as np

from emulator.checks.errors import counted, listed
from emulator.models.data.runs import Source
from emulator.numerics.arrays import Array
from emulator.numerics.seeds import stream_seed
from emulator.simulate.batch import PROBE_RUNS
from emulator.simulate.lookup import StoredResults, count_stored, look_up
from emulator.simulate.program.rereading import FOLDER_DELETED
from emulator.simulate.store.records import Run, run_seed
from emulator.steps import intermediate
from emulator.steps.simulate.points import (
    Points,
    design_file,
    is_chosen,
    keep_round,
    planned,
    points_of,
)
from emulator.steps.simulate.stored import given_at
from emulator.steps.snapshot import FrozenStudy
from emulator.storage.files import atomic, write_text

MOST_JOBS = 100
BLOCK_JOB_RUNS = 500_000


def plan_runs(frozen: FrozenStudy, group: str) -> None:
    """Choose a group's points, and write a file for each batch of the runs that are due."""
    settings = frozen.simulator
    simulator_store = frozen.simulator_store
    folder = frozen.plan_folder(group)
    earlier = [planned(frozen, before) for before in frozen.groups_before(group)]
    if not is_chosen(frozen, group):
        from emulator.steps.simulate.rounds import choose_round

        keep_round(frozen, group, *choose_round(frozen, earlier))
    points = points_of(frozen, group, earlier, keep=True)
    found = look_up(points.keys, settings, simulator_store, frozen.attempt)
    if found.due.any():
        print(
            f"{group}: {counted(int(found.due.sum()), 'run')} to make, {int((~found.due).sum()):,}"
            " stored."
        )
        if change := why_again(frozen, group, points, found):
            print(change)
    for sentence in [*reuse_in_words(points, found), *without_runs(found)]:
        print(f"{group}: {sentence}")
    simulator_store.write_identity(settings.identity)
    with simulator_store.journal() as journal:
        for record in found.reread:
            journal.add(record)
    # Runs never tried go first, so that a study stopped early does not meet the same failures.
    due = np.flatnonzero(found.due)
    due = due[np.argsort(np.isin(due, list(found.failures)), kind="stable")]
    new = len(due) - sum(found.due[row] for row in found.failures)
    first = due[: PROBE_RUNS * (new >= PROBE_RUNS and not found.worked.any())]
    probes = dict(zip(points.keys[first].astype(str), points.run_id[first].tolist(), strict=True))
    due = np.append(due, np.setdiff1d(found.awaiting_post, due)).astype(int)
    levels = frozen.study.last_level + 1
    for level in range(levels):
        own = due[points.level[due] == level]
        size = batch_size(frozen, len(own), level)
        for number, start in enumerate(range(0, len(own), size)):
            path = folder / f"batch-{number * levels + level}"
            _write_batch(frozen, group, points, own[start : start + size], probes, found, path)
    intermediate.put(folder / "points.npz", points)
    write_text(
        folder / "keys.txt", "" if settings.in_blocks else "\n".join(points.keys.astype(str))
    )


def why_again(frozen: FrozenStudy, group: str, points: Points, found: StoredResults) -> str:
    """Why runs are due although the store has some like them, or nothing."""
    settings = frozen.simulator
    for simulator_store in reversed(frozen.store.simulator_stores()):
        if simulator_store == frozen.simulator_store:
            continue
        old = simulator_store.identity
        new = settings.identity
        if again := count_stored(points.keys[found.due], simulator_store):
            changed = [name for name in old | new if old.get(name) != new.get(name)]
            return (
                f"The simulator has changed ({listed(changed)}), which costs"
                f" {counted(again, 'run')}. The old runs are kept, and undoing the change brings"
                " them back."
            )
    others = [
        p for p in frozen.store.root.glob(f"designs/{group}-*") if p != design_file(frozen, group)
    ]
    if group == "train" and others and found.due.all() and frozen.store.simulator_stores():
        return (
            "The design has changed (an input, a constraint, `seed` or `method`), and uses no"
            " stored"
            " run. "
            "The old runs are kept, and undoing the change brings them back."
        )
    return ""


def reuse_in_words(points: Points, found: StoredResults) -> list[str]:
    """A sentence if a group takes over runs that were made for an earlier version of the study."""
    reused = int(((points.source == Source.REUSED) & ~found.due).sum())
    fact = f"It reuses {counted(reused, 'stored run')}, and will make {int(found.due.sum()):,}."
    return [fact] * bool(reused)


def without_runs(found: StoredResults) -> list[str]:
    """Sentences on what an edit to `read` or `post` does with the stored runs."""
    sentences = []
    if found.awaiting_post:
        sentences.append(
            f"`post` is to run in the folders of {counted(len(found.awaiting_post), 'stored run')}."
            " The simulator is not run again."
        )
    if gone := sum(
        FOLDER_DELETED in "".join(record.gaps.values()) for record in found.records.values()
    ):
        sentences.append(
            f"The folders of {counted(gone, 'run')} were deleted, so the new `read` or `post`"
            " cannot"
            " be applied to them. Undo the edit, or make them again with `--retry-failed`."
        )
    return sentences


def batch_size(frozen: FrozenStudy, due: int, level: int) -> int:
    """How many runs each job gets."""
    simulator = frozen.study.simulator
    assert simulator is not None
    if simulator.runs_per_job or frozen.simulator.in_blocks:
        return simulator.runs_per_job or BLOCK_JOB_RUNS
    return 1 if frozen.job_of(level)["resources"] else max(math.ceil(due / MOST_JOBS), 1)


def runs_at(frozen: FrozenStudy, points: Points, rows: Array) -> list[Run]:
    """Some rows of a group, as the simulator gets them."""
    given = given_at(frozen.study, points.X[rows], points.level[rows])
    noise = stream_seed(frozen.study.seed, "noise")
    columns = given.values()
    labels = (
        points.keys[rows].astype(str).tolist(),
        points.run_id[rows].tolist(),
        points.replicate[rows].tolist(),
    )
    return [
        Run(key, run_id, replicate, run_seed(key, noise), dict(zip(given, values, strict=True)))
        for key, run_id, replicate, *values in zip(*labels, *columns, strict=True)
    ]


def _write_batch(
    frozen: FrozenStudy,
    group: str,
    points: Points,
    rows: Array,
    probes: dict[str, int],
    found: StoredResults,
    path: Path,
) -> None:
    head = {"group": group, "attempt": frozen.attempt}
    if not frozen.simulator.in_blocks:
        runs = [vars(run) for run in runs_at(frozen, points, rows)]
        stored = [vars(found.records[row]) for row in rows.tolist() if row in found.records]
        write_text(path, json.dumps(head | {"probes": probes, "runs": runs, "stored": stored}))
        return
    space = frozen.study.varying_inputs
    noise = stream_seed(frozen.study.seed, "noise")
    keys = points.keys[rows]
    # A column at a time, since a whole block as Python lists would take several times the memory.
    columns = [np.array(v.typed(x)) for v, x in zip(space.values(), points.X[rows].T, strict=True)]
    first = given_at(frozen.study, points.X[rows[:1]], points.level[rows[:1]])
    columns += [np.full(len(rows), first[name][0]) for name in frozen.study.constants]
    seeds = [run_seed(key.decode(), noise) for key in keys.tolist()]
    arrays = head | {
        "names": [*space, *frozen.study.constants],
        "keys": keys,
        "seeds": seeds,
        "run_ids": points.run_id[rows],
    }
    with atomic(path) as file:
        np.savez(file, *columns, **arrays)  # type: ignore[arg-type]
