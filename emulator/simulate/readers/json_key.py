"""`key`: a value in a JSON document."""

from __future__ import annotations

import json
import re
from typing import Any

from emulator.checks.errors import EmulatorError
from emulator.simulate.readers.source import Source


def read_key(source: Source, key: str) -> Any:
    """The value at a key or a dotted path, in the last JSON document that has it."""
    text = source.text
    found = []
    end = 0
    for start in re.finditer(r"^[ \t]*(?=[{\[])", text, re.MULTILINE):
        try:
            if start.end() >= end:
                value, end = json.JSONDecoder().raw_decode(text, start.end())
                for part in [key] if key in value else key.split("."):
                    value = value[int(part) if isinstance(value, list) else part]
                found.append(value)
        except (ValueError, LookupError, TypeError, RecursionError):
            continue
    if not found:
        raise EmulatorError(f"no JSON object has the key '{key}'")
    return found[-1]
