"""Splitting the lines of a text table into rows of cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from emulator.tables.numbers import MISSING_WORDS, could_be_number

# Any run of white space separates cells.
SPACES = " "
# Two or more spaces separate cells, so that names may have single spaces within them.
ALIGNED = "  "
# Nothing separates cells: the table has one column.
UNDIVIDED = "\0"
SEPARATORS = ("\t", ";", ",", "|", SPACES, ALIGNED, UNDIVIDED)
COMMENT_MARKS = ("#", "%", "!", "//")

_QUOTED_OR_BARE_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
# One pair of brackets round a whole line. Any brackets within it are quoted or paired.
_BRACKETED_LINE = re.compile(
    r'(\s*)[(\[{]((?:"[^"]*"|\([^()]*\)|\[[^\[\]]*\]|[^"()\[\]{}])*+)[)\]}](\s*)'
)


class Row(NamedTuple):
    """A row's line number in its file, counted from 1, and its cells as text."""

    line: int
    cells: list[str]


def without_brackets(line: str) -> str:
    """A line of several names in one pair of brackets, as in `("a" "b")`, without that pair.

    Any other line is returned as it is. The names keep their positions.
    """
    if not line.lstrip().startswith(("(", "[", "{")):
        return line
    match = _BRACKETED_LINE.fullmatch(line)
    if match is None:
        return line
    words = re.findall(r'"[^"]*"|[^\s,;|]+', match[2])
    if len(words) < 2 or any(map(could_be_number, words)):
        return line
    return f"{match[1]} {match[2]}{match[3]}"


def split_rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Split lines of text into rows of cells, skipping blank rows.

    `separator` is a character, as in CSV, or one of `SPACES`, `ALIGNED` and `UNDIVIDED`.
    """
    if separator == ALIGNED:
        return _split_aligned(lines)
    if separator == SPACES:
        return _split_at_spaces(lines)
    # The csv module needs a delimiter, so it gets a control character that text does not hold.
    delimiter = "\x1f" if separator == UNDIVIDED else separator
    return _split_csv(lines, delimiter)


def _split_aligned(lines: Iterable[str]) -> Iterator[Row]:
    """Split each line at runs of two or more spaces, or at any space if it is all numbers."""
    for number, line in enumerate(lines, 1):
        words = line.split()
        if all(word == '""' for word in words):
            continue
        if all(map(could_be_number, words)):
            yield Row(number, words)
        else:
            yield Row(number, re.split(r"\s{2,}", line.strip()))


def _split_at_spaces(lines: Iterable[str]) -> Iterator[Row]:
    """Split each line at white space, except inside double quotes."""
    for number, line in enumerate(lines, 1):
        if '"' in line:
            words = _QUOTED_OR_BARE_WORD.findall(line)
            cells = [quoted.replace('""', '"') or bare for quoted, bare in words]
        else:
            cells = line.split()
        if any(map(str.strip, cells)):
            yield Row(number, cells)


def _split_csv(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Split lines at a delimiter by CSV's rules for quotes, skipping rows of blank cells."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if any(map(str.strip, cells)):
            yield Row(reader.line_num, cells)


def is_comment(cells: Sequence[str], width: int) -> bool:
    """Whether a row below the header is a `#` comment, and not data that start with #N/A or #2.

    `width` is the table's number of columns.
    """
    first = cells[0].strip()
    if not first.startswith("#") or first.casefold() in MISSING_WORDS:
        return False
    return len(cells) != width or re.match(r"#($|[ #]|-?\d*[.,]\d)", first) is not None


def trimmed(cells: Sequence[str]) -> list[str]:
    """A row's cells with their padding stripped, and without any empty cells at its end."""
    stripped = [cell.strip() for cell in cells]
    while stripped and not stripped[-1]:
        stripped.pop()
    return stripped
