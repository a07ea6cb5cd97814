"""Reading the keys of an input that users may write in several ways."""

from __future__ import annotations

import math
import re
from typing import Any

from emulator.checks.errors import suggestion
from emulator.checks.schema import option_error

_SCALES = ("linear", "log")
# Neither takes 010 for a number: it is a code.
_INTEGER = re.compile(r"[+-]?(0|[1-9]\d{0,14})")
_DECIMAL = re.compile(r"[+-]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][+-]?\d+)?")


def read_constant(given: Any) -> int | float | str | None:
    """A constant input's value: a number if it is written as one, and otherwise its text."""
    if given is None:
        return None
    if isinstance(given, dict | list):
        raise option_error("should be one number or word. For several, use `levels`.")
    text = str(given)
    if _INTEGER.fullmatch(text):
        return int(text)
    if _DECIMAL.fullmatch(text) and math.isfinite(float(text)):
        return float(text)
    return text


def read_scale(given: Any) -> str | float:
    """The key `scale`: "linear", "log", or a distribution's scale parameter."""
    if given in _SCALES:
        return str(given)
    try:
        number = float(given)
    except (TypeError, ValueError):
        raise option_error(f"{given!r:.60} is not known. {suggestion(given, _SCALES)}") from None
    if not 0 < number < math.inf:
        raise option_error(f"a distribution's scale must be above 0, but is {number:g}.")
    return number
