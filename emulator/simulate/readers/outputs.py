"""Reading a command's outputs from what it left in its folder."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from emulator.checks.errors import EmulatorError
from emulator.simulate.readers.assignment import read_assignment
from emulator.simulate.readers.column import axis_of, read_column
from emulator.simulate.readers.dakota import read_result
from emulator.simulate.readers.json_key import read_key
from emulator.simulate.readers.pattern import read_pattern
from emulator.simulate.readers.source import Source
from emulator.simulate.store.records import Value
from emulator.tables.numbers import parse_number

STDOUT = "stdout.log"
STDERR = "stderr.log"
POST_STDOUT = "post.log"
POST_STDERR = "post-errors.log"


class Reader(NamedTuple):
    """A way to find an output, and what the study file's reference says of its key."""

    read: Callable[[Source, str], Any]
    meaning: str


READERS = {
    "pattern": Reader(read_pattern, "A regular expression, whose first group is the number."),
    "key": Reader(
        read_key, "A key of a JSON object, or a path such as `results.stress`. A list is a series."
    ),
    "column": Reader(
        read_column, "A table's column, by name or by position from 1. Several rows are a series."
    ),
}


Rule = Mapping[str, Any]
_SUMMARIES: dict[str, Callable[[list[float]], float]] = {
    "max": max,
    "min": min,
    "mean": lambda values: sum(values) / len(values),
    "absmax": lambda values: max(map(abs, values)),
}


@dataclass(frozen=True)
class Reading:
    """By output: its value or why it has none, the lines that it came from, and its `axis_of`."""

    values: dict[str, Value] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    lines: dict[str, list[str]] = field(default_factory=dict)
    axes: dict[str, list[float]] = field(default_factory=dict)


def read_outputs(folder: Path, rules: Mapping[str, Rule], placed: int = 0) -> Reading:
    """Read each output by its rule. Files whose time is `placed` were there before the run."""
    reading = Reading()
    sources = dict[str, Source]()
    printed = [name for name in (POST_STDOUT,) if (folder / name).exists()] + [STDOUT]
    for name, rule in rules.items():
        for file in [rule["file"]] if "file" in rule else printed:
            source = sources.setdefault(file, Source(folder / file))
            source.every = "take" in rule or "against" in rule
            source.matched = []
            try:
                _check_written(source.path, placed)
                reading.values[name] = value = _value(source, name, rule)
            except EmulatorError as error:
                where = file if "file" in rule else "standard output"
                why = str(error).replace(f"{folder}/", "")
                reading.problems.setdefault(name, f"no '{name}' in {where}: {why}")
                continue
            reading.problems.pop(name, None)
            reading.lines[name] = source.matched
            if isinstance(value, list) and "column" in rule and "against" not in rule:
                reading.axes[name] = axis_of(source, rule["column"], value)
            break
    return reading


def _check_written(path: Path, placed: int) -> None:
    if not path.is_file():
        raise EmulatorError("the run did not write this file")
    if placed and path.lstat().st_mtime == placed:
        raise EmulatorError("the run did not write this file, which was there before it started")


def _value(source: Source, name: str, rule: Rule) -> Value:
    if "dakota" in rule:
        return _number(read_result(source, name, rule["dakota"]))
    way = next((key for key in READERS if key in rule), None)
    take = rule.get("take")

    def numbers(what: str, only: str | None = None) -> list[float]:
        found = READERS[way].read(source, what) if way else read_assignment(source, what)
        found = found if isinstance(found, list) and found else [found]
        found = {"first": found[:1], "last": found[-1:]}.get(only or "", found)
        return [_number(item) for item in found]

    values = numbers(rule[way] if way else name, take)
    if "against" in rule and take in (None, "all", "mean"):
        from emulator.simulate.readers import curves

        x, y = curves.curve(numbers(rule["against"]), values)
        if take == "mean":
            return curves.average(x, y)
        if "at" not in rule:
            return curves.stored(x, y)
        values = curves.resampled(x, y, rule["at"]).tolist()
        if not any(map(math.isfinite, values)):
            raise EmulatorError(f"`at` lies outside its range, {x[0]:g} to {x[-1]:g}")
    if take in _SUMMARIES:
        # The largest of values that include a NaN is not known.
        return _SUMMARIES[take](values) if not any(map(math.isnan, values)) else math.nan
    return values if len(values) > 1 else values[0]


def _number(found: Any) -> float:
    number = parse_number(str(int(found) if isinstance(found, bool) else found))
    if number is None:
        raise EmulatorError(f"'{str(found)[:60]}' is not a number")
    return number


def tail(*paths: Path) -> str:
    """The last lines of some logs."""
    parts = []
    for path in paths:
        if path.is_file():
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - 1500, 0))
                parts += file.read().decode(errors="replace").strip().splitlines()[-12:]
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f]", "?", "\n".join(parts))
