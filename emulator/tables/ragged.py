"""Tables whose rows all have more cells than the header has names, or all have fewer.

Names are matched to cells from the left. That is wrong from the first place where a name or a value
was split in two, or where a column lacks its name. Columns from any such place on are in doubt, and
are refused if they are asked for.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from emulator.checks.errors import counted
from emulator.tables.numbers import MISSING_WORDS, could_be_number
from emulator.tables.rows import ALIGNED, SPACES, Row, trimmed

_WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
_WORDS_WITH_SINGLE_SPACES = re.compile(r"\S+(?: \S+)*")
# What a comma leaves on either side of it, when it is a decimal mark or separates thousands.
_SPLIT_NUMBER = re.compile(r"[+-]?\d+,(\d+([eE][+-]?\d+)?|\d{3}\.\d*)")
_FIX = "Give the header one name for each cell, and quote names and cells that hold the separator."


@dataclass(frozen=True)
class Mismatch:
    """How a table's rows differ in length from its header.

    Attributes
    ----------
    names, cells
        The number of names in the header, and of cells in every row.
    certain
        How many columns, from the left, are not in doubt.
    """

    names: int
    cells: int
    certain: int

    @property
    def fact(self) -> str:
        """The mismatch in words, as a clause."""
        cells = counted(self.cells, "cell")
        return f"each row has {cells}, but the header has {counted(self.names, 'name')}"

    def doubt(self, column: int) -> str:
        """Why the column at this index cannot be used, and the fix; or "" if it can."""
        if column < self.certain:
            return ""
        if column >= self.names:
            return f"{self.fact}, so this column has none. Add its name, or name the inputs."
        return f"{self.fact}, so there is no telling which cells are this column's. {_FIX}"


def match_names(
    names: list[str],
    rows: Sequence[Row],
    width: int,
    separator: str,
    header: str,
    lines: Sequence[str],
) -> tuple[list[str], Mismatch | None, tuple[str, ...]]:
    """Match a header's names to the cells of its rows.

    Parameters
    ----------
    names, rows
        The header's names, and the first rows of data.
    width
        The commonest number of cells in a row.
    separator
        The separator at which the names and rows were split.
    header, lines
        The text of the header, and of all the file's first lines. A workbook has neither.

    Returns
    -------
    names
        The names, after an empty one if the rows start with R's row names.
    mismatch
        How all the rows differ in length from those names, or None.
    warnings
        Sentences on what was guessed.
    """
    warnings = []
    if len(names) == width - 1 and _lacks_first_name(names, rows, separator, header, lines):
        names = ["", *names]
        # By default R quotes its row names, which leaves no doubt.
        if not (lines and all(lines[row.line - 1].startswith('"') for row in rows)):
            warnings.append(
                "each row has one cell more than the header has names. The first was taken for"
                " the row's name: check that."
            )
    mismatch = _find_mismatch(names, rows, separator, header, lines)
    if mismatch:
        warnings.append(f"{mismatch.fact}. They were matched from the left: check that.")
    return names, mismatch, tuple(warnings)


def _find_mismatch(
    names: Sequence[str], rows: Sequence[Row], separator: str, header: str, lines: Sequence[str]
) -> Mismatch | None:
    """Compare a header with its rows. Returns None if they agree, or the rows differ in length."""
    lengths = {len(row.cells) for row in rows}
    if len(lengths) != 1:
        return None
    length = lengths.pop()
    table = [trimmed(row.cells) for row in rows]
    is_longer = max(map(len, table)) > len(names)
    # One short row may have been cut off as it was written.
    is_shorter = length < len(names) and len(rows) > 1
    if not (is_longer or is_shorter):
        return None

    shared = min(len(names), length)
    if separator in (SPACES, ALIGNED):
        texts = [lines[row.line - 1] for row in rows]
        under_names = min(_columns_under_names(header, text, separator) for text in texts)
        if under_names >= shared or _is_lined_up(header, texts[0]):
            return Mismatch(len(names), length, min(under_names, shared))
    if is_longer:
        certain = _columns_before_split_value(table, separator, shared)
        if _could_be_row_names(table) and not _starts_with_counter(names[0], table):
            certain = 0
    elif separator == SPACES and not _has_unmistakable_names(header):
        certain = 1
    else:
        certain = shared
    return Mismatch(len(names), length, certain)


def _lacks_first_name(
    names: Sequence[str], rows: Sequence[Row], separator: str, header: str, lines: Sequence[str]
) -> bool:
    """Whether rows with one cell too many start with a row name, as R writes them."""
    table = [trimmed(row.cells) for row in rows]
    if separator == "," or not _could_be_row_names(table) or _starts_with_counter(names[0], table):
        return False
    if separator not in (SPACES, ALIGNED) or not rows:
        return True
    row_text = lines[rows[0].line - 1]
    if not _is_lined_up(header, row_text):
        return True
    return _columns_under_names(header, row_text, separator) < len(names)


def _could_be_row_names(table: Sequence[Sequence[str]]) -> bool:
    """Whether the rows' first cells are all distinct, and each is a word or a plain integer."""
    cells = [row[0] for row in table]
    are_distinct = len(set(cells)) == len(cells)
    return are_distinct and not any(map(_is_measurement, cells))


def _is_measurement(cell: str) -> bool:
    """Whether a cell is a number with a decimal mark, which a row's name would not have."""
    return could_be_number(cell) and ("." in cell or "," in cell)


def _starts_with_counter(name: str, table: Sequence[Sequence[str]]) -> bool:
    """Whether the first `name` is a counter's, which cannot head the second column's fractions."""
    is_counter = re.fullmatch(r"run|case|trial|index|step|iter(ation)?|\w+_id", name, re.I)
    return bool(is_counter) and any(_is_measurement(row[1]) for row in table if len(row) > 1)


def _is_lined_up(header: str, row: str) -> bool:
    """Whether a header and a row are padded into columns, and not just joined by a fixed gap."""
    if "  " not in header or "  " not in row:
        return False
    gaps = re.findall(r" +", f"{header.rstrip()}\n{row.rstrip()}")
    is_indented = header.startswith(" ")
    return is_indented or len(set(gaps)) > 1


def _columns_under_names(header: str, row: str, separator: str) -> int:
    """How many of a row's cells, from the left, stand under their own name and under no other."""
    pattern = _WORD if separator == SPACES else _WORDS_WITH_SINGLE_SPACES
    uncommented = re.sub(r"^\s*[#%!/]+", lambda mark: " " * len(mark[0]), header.expandtabs())
    names = [match.span() for match in pattern.finditer(uncommented)]
    cells = [match.span() for match in _WORD.finditer(row.expandtabs())]
    for k, (start, end) in enumerate(cells):
        above = [j for j, (left, right) in enumerate(names) if left < end and start < right]
        if above != [k]:
            return k
    return len(cells)


def _has_unmistakable_names(header: str) -> bool:
    """Whether no two words of a header that is split at spaces could be one name."""
    return re.search(r'[^\s"] [^\s"]', header.lstrip("#%!/ ")) is None


def _columns_before_split_value(table: Sequence[Sequence[str]], separator: str, count: int) -> int:
    """How many of the first `count` columns lie before any value that the separator may have split.

    A space may split `mild steel` or `5 mm`. A comma may split `Leeds, UK`, `0,5` or `1,200.5`.
    """

    def is_word(cell: str) -> bool:
        return not could_be_number(cell) and cell.casefold() not in MISSING_WORDS

    def may_be_one_value(left: str, right: str) -> bool:
        if separator == SPACES:
            return is_word(right) or (is_word(left) and right.isdecimal())
        if separator == ",":
            is_number = _SPLIT_NUMBER.fullmatch(f"{left},{right}") is not None
            return is_number or (is_word(left) and is_word(right))
        return False

    for k in range(count):
        pairs = [row[k : k + 2] for row in table if len(row) > k + 1]
        if any(may_be_one_value(*pair) for pair in pairs):
            # A word after the last named number is a remark or a unit, and moves nothing.
            ends_in_remark = k == count - 1 and not any(is_word(left) for left, _ in pairs)
            return count if ends_in_remark and separator == SPACES else k
    return count
