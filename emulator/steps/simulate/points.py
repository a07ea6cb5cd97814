"""The points of each group of runs. Once chosen, they are kept in the store."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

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


@dataclass(frozen=True, eq=False)
class Points:
    """A row for each run of a group. `sizes` are those that its design has had."""

    X: Array
    run_id: Array
    replicate: Array
    keys: Array
    source: Array
    sizes: Array
    level: Array

    def __len__(self) -> int:
        return len(self.X)


def design_file(frozen: FrozenStudy, group: str) -> Path:
    """The store's file for a group. The inputs' order and the number of runs do not count."""
    study = frozen.study
    identity: list[Any] = [
        {name: v.identity for name, v in study.varying_inputs.items()},
        study.seed,
    ]
    if group != "test":
        identity.append(study.design.method)
    if group.startswith("round") and study.sequential:
        identity += [frozen.simulator.fingerprint, study.sequential.goal, study.sequential.output]
    if group.startswith("round") and study.question:
        identity.append(study.question)
    if group.startswith("round") and study.fidelity:
        identity.append(study.fidelity.levels)
    if study.constraints or (study.constants and group.startswith("round")):
        identity += [sorted(study.constraints), study.constants]
    return frozen.store.root / "designs" / f"{group}-{digest(identity)}.npz"


def _stop_file(frozen: FrozenStudy, group: str) -> Path:
    """The mark that a round was not needed. It holds only for the study that it was made for."""
    return frozen.work / "stops" / frozen.plan(group)


def _read(path: Path, inputs: int) -> dict[str, Array]:
    """A design's file, whose columns are in the order of their names."""
    saved = {
        "unit": np.empty((0, inputs)),
        "values": np.empty((0, inputs)),
        "sizes": np.empty(0, int),
    }
    if path.exists():
        with stored_arrays(path, "choose its points again") as archive:
            return {name: archive[name] for name in (*saved, *{"level"} & set(archive))}
    return saved


def _keep(frozen: FrozenStudy, group: str, saved: dict[str, Array]) -> None:
    with atomic(design_file(frozen, group), durable=True) as file:
        np.savez(
            file, allow_pickle=False, names=np.array(sorted(frozen.study.varying_inputs)), **saved
        )


def keep_round(frozen: FrozenStudy, group: str, X: Array, level: Array) -> None:
    """Store the points chosen for a round, or the mark that it needs none."""
    if not len(X):
        write_text(_stop_file(frozen, group), "")
        return
    values = X[:, np.argsort(list(frozen.study.varying_inputs))]
    saved = {"unit": values[:0], "values": values, "sizes": np.array([len(X)])}
    _keep(frozen, group, saved | {"level": level} if frozen.study.fidelity else saved)


def is_chosen(frozen: FrozenStudy, group: str) -> bool:
    """Whether a group's points can be had without a fit."""
    paths = design_file(frozen, group), _stop_file(frozen, group)
    return not group.startswith("round") or any(path.exists() for path in paths)


def _grown(
    frozen: FrozenStudy, group: str, saved: dict[str, Array], kept: Array, count: int
) -> dict[str, Array]:
    """A design with `count` more points, which fill the gaps that it and some `kept` ones leave."""
    study = frozen.study
    old = len(saved["values"])
    distribution = study.distribution.restricted_to(sorted(study.varying_inputs))
    seed = stream(study.seed, group)
    method = "lhs" if group == "test" else study.design.method
    if len(kept) or study.constraints:
        rng = np.random.default_rng([*seed.generate_state(4), old, len(kept)])
        even = group != "test" and method != "random"
        new = augment(distribution, np.vstack([kept, saved["values"]]), count, rng, even)
        unit = np.vstack([saved["unit"], distribution.to_unit(new)])
    else:
        unit = methods.design(method, old + count, saved["unit"], seed)
        new = distribution.rounded(distribution.from_unit(unit[old:]))
    sizes = np.append(saved["sizes"], len(unit))
    return {"unit": unit, "values": np.vstack([saved["values"], new]), "sizes": sizes}


def _designed(
    frozen: FrozenStudy, group: str, level: int, saved: dict[str, Array]
) -> tuple[dict[Source, Array], Array, dict[str, Array]]:
    """One level's points of the training or the test design, by source; the sizes that it has had;
    and the design, grown if need be. Every level takes the design's first points, so they nest.
    """
    study = frozen.study
    is_test = group == "test"
    d = len(study.varying_inputs)
    order = np.argsort(list(study.varying_inputs))
    back = np.argsort(order)
    runs = study.design.test_runs if is_test else study.runs_by_level[level]
    own = np.empty((0, d)) if is_test else own_points(study, Path(frozen.folder), level)
    reused = own[:0]
    is_stored = np.zeros(len(saved["values"]), dtype=bool)
    if study.design.reuse and runs:
        name = design_file(frozen, "round").name.replace("round", "round*")
        rounds = [_read(p, d)["values"][:, back] for p in frozen.store.root.glob(f"designs/{name}")]
        known = np.vstack([saved["values"][:, back], own, *rounds])
        found, reused = stored_points(
            frozen, -is_test, level, keys_of(study, known, -is_test, level)
        )
        is_stored = found[: len(is_stored)]
    needed = new_points_needed(study.distribution, reused, runs)
    if needed > len(is_stored):
        saved = _grown(frozen, group, saved, reused[:, order], needed - len(is_stored))
        is_stored = np.append(is_stored, np.zeros(len(saved["values"]) - len(is_stored), bool))
    # Of the design's own points, all that have been run are used, and as many more as are needed.
    made = is_stored[:runs]
    wanted = made | (np.cumsum(~made) <= needed - made.sum())
    X = saved["values"][:runs][wanted][:, back]
    sizes = saved["sizes"]
    sizes = np.append(sizes[sizes < runs], runs) if not len(reused) else sizes[:0]
    return {Source.REUSED: reused, Source.DESIGN: X, Source.OWN: own}, sizes, saved


def points_of(frozen: FrozenStudy, group: str, earlier: list[Points], *, keep: bool) -> Points:
    """A group's runs, numbered on from earlier groups'. `keep` stores a design that is new."""
    study, last, sizes = frozen.study, frozen.study.last_level, np.empty(0, int)
    saved = (
        {}
        if group == CONFIRMATION_GROUP
        else _read(design_file(frozen, group), len(study.varying_inputs))
    )
    # Some points, their source and their levels.
    parts: list[tuple[Array, Source, Array | int]] = []
    if group == CONFIRMATION_GROUP:
        parts.append((intermediate.get(frozen.work / POINTS_TO_CONFIRM), Source.DESIGN, last))
    elif group.startswith("round"):
        back = np.argsort(np.argsort(list(study.varying_inputs)))
        sizes = saved["sizes"]
        parts.append((saved["values"][:, back], Source.ROUND, saved.get("level", last)))
    else:
        before = saved
        # The last level is designed first, to be as even as it can be. The cheapest is run first.
        for level in [last] if group == "test" else range(last, -1, -1):
            by_source, own, saved = _designed(frozen, group, level, saved)
            parts[:0] = [(X, source, level) for source, X in by_source.items()]
            sizes = sizes if study.fidelity else own
        if keep and saved is not before:
            _keep(frozen, group, saved)
    # Test runs and those of the best design have replicate numbers of their own, so none is ever
    # a training run.
    replicates = np.array(
        {"test": [-1], CONFIRMATION_GROUP: [-2]}.get(group, range(study.design.replicates))
    )
    columns = [(X, np.full(len(X), k), np.broadcast_to(at, len(X))) for X, k, at in parts]
    X, source, levels = (
        np.repeat(np.concatenate(part), len(replicates), axis=0)
        for part in zip(*columns, strict=True)
    )
    replicate = np.resize(replicates, len(X))
    keys = keys_of(study, X, replicate, levels)
    # Where every input is discrete, a design can meet the same point twice.
    rows = np.sort(np.unique(keys, return_index=True)[1])
    rows = rows[~np.isin(keys[rows], np.concatenate([keys[:0], *(p.keys for p in earlier)]))]
    ids = sum(map(len, earlier)) + 1 + np.arange(len(rows))
    return Points(X[rows], ids, replicate[rows], keys[rows], source[rows], sizes, levels[rows])


def planned(frozen: FrozenStudy, group: str) -> Points:
    """The points that `plan_runs` wrote."""
    return intermediate.get(frozen.plan_folder(group) / "points.npz")
