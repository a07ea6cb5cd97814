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


def escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula, such as `=A1`."""
    return f"'{text}" if _FORMULA.match(text) and not could_be_number(text) else text


def unescape_formula(text: str) -> str:
    """Remove the apostrophe that `escape_formula` puts before text that looks like a formula."""
    return text[1:] if text[:1] == "'" and _FORMULA.match(text, 1) else text


def _format_cell(value: Any) -> str:
    """Format a value as a CSV cell: text is escaped and quoted, and None and NaN are empty."""
    if isinstance(value, str):
        text = escape_formula(value)
        if _NEEDS_QUOTES.search(text):
            return '"' + text.replace('"', '""') + '"'
        return text
    is_missing = value is None or value != value
    return "" if is_missing else str(value)


def write_rows(file: IO[bytes], rows: Iterable[Sequence[Any]]) -> None:
    """Append rows to an open binary file as UTF-8 CSV. None and NaN become empty cells."""
    file.writelines((",".join(map(_format_cell, row)) + "\n").encode() for row in rows)


def write_table(
    path: str | os.PathLike[str], names: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """Write a CSV file atomically: a header of column `names`, and then the `rows`."""
    with atomic(path) as file:
        write_rows(file, [names])
        write_rows(file, rows)
