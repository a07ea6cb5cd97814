"""Telling whether the lines of numbers below `name = ...` continue its series, as in Fortran."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from emulator.checks.errors import EmulatorError

# Fewer numbers than this to a line are no sign that the line was full.
_FEWEST_IN_FULL_LINE = 3
_DECIMAL = re.compile(r"[+-]?(\d*)(\.\d*)?([EeDdQq]?[+-]\d+|[EeDdQq]\d+)?")


class NumberLine(NamedTuple):
    """The numbers that a line starts with, unparsed, and whether it holds nothing else."""

    numbers: list[str]
    is_whole: bool


def continuation(first: Sequence[str], below: Sequence[NumberLine]) -> list[str]:
    """The numbers that continue a series from the lines below it, or none if they are unrelated.

    They continue it if they are printed in the same format, and every line but the last is full.
    Raises where they may or may not, so that a series is never cut short or padded in silence.

    Parameters
    ----------
    first
        The numbers after the equals sign, which end their line. There may be none.
    below
        The lines that follow at once and start with a number. Only the last may hold text too.
    """
    lines = [line.numbers for line in below if line.is_whole]
    is_cut = False
    if below and not below[-1].is_whole:
        # Perhaps the last values and a unit. An integer more likely starts a sentence.
        last = below[-1].numbers
        is_cut = "." in last[0] and _share_format([*first, *last])
    further = [number for line in lines for number in line]
    if len(first) == 1:
        # A scalar is often followed by other numbers, so it takes several like it to cast doubt.
        if len(further) < 2 or not _share_format([*first, *further]):
            return []
    elif not is_cut:
        if not first or not further:
            return further
        if _are_full(len(first), lines) and _share_format([*first, *further]):
            return further
    raise EmulatorError(
        "the numbers on the next line may or may not belong to it. Print its values on one line or"
        " in [brackets], and a blank line after them; `post` can do that, and costs no runs"
    )


def _are_full(first_count: int, lines: list[list[str]]) -> bool:
    """Whether all the lines of a series but the last have as many numbers as fit.

    The first has `first_count`, which may be one fewer, as the name takes up room there.
    """
    counts = [len(line) for line in lines]
    full = max(first_count, counts[0])
    if full < _FEWEST_IN_FULL_LINE or first_count < full - 1:
        return False
    return all(count == full for count in counts[:-1]) and counts[-1] <= full


def _share_format(numbers: Sequence[str]) -> bool:
    """Whether one format may have printed these numbers, leaving aside NaN and infinity.

    They must agree in their decimals and in having an exponent; or else in their significant
    digits, as under Fortran's `G` and list-directed output.
    """
    layouts = set()
    significant_digits = set()
    for match in filter(None, map(_DECIMAL.fullmatch, numbers)):
        whole, fraction, exponent = match.groups("")
        layouts.add((len(fraction), bool(exponent)))
        if digits := (whole + fraction[1:]).lstrip("0"):
            significant_digits.add(len(digits))
    # With only a few digits, they could agree by chance.
    return len(layouts) <= 1 or (len(significant_digits) == 1 and min(significant_digits) > 3)
