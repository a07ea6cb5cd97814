"""The intermediate files that pass between a study's steps.

Each holds dataclasses of this package, arrays and plain values, in any nesting. They are no stored
format: every release writes them afresh.
"""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from emulator.storage import archive


def put(path: str | os.PathLike[str], content: Any) -> None:
    """Write a step's result, atomically."""
    places = sorted(set(_classes_in(content)))
    archive.write(
        path, content, [archive.StoredType(place, place) for place in places], classes=places
    )


def get(path: str | os.PathLike[str]) -> Any:
    """Read a step's result. Lists come back as tuples."""
    with np.load(path) as saved:
        places = archive.header_of(saved)["classes"]
        return archive.build(saved, [archive.StoredType(place, place) for place in places])


def _classes_in(content: Any) -> Iterator[str]:
    """The place, as `module:Class` within the package, of each dataclass in some content."""
    if dataclasses.is_dataclass(content):
        kind = type(content)
        yield f"{kind.__module__.removeprefix('emulator.')}:{kind.__name__}"
        content = [getattr(content, field.name) for field in dataclasses.fields(content)]
    if isinstance(content, Mapping):
        content = list(content.values())
    if isinstance(content, list | tuple):
        for item in content:
            yield from _classes_in(item)
