"""Columns that say how each run ended."""

from __future__ import annotations

import re

import numpy as np

from emulator.checks.errors import listed
from emulator.numerics.arrays import Array
from emulator.tables.layout import fold
from emulator.tables.table import Column

_GOOD = re.compile(
    r"ok(ay)?|succe\w*|done|complete\w*|converged|finished|pass(ed)?|valid|good|normal.*"
)
_BAD = re.compile(
    r"fail|error|crash|diverg|timed?.?(out|limit)|abort|kill|cancel|invalid|stopped|terminated|oom"
    r"|out.of.mem|(not|un|non|no).?(conv|succe|complete|finish|ok|run)|incomplete|running|pending|queued"
)
_EXIT_CODE = re.compile(r"(exit|return).?(code|status)")
_YES_OR_NO = re.compile(r"converged|success(ful)?|succeeded")
_NO = ("no", "n", "false", "0", "0.0")


def _is_bad(word: str) -> bool:
    return bool(_BAD.search(word)) and not re.match(r"no.?(error|fail)", word)


def is_status(column: Column) -> bool:
    """Whether a column is named as a status, or holds nothing but words for how runs end."""
    name = fold(column.name)
    words = {fold(word) for word in column.cells[:10_000]}
    if re.fullmatch(r"(.*[ _.-])?status", name) or _EXIT_CODE.fullmatch(name):
        return True
    if _YES_OR_NO.fullmatch(name):
        return words <= {*_NO, "yes", "y", "true", "1", "1.0"}
    good = {word for word in words if _GOOD.fullmatch(word)}
    return bool(good) and all(map(_is_bad, words - good))


def failed_rows(column: Column) -> tuple[Array, list[str]]:
    """Which runs a status column marks as failed, and a note on words that it cannot judge."""
    name = fold(column.name)
    words = [fold(word) for word in column.cells]
    if _EXIT_CODE.fullmatch(name) and not column.is_text:
        return np.nan_to_num(column.numbers()) != 0, []
    bad = {
        word for word in set(words) if _is_bad(word) or (_YES_OR_NO.fullmatch(name) and word in _NO)
    }
    unknown = sorted(word for word in set(words) - bad if not _GOOD.fullmatch(word))
    note = (
        f"{column.source}: runs whose {column.name} is {listed(map(repr, unknown), 6)} are taken to"
        " have worked. If some did not, write `failed` there."
    )
    doubtful = unknown and len(set(words) - bad) > 1
    return np.array([word in bad for word in words]), [note] * bool(doubtful)
