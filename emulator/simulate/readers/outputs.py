"""Reading a command's outputs from the files in its run's folder, by the study's `read` rules."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from emulator.checks.errors import EmulatorError
from emulator.simulate.readers.assignment import read_assignment
from emulator.simulate.readers.column import axis_signature, read_column
from emulator.simulate.readers.dakota import read_dakota_result
from emulator.simulate.readers.json_key import read_key
from emulator.simulate.readers.pattern import read_pattern
from emulator.simulate.readers.source import OutputFile
from emulator.simulate.store.records import Value
from emulator.tables.numbers import parse_number

if TYPE_CHECKING:
    from emulator.outputs.fields.layout import Field

# The files in a run's folder that take what the command and its `post` print.
STDOUT = "stdout.log"
STDERR = "stderr.log"
POST_STDOUT = "post.log"
POST_STDERR = "post-errors.log"

# How much of the end of each log `tail` keeps.
_TAIL_BYTES = 1500
_TAIL_LINES = 12


class Reader(NamedTuple):
    """One way to find an output in a file, chosen by a key of a `read` rule.

    Attributes
    ----------
    read
        Takes the file and the key's value in the rule, and returns one value or a list of them,
        as numbers or as text to be parsed.
    meaning
        The key's description in the study file's reference.
    """

    read: Callable[[OutputFile, str], Any]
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


# One output's entry under `read`, such as {"file": "out.csv", "column": "stress"}.
ReadRule = Mapping[str, Any]
# The values of `take` that reduce a series to one number.
_REDUCTIONS: dict[str, Callable[[list[float]], float]] = {
    "max": max,
    "min": min,
    "mean": lambda values: sum(values) / len(values),
    "absmax": lambda values: max(map(abs, values)),
}


@dataclass(frozen=True)
class OutputsRead:
    """What was read from a run's folder. Each field is a dict by output name.

    Attributes
    ----------
    values
        The value of each output that could be read.
    problems
        Why each other output could not be read.
    lines
        The lines of text that each value came from.
    axes
        For a series read from a table without `against`, the table's `axis_signature`.
    """

    values: dict[str, Value | Field] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    lines: dict[str, list[str]] = field(default_factory=dict)
    axes: dict[str, list[float]] = field(default_factory=dict)


def reads_array(rule: ReadRule) -> bool:
    """Whether a rule reads an array from a binary file or a mesh, and not numbers from text."""
    return "variable" in rule or rule.get("file", "").lower().endswith(".npy")


def read_outputs(folder: Path, rules: Mapping[str, ReadRule], placed: int = 0) -> OutputsRead:
    """Read each output from the files in a run's folder, noting the reason where that fails.

    Parameters
    ----------
    folder
        The run's folder.
    rules
        By output name, its `read` rule. A rule with no `file` reads what `post` printed, and
        failing that what the command printed.
    placed
        The modification time of the files that were put there before the run, which are never
        read; or 0 if that is not known.
    """
    result = OutputsRead()
    sources: dict[str, OutputFile] = {}
    printed = [POST_STDOUT, STDOUT] if (folder / POST_STDOUT).exists() else [STDOUT]
    for name, rule in rules.items():
        files = [rule["file"]] if "file" in rule else printed
        for file in files:
            source = sources.setdefault(file, OutputFile(folder / file))
            source.wants_all = "take" in rule or "against" in rule
            source.matched_lines = []
            try:
                _check_written(source.path, placed)
                value = _read_value(source, name, rule)
            except EmulatorError as error:
                where = file if "file" in rule else "standard output"
                reason = str(error).replace(f"{folder}/", "")
                result.problems.setdefault(name, f"no '{name}' in {where}: {reason}")
                continue
            result.values[name] = value
            result.problems.pop(name, None)
            result.lines[name] = source.matched_lines
            if isinstance(value, list) and "column" in rule and "against" not in rule:
                result.axes[name] = axis_signature(source, rule["column"], value)
            break
    return result


def _check_written(path: Path, placed: int) -> None:
    """Raise unless the run wrote this file: it must exist, with another time than `placed`."""
    if not path.is_file():
        raise EmulatorError("the run did not write this file")
    if placed and path.lstat().st_mtime == placed:
        raise EmulatorError("the run did not write this file, which was there before it started")


def _read_value(source: OutputFile, name: str, rule: ReadRule) -> Value | Field:
    """Read one output from a file by its rule, applying any `take`, `against` and `at`.

    Returns a number, a series, a field, or with `against` but no `at` a curve on its own grid.
    """
    if reads_array(rule):
        from emulator.simulate.readers.array import read_array

        return read_array(source.path, rule.get("variable"), rule.get("take"))
    if "dakota" in rule:
        return _as_number(read_dakota_result(source, name, rule["dakota"]))
    reader_key = next((key for key in READERS if key in rule), None)
    read = READERS[reader_key].read if reader_key else read_assignment
    target = rule[reader_key] if reader_key else name
    take = rule.get("take")
    values = _as_numbers(read(source, target), take)
    if "against" in rule and take in (None, "all", "mean"):
        from emulator.simulate.readers import curves

        abscissae = _as_numbers(read(source, rule["against"]))
        x, y = curves.sorted_curve(abscissae, values)
        if take == "mean":
            return curves.average(x, y)
        if "at" not in rule:
            return curves.stored_curve(x, y)
        values = curves.resampled(x, y, rule["at"]).tolist()
        if not any(map(math.isfinite, values)):
            raise EmulatorError(f"`at` lies outside its range, {x[0]:g} to {x[-1]:g}")
    if take in _REDUCTIONS:
        # The largest of values that include a NaN is not known.
        if any(map(math.isnan, values)):
            return math.nan
        return _REDUCTIONS[take](values)
    return values if len(values) > 1 else values[0]


def _as_numbers(raw: Any, take: str | None = None) -> list[float]:
    """Parse a reader's item or list of items as floats; only one if `take` is first or last."""
    # An empty list stays one item, so that it is refused as not a number.
    items = raw if isinstance(raw, list) and raw else [raw]
    if take == "first":
        items = items[:1]
    elif take == "last":
        items = items[-1:]
    return [_as_number(item) for item in items]


def _as_number(item: Any) -> float:
    """Parse one item from a reader as a float, or raise. JSON's true and false are 1 and 0."""
    if isinstance(item, bool):
        return float(item)
    number = parse_number(str(item))
    if number is None:
        raise EmulatorError(f"'{str(item)[:60]}' is not a number")
    return number


def tail(*paths: Path) -> str:
    """Join the last few lines of each log file that exists, with `?` for control characters."""
    lines = []
    for path in paths:
        if path.is_file():
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
                text = file.read().decode(errors="replace")
            lines += text.strip().splitlines()[-_TAIL_LINES:]
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f]", "?", "\n".join(lines))
