"""The default output reader: a line `name = value`, or else that key in JSON."""

from __future__ import annotations

import re
from typing import Any

from emulator.checks.errors import EmulatorError
from emulator.simulate.readers.json_key import read_key
from emulator.simulate.readers.source import OutputFile
from emulator.tables.numbers import parse_number

# What is printed before a list's first value: `[`, `{`, `array([` or R's `c(`.
_LIST_OPENING = re.compile(r"(?:[A-Za-z_][\w.]*\((?=\[)|c(?=\())?[\[({\s]*[\[({]")
_BRACKET = re.compile(r"[\[\](){}]")
# Fortran's fields that can be told apart where they touch: by an exponent of two digits, or a sign.
_TOUCHING_FIELDS = (r"[+-]?\d?\.\d+[EeDd][+-]\d\d", r"(?:^|[+-])\d*\.\d+(?:[EeDd][+-]\d+)?")


def read_assignment(source: OutputFile, name: str) -> Any:
    """Read an output from the last line `name = value`, or from all if `source.wants_all`.

    Returns the numbers as a list of unparsed strings. If there is no such line, returns the value
    of the key `name` in any JSON in the file.
    """
    assignment = re.compile(rf"^[ \t]*{re.escape(name)}[ \t]*=[ \t]*(?=\S)", re.MULTILINE)
    matches = list(assignment.finditer(source.text))
    if not source.wants_all:
        matches = matches[-1:]
    numbers = []
    for match in matches:
        value = _assigned_text(source.text, match.end())
        source.note_match(match.start(), match.end())
        numbers += _leading_numbers(value)
    if numbers:
        return numbers
    if "{" in source.text:
        return read_key(source, name)
    raise EmulatorError(f"no line is of the form '{name} = value'")


def _assigned_text(text: str, start: int) -> str:
    """The text of the value that begins at index `start`, just after an equals sign.

    That is the rest of the line, unless a bracket opens a list. Then it is the list's content, over
    however many lines, with spaces in place of its commas and inner brackets.
    """
    opening = _LIST_OPENING.match(text, start)
    if not opening:
        end = text.find("\n", start)
        return text[start:end] if end >= 0 else text[start:]
    depth = 0
    for bracket in _BRACKET.finditer(text, start):
        depth += 1 if bracket[0] in "[({" else -1
        if depth == 0:
            inside = text[opening.end() : bracket.start()]
            if re.search(r"\.\.\.|…|⋮", inside):
                raise EmulatorError(
                    "the array was printed with '...' for some values. Print them all, as"
                    " NumPy's `.tolist()` does"
                )
            return re.sub(r"(np\.\w+)?[\[\](){}]|,", " ", inside)
    raise EmulatorError("its list has no closing bracket")


def _leading_numbers(value: str) -> list[str]:
    """Split a value's text into its first word and the numbers after it, dropping any unit.

    A malformed number after them is an error, so that a series is never cut short in silence.
    """
    # Some programs print a space before the exponent.
    value = re.sub(r"(?<=\d) +(?=[EeDd][+-]\d)", "", value)
    value = value.strip("[](){},; \t\r\n")
    words = [part for word in re.split(r"[,;]?\s+", value) for part in _split_fields(word)]
    numbers = [words[0]]
    for word in words[1:]:
        if parse_number(word) is None:
            if re.fullmatch(r"[+-]?[\d.][\d.,eEdD+*-]*", word):
                raise EmulatorError(f"'{word[:60]}' is not a number. Print spaces between values")
            break
        numbers.append(word)
    return numbers


def _split_fields(word: str) -> list[str]:
    """Split Fortran's fixed-width numbers where they touch, as in `1.5-2.5`; or keep the word."""
    if parse_number(word) is not None:
        return [word]
    for pattern in _TOUCHING_FIELDS:
        parts = re.findall(pattern, word)
        if parts and "".join(parts) == word:
            return parts
    return [word]
