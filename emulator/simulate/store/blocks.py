"""Blocks: runs stored many to an `.npz` file, for built-in and vectorised simulators."""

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
    """The runs made by one call of a vectorised simulator.

    Attributes
    ----------
    keys
        The runs' keys as bytes; shape (runs,).
    inputs
        By input name, its values; shape (runs,).
    values
        By output name, its values; shape (runs,) or (runs, length). An unnamed result is under "".
    attempt
        The store's attempt number when the runs were made. A later attempt replaces an earlier.
    seconds
        The wall time of the call. Older stores lack it.
    """

    keys: Array
    inputs: dict[str, Array]
    values: dict[str, Array]
    attempt: int = 0
    seconds: float | None = None

    def outputs(self, names: Sequence[str]) -> list[Array] | None:
        """The array of values for each named output, or None if the block lacks one of them.

        An unnamed result is the only output, or else must have a column for each.
        """
        unnamed = self.values.get("")
        if unnamed is None:
            if not set(names) <= set(self.values):
                return None
            return [self.values[name] for name in names]
        if len(names) == 1:
            return [unnamed]
        return list(unnamed.T) if unnamed.shape[1:] == (len(names),) else None


def add_block(simulator_store: SimulatorStore, block: Block) -> None:
    """Write a block to a new file in the store, atomically, and flush it to disk."""
    names = json.dumps(
        {
            "inputs": list(block.inputs),
            "values": list(block.values),
            "attempt": block.attempt,
            "seconds": block.seconds,
        }
    )
    arrays = [*block.inputs.values(), *block.values.values()]
    with atomic(simulator_store.root / "blocks" / f"{unique_name()}.npz", durable=True) as file:
        np.savez(file, *arrays, keys=block.keys, names=np.array(names))


@contextlib.contextmanager
def stored_arrays(path: Path, cost: str) -> Iterator[Any]:
    """Open one of the store's `.npz` archives, and report any failure to read it as damage.

    `cost` ends the error's sentence "Restore it, or delete it to ...".
    """
    try:
        with path.open("rb") as file, np.load(file) as saved:
            yield saved
    except (ValueError, LookupError, OSError, EOFError, zipfile.BadZipFile):
        raise EmulatorError(f"{path} is damaged. Restore it, or delete it to {cost}.") from None


def read_blocks(simulator_store: SimulatorStore, with_inputs: bool = False) -> Iterator[Block]:
    """Yield a simulator's stored blocks, in any order. `inputs` is empty unless `with_inputs`."""
    for path in sorted(simulator_store.root.glob("blocks/*.npz")):
        with stored_arrays(path, "make its runs again") as archive:
            # NumPy names the arrays by position: first the inputs, and then the values.
            names = json.loads(str(archive["names"]))
            positions = enumerate(names["values"], len(names["inputs"]))
            values = {name: archive[f"arr_{k}"] for k, name in positions}
            inputs = {}
            if with_inputs:
                inputs = {name: archive[f"arr_{k}"] for k, name in enumerate(names["inputs"])}
            block = Block(archive["keys"], inputs, values, names["attempt"], names.get("seconds"))
        yield block
