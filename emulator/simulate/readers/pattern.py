"""`pattern`: the matches of a regular expression."""

from __future__ import annotations

import re

from emulator.checks.errors import EmulatorError
from emulator.simulate.readers.source import Source

_WHOLE_FIELD = re.compile(r"[ed][+-]\d\d$", re.I)
_GOES_ON = re.compile(r"\.?\d+|\.?[ed][+-]?\d+", re.I)
_CAME_BEFORE = re.compile(r"(\d[\d.]*[ed][+-]?|\d*\.|\d+)$", re.I)


def read_pattern(source: Source, pattern: str) -> list[str]:
    """The first group of each match."""
    compiled = re.compile(pattern, re.MULTILINE)
    group = min(compiled.groups, 1)
    matches = list(compiled.finditer(source.text))
    if not matches:
        raise EmulatorError("the pattern matches nothing")
    matches = matches if source.every else matches[-1:]
    for match in matches:
        source.quote(*match.span(group))
        _check_whole(source.text, *match.span(group), takes_minus="-(" in pattern)
    return [match[group] for match in matches]


def _check_whole(text: str, start: int, end: int, takes_minus: bool) -> None:
    """Refuse a match that begins or ends inside a number. Fixed-width fields may touch."""
    found = text[start:end]
    before = text[max(start - 30, 0) : start]
    if not found or start < 0:
        return
    after = "" if _WHOLE_FIELD.search(found) or found[-1].isspace() else text[end : end + 30]
    where = ""
    if _GOES_ON.match(after):
        where = "ends"
    elif found[0] in "0123456789." and not _WHOLE_FIELD.search(before):
        # A row of dots, or a hyphen in a name, is no part of a number.
        signed = re.search(r"(?<![A-Za-z_-])-$", before) and not takes_minus
        digits = _CAME_BEFORE.search(before) and not re.search(r"[A-Za-z.]\.$", before)
        where = "begins" if signed or digits else ""
    if where:
        whole = re.split(r"[^\w.+-]", before)[-1] + found + re.split(r"[^\w.+-]", after)[0]
        raise EmulatorError(
            f"the match {where} inside a number: '{found}' of '{whole}'. Use (\\S+) for the number"
        )
