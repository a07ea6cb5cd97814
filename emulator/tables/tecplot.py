"""Converting Tecplot's ASCII point format to a plain table with a header."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from emulator.checks.errors import EmulatorError

_VARIABLES = re.compile(r"\s*variables\s*=", re.I)
_METADATA = re.compile(r"\s*(zone\b|text\b|\w*auxdata\b|\w+\s*=)", re.I)
_VARIABLE_NAME = re.compile(r""""([^"]*)"|'([^']*)'|([^\s,]+)""")
_BLOCK_PACKING = re.compile(r"\b(datapacking|f)\s*=\s*(fe)?block", re.I)


def is_tecplot(head: Sequence[str]) -> bool:
    """Whether a file's first lines have Tecplot's list of variables."""
    return any(map(_VARIABLES.match, head[:20]))


def as_table(source: object, lines: Iterable[str]) -> Iterator[str]:
    """Convert the lines of a Tecplot file to those of a space-separated table.

    The list of variables becomes a header, and other metadata become blank lines, so that line
    numbers still match the file's. Block packing is an error, whose message names `source`.
    """
    names: list[str] = []
    header_lines = 0
    for line in lines:
        keyword = _VARIABLES.match(line)
        continues_header = header_lines and line.lstrip().startswith('"')
        if keyword or continues_header:
            listing = line[keyword.end() :] if keyword else line
            names += ["".join(groups) for groups in _VARIABLE_NAME.findall(listing)]
            header_lines += 1
            continue
        if header_lines:
            yield " ".join(f'"{name}"' for name in names) + "\n"
            yield from ["\n"] * (header_lines - 1)
            names = []
            header_lines = 0
        if _BLOCK_PACKING.search(line):
            raise EmulatorError(f"{source}: it is packed in blocks. Export it in POINT format.")
        yield "\n" if _METADATA.match(line) else line.replace(",", " ")
