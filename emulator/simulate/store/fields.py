"""Fields in the run store: binary files that are named by their content, beside the journals.

A record holds only their names. They are on disk before it is, so no record lacks its field.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from emulator.models.data.field_runs import differing_grid
from emulator.outputs.fields.layout import STORED_TYPES, Field, Layout
from emulator.simulate.store.blocks import stored_arrays
from emulator.simulate.store.records import StoredField
from emulator.simulate.store.run_store import RunStore, SimulatorStore
from emulator.storage import archive
from emulator.storage.files import write_text


def add_field(simulator_store: SimulatorStore, field: Field) -> StoredField:
    """Write a run's field, and its layout if that is new. Returns what its record is to hold."""
    RunStore(simulator_store.root.parent.parent).allow_fields()
    names = {"field": _digest(field.values), "layout": _digest(field.layout)}
    for name, content in zip(names.values(), (field.values, field.layout), strict=True):
        path = simulator_store.field_file(name)
        if not path.exists():
            archive.write(path, content, STORED_TYPES, durable=True)
    has_values = not np.isnan(field.values).all()
    return {**names, "size": field.layout.size_in_words, "has_values": has_values}


def _digest(content: Any) -> str:
    """A hash of arrays and plain values, within any dataclasses, mappings and sequences."""
    hashed = hashlib.blake2b(digest_size=16)

    def described(value: Any) -> Any:
        if dataclasses.is_dataclass(value):
            return vars(value)
        hashed.update(np.ascontiguousarray(value).tobytes())
        return [value.dtype.str, value.shape]

    hashed.update(json.dumps(content, default=described).encode())
    return hashed.hexdigest()


def _load(path: Path) -> Any:
    with stored_arrays(path, "have its runs read or made again") as saved:
        return archive.build(saved, STORED_TYPES)


class FieldLoader:
    """Reads stored fields. A layout that runs share is read once."""

    def __init__(self, simulator_store: SimulatorStore) -> None:
        self._store = simulator_store
        self._last: tuple[str, Layout] | None = None

    def layout(self, name: str) -> Layout:
        """The stored layout of this name."""
        if self._last is None or self._last[0] != name:
            self._last = name, _load(self._store.field_file(name))
        return self._last[1]

    def __call__(self, stored: StoredField) -> Field:
        """The field that a record holds."""
        return Field(self.layout(stored["layout"]), _load(self._store.field_file(stored["field"])))


def check_same_grid(
    simulator_store: SimulatorStore, name: str, key: str, run_id: int, stored: StoredField
) -> None:
    """Raise if a run's field is on another grid than the first that was read, to spare more runs.

    `key` is a digest of how the output `name` is read.
    """
    note = simulator_store.root / "claims" / f"grid-{key}.json"
    try:
        first_run, first_layout = json.loads(note.read_bytes())
    except (OSError, ValueError):
        write_text(note, json.dumps([run_id, stored["layout"]]))
        return
    if first_layout == stored["layout"] or not simulator_store.field_file(first_layout).exists():
        return
    load = FieldLoader(simulator_store).layout
    if difference := load(stored["layout"]).difference_from(load(first_layout)):
        # The first run may be the odd one, and may yet be dropped from the study.
        note.unlink(missing_ok=True)
        raise differing_grid(name, run_id, first_run, difference)
