"""The intermediate files that pass between a study's steps.

Each holds dataclasses of this package, arrays and plain values, in any nesting. They are no stored
format: every release writes them afresh.
"""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from emulator.storage import archive


def put(path: str | os.PathLike[str], content: Any) -> None:
    """Write a step's result, atomically."""
    classes = sorted(set(_classes_in(content)))
    archive.write(path, content, _stored_types(classes), classes=classes)


def get(path: str | os.PathLike[str]) -> Any:
    """Read a step's result. Lists come back as tuples."""
    with np.load(path) as saved:
        classes = archive.header_of(saved)["classes"]
        return archive.build(saved, _stored_types(classes))


def _stored_types(classes: Iterable[str]) -> list[archive.StoredType]:
    """An archive's table of types, in which each class is saved under its own import path."""
    return [archive.StoredType(import_path, import_path) for import_path in classes]


def _classes_in(content: Any) -> Iterator[str]:
    """The import path, as `module:Class` within the package, of each dataclass in some content."""
    if dataclasses.is_dataclass(content):
        kind = type(content)
        yield f"{kind.__module__.removeprefix('emulator.')}:{kind.__name__}"
        content = [getattr(content, field.name) for field in dataclasses.fields(content)]
    if isinstance(content, Mapping):
        content = list(content.values())
    if isinstance(content, list | tuple):
        for item in content:
            yield from _classes_in(item)
