"""Recognising columns that describe the runs and are not inputs: labels, verdicts and origins.

These functions see only a column's folded name and its cells' text. `Column` applies them.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np

from emulator.numerics.arrays import Array
from emulator.tables.numbers import MISSING_WORDS, could_be_number
from emulator.tables.units import is_known_unit

# The folded names of columns that identify rows, such as run_id. An empty name is one.
LABEL_NAME = re.compile(
    r"|#|unnamed: ?\d+|\.\.\.\d+|status|interface|replicate|(run.?)?seed|index|idx|no\.?|nr\.?"
    r"|(run|row|case|sample|trial|eval|sim|job|.*[ _.-](?=id$))?"
    r"[ _.-]?(id|no\.?|num|number|index|#)?"
)
REMARKS_NAME = re.compile(r"(remark|comment|note|description)s?")
# Words for a run. Unlike `id`, which may be an inner diameter, none of them names a quantity.
_RUN_NAME = re.compile(r"(design|run|case|trial|sample|experiment)([ _.-]?(id|no\.?|number))?")
_VERDICT_NAME = re.compile(
    r"(is[ _.-]?)?((in|un)?feasible|feasibility|pareto.*|(non[ _-]?)?dominated|optimal|optimum|best"
    r"|(constraints?[ _.-]?)?(violated|satisfied)|accepted|rejected|duplicated?)\??"
)
_ORIGIN_NAME = re.compile(
    r"(generation|generator|sampling|proposal|doe)[ _.-]?(method|node|strategy|step|phase|stage)"
    r"|generator|sampler|origin|source|phase|stage|strategy|method|algorithm"
)
_SAMPLING_SCHEME = re.compile(r"sobol|halton|latin.?hypercube|\b[a-z]?lhs\b|\bdoe\b|generationstep")
# A number, with any currency sign before it and any unit after it. No unit starts with a mark
# that joins the parts of a label, as in 3_0, 3-1 or 12:30.
_QUANTITY = re.compile(
    r"[$€£]? ?(?P<number>[+-]?\d[\d.,]*(e[+-]?\d+)?)(?P<unit> ?[^\d_:#.,-][^\d]{0,11}\d?)?"
)
# Two whole numbers with a mark between them, such as a generation and a design within it.
_TWO_PARTS = re.compile(r"(\d{1,9})[.,]([1-9]\d{0,8}|0)")
# A count may have gaps where rows were deleted, if over this fraction of its steps are of one.
_MIN_UNIT_STEPS = 0.6


def are_row_numbers(numbers: Array) -> bool:
    """Whether a column's values, shape (rows,), look like a numbering of the rows.

    They must be distinct integers with few missing, and either be consecutive in any order, or
    rise mostly in steps of one, as they do after some rows were deleted.
    """
    known = numbers[np.isfinite(numbers)]
    n = len(known)
    if n <= max(0.8 * len(numbers), 3) or (known % 1).any() or len(np.unique(known)) < n:
        return False
    steps = np.diff(known)
    are_consecutive = np.ptp(known) < len(numbers)
    if are_consecutive:
        # A few shuffled integers could as well be an input's values.
        return bool(n > 5 or (steps == 1).all())
    return bool(n > 7 and (steps > 0).all() and (steps == 1).mean() > _MIN_UNIT_STEPS)


def are_row_names(cells: Sequence[str]) -> bool:
    """Whether a text column's cells look like names of the rows: all distinct, or a counter."""
    distinct = len(set(cells))
    if distinct == len(cells):
        return True
    # Joined files count from the start again: DP 0, DP 1, DP 0.
    share_one_stem = len({re.sub(r"\d+$", "0", cell) for cell in cells}) == 1
    return share_one_stem and distinct > 5 and 2 * distinct >= len(cells)


def are_two_part_counts(name: str, cells: Sequence[str]) -> bool:
    """Whether cells that look like decimals count the rows instead: 0.1, ... 0.9, 0.10, 0.11.

    A sweep in steps of 0.1 counts too. So either the column's `name` must be a word for a run, or
    the count must pass from 9 to 10 after the mark, which as a decimal would be a step back.
    """
    counts = []
    for cell in cells:
        match = _TWO_PARTS.fullmatch(cell)
        if match is None:
            return False
        counts.append((int(match[1]), int(match[2])))
    steps = list(itertools.pairwise(sorted(counts)))
    unit_steps = [after for before, after in steps if after == (before[0], before[1] + 1)]
    if len(unit_steps) <= max(_MIN_UNIT_STEPS * len(steps), 2):
        return False
    gains_a_digit = any(count in (10, 100, 1000) for _, count in unit_steps)
    return gains_a_digit or _RUN_NAME.fullmatch(name) is not None


def quantities_among(cells: Sequence[str]) -> list[str]:
    """The distinct cells that are a number with any unit, as `0.64 m` is.

    There are none if they count the rows with a suffix that is no known unit: 1a, 1b, 2a, 3a.
    """
    matches = filter(None, map(_QUANTITY.fullmatch, dict.fromkeys(cells)))
    found = [match for match in matches if could_be_number(match["number"])]
    quantities = [match[0] for match in found]
    are_suffixed_integers = all(re.fullmatch(r"\d{1,9}[^\W\d]\w*", cell) for cell in quantities)
    if not are_suffixed_integers or all(is_known_unit(match["unit"] or "") for match in found):
        return quantities
    numbers = np.unique([float(match["number"]) for match in found])
    is_count = len(numbers) > 2 and (np.diff(numbers) == 1).all()
    return [] if is_count else quantities


def is_verdict(name: str, words: set[str]) -> bool:
    """Whether a column's name and distinct `words` are those of a yes or no on each result."""
    return _VERDICT_NAME.fullmatch(name) is not None and len(words - MISSING_WORDS) <= 2


def is_origin(name: str, words: set[str]) -> bool:
    """Whether a column's name and distinct `words` say which method picked each run."""
    return _ORIGIN_NAME.fullmatch(name) is not None and any(map(_SAMPLING_SCHEME.search, words))
