"""The output reader for `pattern` rules: the matches of a regular expression."""

from __future__ import annotations

import re

from emulator.checks.errors import EmulatorError
from emulator.simulate.readers.source import OutputFile

# An exponent of two digits ends a fixed-width field, so the next number may touch it.
_FIELD_END = re.compile(r"[ed][+-]\d\d$", re.I)
# Text after a match that would continue its number.
_NUMBER_TAIL = re.compile(r"\.?\d+|\.?[ed][+-]?\d+", re.I)
# Text before a match that would be the start of its number.
_NUMBER_HEAD = re.compile(r"(\d[\d.]*[ed][+-]?|\d*\.|\d+)$", re.I)
# How much text is examined on each side of a match.
_CONTEXT_CHARACTERS = 30


def read_pattern(source: OutputFile, pattern: str) -> list[str]:
    """Read the first group of a regular expression's last match, or of all if `source.wants_all`.

    With no group, the whole match is read. No match is an error, and so is one that cuts a number
    in two. Returns unparsed strings.
    """
    compiled = re.compile(pattern, re.MULTILINE)
    group = min(compiled.groups, 1)
    matches = list(compiled.finditer(source.text))
    if not matches:
        raise EmulatorError("the pattern matches nothing")
    if not source.wants_all:
        matches = matches[-1:]
    for match in matches:
        start, end = match.span(group)
        source.note_match(start, end)
        _check_whole_number(source.text, start, end, skips_minus="-(" in pattern)
    return [match[group] for match in matches]


def _check_whole_number(text: str, start: int, end: int, skips_minus: bool) -> None:
    """Raise if the match `text[start:end]` begins or ends inside a longer number.

    `skips_minus` says that the pattern leaves a minus sign out of its group on purpose.
    """
    matched = text[start:end]
    if not matched or start < 0:
        return
    before = text[max(start - _CONTEXT_CHARACTERS, 0) : start]
    after = text[end : end + _CONTEXT_CHARACTERS]
    if _FIELD_END.search(matched) or matched[-1].isspace():
        after = ""
    if _NUMBER_TAIL.match(after):
        side = "ends"
    elif matched[0] in "0123456789." and _number_starts_in(before, skips_minus):
        side = "begins"
    else:
        return
    whole = re.split(r"[^\w.+-]", before)[-1] + matched + re.split(r"[^\w.+-]", after)[0]
    raise EmulatorError(
        f"the match {side} inside a number: '{matched}' of '{whole}'. Use (\\S+) for the number"
    )


def _number_starts_in(before: str, skips_minus: bool) -> bool:
    """Whether the text `before` a matched number ends with that number's sign or first digits.

    With `skips_minus`, a sign does not count.
    """
    if _FIELD_END.search(before):
        return False
    # A hyphen in a name, or a row of dots, is no part of a number.
    has_sign = re.search(r"(?<![A-Za-z_-])-$", before) and not skips_minus
    has_digits = _NUMBER_HEAD.search(before) and not re.search(r"[A-Za-z.]\.$", before)
    return bool(has_sign or has_digits)
