"""The points of each group of runs. Once chosen, they are kept in the store."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emulator.design import methods
from emulator.design.herding import augment, new_points_needed
from emulator.models.data.runs import Source
from emulator.numerics.arrays import Array
from emulator.numerics.seeds import stream
from emulator.simulate.store.blocks import stored_arrays
from emulator.simulate.store.records import digest
from emulator.steps import intermediate
from emulator.steps.simulate.stored import keys_of, stored_points
from emulator.steps.snapshot import CONFIRMATION_GROUP, POINTS_TO_CONFIRM, FrozenStudy
from emulator.storage.files import atomic, write_text
from emulator.study.tables import own_points
from emulator.study.types import Study

# Test runs and confirming runs have replicate numbers of their own, and so keys of their own. None
# is ever taken for a training run, whose replicates count from zero.
TEST_REPLICATE = -1
CONFIRMATION_REPLICATE = -2


@dataclass(frozen=True, eq=False)
class Points:
    """The runs that one group needs, whether or not they have been made.

    Attributes
    ----------
    X
        (runs, inputs): the `Coded` points, with a row for each replicate.
    run_id
        (runs,): each run's number in the runs table, from 1.
    replicate, keys, source, level
        (runs,): each run's replicate number, key in the store, `Source` and fidelity level.
    sizes
        The sizes through which the design has grown, if that history is known.
    """

    X: Array
    run_id: Array
    replicate: Array
    keys: Array
    source: Array
    sizes: Array
    level: Array

    def __len__(self) -> int:
        return len(self.X)


@dataclass(frozen=True, eq=False)
class _StoredDesign:
    """The arrays of a design's file. Its columns are in the order of the inputs' sorted names.

    Attributes
    ----------
    unit
        (points, inputs): the points in the unit cube, for extending the design. A round has none.
    values
        (points, inputs): the `Coded` points.
    sizes
        The number of points when it was first chosen, and after each extension.
    level
        (points,): each point's fidelity level, in a round of a multi-fidelity study.
    into_tails
        Whether `unit` is in the cube of a distribution that reaches into the inputs' tails.
    """

    unit: Array
    values: Array
    sizes: Array
    level: Array | None = None
    into_tails: bool = False


class _Part(NamedTuple):
    """Some `Coded` points (points, inputs) from one source, and their fidelity levels."""

    X: Array
    source: Source
    level: Array | int


def _sorted_columns(study: Study, X: Array) -> Array:
    """Points in the study's order of inputs, with their columns put in a stored design's order."""
    return X[:, np.argsort(list(study.varying_inputs))]


def _study_columns(study: Study, values: Array) -> Array:
    """A stored design's points, with their columns put in the study's order of inputs."""
    return values[:, np.argsort(np.argsort(list(study.varying_inputs)))]


def design_file(frozen: FrozenStudy, group: str) -> Path:
    """The store's file for a group's points, named by a digest of the settings that decide them.

    The inputs' order and the number of runs do not count. Stored runs are found through this name,
    so what goes into the digest must not change between releases.
    """
    study = frozen.study
    is_round = group.startswith("round")
    identity: list[Any] = [
        {name: variable.identity for name, variable in study.varying_inputs.items()},
        study.seed,
    ]
    if group != "test":
        identity.append(study.design.method)
    if is_round and study.sequential:
        identity += [frozen.simulator.fingerprint, study.sequential.goal, study.sequential.output]
    if is_round and study.question:
        identity.append(study.question)
    if is_round and study.fidelity:
        identity.append(study.fidelity.levels)
    if study.constraints or (is_round and study.constants):
        identity += [sorted(study.constraints), study.constants]
    if correlations := study.distribution.correlations:
        identity.append(sorted([*sorted(pair[:2]), pair[2]] for pair in correlations))
    return frozen.store.root / "designs" / f"{group}-{digest(identity)}.npz"


def _stop_file(frozen: FrozenStudy, group: str) -> Path:
    """The mark that a round has no runs. It holds only for the study that it was made for."""
    return frozen.work / "stops" / frozen.plan(group)


def _read_design(study: Study, path: Path) -> _StoredDesign:
    """The design in a file, or one with no points if there is no such file."""
    if not path.exists():
        no_points = np.empty((0, len(study.varying_inputs)))
        return _StoredDesign(no_points, no_points, np.empty(0, int))
    with stored_arrays(path, "choose its points again") as archive:
        level = archive.get("level")
        tails = bool(archive.get("into_tails", False))
        return _StoredDesign(archive["unit"], archive["values"], archive["sizes"], level, tails)


def _write_design(frozen: FrozenStudy, group: str, design: _StoredDesign) -> None:
    """Write a group's design to the store, durably."""
    names = np.array(sorted(frozen.study.varying_inputs))
    arrays = {name: array for name, array in vars(design).items() if array is not None}
    with atomic(design_file(frozen, group), durable=True) as file:
        np.savez(file, allow_pickle=False, names=names, **arrays)


def stop_round(frozen: FrozenStudy, group: str, warning: str = "") -> None:
    """Mark a round as having no runs. Any points chosen for it stay in the store."""
    write_text(_stop_file(frozen, group), warning)


def stop_warnings(frozen: FrozenStudy) -> list[str]:
    """The warnings with which rounds were stopped before they had done their work."""
    marks = (_stop_file(frozen, group) for group in frozen.groups["train"][1:])
    return [text for mark in marks if mark.exists() and (text := mark.read_text(encoding="utf-8"))]


def keep_round(frozen: FrozenStudy, group: str, X: Array, level: Array) -> None:
    """Store the points and fidelity levels chosen for a round, or the mark that it needs none."""
    if not len(X):
        stop_round(frozen, group)
        return
    values = _sorted_columns(frozen.study, X)
    design = _StoredDesign(
        unit=values[:0],
        values=values,
        sizes=np.array([len(X)]),
        level=level if frozen.study.fidelity else None,
    )
    _write_design(frozen, group, design)


def is_chosen(frozen: FrozenStudy, group: str) -> bool:
    """Whether a group's points can be had without a fit: always, except for a new round."""
    if not group.startswith("round"):
        return True
    return design_file(frozen, group).exists() or _stop_file(frozen, group).exists()


def _extended(
    study: Study, group: str, design: _StoredDesign, reused: Array, count: int
) -> _StoredDesign:
    """A design with up to `count` more points, in the gaps left by its own and the `reused` ones.

    The study's method extends it in the unit cube. Reused points or constraints rule that out, and
    then points are picked from a sample of the region, by kernel herding or at random.
    """
    old_size = len(design.values)
    distribution = study.distribution.restricted_to(sorted(study.varying_inputs))
    distribution = distribution.for_runs(into_tails=design.into_tails)
    seed = stream(study.seed, group)
    method = "lhs" if group == "test" else study.design.method
    if len(reused) or study.constraints:
        rng = np.random.default_rng([*seed.generate_state(4), old_size, len(reused)])
        space_filling = group != "test" and method != "random"
        existing = np.vstack([_sorted_columns(study, reused), design.values])
        new = augment(distribution, existing, count, rng, space_filling)
        unit = np.vstack([design.unit, distribution.to_unit(new)])
    else:
        unit = methods.design(method, old_size + count, design.unit, seed)
        new = distribution.rounded(distribution.from_unit(unit[old_size:]))
    values = np.vstack([design.values, new])
    return replace(design, unit=unit, values=values, sizes=np.append(design.sizes, len(unit)))


def _look_in_store(
    frozen: FrozenStudy, group: str, level: int, design: _StoredDesign, own: Array
) -> tuple[Array, Array]:
    """A mask of the design's points that were run at a level, and other stored points to reuse.

    The user's `own` points and those of the study's rounds are not reused, as they join anyway.
    """
    study = frozen.study
    replicate = TEST_REPLICATE if group == "test" else 0
    pattern = design_file(frozen, "round").name.replace("round", "round*")
    rounds = [
        _study_columns(study, _read_design(study, path).values)
        for path in frozen.store.root.glob(f"designs/{pattern}")
    ]
    known = np.vstack([_study_columns(study, design.values), own, *rounds])
    known_keys = keys_of(study, known, replicate, level)
    is_stored, reused = stored_points(frozen, replicate, level, known_keys)
    return is_stored[: len(design.values)], reused


def _design_level(
    frozen: FrozenStudy, group: str, level: int, design: _StoredDesign
) -> tuple[list[_Part], Array, _StoredDesign]:
    """Choose one fidelity level's points of the training or the test design.

    Every level takes its points from the start of the same design, so the levels are nested.

    Returns
    -------
    parts
        The reused points, those taken from the design, and the user's own.
    sizes
        The sizes through which the design grew to this one. Empty if any points are reused.
    design
        The design that was given, or an extension of it if it had too few points.
    """
    study = frozen.study
    no_points = np.empty((0, len(study.varying_inputs)))
    if group == "test":
        runs = study.design.test_runs
        own = no_points
    else:
        runs = study.runs_by_level[level]
        own = own_points(study, Path(frozen.folder), level)
    if study.design.reuse and runs:
        is_stored, reused = _look_in_store(frozen, group, level, design, own)
    else:
        is_stored = np.zeros(len(design.values), dtype=bool)
        reused = no_points
    is_new = group == "train" and runs and not len(design.values) and not len(reused)
    if is_new and study.asks_about_tails:
        design = replace(design, into_tails=True)
    placing = study.distribution.for_runs(into_tails=design.into_tails)
    needed = new_points_needed(placing, reused, runs)
    if needed > len(design.values):
        design = _extended(study, group, design, reused, needed - len(design.values))
        is_stored = np.append(is_stored, np.zeros(len(design.values) - len(is_stored), bool))
    # Of the design's points, all that have been run are used, and as many more as are needed.
    is_stored = is_stored[:runs]
    is_used = is_stored | (np.cumsum(~is_stored) <= needed - is_stored.sum())
    parts = [
        _Part(reused, Source.REUSED, level),
        _Part(_study_columns(study, design.values[:runs][is_used]), Source.DESIGN, level),
        _Part(own, Source.OWN, level),
    ]
    if len(reused):
        return parts, design.sizes[:0], design
    return parts, np.append(design.sizes[design.sizes < runs], runs), design


def _design_parts(frozen: FrozenStudy, group: str, keep: bool) -> tuple[list[_Part], Array]:
    """The training or the test design's points, cheapest level first, and its `Points.sizes`."""
    study = frozen.study
    stored = _read_design(study, design_file(frozen, group))
    design = stored
    # The finest level is designed first, to be as even as it can be. The cheapest is run first.
    levels = [study.last_level] if group == "test" else range(study.last_level, -1, -1)
    parts: list[_Part] = []
    for level in levels:
        level_parts, sizes, design = _design_level(frozen, group, level, design)
        parts = level_parts + parts
    if keep and design is not stored:
        _write_design(frozen, group, design)
    if study.fidelity:
        sizes = np.empty(0, int)
    return parts, sizes


def _replicate_numbers(study: Study, group: str) -> Array:
    """The replicate numbers of the runs at each of a group's points."""
    if group == "test":
        return np.array([TEST_REPLICATE])
    if group == CONFIRMATION_GROUP:
        return np.array([CONFIRMATION_REPLICATE])
    return np.arange(study.design.replicates)


def points_of(frozen: FrozenStudy, group: str, earlier: list[Points], *, keep: bool) -> Points:
    """A group's runs, numbered on from those of the `earlier` groups and repeating none of them.

    A round must have been chosen already. With `keep`, a new or extended design is stored.
    """
    study = frozen.study
    if group == CONFIRMATION_GROUP:
        X = intermediate.get(frozen.work / POINTS_TO_CONFIRM)
        parts = [_Part(X, Source.DESIGN, study.last_level)]
        sizes = np.empty(0, int)
    elif _stop_file(frozen, group).exists():
        parts = [_Part(np.empty((0, len(study.varying_inputs))), Source.ROUND, study.last_level)]
        sizes = np.empty(0, int)
    elif group.startswith("round"):
        design = _read_design(study, design_file(frozen, group))
        level = study.last_level if design.level is None else design.level
        parts = [_Part(_study_columns(study, design.values), Source.ROUND, level)]
        sizes = design.sizes
    else:
        parts, sizes = _design_parts(frozen, group, keep)
    return _runs_at_parts(study, parts, _replicate_numbers(study, group), sizes, earlier)


def _runs_at_parts(
    study: Study, parts: list[_Part], replicates: Array, sizes: Array, earlier: list[Points]
) -> Points:
    """A run for each replicate of each point, less any that is a repeat of one before it."""

    def for_each_run(by_part: list[Array]) -> Array:
        return np.repeat(np.concatenate(by_part), len(replicates), axis=0)

    X = for_each_run([part.X for part in parts])
    source = for_each_run([np.full(len(part.X), part.source) for part in parts])
    level = for_each_run([np.broadcast_to(part.level, len(part.X)) for part in parts])
    replicate = np.resize(replicates, len(X))
    keys = keys_of(study, X, replicate, level)
    # Where every input is discrete, a design can meet the same point twice.
    rows = np.sort(np.unique(keys, return_index=True)[1])
    if earlier:
        earlier_keys = np.concatenate([points.keys for points in earlier])
        rows = rows[~np.isin(keys[rows], earlier_keys)]
    run_id = sum(map(len, earlier)) + 1 + np.arange(len(rows))
    return Points(X[rows], run_id, replicate[rows], keys[rows], source[rows], sizes, level[rows])


def planned(frozen: FrozenStudy, group: str) -> Points:
    """A group's runs, as `plan_runs` wrote them."""
    return intermediate.get(frozen.plan_folder(group) / "points.npz")
