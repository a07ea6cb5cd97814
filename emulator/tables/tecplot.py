"""Tecplot's text format, as a table with a header."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from emulator.checks.errors import EmulatorError

_VARIABLES = re.compile(r"\s*variables\s*=", re.I)
_RECORD = re.compile(r"\s*(zone\b|text\b|\w*auxdata\b|\w+\s*=)", re.I)


def is_tecplot(head: Sequence[str]) -> bool:
    """Whether a file's first lines have Tecplot's list of variables."""
    return any(map(_VARIABLES.match, head[:20]))


def as_table(source: object, lines: Iterable[str]) -> Iterator[str]:
    """The same number of lines, with spaces between cells. Records other than data are blank."""
    names: list[str] = []
    held = 0
    for line in lines:
        if (start := _VARIABLES.match(line)) or (held and line.lstrip().startswith('"')):
            words = re.findall(
                r""""([^"]*)"|'([^']*)'|([^\s,]+)""", line[start.end() if start else 0 :]
            )
            names = [*names, *map("".join, words)]
            held = held + 1
            continue
        if held:
            yield from [" ".join(f'"{name}"' for name in names) + "\n", *["\n"] * (held - 1)]
            names = []
            held = 0
        if re.search(r"\b(datapacking|f)\s*=\s*(fe)?block", line, re.I):
            raise EmulatorError(f"{source}: it is packed in blocks. Export it in POINT format.")
        yield "\n" if _RECORD.match(line) else line.replace(",", " ")
