"""Planning which runs are due, and dividing them among jobs."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks.errors import counted, listed
from emulator.models.data.runs import Source
from emulator.numerics.arrays import Array
from emulator.numerics.seeds import stream_seed
from emulator.simulate.batch import PROBE_RUNS, check_value_count
from emulator.simulate.lookup import StoredResults, count_stored, look_up
from emulator.simulate.program.rereading import FOLDER_DELETED
from emulator.simulate.store.records import Run, run_seed
from emulator.steps import intermediate
from emulator.steps.simulate.budget import budget_objection
from emulator.steps.simulate.points import (
    Points,
    design_file,
    is_chosen,
    keep_round,
    planned,
    points_of,
    stop_round,
)
from emulator.steps.simulate.stored import constants_once_different, simulator_inputs
from emulator.steps.snapshot import FrozenStudy
from emulator.storage.files import atomic, write_text

# Unless the study says otherwise, a level's runs are divided among at most this many jobs.
MOST_JOBS = 100
# The default number of runs in a job of a built-in or vectorised simulator.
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
    is_unstarted_round = bool(earlier) and len(points) > 0 and found.due.all()
    if is_unstarted_round and (objection := budget_objection(frozen, earlier, points)):
        stop_round(frozen, group, objection)
        points = points_of(frozen, group, earlier, keep=True)
        found = look_up(points.keys, settings, simulator_store, frozen.attempt)
    check_stored_sizes(frozen, found)
    _print_plan(frozen, group, points, found)
    simulator_store.write_identity(settings.identity)
    with simulator_store.journal() as journal:
        for record in found.reread:
            journal.add(record)
    _write_batches(frozen, group, points, found)
    intermediate.put(folder / "points.npz", points)
    # The progress display follows these keys in the journals.
    followed = () if settings.in_blocks else zip(points.keys.astype(str), points.level, strict=True)
    write_text(folder / "keys.txt", "".join(f"{key} {level}\n" for key, level in followed))


def check_stored_sizes(frozen: FrozenStudy, found: StoredResults) -> None:
    """Refuse to make more runs, if those stored have more values than a model can take."""
    if not found.due.any():
        return
    awaiting_post = set(found.awaiting_post)
    for row, record in found.records.items():
        if row not in awaiting_post:
            check_value_count(record, frozen.simulator)


def _print_plan(frozen: FrozenStudy, group: str, points: Points, found: StoredResults) -> None:
    """Tell the user how many of a group's runs are due, and what becomes of the stored ones."""
    if due := int(found.due.sum()):
        print(f"{group}: {counted(due, 'run')} to make, {len(points) - due:,} stored.")
        if reason := why_again(frozen, group, points, found):
            print(reason)
    for sentence in stored_run_notes(points, found):
        print(f"{group}: {sentence}")


def why_again(frozen: FrozenStudy, group: str, points: Points, found: StoredResults) -> str:
    """Sentences on the edit that has made runs due again, or "" if no edit has.

    The edit is to the simulator, if an older version has these runs, or else to the design.
    """
    for simulator_store in reversed(frozen.store.simulator_stores()):
        if simulator_store == frozen.simulator_store:
            continue
        old = simulator_store.identity
        new = frozen.simulator.identity
        if repeated := count_stored(points.keys[found.due], simulator_store):
            changed = [name for name in old | new if old.get(name) != new.get(name)]
            return (
                f"The simulator has changed ({listed(changed)}), which costs"
                f" {counted(repeated, 'run')}. The old runs are kept, and undoing the change brings"
                " them back."
            )
    if group != "train":
        return ""
    old_designs = set(frozen.store.root.glob("designs/train-*")) - {design_file(frozen, group)}
    if old_designs and found.due.all() and frozen.store.simulator_stores():
        return (
            "The design has changed (an input, a constraint, `seed` or `method`), and uses no"
            " stored run. The old runs are kept, and undoing the change brings them back."
            + _advice_on_fixed_inputs(frozen)
        )
    return ""


def _advice_on_fixed_inputs(frozen: FrozenStudy) -> str:
    """Sentences on using stored runs that had other values of today's constants, or else ""."""
    names = listed(constants_once_different(frozen))
    if not names:
        return ""
    return (
        f" They were made with other values of {names}. If that has no effect, they can still be"
        f" fitted: before this study is run, copy runs/train.csv out of the results, delete"
        f" {names} from the copy, and name it under `data.train`. With `design.runs: 0`, no run is"
        " then made."
    )


def stored_run_notes(points: Points, found: StoredResults) -> Iterator[str]:
    """Yield sentences on stored runs that are reused, or that a new `read` or `post` affects."""
    if reused := int(((points.source == Source.REUSED) & ~found.due).sum()):
        yield f"It reuses {counted(reused, 'stored run')}, and will make {int(found.due.sum()):,}."
    if found.awaiting_post:
        yield (
            f"`post` is to run in the folders of {counted(len(found.awaiting_post), 'stored run')}."
            " The simulator is not run again."
        )
    gap_reasons = ("".join(record.gaps.values()) for record in found.records.values())
    if deleted := sum(FOLDER_DELETED in reasons for reasons in gap_reasons):
        yield (
            f"The folders of {counted(deleted, 'run')} were deleted, so the new `read` or `post`"
            " cannot be applied to them. Undo the edit, or make them again with `--retry-failed`."
        )


def batch_size(frozen: FrozenStudy, due: int, level: int) -> int:
    """How many runs each job gets, when `due` runs are to be made at a fidelity level."""
    simulator = frozen.study.simulator
    assert simulator is not None
    if simulator.runs_per_job:
        return simulator.runs_per_job
    if frozen.simulator.in_blocks:
        return BLOCK_JOB_RUNS
    if frozen.job_of(level)["resources"]:
        return 1
    return max(math.ceil(due / MOST_JOBS), 1)


def runs_at(frozen: FrozenStudy, points: Points, rows: Array) -> list[Run]:
    """Some rows of a group as the simulator gets them, each with its inputs and its own seed."""
    columns = simulator_inputs(frozen.study, points.X[rows], points.level[rows])
    noise_seed = stream_seed(frozen.study.seed, "noise")
    keys = points.keys[rows].astype(str).tolist()
    run_ids = points.run_id[rows].tolist()
    replicates = points.replicate[rows].tolist()
    runs = []
    for k, key in enumerate(keys):
        inputs = {name: column[k] for name, column in columns.items()}
        runs.append(Run(key, run_ids[k], replicates[k], run_seed(key, noise_seed), inputs))
    return runs


def _write_batches(frozen: FrozenStudy, group: str, points: Points, found: StoredResults) -> None:
    """Divide the runs that are due, or await `post`, among batch files of one level each."""
    # Runs never tried go first, so that a study stopped early does not meet the same failures.
    due = np.flatnonzero(found.due)
    has_failed = np.isin(due, list(found.failures))
    untried = due[~has_failed]
    probes = _probes(points, untried, found)
    only_post = np.setdiff1d(found.awaiting_post, due)
    queue = np.concatenate([untried, due[has_failed], only_post]).astype(int)
    level_count = frozen.study.last_level + 1
    for level in range(level_count):
        level_rows = queue[points.level[queue] == level]
        size = batch_size(frozen, len(level_rows), level)
        for number, start in enumerate(range(0, len(level_rows), size)):
            rows = level_rows[start : start + size]
            # `FrozenStudy.job_of` gets the level back from this number.
            path = frozen.plan_folder(group) / f"batch-{number * level_count + level}"
            if frozen.simulator.in_blocks:
                _write_array_batch(frozen, group, points, rows, path)
            else:
                _write_json_batch(frozen, group, points, rows, probes, found, path)


def _probes(points: Points, untried: Array, found: StoredResults) -> dict[str, int]:
    """The ids, by key, of the first untried runs. If all of these fail, the study stops.

    There are none once any run has worked, or if too few runs are untried to judge by.
    """
    if len(untried) < PROBE_RUNS or found.worked.any():
        return {}
    rows = untried[:PROBE_RUNS]
    return dict(zip(points.keys[rows].astype(str), points.run_id[rows].tolist(), strict=True))


def _write_json_batch(
    frozen: FrozenStudy,
    group: str,
    points: Points,
    rows: Array,
    probes: dict[str, int],
    found: StoredResults,
    path: Path,
) -> None:
    """Write a batch for a simulator that makes one run at a time, with their stored records."""
    batch = {
        "group": group,
        "attempt": frozen.attempt,
        "probes": probes,
        "runs": [vars(run) for run in runs_at(frozen, points, rows)],
        "stored": [vars(found.records[row]) for row in rows.tolist() if row in found.records],
    }
    write_text(path, json.dumps(batch))


def _write_array_batch(
    frozen: FrozenStudy, group: str, points: Points, rows: Array, path: Path
) -> None:
    """Write a batch for a built-in or vectorised simulator: an .npz of input columns."""
    study = frozen.study
    noise_seed = stream_seed(study.seed, "noise")
    keys = points.keys[rows]
    # A column at a time, since a whole block as Python lists would take several times the memory.
    columns = [
        np.array(variable.typed(x))
        for variable, x in zip(study.varying_inputs.values(), points.X[rows].T, strict=True)
    ]
    # A batch has one fidelity level, so its first run gives that as well as the true constants.
    first_run = simulator_inputs(study, points.X[rows[:1]], points.level[rows[:1]])
    columns += [np.full(len(rows), first_run[name][0]) for name in study.constants]
    labels: dict[str, Any] = {
        "group": group,
        "attempt": frozen.attempt,
        "names": [*study.varying_inputs, *study.constants],
        "keys": keys,
        "seeds": [run_seed(key.decode(), noise_seed) for key in keys.tolist()],
        "run_ids": points.run_id[rows],
    }
    with atomic(path) as file:
        np.savez(file, *columns, **labels)
