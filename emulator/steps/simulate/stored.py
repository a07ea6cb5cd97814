"""The runs that the store has of today's simulator, as points of today's inputs."""

from __future__ import annotations

import numpy as np

from emulator.numerics.arrays import Array
from emulator.simulate.store.blocks import read_blocks
from emulator.simulate.store.records import run_keys
from emulator.steps.snapshot import FrozenStudy
from emulator.study.types import Study


def given_at(study: Study, X: Array, level: Array) -> dict[str, list[object]]:
    """`Coded` points as the simulator gets them, constants included."""
    given = study.distribution.typed(X) | {
        name: [x] * len(X) for name, x in study.constants.items()
    }
    f = study.fidelity
    return given | {f.name: [f.levels[k] for k in level]} if f else given


def keys_of(study: Study, X: Array, replicate: Array | int, level: Array | int) -> Array:
    """The store's keys for some runs."""
    keys = np.empty(len(X), dtype="S24")
    replicate = np.broadcast_to(replicate, len(X))
    levels = np.broadcast_to(level, len(X))
    for start in range(0, len(X), 50_000):
        part = slice(start, start + 50_000)
        keys[part] = run_keys(given_at(study, X[part], levels[part]), replicate[part].tolist())
    return keys


def stored_points(
    frozen: FrozenStudy, replicate: int, level: int, known: Array
) -> tuple[Array, Array]:
    """Which `known` keys are stored; and the other stored points that the study could have chosen.

    Those have this replicate's number, so a held-out run never comes back as a training run.
    """
    study = frozen.study
    parts = [
        (block.keys, block.inputs)
        for block in read_blocks(frozen.simulator_store, with_inputs=True)
    ]
    records = [r for r in frozen.simulator_store.records().values() if r.replicate == replicate]
    records.sort(key=lambda record: (record.run_id, record.key))
    columns = {
        k: np.array([r.inputs.get(k, "") for r in records], object) for k in study.varying_inputs
    }
    parts.append((np.array([record.key for record in records], dtype="S24"), columns))
    stored = np.concatenate([keys for keys, _ in parts])
    are_new = np.split(~np.isin(stored, known), np.cumsum([len(keys) for keys, _ in parts]))
    found = [np.empty((0, len(study.varying_inputs)))]
    for (keys, inputs), new in zip(parts, are_new, strict=False):
        if new.any() and inputs.keys() >= study.varying_inputs.keys():
            X = np.column_stack(
                [v.coded(inputs[name][new]) for name, v in study.varying_inputs.items()]
            )
            inside = np.isfinite(X).all(axis=1)
            X = X[inside]
            keys = keys[new][inside]
            # The key differs unless the run had just these inputs, constants and replicate.
            found.append(
                X[(keys_of(study, X, replicate, level) == keys) & study.distribution.allows(X)]
            )
    X = np.vstack(found)
    return np.isin(known, stored), X[np.sort(np.unique(X, axis=0, return_index=True)[1])]
