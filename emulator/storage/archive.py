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


def at_place(place: str) -> Any:
    """What `module:name` is within the package. The module is imported only now."""
    module, name = place.split(":")
    return getattr(importlib.import_module(f"emulator.{module}"), name)


class Type(NamedTuple):
    """A class's name in files, where it is now, and its fields in files.

    place: `module:Class`, within the package.
    fields: words, each a field, or `stored=field` for one that has been renamed since. Left out,
        they are the class's own, which suits only files that no other version reads.
    """

    name: str
    place: str
    fields: str | None = None

    @property
    def kind(self) -> Any:
        """The class."""
        return at_place(self.place)

    @property
    def attributes(self) -> dict[str, str]:
        """The class's fields, by their names in files."""
        if self.fields is None:
            return {field.name: field.name for field in dataclasses.fields(self.kind)}
        return {word.split("=")[0]: word.split("=")[-1] for word in self.fields.split()}


def write(path: str | os.PathLike[str], content: Any, types: Iterable[Type], **header: Any) -> None:
    """Write atomically. An array that several parts share is written once."""
    arrays: dict[int, tuple[str, Array]] = {}
    by_place = {f"emulator.{entry.place}": entry for entry in types}

    def tree(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return {"array": arrays.setdefault(id(value), (f"array{len(arrays)}", value))[0]}
        if dataclasses.is_dataclass(value):
            entry = by_place[f"{type(value).__module__}:{type(value).__name__}"]
            fields = {key: tree(getattr(value, name)) for key, name in entry.attributes.items()}
            return {"type": entry.name, "fields": fields}
        if isinstance(value, Mapping):
            return {"map": {key: tree(item) for key, item in value.items()}}
        if isinstance(value, tuple | list):
            return [tree(item) for item in value]
        if isinstance(value, float) and not np.isfinite(value):
            return {"float": str(value)}
        return value.item() if isinstance(value, np.generic) else value

    text = np.frombuffer(json.dumps(header | {"content": tree(content)}).encode(), dtype=np.uint8)
    with atomic(path) as file:
        np.savez(file, allow_pickle=False, header=text, **dict(arrays.values()))


def header_of(archive: Any) -> dict[str, Any]:
    """The JSON of an open archive."""
    return json.loads(archive["header"].tobytes())


def build(
    archive: Any, types: Iterable[Type], finish: Callable[[Any], Any] = lambda made: made
) -> Any:
    """The content of an open archive, with lists as tuples. `finish` may replace each object."""
    arrays = dict(archive)
    by_name = {entry.name: entry for entry in types}

    def value(node: Any) -> Any:
        match node:
            case list():
                return tuple(map(value, node))
            case {"array": name}:
                return arrays[name]
            case {"float": text}:
                return float(text)
            case {"map": items}:
                return {key: value(item) for key, item in items.items()}
            case {"type": tag, "fields": saved}:
                kind = by_name[tag].kind
                names = by_name[tag].attributes
                return finish(kind(**{names[key]: value(item) for key, item in saved.items()}))
        return node

    return value(header_of(archive)["content"])
