"""From a study's points to the run store's keys, and from stored runs back to points."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from emulator.numerics.arrays import Array
from emulator.simulate.store.blocks import read_blocks
from emulator.simulate.store.records import run_keys
from emulator.steps.snapshot import FrozenStudy
from emulator.study.types import Study

# Keys are made for this many runs at a time, to bound the memory of their inputs as Python lists.
_CHUNK_RUNS = 50_000


def simulator_inputs(study: Study, X: Array, level: Array) -> dict[str, list[object]]:
    """By name, each input's values as the simulator gets them, with constants and the fidelity.

    X holds `Coded` points (runs, inputs), and `level` each run's index among the fidelity levels.
    """
    columns = study.distribution.typed(X)
    columns |= {name: [value] * len(X) for name, value in study.constants.items()}
    if study.fidelity:
        columns[study.fidelity.name] = [study.fidelity.levels[k] for k in level]
    return columns


def keys_of(study: Study, X: Array, replicate: Array | int, level: Array | int) -> Array:
    """The store's keys (runs,), as bytes, for runs at `Coded` points, replicates and levels."""
    keys = np.empty(len(X), dtype="S24")
    replicates = np.broadcast_to(replicate, len(X))
    levels = np.broadcast_to(level, len(X))
    for start in range(0, len(X), _CHUNK_RUNS):
        rows = slice(start, start + _CHUNK_RUNS)
        inputs = simulator_inputs(study, X[rows], levels[rows])
        keys[rows] = run_keys(inputs, replicates[rows].tolist())
    return keys


def stored_points(
    frozen: FrozenStudy, replicate: int, level: int, known: Array
) -> tuple[Array, Array]:
    """Find which `known` keys are stored, and which other stored runs the study could reuse.

    Returns
    -------
    is_stored
        True for each of the `known` keys that the store has; shape (keys,).
    reusable
        The other stored points (points, inputs) in the study's region, at this fidelity level and
        with this replicate number. So a held-out run never comes back as a training run.
    """
    study = frozen.study
    parts = _stored_inputs(frozen, replicate)
    stored = np.concatenate([keys for keys, _ in parts])
    ends = np.cumsum([len(keys) for keys, _ in parts])
    masks = np.split(~np.isin(stored, known), ends[:-1])
    reusable = [np.empty((0, len(study.varying_inputs)))]
    for (keys, inputs), is_other in zip(parts, masks, strict=True):
        if is_other.any() and inputs.keys() >= study.varying_inputs.keys():
            others = {name: inputs[name][is_other] for name in study.varying_inputs}
            reusable.append(_points_in_study(study, keys[is_other], others, replicate, level))
    X = np.vstack(reusable)
    first_seen = np.sort(np.unique(X, axis=0, return_index=True)[1])
    return np.isin(known, stored), X[first_seen]


def constants_once_different(frozen: FrozenStudy) -> list[str]:
    """The study's constants at which some of its simulator's stored runs have another value."""
    study = frozen.study
    simulator_store = frozen.simulator_store
    constants = {
        name: value for name, value in study.constants.items() if not study.inputs[name].fidelities
    }
    different = set()
    for record in simulator_store.records().values():
        different |= {name for name, x in constants.items() if record.inputs.get(name, x) != x}
    for block in read_blocks(simulator_store, with_inputs=True):
        for name in constants.keys() & block.inputs.keys():
            if np.any(block.inputs[name] != constants[name]):
                different.add(name)
    return [name for name in constants if name in different]


def _stored_inputs(frozen: FrozenStudy, replicate: int) -> list[tuple[Array, dict[str, Array]]]:
    """The keys and input columns of each stored block, and then of one replicate's records."""
    simulator_store = frozen.simulator_store
    parts = [(block.keys, block.inputs) for block in read_blocks(simulator_store, with_inputs=True)]
    records = [
        record for record in simulator_store.records().values() if record.replicate == replicate
    ]
    records.sort(key=lambda record: (record.run_id, record.key))
    keys = np.array([record.key for record in records], dtype="S24")
    columns = {
        name: np.array([record.inputs.get(name, "") for record in records], object)
        for name in frozen.study.varying_inputs
    }
    return [*parts, (keys, columns)]


def _points_in_study(
    study: Study, keys: Array, inputs: Mapping[str, Array], replicate: int, level: int
) -> Array:
    """The `Coded` points of those stored runs that the study, as it now is, could have made."""
    X = np.column_stack(
        [variable.coded(inputs[name]) for name, variable in study.varying_inputs.items()]
    )
    in_range = np.isfinite(X).all(axis=1)
    X = X[in_range]
    # The key differs unless the run had just these inputs, constants, level and replicate.
    is_same_run = keys_of(study, X, replicate, level) == keys[in_range]
    return X[is_same_run & study.distribution.allows(X)]
