"""The default output reader: a line `name = value`, or else that key in JSON."""

from __future__ import annotations

import itertools
import re
from typing import Any

from emulator.checks.errors import EmulatorError
from emulator.simulate.readers.json_key import read_key
from emulator.simulate.readers.source import OutputFile
from emulator.simulate.readers.wrapped import NumberLine, continuation
from emulator.tables.numbers import parse_number

# What is printed before a list's first value: `[`, `{`, `array([` or R's `c(`.
_LIST_OPENING = re.compile(r"(?:[A-Za-z_][\w.]*\((?=\[)|c(?=\())?[\[({\s]*[\[({]")
_BRACKET = re.compile(r"[\[\](){}]")
# Fortran's fields that can be told apart where they touch: by an exponent of two digits, or a sign.
_TOUCHING_FIELDS = (r"[+-]?\d?\.\d+[EeDd][+-]\d\d", r"(?:^|[+-])\d*\.\d+(?:[EeDd][+-]\d+)?")


def read_assignment(source: OutputFile, name: str) -> Any:
    """Read an output from the last line `name = value`, or from all if `source.wants_all`.

    Returns the numbers as a list of unparsed strings, with any that wrap on to the next lines. If
    there is no such line, returns the value of the key `name` in any JSON in the file.
    """
    text = source.text
    assignment = re.compile(rf"^[ \t]*{re.escape(name)}[ \t]*=[ \t]*", re.MULTILINE)
    matches = [match for match in assignment.finditer(text) if _has_value(text, match.end())]
    if not source.wants_all:
        matches = matches[-1:]
    numbers = []
    for match in matches:
        source.note_match(match.start(), match.end())
        numbers += _assigned_numbers(text, match.end())
    if numbers:
        return numbers
    if "{" in source.text:
        return read_key(source, name)
    raise EmulatorError(f"no line is of the form '{name} = value'")


def _line_end(text: str, start: int) -> int:
    """The index at which the line that holds index `start` ends."""
    end = text.find("\n", start)
    return end if end >= 0 else len(text)


def _has_value(text: str, start: int) -> bool:
    """Whether anything follows an equals sign on its line, or else numbers on the next."""
    end = _line_end(text, start)
    return bool(text[start:end].strip()) or any(line.is_whole for line in _lines_below(text, end))


def _assigned_numbers(text: str, start: int) -> list[str]:
    """The unparsed numbers of the value that begins at index `start`, just after an equals sign."""
    end = _line_end(text, start)
    line = text[start:end]
    if not line.strip():
        return continuation([], _lines_below(text, end))
    if opening := _LIST_OPENING.match(text, start):
        return _leading_numbers(_list_content(text, opening))
    numbers = _leading_numbers(line)
    # A unit or a remark ends the value.
    if len(numbers) < len(_words(line)):
        return numbers
    return numbers + continuation(numbers, _lines_below(text, end))


def _lines_below(text: str, end: int) -> list[NumberLine]:
    """The lines after index `end` that start with a number, up to one that holds text too."""
    lines = []
    while end < len(text):
        start = end + 1
        end = _line_end(text, start)
        line = text[start:end]
        words = _words(line)
        numbers = list(itertools.takewhile(lambda word: parse_number(word) is not None, words))
        # A row of stars is a rule, and not a field that overflowed. A bracket starts another list.
        if not numbers or not line.strip("* \t\r") or _LIST_OPENING.match(line):
            break
        lines.append(NumberLine(numbers, is_whole=len(numbers) == len(words)))
        if not lines[-1].is_whole:
            break
    return lines


def _list_content(text: str, opening: re.Match[str]) -> str:
    """A list's content, over however many lines, with spaces for its commas and inner brackets."""
    depth = 0
    for bracket in _BRACKET.finditer(text, opening.start()):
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
    words = _words(value)
    numbers = [words[0]]
    for word in words[1:]:
        if parse_number(word) is None:
            if re.fullmatch(r"[+-]?[\d.][\d.,eEdD+*-]*", word):
                raise EmulatorError(f"'{word[:60]}' is not a number. Print spaces between values")
            break
        numbers.append(word)
    return numbers


def _words(value: str) -> list[str]:
    """Split text at its spaces, and between numbers that touch. Blank text is one empty word."""
    # Some programs print a space before the exponent.
    value = re.sub(r"(?<=\d) +(?=[EeDd][+-]\d)", "", value)
    value = value.strip("[](){},; \t\r\n")
    return [part for word in re.split(r"[,;]?\s+", value) for part in _split_fields(word)]


def _split_fields(word: str) -> list[str]:
    """Split Fortran's fixed-width numbers where they touch, as in `1.5-2.5`; or keep the word."""
    if parse_number(word) is not None:
        return [word]
    for pattern in _TOUCHING_FIELDS:
        parts = re.findall(pattern, word)
        if parts and "".join(parts) == word:
            return parts
    return [word]
