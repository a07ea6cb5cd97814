"""Parsing numbers as people, spreadsheets, C and Fortran spell them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Literal

# The spellings of a missing value, in lower case.
MISSING_WORDS = frozenset([
    "", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "missing", "-", ".", "?",
    "#div/0!", "#value!", "#num!",
])  # fmt: skip
# Groups 1 and 2 are a mantissa and its exponent. So are 3 and 4, where Fortran has dropped the
# letter to fit an exponent of three digits, as in 0.5-101.
_DECIMAL_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+))?|([+-]?\d*\.\d*)([+-]\d{3})", re.I | re.ASCII
)
_HEXADECIMAL = re.compile(r"[+-]?0x[0-9a-f]*\.?[0-9a-f]*p[+-]?\d+", re.I)
# Fortran fills a field that is too narrow with stars, and Microsoft's C has spellings of its own.
# Group 1 is a NaN, and group 5 is the stars.
_NOT_FINITE = re.compile(
    r"[+-]?(?:([qs]?nan\w*(\(\w*\))?|1\.#(ind|[qs]nan)\d*)|inf(inity)?|1\.#inf\d*)|(\*+)", re.I
)
# A number with thousands separators, by its decimal mark.
_WITH_THOUSANDS = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[, '’]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. '’]\d{3})+(?:,\d*)?"),
}
_TO_ASCII = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
# Full-width digits and signs, as East Asian keyboards type them.
_TO_ASCII |= {0xFEE0 + code: chr(code) for code in range(ord("+"), ord("9") + 1)}

# Longer text is not parsed as a number.
_MAX_NUMBER_CHARACTERS = 400

# "?" stands for a mark that is not known.
DecimalMark = Literal[".", ",", "?"]


def parse_number(text: str) -> float | None:
    """Parse a number as C or Fortran prints it, such as `1.0D+7`, `0.5-101` or `0x1.8p+1`.

    Returns None if the text is not a number, and NaN for any spelling of NaN or for a Fortran
    field that overflowed into stars. The decimal mark must be a point.
    """
    text = text.strip()
    if len(text) > _MAX_NUMBER_CHARACTERS:
        return None
    if match := _DECIMAL_NUMBER.fullmatch(text):
        mantissa = match[1] or match[3]
        exponent = match[2] or match[4] or 0
        return float(f"{mantissa}e{exponent}") if mantissa.strip("+-.") else None
    if match := _NOT_FINITE.fullmatch(text):
        if match[1] or match[5]:
            return math.nan
        return -math.inf if text[0] == "-" else math.inf
    try:
        return float.fromhex(text) if _HEXADECIMAL.fullmatch(text) else None
    except (ValueError, OverflowError):
        return None


def parse_cell(text: str, decimal: DecimalMark) -> float | None:
    """Parse a table's cell as a number with the given decimal mark and any thousands separators.

    Returns NaN for a missing value, such as an empty cell or `NA`, and None for text or an
    ambiguous number. If the mark is unknown ("?"), only what `parse_number` reads is a number.
    """
    text = text.translate(_TO_ASCII).strip()
    if text.casefold() in MISSING_WORDS:
        return math.nan
    if decimal == "?":
        return parse_number(text)
    if decimal == "," and re.fullmatch(r"[+-]?\d*\.\d*(e[+-]?\d+)?", text, re.I):
        # Among decimal commas, 1.234 may be a thousand, or a value pasted in from elsewhere.
        return None if _WITH_THOUSANDS[","].fullmatch(text) else parse_number(text)
    if _WITH_THOUSANDS[decimal].fullmatch(text):
        thousands_separator = "," if decimal == "." else "."
        text = re.sub(r"[ '’]", "", text).replace(thousands_separator, "")
    return parse_number(text.replace(",", ".") if decimal == "," else text)


def find_decimal_mark(cells: Iterable[str], default: DecimalMark) -> DecimalMark:
    """Detect the decimal mark by a vote among the cells that can be read in only one way.

    `0,5` and `1.234,5` vote for a comma, but `1,234` has no vote. A tie goes to the point.
    Returns `default` if no cell votes.
    """
    point_votes = 0
    comma_votes = 0
    for cell in cells:
        with_point = parse_cell(cell, ".")
        with_comma = parse_cell(cell, ",")
        if "," in cell and with_comma is not None and with_point is None:
            comma_votes += 1
        elif "." in cell and with_point is not None:
            could_be_thousands = _WITH_THOUSANDS[","].fullmatch(cell.strip())
            if not could_be_thousands:
                point_votes += 1
    if not (point_votes or comma_votes):
        return default
    return "," if comma_votes > point_votes else "."


def could_be_number(text: str) -> bool:
    """Whether a cell is a number, and not missing, under either decimal mark."""
    if text.strip().casefold() in MISSING_WORDS:
        return False
    return parse_cell(text, ".") is not None or parse_cell(text, ",") is not None
