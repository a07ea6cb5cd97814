"""A hash of objects in memory by their content, to tell whether work on them must be repeated."""

from __future__ import annotations

import dataclasses
import hashlib
import types
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np


class _OpaqueError(Exception):
    """Raised for an object whose content cannot be seen."""


def content_hash(content: Any) -> str:
    """A hash that is the same in any process for equal content, or "" if some of it is opaque.

    It covers plain values, arrays, containers, this package's objects less what they have cached,
    and modules' functions by name, with any arguments that `partial` gave them.

    Examples
    --------
    >>> content_hash([1, np.zeros(2)]) == content_hash([1, np.zeros(2)]) != content_hash([1])
    True
    >>> content_hash(lambda: 1)
    ''
    """
    hashed = hashlib.sha256()
    try:
        for piece in _pieces(content):
            hashed.update(len(piece).to_bytes(8) + piece)
    except (_OpaqueError, RecursionError):
        return ""
    return hashed.hexdigest()


def _pieces(content: Any) -> Iterator[bytes]:
    """Strings of bytes that together identify some content."""
    kind = type(content)
    yield f"{kind.__module__}.{kind.__qualname__}".encode()
    if isinstance(content, str | bytes | int | float | range | slice | np.generic | None):
        yield repr(content).encode()
    elif isinstance(content, np.ndarray) and not content.dtype.hasobject:
        yield f"{content.dtype} {content.shape}".encode()
        yield content.tobytes()
    elif isinstance(content, types.FunctionType | type):
        # A lambda or a nested function may hold values that its name does not show.
        if "<" in content.__qualname__:
            raise _OpaqueError
        yield f"{content.__module__}.{content.__qualname__}".encode()
    else:
        members = _members(content)
        yield str(len(members)).encode()
        for member in members:
            yield from _pieces(member)


def _members(content: Any) -> list[Any]:
    """What a container or one of this package's objects consists of, in a fixed order."""
    if isinstance(content, list | tuple):
        return list(content)
    if isinstance(content, Mapping):
        return list(content.items())
    if isinstance(content, set | frozenset):
        return sorted(content, key=repr)
    if isinstance(content, partial):
        return [content.func, content.args, content.keywords]
    kind = type(content)
    if not kind.__module__.startswith("emulator."):
        raise _OpaqueError
    if dataclasses.is_dataclass(content):
        return [getattr(content, field.name) for field in dataclasses.fields(content)]
    if not hasattr(content, "__dict__"):
        raise _OpaqueError
    return [
        (name, value)
        for name, value in vars(content).items()
        if not isinstance(getattr(kind, name, None), cached_property)
    ]
