"""Trees of dataclasses as a NumPy archive: plain arrays, and JSON that says what they are.

Reading builds only the classes that the caller lists, so it runs no code from the file.
"""

from __future__ import annotations

import dataclasses
import importlib
import json
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from emulator.numerics.arrays import Array
from emulator.storage.files import atomic


def import_object(place: str) -> Any:
    """Import and return the object at `place`, which is `module:name` within the package."""
    module, name = place.split(":")
    return getattr(importlib.import_module(f"emulator.{module}"), name)


class StoredType(NamedTuple):
    """How one dataclass is stored in an archive, so that the class can move or be renamed.

    Attributes
    ----------
    name
        The class's name in files.
    place
        Where the class is now: `module:Class`, within the package.
    fields
        The stored fields, separated by spaces. One that has since been renamed is `stored=field`.
        If None, they are the class's own, which suits only files that no other version reads.
    """

    name: str
    place: str
    fields: str | None = None

    @property
    def kind(self) -> Any:
        """The class itself, imported from `place`."""
        return import_object(self.place)

    @property
    def attributes(self) -> dict[str, str]:
        """A map from each field's name in files to the class's attribute that holds it."""
        if self.fields is None:
            return {field.name: field.name for field in dataclasses.fields(self.kind)}
        return {word.split("=")[0]: word.split("=")[-1] for word in self.fields.split()}


def write(
    path: str | os.PathLike[str],
    content: Any,
    types: Iterable[StoredType],
    *,
    durable: bool = False,
    **header: Any,
) -> None:
    """Save a tree of dataclasses, mappings, sequences, arrays and scalars atomically, as .npz.

    `types` must list every dataclass in `content`. The keywords in `header` are stored in the JSON
    beside the tree. An array that several parts share is written once. With `durable`, the file
    is synced to disk.
    """
    arrays: dict[int, tuple[str, Array]] = {}
    by_place = {f"emulator.{entry.place}": entry for entry in types}

    def encode(value: Any) -> Any:
        """A value as JSON data, with its arrays moved to `arrays` and referred to by name."""
        if isinstance(value, np.ndarray):
            name, _ = arrays.setdefault(id(value), (f"array{len(arrays)}", value))
            return {"array": name}
        if dataclasses.is_dataclass(value):
            entry = by_place[f"{type(value).__module__}:{type(value).__name__}"]
            fields = {key: encode(getattr(value, name)) for key, name in entry.attributes.items()}
            return {"type": entry.name, "fields": fields}
        if isinstance(value, Mapping):
            return {"map": {key: encode(item) for key, item in value.items()}}
        if isinstance(value, tuple | list):
            return [encode(item) for item in value]
        if isinstance(value, float) and not np.isfinite(value):
            # JSON has no NaN or infinity.
            return {"float": str(value)}
        return value.item() if isinstance(value, np.generic) else value

    text = json.dumps(header | {"content": encode(content)})
    header_bytes = np.frombuffer(text.encode(), dtype=np.uint8)
    with atomic(path, durable=durable) as file:
        np.savez(file, allow_pickle=False, header=header_bytes, **dict(arrays.values()))


def header_of(archive: Any) -> dict[str, Any]:
    """The parsed JSON of an archive that `np.load` opened: its header's keys, and "content"."""
    return json.loads(archive["header"].tobytes())


def build(
    archive: Any,
    types: Iterable[StoredType],
    finish: Callable[[Any], Any] = lambda instance: instance,
    arrays: Mapping[str, Array] | None = None,
) -> Any:
    """Rebuild the content that `write` saved, from an archive that `np.load` opened.

    Only the dataclasses in `types` are built. Each instance is passed to `finish`, whose result
    takes its place. Lists come back as tuples. `arrays` are the archive's, if the caller has them.
    """
    by_key = dict(archive) if arrays is None else arrays
    by_name = {entry.name: entry for entry in types}

    def decode(node: Any) -> Any:
        """The value that a node of the JSON tree stands for."""
        match node:
            case list():
                return tuple(map(decode, node))
            case {"array": name}:
                return by_key[name]
            case {"float": text}:
                return float(text)
            case {"map": items}:
                return {key: decode(item) for key, item in items.items()}
            case {"type": type_name, "fields": stored}:
                kind = by_name[type_name].kind
                attributes = by_name[type_name].attributes
                fields = {attributes[key]: decode(item) for key, item in stored.items()}
                return finish(kind(**fields))
        return node

    return decode(header_of(archive)["content"])
