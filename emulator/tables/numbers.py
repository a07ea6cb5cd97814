"""Numbers as people, spreadsheets, C and Fortran spell them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Literal

MISSING = frozenset([
    "", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "missing", "-", ".", "?",
    "#div/0!", "#value!", "#num!",
])  # fmt: skip
_PLAIN = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+))?|([+-]?\d*\.\d*)([+-]\d{3})", re.I | re.ASCII
)
_HEXADECIMAL = re.compile(r"[+-]?0x[0-9a-f]*\.?[0-9a-f]*p[+-]?\d+", re.I)
# Fortran fills a field that is too narrow with stars, and Microsoft's C has spellings of its own.
_NOT_FINITE = re.compile(
    r"[+-]?(?:([qs]?nan\w*(\(\w*\))?|1\.#(ind|[qs]nan)\d*)|inf(inity)?|1\.#inf\d*)|(\*+)", re.I
)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[, '’]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. '’]\d{3})+(?:,\d*)?"),
}
_TIDY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
# Full-width digits and signs, as East Asian keyboards type them.
_TIDY |= {0xFEE0 + code: chr(code) for code in range(ord("+"), ord("9") + 1)}

Decimal = Literal[".", ",", "?"]


def parse_number(text: str) -> float | None:
    """A number as a program prints it, or None. Overflowed fields and NaNs give NaN."""
    text = text.strip()
    if len(text) > 400:
        return None
    if match := _PLAIN.fullmatch(text):
        digits = match[1] or match[3]
        return float(f"{digits}e{match[2] or match[4] or 0}") if digits.strip("+-.") else None
    if match := _NOT_FINITE.fullmatch(text):
        is_nan = match[1] or match[5]
        return math.nan if is_nan else -math.inf if text[0] == "-" else math.inf
    try:
        return float.fromhex(text) if _HEXADECIMAL.fullmatch(text) else None
    except (ValueError, OverflowError):
        return None


def parse_cell(text: str, decimal: Decimal) -> float | None:
    """A cell's number, NaN if it is missing, or None if it is text or ambiguous."""
    text = text.translate(_TIDY).strip()
    if text.casefold() in MISSING:
        return math.nan
    if decimal == "?":
        return parse_number(text)
    if decimal == "," and re.fullmatch(r"[+-]?\d*\.\d*(e[+-]?\d+)?", text, re.I):
        # Among decimal commas, 1.234 may be a thousand, or a value pasted in from elsewhere.
        return None if _GROUPED[","].fullmatch(text) else parse_number(text)
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(r"[ '’]", "", text).replace("," if decimal == "." else ".", "")
    return parse_number(text.replace(",", ".") if decimal == "," else text)


def find_decimal(cells: Iterable[str], otherwise: Decimal) -> Decimal:
    """The decimal mark that most cells prove: 0,5 and 1.234,5 do, but 1,234 does not."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        point = parse_cell(cell, ".")
        comma = parse_cell(cell, ",")
        if "," in cell and comma is not None and point is None:
            votes[","] += 1
        elif "." in cell and point is not None and not _GROUPED[","].fullmatch(cell.strip()):
            votes["."] += 1
    return otherwise if not any(votes.values()) else "," if votes[","] > votes["."] else "."


def could_be_number(text: str) -> bool:
    """Whether a cell is a number, and not missing, under either decimal mark."""
    if text.strip().casefold() in MISSING:
        return False
    return parse_cell(text, ".") is not None or parse_cell(text, ",") is not None
