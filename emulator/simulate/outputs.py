"""Reading a command's outputs from what it left in its folder."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emulator import limits
from emulator.errors import EmulatorError
from emulator.simulate.records import Value
from emulator.tables.decoding import decode, read_bytes
from emulator.tables.numbers import parse_number

STDOUT, STDERR = "stdout.log", "stderr.log"


def read_outputs(
    folder: Path, outputs: Sequence[str], read: Mapping[str, Mapping[str, Any]]
) -> tuple[dict[str, Value], str]:
    """The values that could be read, and what went wrong with the first that could not."""
    values: dict[str, Value] = {}
    texts: dict[str, str] = {}
    problems = []
    for name in outputs:
        rule = read.get(name, {})
        file = rule.get("file", STDOUT)
        try:
            if not (folder / file).is_file():
                raise EmulatorError("the run did not write this file")
            if "column" in rule:
                found: Any = _column(folder / file, rule["column"])
            else:
                if file not in texts:
                    texts[file] = decode(read_bytes(folder / file, limits.READ_BYTES))
                found = _from_text(texts[file], name, rule)
            values[name] = _pick(found, rule.get("take"))
        except EmulatorError as error:
            where = "standard output" if file == STDOUT else file
            problems.append(f"no '{name}' in {where}: {str(error).replace(f'{folder}/', '')}")
    return values, problems[0] if problems else ""


def _pick(found: Any, take: str | None) -> Value:
    if isinstance(found, list) and found:
        if take in ("first", "last") or len(found) == 1:
            return _number(found[0 if take == "first" else -1])
        return [_number(item) for item in found]
    return _number(found)


def _number(found: Any) -> float:
    number = parse_number(str(int(found) if isinstance(found, bool) else found))
    if number is None:
        raise EmulatorError(f"'{str(found)[:60]}' is not a number")
    return number


def _column(path: Path, column: str) -> list[float]:
    from emulator.tables.reading import read_table

    if path.stat().st_size > limits.READ_BYTES:
        raise EmulatorError(f"it is larger than the limit of {limits.READ_BYTES / 1e6:g} MB")
    table = read_table(path, [column])
    if column.isdecimal() and not table.matching(column) and 0 < int(column) <= len(table.columns):
        return table.columns[int(column) - 1].numbers().tolist()
    return table.column(column).numbers().tolist()


def _from_text(text: str, name: str, rule: Mapping[str, Any]) -> Any:
    if "pattern" in rule:
        pattern = re.compile(rule["pattern"], re.MULTILINE)
        matches = [match[min(pattern.groups, 1)] for match in pattern.finditer(text)]
        if not matches:
            raise EmulatorError("the pattern matches nothing")
        return matches if "take" in rule else matches[-1]
    if "key" in rule:
        return _json_value(text, rule["key"])
    lines = re.findall(rf"^[ \t]*{re.escape(name)}[ \t]*=[ \t]*(\S.*)", text, re.MULTILINE)
    if lines:
        numbers = [_leading_numbers(line) for line in (lines if "take" in rule else lines[-1:])]
        return [word for line in numbers for word in line]
    if "{" in text:
        return _json_value(text, name)
    raise EmulatorError(f"no line is of the form '{name} = value'")


def _leading_numbers(line: str) -> list[str]:
    """The first word after `=`, and the numbers that follow it: a series, but not a unit."""
    words = re.split(
        r"[,;]?\s+", re.sub(r"(?<=\d) +(?=[EeDd][+-]\d)", "", line).strip("[](){},; \t")
    )
    return [words[0], *itertools.takewhile(lambda word: parse_number(word) is not None, words[1:])]


def _json_value(text: str, key: str) -> Any:
    """The value at a key or a dotted path, in the last JSON document that has it."""
    found, end = [], 0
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


def tail(*paths: Path) -> str:
    """The last lines of some logs."""
    parts = []
    for path in paths:
        if path.is_file():
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - 1500, 0))
                parts += file.read().decode(errors="replace").strip().splitlines()[-12:]
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f]", "?", "\n".join(parts))
