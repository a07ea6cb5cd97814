"""Status columns, which say whether each run in a table succeeded or failed."""

from __future__ import annotations

import re

import numpy as np

from emulator.checks.errors import listed
from emulator.numerics.arrays import Array
from emulator.tables.layout import fold_name
from emulator.tables.table import Column

_SUCCESS_WORD = re.compile(
    r"ok(ay)?|succe\w*|done|complete\w*|converged|finished|pass(ed)?|valid|good|normal.*"
)
_FAILURE_WORD = re.compile(
    r"fail|error|crash|diverg|timed?.?(out|limit)|abort|kill|cancel|invalid|stopped|terminated|oom"
    r"|out.of.mem|(not|un|non|no).?(conv|succe|complete|finish|ok|run)|incomplete|running|pending|queued"
)
_EXIT_CODE_NAME = re.compile(r"(exit|return).?(code|status)")
_SUCCESS_FLAG_NAME = re.compile(r"converged|success(ful)?|succeeded")
_FALSE_WORDS = ("no", "n", "false", "0", "0.0")
_TRUE_WORDS = ("yes", "y", "true", "1", "1.0")


def _means_failure(word: str) -> bool:
    """Whether a lower-case status reports a failure, as "diverged" does and "no errors" doesn't."""
    return bool(_FAILURE_WORD.search(word)) and not re.match(r"no.?(error|fail)", word)


def is_status(column: Column) -> bool:
    """Whether a column is named as a status, or holds nothing but words for how runs end."""
    name = fold_name(column.name)
    words = {fold_name(word) for word in column.cells[:10_000]}
    if re.fullmatch(r"(.*[ _.-])?status", name) or _EXIT_CODE_NAME.fullmatch(name):
        return True
    if _SUCCESS_FLAG_NAME.fullmatch(name):
        return words <= {*_FALSE_WORDS, *_TRUE_WORDS}
    successes = {word for word in words if _SUCCESS_WORD.fullmatch(word)}
    return bool(successes) and all(map(_means_failure, words - successes))


def failed_rows(column: Column) -> tuple[Array, list[str]]:
    """Find the runs that a status column marks as failed, by a word or a non-zero exit code.

    Returns
    -------
    failed
        True for each failed run; shape (rows,). An unrecognised word counts as success.
    warnings
        A sentence that lists the unrecognised words, if there are any and the runs that count as
        successes do not all have the same word. Otherwise empty.
    """
    name = fold_name(column.name)
    words = [fold_name(word) for word in column.cells]
    if _EXIT_CODE_NAME.fullmatch(name) and not column.is_text:
        return np.nan_to_num(column.numbers()) != 0, []
    distinct = set(words)
    failures = set(filter(_means_failure, distinct))
    if _SUCCESS_FLAG_NAME.fullmatch(name):
        failures |= distinct.intersection(_FALSE_WORDS)
    successes = distinct - failures
    unknown = sorted(word for word in successes if not _SUCCESS_WORD.fullmatch(word))
    warnings = []
    if unknown and len(successes) > 1:
        warnings.append(
            f"{column.source}: runs whose {column.name} is {listed(map(repr, unknown), 6)} are"
            " taken to have worked. If some did not, write `failed` there."
        )
    return np.array([word in failures for word in words]), warnings
