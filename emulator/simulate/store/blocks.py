"""Runs stored many to a file, for simulators that make many in one call."""

from __future__ import annotations

import contextlib
import json
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.numerics.arrays import Array
from emulator.simulate.store.run_store import SimulatorStore, unique_name
from emulator.storage.files import atomic


@dataclass(frozen=True, eq=False)
class Block:
    """Some runs' keys, their inputs by name, and what they gave: (runs,) or (runs, length)."""

    keys: Array
    inputs: dict[str, Array]
    values: dict[str, Array]
    attempt: int = 0

    def outputs(self, names: Sequence[str]) -> list[Array] | None:
        """The values of these outputs, or None if it lacks one."""
        bare = self.values.get("")
        if bare is None:
            return [self.values[name] for name in names] if set(names) <= set(self.values) else None
        if len(names) == 1:
            return [bare]
        return list(bare.T) if bare.shape[1:] == (len(names),) else None


def add_block(simulator_store: SimulatorStore, block: Block) -> None:
    """Store a block. It is on the disk, whole, when this returns."""
    names = json.dumps(
        {"inputs": list(block.inputs), "values": list(block.values), "attempt": block.attempt}
    )
    arrays = [*block.inputs.values(), *block.values.values()]
    with atomic(simulator_store.root / "blocks" / f"{unique_name()}.npz", durable=True) as file:
        np.savez(file, *arrays, keys=block.keys, names=np.array(names))


@contextlib.contextmanager
def stored_arrays(path: Path, cost: str) -> Iterator[Any]:
    """One of the store's archives, open. `cost` is what deleting a damaged one would lead to."""
    try:
        with path.open("rb") as file, np.load(file) as saved:
            yield saved
    except (ValueError, LookupError, OSError, EOFError, zipfile.BadZipFile):
        raise EmulatorError(f"{path} is damaged. Restore it, or delete it to {cost}.") from None


def read_blocks(simulator_store: SimulatorStore, with_inputs: bool = False) -> Iterator[Block]:
    """Each block's keys and values, and its inputs if they are asked for."""
    for path in sorted(simulator_store.root.glob("blocks/*.npz")):
        with stored_arrays(path, "make its runs again") as saved:
            names = json.loads(str(saved["names"]))
            places = enumerate(names["values"], len(names["inputs"]))
            values = {name: saved[f"arr_{k}"] for k, name in places}
            inputs = {
                name: saved[f"arr_{k}"] for k, name in enumerate(names["inputs"]) if with_inputs
            }
            block = Block(saved["keys"], inputs, values, names["attempt"])
        yield block
