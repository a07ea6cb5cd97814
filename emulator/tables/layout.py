"""Detecting a table's separator, header, units and decimal mark from its first lines.

`detect_layout` tries each separator. For each, `find_layout` works out where the header and the
data would be, and scores how much the result looks like a table. The best score wins.
"""

from __future__ import annotations

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from emulator.tables.numbers import MISSING_WORDS, DecimalMark, could_be_number, find_decimal_mark
from emulator.tables.ragged import Mismatch, match_names
from emulator.tables.rows import (
    ALIGNED,
    COMMENT_MARKS,
    SEPARATORS,
    SPACES,
    UNDIVIDED,
    Row,
    split_rows,
    trimmed,
)
from emulator.tables.units import are_units, is_rule, unit_in

# The header is sought among this many rows at the top of a file.
_HEADER_SEARCH_ROWS = 200
# The fraction of data rows that must fit the header for a table to count as regular.
_MIN_REGULAR_FRACTION = 0.8


class LayoutScore(NamedTuple):
    """How plausible a layout is. Scores compare field by field, and the greater is the better.

    Attributes
    ----------
    names_found
        How many of the expected names are in the header.
    is_regular
        Whether the data hold some numbers, and most of their rows fit the number of columns.
    has_header
        Whether a header was found.
    numeric_fraction
        The fraction of data cells that are numbers, to one decimal place.
    has_several_columns
        Whether the separator divides the rows at all.
    is_certain
        Whether no column with both a name and cells is in doubt.
    """

    names_found: int
    is_regular: bool
    has_header: bool
    numeric_fraction: float
    has_several_columns: bool
    is_certain: bool


@dataclass(frozen=True)
class Layout:
    """How a table is laid out in its file.

    Attributes
    ----------
    separator
        What divides a line into cells, as `split_rows` takes it.
    names
        The columns' names, or None if there is no header.
    width
        The number of columns.
    skip
        The number of lines before the data.
    decimal
        The decimal mark.
    score
        How well this layout fits the file's first lines.
    units
        The first columns' units, from a row under the header. Empty if there is no such row.
    preamble
        The rows above the data, header included. Files that were concatenated repeat them.
    mismatch
        How the rows differ in length from the header, if they all do.
    warnings
        Sentences on how names were matched to cells, where that was a guess.
    """

    separator: str
    names: list[str] | None
    width: int
    skip: int
    decimal: DecimalMark
    score: LayoutScore
    units: list[str]
    preamble: frozenset[tuple[str, ...]]
    mismatch: Mismatch | None
    warnings: tuple[str, ...]

    @property
    def row_length(self) -> int:
        """The number of cells that each row of data should have."""
        return self.mismatch.cells if self.mismatch else self.width


def fold_name(name: str) -> str:
    """Normalise a name for comparison: Unicode form NFKC, single spaces, no padding and no case."""
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()


def detect_layout(lines: Sequence[str], expected: Collection[str]) -> Layout | None:
    """Detect a text table's layout from its first lines, by trying each separator.

    `expected` holds names that the header should have. Returns None if no separator gives a row.
    """
    layouts = []
    for separator in _candidate_separators(lines):
        try:
            layout = find_layout(list(split_rows(lines, separator)), separator, expected, lines)
        except csv.Error:
            continue
        if layout is not None:
            layouts.append(layout)
    return max(layouts, key=lambda layout: layout.score, default=None)


def _candidate_separators(lines: Sequence[str]) -> list[str]:
    """The separators worth trying: the one in Excel's `sep=` line, or else all that could apply."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
        return [declared[1]]
    return [
        separator
        for separator in SEPARATORS
        if separator in (SPACES, ALIGNED, UNDIVIDED) or any(separator in line for line in lines)
    ]


def find_layout(
    rows: Sequence[Row], separator: str, expected: Collection[str], lines: Sequence[str] = ()
) -> Layout | None:
    """Find the header, units and decimal mark of a table that is split into cells, and score them.

    Parameters
    ----------
    rows
        The table's first rows that are not blank.
    separator
        The separator at which the rows were split.
    expected
        Names that the header should have.
    lines
        The text that the rows were split from. A workbook has none.

    Returns
    -------
    The layout, or None if there are no rows.
    """
    if not rows:
        return None
    table = [trimmed(row.cells) for row in rows]
    width, numeric_columns = _data_shape(table)
    first_data = _first_data_row(table, width, numeric_columns)
    above_data = table[:first_data]
    if first_data < len(table) and _is_header_of_numbers(table[first_data], expected):
        above_data = table[: first_data + 1]
    header = _find_header(above_data, separator, expected, width, numeric_columns)

    names = None
    units: list[str] = []
    if header is None:
        start = first_data
        skip = rows[start].line - 1 if start < len(rows) else 0
    else:
        names = header.names
        start = header.row + 1

        if numeric_columns:
            units, rows_used = _read_units(table[start:], separator, len(names))
            start += rows_used
        skip = rows[start - 1].line

    preamble = frozenset(map(tuple, table[:start]))
    data_rows = [
        row
        for row, cells in zip(rows[start:], table[start:], strict=True)
        if not (cells[0].startswith("#") or tuple(cells) in preamble)
    ]
    data = [trimmed(row.cells) for row in data_rows]
    mismatch = None
    warnings: tuple[str, ...] = ()
    if header and names:
        header_text = lines[rows[header.row].line - 1] if lines else ""
        unruled = [row for row in data_rows if not is_rule(row.cells)]
        names, mismatch, warnings = match_names(
            names, unruled, width, separator, header_text, lines
        )
        width = len(names)

    sample = [cell for row in data[:200] for cell in row[:50]]
    numeric_fraction = sum(map(could_be_number, sample)) / max(len(sample), 1)
    score = LayoutScore(
        names_found=0 if header is None else header.names_found,
        is_regular=numeric_fraction > 0 and _most_rows_fit(data, width, separator),
        has_header=header is not None,
        numeric_fraction=round(numeric_fraction, 1),
        has_several_columns=width > 1,
        is_certain=not mismatch or mismatch.certain == min(mismatch.names, mismatch.cells),
    )
    decimal = _decimal_mark(sample, separator)
    return Layout(
        separator, names, width, skip, decimal, score, units, preamble, mismatch, warnings
    )


def _data_shape(table: list[list[str]]) -> tuple[int, list[int]]:
    """The commonest number of cells in a data row, and the indices of the columns with numbers.

    Both are judged from the second half of the rows, which should lie below any title or header.
    """
    second_half = table[len(table) // 2 :]
    body = [cells for cells in second_half if not cells[0].startswith("#")] or table[-1:]
    lengths = Counter(map(len, body))
    width = max(lengths, key=lambda length: (lengths[length], length))
    sample = body[-20:]
    numeric_columns = [
        k
        for k in range(min(width, 200))
        if any(k < len(cells) and could_be_number(cells[k]) for cells in sample)
    ]
    return width, numeric_columns


def _count_numbers(cells: list[str], columns: list[int]) -> int:
    """How many of a row's cells in the given columns are numbers."""
    return sum(k < len(cells) and could_be_number(cells[k]) for k in columns)


def _is_data_row(cells: list[str], width: int, numeric_columns: list[int]) -> bool:
    """Whether a row is of full width, with numbers and no other text in the numeric columns."""
    is_commented = cells[0].startswith(COMMENT_MARKS) and fold_name(cells[0]) not in MISSING_WORDS
    if len(cells) < width or (is_commented and 0 in numeric_columns):
        return False
    filled = sum(fold_name(cells[k]) not in MISSING_WORDS for k in numeric_columns)
    return filled > 0 and filled == _count_numbers(cells, numeric_columns)


def _first_data_row(table: list[list[str]], width: int, numeric_columns: list[int]) -> int:
    """The index of the first row of numeric data, or the number of rows searched if none is."""
    # Pandas heads the columns of an array 0, 1, 2, which look like data.
    numbering = [str(k) for k in range(width)]
    is_numbered = width > 2 and table[0] in (numbering, ["", *numbering[:-1]])
    searched = table[:_HEADER_SEARCH_ROWS]
    for index, cells in enumerate(searched):
        if _is_data_row(cells, width, numeric_columns):
            return 1 if index == 0 and is_numbered else index
    return len(searched)


def _is_header_of_numbers(cells: list[str], expected: Collection[str]) -> bool:
    """Whether a row that looks like data is made of `expected` names, such as 2003 and 2004.

    One match among other numbers could be chance, so it takes two, or a row with nothing else.
    """
    filled = [fold_name(cell) for cell in cells if cell]
    found = {fold_name(name) for name in expected}.intersection(filled)
    return any(map(could_be_number, found)) and len(found) >= min(len(filled), 2)


class _Header(NamedTuple):
    """A header's index among the rows, its names, and how many of the expected names it has."""

    row: int
    names: list[str]
    names_found: int


def _find_header(
    rows: list[list[str]],
    separator: str,
    expected: Collection[str],
    width: int,
    numeric_columns: list[int],
) -> _Header | None:
    """Choose the header among the `rows` above a table's data, or None if none is wide enough.

    The row with the most `expected` names is preferred, then one with all `width` cells, then one
    with no numbers in the data's `numeric_columns`. A row that lacks more than one name will do
    only if it has at least two of those expected, or has one and is the last row and no comment.
    """
    wanted = {fold_name(name) for name in expected}
    headers = [_without_comment_mark(cells, separator) for cells in rows]
    names_found = [len(wanted.intersection(map(fold_name, cells))) for cells in headers]
    wide_enough = [k for k, cells in enumerate(headers) if len(cells) >= max(width - 1, 1)]
    if not any(names_found[k] for k in wide_enough):
        for k, cells in enumerate(rows):
            is_beside_data = k == len(rows) - 1 and len(cells) > 1 and cells == headers[k]
            if names_found[k] >= (1 if is_beside_data else 2):
                wide_enough.append(k)

    def is_units_under_header(k: int) -> bool:
        return not names_found[k] and k - 1 in wide_enough and are_units(rows[k])

    def preference(k: int) -> tuple[int, bool, bool, int]:
        is_full_width = len(headers[k]) >= width
        is_all_words = not _count_numbers(headers[k], numeric_columns)
        # Ties go to the row nearest the numbers, or to the first row of a table that is all text.
        position = k if numeric_columns else -k
        return names_found[k], is_full_width, is_all_words, position

    candidates = [k for k in wide_enough if not (is_rule(rows[k]) or is_units_under_header(k))]
    if not candidates:
        return None
    best = max(candidates, key=preference)
    names = headers[best]
    # What looked like a comment mark may be part of an expected name.
    if rows[best][0] != names[0] and fold_name(rows[best][0]) in wanted:
        names = rows[best]
    return _Header(best, names, names_found[best])


def _without_comment_mark(cells: list[str], separator: str) -> list[str]:
    """A header's cells without the comment mark that NumPy and Dakota put before the first."""
    mark = next((mark for mark in COMMENT_MARKS if cells[0].startswith(mark)), "")
    if cells[0] == mark:
        return cells[1:] if separator in (SPACES, ALIGNED) else cells
    return [cells[0].removeprefix(mark).strip(), *cells[1:]]


def _read_units(rows: list[list[str]], separator: str, width: int) -> tuple[list[str], int]:
    """Read any rows of units and horizontal rules at the top of the `rows` under a header.

    Returns the columns' units, which may be fewer than `width` or none, and the number of rows
    that were units or rules. The last row is always left as data.
    """
    units: list[str] = []
    rows_used = 0
    for row in rows[:-1]:
        if not is_rule(row):
            if not are_units(row):
                break
            cells = _without_comment_mark(row, separator)
            if _row_fits(cells, width, separator):
                units = [unit_in(cell) for cell in cells]
            elif len(cells) < width:
                # Between spaces, there is no telling which columns have no unit.
                units = []
        rows_used += 1
    return units, rows_used


def _row_fits(cells: list[str], width: int, separator: str) -> bool:
    """Whether a trimmed row fits `width` columns. It may be short, unless spaces separate cells."""
    if separator in (SPACES, ALIGNED):
        return len(cells) == width
    return len(cells) <= width


def _most_rows_fit(rows: list[list[str]], width: int, separator: str) -> bool:
    """Whether at least `_MIN_REGULAR_FRACTION` of the data rows fit `width` columns."""
    fitting = sum(_row_fits(cells, width, separator) for cells in rows)
    return fitting >= _MIN_REGULAR_FRACTION * len(rows)


def _decimal_mark(cells: list[str], separator: str) -> DecimalMark:
    """The decimal mark of a table's cells. If all are ambiguous, semicolons imply a comma."""
    has_marks = any("," in cell or "." in cell for cell in cells)
    return find_decimal_mark(cells, "," if separator == ";" and has_marks else "?")


def repeats_preamble(cells: Sequence[str], layout: Layout) -> bool:
    """Whether a row among the data should be skipped as a repeat of what came above them.

    That is a row of the preamble, such as the header or title of a concatenated file; a comment
    with a mark that the preamble uses; a horizontal rule; or a Markdown code fence.
    """
    first = cells[0]
    if could_be_number(first):
        return False
    row = tuple(trimmed([first.lstrip("\ufeff"), *cells[1:]]))
    # Comments that start with # are left to `is_comment`.
    marks_in_use = tuple(
        mark
        for mark in COMMENT_MARKS
        if mark != "#" and any(above[0].startswith(mark) for above in layout.preamble)
    )
    is_comment = len(cells) != layout.row_length and first.startswith(marks_in_use)
    return row in layout.preamble or is_comment or is_rule(row) or first.startswith("```")
