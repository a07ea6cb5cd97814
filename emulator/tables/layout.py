"""Finding a table's separator, header and decimal mark from its first lines."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from emulator.tables.numbers import MISSING, Decimal, could_be_number, find_decimal
from emulator.tables.units import are_units, is_rule, unit_in

# Columns that are `ALIGNED` may have single spaces within their names.
SPACES = " "
ALIGNED = "  "
UNDIVIDED = "\0"
SEPARATORS = ("\t", ";", ",", "|", SPACES, ALIGNED, UNDIVIDED)
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_COMMENT = ("#", "%", "!", "//")


class Row(NamedTuple):
    """A row's line in its file, and its cells."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    """How to read a table. With no header, `names` is None. Data start after line `skip`.

    units: from a row under the header. preamble: the rows above the data, which joined files
    repeat.
    """

    separator: str
    names: list[str] | None
    width: int
    skip: int
    decimal: Decimal
    merit: tuple[float, ...]
    units: list[str]
    preamble: frozenset[tuple[str, ...]]


def fold(name: str) -> str:
    """A name without its case and padding."""
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()


def split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """The rows that have anything in them."""
    if separator == ALIGNED:
        for number, line in enumerate(lines, 1):
            if words := line.split():
                all_numbers = all(map(could_be_number, words))
                yield Row(number, words if all_numbers else re.split(r"\s{2,}", line.strip()))
        return
    if separator == SPACES:
        for number, line in enumerate(lines, 1):
            if '"' in line:
                yield Row(number, [a.replace('""', '"') or b for a, b in _WORD.findall(line)])
            elif cells := line.split():
                yield Row(number, cells)
        return
    delimiter = "\x1f" if separator == UNDIVIDED else separator
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if any(map(str.strip, cells)):
            yield Row(reader.line_num, cells)


def repeats_preamble(cells: Sequence[str], layout: Layout) -> bool:
    """Whether a row below the header is that again, or a title, a rule or a remark like its own."""
    if could_be_number(cells[0]):
        return False
    row = tuple(trimmed([cells[0].lstrip("\ufeff"), *cells[1:]]))
    marks = tuple(m for m in _COMMENT[1:] if any(r[0].startswith(m) for r in layout.preamble))
    is_remark = len(cells) != layout.width and cells[0].startswith(marks)
    return row in layout.preamble or is_remark or is_rule(row) or cells[0].startswith("```")


def is_comment(cells: Sequence[str], width: int) -> bool:
    """Whether a row below the header is a remark, and not a run that starts with #N/A or #2."""
    first = cells[0].strip()
    if not first.startswith("#") or first.casefold() in MISSING:
        return False
    return len(cells) != width or re.match(r"#($|[ #]|-?\d*[.,]\d)", first) is not None


def trimmed(cells: Sequence[str]) -> list[str]:
    """Cells without their padding, or empty ones at the end."""
    kept = [cell.strip() for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def _as_header(cells: list[str], separator: str) -> list[str]:
    """Names without the comment mark that NumPy and Dakota put before them."""
    mark = next((mark for mark in _COMMENT if cells[0].startswith(mark)), "")
    if cells[0] == mark:
        return cells[1:] if separator in (SPACES, ALIGNED) else cells
    return [cells[0].removeprefix(mark).strip(), *cells[1:]]


def find_layout(rows: Sequence[Row], separator: str, expected: Collection[str]) -> Layout | None:
    """The layout that these first rows have if this is their separator, and how well it fits."""
    lines = [row.line for row in rows]
    table = [trimmed(row.cells) for row in rows]
    body = [cells for cells in table[len(table) // 2 :] if not cells[0].startswith("#")] or table[
        -1:
    ]
    if not body:
        return None
    width = max(Counter(map(len, body)).most_common(), key=lambda pair: pair[::-1])[0]
    wanted = {fold(name) for name in expected}
    headers = [_as_header(cells, separator) for cells in table[:200]]
    hits = [len(wanted.intersection(map(fold, cells))) for cells in headers]
    sample = body[-20:]
    numeric = [
        k
        for k in range(min(width, 200))
        if any(k < len(cells) and could_be_number(cells[k]) for cells in sample)
    ]

    def numbers_in(cells: list[str]) -> int:
        return sum(k < len(cells) and could_be_number(cells[k]) for k in numeric)

    def is_data(cells: list[str]) -> bool:
        known = [cell for k, cell in enumerate(cells) if k in numeric and fold(cell) not in MISSING]
        remark = cells[0].startswith(_COMMENT) and fold(cells[0]) not in MISSING and 0 in numeric
        return len(cells) >= width and not remark and 0 < len(known) == numbers_in(cells)

    first = next((k for k, cells in enumerate(table[:200]) if is_data(cells)), min(len(table), 200))
    # Pandas heads the columns of an array 0, 1, 2.
    first += (
        table[0] in ([*map(str, range(width))], ["", *map(str, range(width - 1))])
        and width > 2
        and first == 0
    )
    above = [k for k in range(first) if len(headers[k]) >= max(width - 1, 1)]
    # Under a header, a rule or a row of units is no header itself.
    above = [
        k
        for k in above
        if not is_rule(table[k]) and (hits[k] or k - 1 not in above or not are_units(table[k]))
    ]
    # Best is the row with the names sought, then one that fits the data and is all words.
    at = max(
        above,
        key=lambda k: (
            hits[k],
            len(headers[k]) >= width,
            not numbers_in(headers[k]),
            k if numeric else -k,
        ),
        default=None,
    )
    names, data = (None, table[first:]) if at is None else (headers[at], table[at + 1 :])
    if (
        names is not None
        and at is not None
        and table[at][0] != names[0]
        and fold(table[at][0]) in wanted
    ):
        names = table[at]
    units: list[str] = []
    below = at + 1 if at is not None else first
    while names and numeric and data[1:] and (is_rule(data[0]) or are_units(data[0])):
        if not is_rule(data[0]) and len(cells := _as_header(data[0], separator)) <= len(names):
            fitting = len(cells) == len(names) or separator not in (SPACES, ALIGNED)
            units = [unit_in(cell) for cell in cells] * fitting
        data = data[1:]
        below = below + 1
    preamble = frozenset(map(tuple, table[:below]))
    data = [
        cells for cells in data if not cells[0].startswith("#") and tuple(cells) not in preamble
    ]
    if names and len(names) == width - 1 and separator != "," and _has_row_names(data):
        names = ["", *names]
    size = len(names) if names else width
    fits = [
        len(c) == size or (len(c) < size and separator not in (SPACES, ALIGNED)) for c in data
    ] or [True]
    cells = [cell for row in data[:200] for cell in row[:50]]
    decimal = find_decimal(
        cells, "," if separator == ";" and set(",.") & set("".join(cells)) else "?"
    )
    shared = sum(map(could_be_number, cells)) / max(len(cells), 1)
    merit = (
        0 if at is None else hits[at],
        shared > 0 and sum(fits) >= 0.8 * len(fits),
        names is not None,
        round(shared, 1),
        size > 1,
    )
    skip = lines[below - 1] if at is not None else lines[first] - 1 if first < len(lines) else 0
    return Layout(separator, names, size, skip, decimal, merit, units, preamble)


def _has_row_names(rows: list[list[str]]) -> bool:
    """R writes row names with no heading. They are distinct, and never fractions."""
    cells = [row[0] for row in rows]
    return len(set(cells)) == len(cells) and not any(
        re.fullmatch(r"-?\d*[.,]\d+", c) for c in cells
    )


def sniff(lines: Sequence[str], expected: Collection[str]) -> Layout | None:
    """The best layout for a text table's first lines."""
    separators = SEPARATORS
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
        separators = (declared[1],)  # type: ignore[assignment]
    layouts = []
    for separator in separators:
        if (
            len(separator.strip(" \0"))
            and len(separators) > 1
            and not any(separator in x for x in lines)
        ):
            continue
        try:
            layouts.append(find_layout(list(split(lines, separator)), separator, expected))
        except csv.Error:
            continue
    return max(filter(None, layouts), key=lambda layout: layout.merit, default=None)
