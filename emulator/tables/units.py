"""Recognising the rows that programs put under a table's header: units, and horizontal rules."""

from __future__ import annotations

import re
from collections.abc import Sequence

from emulator.tables.numbers import could_be_number

_NO_UNIT = ("", "-", "--", "1", "–", "—")
_BRACKETED = re.compile(r"[(\[{].*[)\]}]")
# One unit, with an optional SI prefix and power, such as mm^2.
_SYMBOL = (
    r"(?:[pnuµμmcdhkMGT]?(?:m|g|s|A|K|mol|N|Pa|J|Wh?|V|F|H|T|C|S|Hz|L|l|t|eV|bar|rad|[Oo]hms?|Ω|Nm)"
    r"|°[CF]?|deg\w*|sec|min|hr?|d|days?|yr?|rpm|psi|ksi|lbf?|kips?|in|ft|atm|dB|ppm|%|\$|€|1)"
    r"(?:\^?-?\d|\*\*\d|[²³]|⁻[¹²³])?"
)
# A product or quotient of units, such as kg/m^3.
_KNOWN_UNIT = re.compile(rf"/?{_SYMBOL}(?:[ /*·.-]\(?{_SYMBOL}\)?)*")


def is_rule(cells: Sequence[str]) -> bool:
    """Whether a row is a horizontal rule: a line drawn in dashes, equals signs or underscores."""
    return bool(re.fullmatch(r"[-=_+*:| ]*[-=_]{2}[-=_+*:| ]*", "".join(cells)))


def is_known_unit(text: str) -> bool:
    """Whether text is made of well-known symbols of units, as `kg/m^3` is."""
    return _KNOWN_UNIT.fullmatch(text) is not None


def are_units(cells: Sequence[str]) -> bool:
    """Whether a row holds units: no cell is a number, and at least half look like units.

    A cell looks like a unit if it is in brackets or made of well-known symbols. Cells that stand
    for no unit, such as `-`, are not counted.
    """
    uncommented = (cell.lstrip("#%! ") or cell for cell in cells)
    filled = [cell for cell in uncommented if cell not in _NO_UNIT]
    known = sum(bool(_BRACKETED.fullmatch(cell) or _KNOWN_UNIT.fullmatch(cell)) for cell in filled)
    half = max((len(filled) + 1) // 2, 1)
    # A 1 may be a unit, but then only beside others that are all clearly units.
    needed = max(len(filled), 2) if "1" in cells else half
    return not any(map(could_be_number, filled)) and known >= needed


def unit_in(cell: str) -> str:
    """The unit in one cell of a row of units, without brackets; "" for a placeholder like `-`."""
    unit = cell[1:-1].strip() if _BRACKETED.fullmatch(cell) else cell
    return "" if unit in _NO_UNIT else unit[:40]
