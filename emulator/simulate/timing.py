"""How long stored runs took."""

from __future__ import annotations

import numpy as np

from emulator.numerics.arrays import Array
from emulator.simulate.settings import SimulatorSettings
from emulator.simulate.store.blocks import read_blocks
from emulator.simulate.store.run_store import SimulatorStore


def seconds_of(keys: Array, settings: SimulatorSettings, simulator_store: SimulatorStore) -> Array:
    """The wall time of each run, by its key in bytes; shape (runs,). It is NaN where not known.

    Runs that were made in one call share its time equally.
    """
    if not settings.in_blocks:
        text_keys = keys.astype(str).tolist()
        records = simulator_store.records(set(text_keys))
        return np.array([records[key].seconds if key in records else np.nan for key in text_keys])
    seconds = np.full(len(keys), np.nan)
    for block in read_blocks(simulator_store):
        if block.seconds is not None:
            seconds[np.isin(keys, block.keys)] = block.seconds / len(block.keys)
    return seconds
