"""With no rule: a line `name = value`, or else that key in JSON."""

from __future__ import annotations

import itertools
import re
from typing import Any

from emulator.checks.errors import EmulatorError
from emulator.simulate.readers.json_key import read_key
from emulator.simulate.readers.source import Source
from emulator.tables.numbers import parse_number

# What is printed before a list's first value: `[`, `{`, `array([` or R's `c(`.
_OPENING = re.compile(r"(?:[A-Za-z_][\w.]*\((?=\[)|c(?=\())?[\[({\s]*[\[({]")


def read_assignment(source: Source, name: str) -> Any:
    """The number or numbers that a name is given."""
    starts = re.compile(rf"^[ \t]*{re.escape(name)}[ \t]*=[ \t]*(?=\S)", re.MULTILINE)
    found = list(starts.finditer(source.text))
    numbers = []
    for match in found if source.every else found[-1:]:
        value = _extent(source.text, match.end())
        source.quote(match.start(), match.end())
        numbers += _leading_numbers(value)
    if numbers:
        return numbers
    if "{" in source.text:
        return read_key(source, name)
    raise EmulatorError(f"no line is of the form '{name} = value'")


def _extent(text: str, start: int) -> str:
    """The rest of the line; or what is inside brackets, over however many lines."""
    if not (opening := _OPENING.match(text, start)):
        end = text.find("\n", start)
        return text[start : end if end >= 0 else None]
    depth = 0
    for bracket in re.compile(r"[\[\](){}]").finditer(text, start):
        depth += 1 if bracket[0] in "[({" else -1
        if not depth:
            inside = text[opening.end() : bracket.start()]
            if re.search(r"\.\.\.|…|⋮", inside):
                raise EmulatorError(
                    "the array was printed with '...' for some values. Print them all, as"
                    " NumPy's `.tolist()` does"
                )
            return re.sub(r"(np\.\w+)?[\[\](){}]|,", " ", inside)
    raise EmulatorError("its list has no closing bracket")


def _leading_numbers(value: str) -> list[str]:
    """The first word, and the numbers that follow it: a series, but not a unit."""
    value = re.sub(r"(?<=\d) +(?=[EeDd][+-]\d)", "", value).strip("[](){},; \t\r\n")
    words = [part for word in re.split(r"[,;]?\s+", value) for part in _fields(word)]
    numbers = [words[0], *itertools.takewhile(lambda w: parse_number(w) is not None, words[1:])]
    for word in words[len(numbers) :][:1]:
        if re.fullmatch(r"[+-]?[\d.][\d.,eEdD+*-]*", word):
            raise EmulatorError(f"'{word[:60]}' is not a number. Print spaces between values")
    return numbers


def _fields(word: str) -> list[str]:
    """Fortran's fixed-width fields touch where a sign or a digit fills the space between them."""
    if parse_number(word) is not None:
        return [word]
    for field in (r"[+-]?\d?\.\d+[EeDd][+-]\d\d", r"(?:^|[+-])\d*\.\d+(?:[EeDd][+-]\d+)?"):
        if "".join(parts := re.findall(field, word)) == word and parts:
            return parts
    return [word]
