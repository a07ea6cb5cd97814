"""The output reader for `key` rules: a value in a JSON document."""

from __future__ import annotations

import json
import re
from typing import Any

from emulator.checks.errors import EmulatorError
from emulator.simulate.readers.source import OutputFile


def read_key(source: OutputFile, key: str) -> Any:
    """Read the value at a key or a dotted path, from the file's last JSON document that has it.

    Documents may lie among other text, but each must start a line.
    """
    text = source.text
    values = []
    document_end = 0
    for indent in re.finditer(r"^[ \t]*(?=[{\[])", text, re.MULTILINE):
        start = indent.end()
        if start < document_end:
            continue  # This bracket is nested in the last document.
        try:
            document, document_end = json.JSONDecoder().raw_decode(text, start)
            values.append(_value_at(document, key))
        except (ValueError, LookupError, TypeError, RecursionError):
            continue
    if not values:
        raise EmulatorError(f"no JSON object has the key '{key}'")
    return values[-1]


def _value_at(document: Any, key: str) -> Any:
    """Look up a key in parsed JSON: whole if it is there, or else as a path like `runs.0.mass`."""
    path = [key] if key in document else key.split(".")
    value = document
    for part in path:
        value = value[int(part)] if isinstance(value, list) else value[part]
    return value
