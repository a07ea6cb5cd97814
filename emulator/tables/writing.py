"""Writing CSV whose numbers read back exactly, and whose text a spreadsheet keeps as text."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from typing import IO, Any

from emulator.storage.files import atomic
from emulator.tables.numbers import could_be_number

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NEEDS_QUOTES = re.compile(r'[",;|\n\r\t]|^[ #%]| $')


def guarded(text: str) -> str:
    """Text that a spreadsheet would run as a formula, behind an apostrophe."""
    return f"'{text}" if _FORMULA.match(text) and not could_be_number(text) else text


def unguarded(text: str) -> str:
    """The inverse of `guarded`."""
    return text[1:] if text[:1] == "'" and _FORMULA.match(text, 1) else text


def _cell(value: Any) -> str:
    if isinstance(value, str):
        text = guarded(value)
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
    return "" if value is None or value != value else str(value)


def write_rows(file: IO[bytes], rows: Iterable[Sequence[Any]]) -> None:
    """Append rows. None and NaN are left empty."""
    file.writelines((",".join(map(_cell, row)) + "\n").encode() for row in rows)


def write_table(
    path: str | os.PathLike[str], names: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """Write a whole table, atomically."""
    with atomic(path) as file:
        write_rows(file, [names])
        write_rows(file, rows)
