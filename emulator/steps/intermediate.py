"""The intermediate files that pass between a study's steps.

Each holds dataclasses of this package, arrays and plain values, in any nesting. They are no stored
format: every release writes them afresh.
"""

from __future__ import annotations

import dataclasses
import os
import struct
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from emulator.numerics.arrays import Array
from emulator.storage import archive

# A larger array, such as a field's runs, is read only as and when it is used.
MOST_READ_BYTES = 2**26


def put(path: str | os.PathLike[str], content: Any) -> None:
    """Write a step's result, atomically."""
    classes = sorted(set(_classes_in(content)))
    archive.write(path, content, _stored_types(classes), classes=classes)


def get(path: str | os.PathLike[str]) -> Any:
    """Read a step's result. Lists come back as tuples."""
    with np.load(path) as saved:
        classes = archive.header_of(saved)["classes"]
        arrays = {
            member.filename.removesuffix(".npy"): _mapped(path, member)
            if member.file_size > MOST_READ_BYTES
            else saved[member.filename]
            for member in saved.zip.infolist()
        }
        return archive.build(saved, _stored_types(classes), arrays=arrays)


def _mapped(path: str | os.PathLike[str], member: zipfile.ZipInfo) -> Array:
    """An archive's uncompressed array, mapped into memory. Writing to it leaves the file alone."""
    with open(path, "rb") as file:
        # A member's header ends with the lengths of the two fields that come before its data.
        file.seek(member.header_offset + 26)
        file.seek(sum(struct.unpack("<HH", file.read(4))), os.SEEK_CUR)
        np.lib.format.read_magic(file)
        shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
        return np.asarray(
            np.memmap(file, dtype, "c", file.tell(), shape, "F" if is_fortran else "C")
        )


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
