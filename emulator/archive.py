"""Trees of dataclasses as a NumPy archive: plain arrays, and JSON that says what they are.

Reading builds only the classes that the caller lists, so it runs no code from the file.
"""

from __future__ import annotations

import dataclasses
import importlib
import json
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from emulator.arrays import Array
from emulator.files import atomic

Types = dict[str, str]


def types_in(modules: Mapping[str, str]) -> Types:
    """Each class's module, from each module's classes. A class's name is its tag."""
    return {tag: f"emulator.{module}" for module, tags in modules.items() for tag in tags.split()}


def _saved_fields(kind: Any) -> list[str]:
    return [f.name for f in dataclasses.fields(kind) if f.metadata.get("saved", True)]


def write(path: str | os.PathLike[str], content: Any, types: Types, **header: Any) -> None:
    """Write atomically. An array that several parts share is written once."""
    arrays: dict[int, tuple[str, Array]] = {}

    def tree(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return {"array": arrays.setdefault(id(value), (f"array{len(arrays)}", value))[0]}
        if dataclasses.is_dataclass(value):
            assert types[type(value).__name__] == type(value).__module__
            fields = {name: tree(getattr(value, name)) for name in _saved_fields(value)}
            return {"type": type(value).__name__, "fields": fields}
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


def build(archive: Any, types: Types, finish: Callable[[Any], Any] = lambda made: made) -> Any:
    """The content of an open archive, with lists as tuples. `finish` may replace each object."""
    arrays = dict(archive)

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
                kind = getattr(importlib.import_module(types[tag]), tag)
                return finish(
                    kind(**{n: value(saved[n]) for n in _saved_fields(kind) if n in saved})
                )
        return node

    return value(header_of(archive)["content"])
