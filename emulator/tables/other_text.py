"""Telling the user that a text file is not a table: JSON, XML, a log, or a list of settings."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence

from emulator.tables.layout import Layout
from emulator.tables.numbers import could_be_number
from emulator.tables.rows import COMMENT_MARKS, Row, split_rows, trimmed

# How a file of each format starts. A header in brackets, such as ["a", "b"], is none of them.
_FORMAT_STARTS = {
    "JSON": re.compile(r'[\[\s]*\{\s*("[^"\n]*"\s*:|\}|$)|\[\s*\[|\[ *\n|\[[^\]]*\]\s*$'),
    "XML or HTML": re.compile(
        r"<(\?xml|!doctype|html|table)\b|<(\w+)[^<>\n]*>\s*\n\s*<\w.*(</|/>)", re.I
    ),
}
_SETTING = re.compile(r"\s*(- )?[^\W\d][\w .()\[\]/-]*(\s*=|:(\s|$))")
# A file is taken for a log if over this fraction of its lines, and at least 3, lie outside a table.
_MAX_STRAY_FRACTION = 0.2


def not_a_table(reason: str) -> str:
    """The message for a file that is not a table, for a `reason` such as "it is JSON"."""
    return (
        f"this is not a table: {reason}. Save the values as CSV or xlsx, with one line of names and"
        " then a row for each run."
    )


def other_format(head: Sequence[str]) -> str | None:
    """The name of the structured format that a file's first lines are in, if they are in one."""
    start = "".join(head).lstrip()
    if _is_json_above_other_text(start):
        return None
    return next((name for name, pattern in _FORMAT_STARTS.items() if pattern.match(start)), None)


def _is_json_above_other_text(text: str) -> bool:
    """Whether text starts with a JSON value, such as a table's metadata, and goes on otherwise."""
    try:
        _, end = json.JSONDecoder().raw_decode(text)
    except (ValueError, RecursionError):
        return False
    rest = text[end:].lstrip()
    return bool(rest) and not rest.startswith(("{", "[", ","))


def why_no_table(head: Sequence[str], layout: Layout) -> str:
    """Why a file's first lines hold no table at all, as a clause; or "" if they may hold one."""
    lines = [line for line in head if line.strip() and not line.lstrip().startswith(COMMENT_MARKS)]
    below = [line for line in head[layout.skip :] if line.strip()]
    if below and 2 * sum(bool(_SETTING.match(line)) for line in below) > len(below):
        return "its lines give names with values"
    has_numbers = layout.score.numeric_fraction > 0
    are_sentences = 2 * sum(len(line.split()) > 2 for line in lines) > len(lines)
    if are_sentences and not has_numbers and layout.separator not in ",;\t|":
        return "its lines are text, with no columns of numbers"
    return ""


def why_a_log(head: Sequence[str], layout: Layout, misfit: Row) -> str:
    """Why a file with a row of the wrong length looks like a log, as a clause; or "" if not.

    In a log, the `misfit` is mostly words, and is one of many lines that belong to no table.
    """
    cells = trimmed(misfit.cells)
    if 2 * sum(map(could_be_number, cells)) >= len(cells):
        return ""
    all_rows = split_rows(head, layout.separator)
    rows = [row for row in all_rows if not row.cells[0].startswith(COMMENT_MARKS)]
    stray = [row for row in rows if row.line < layout.skip or len(row.cells) != layout.row_length]
    if len(stray) < 3 or len(stray) <= _MAX_STRAY_FRACTION * len(rows):
        return ""
    return f"it reads as a log, with other text among its numbers, as in row {misfit.line}"
