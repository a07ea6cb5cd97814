"""Values that users may write in several ways: counts, times, lists and resources."""

from __future__ import annotations

import math
import re
from typing import Annotated, Any

from pydantic import (
    BeforeValidator,
    Field,
)

from emulator.analysis.common.options import as_list
from emulator.checks import limits
from emulator.checks.schema import option_error

# The resources that must be whole numbers.
_WHOLE_RESOURCES = ("mem_mb", "mem_mb_per_cpu", "disk_mb", "tasks", "tasks_per_node", "nodes")
# Slurm's form of a time: [days-]hours:minutes:seconds.
_CLOCK_TIME = r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)"
# One term of a time such as "1h 30m": a number and its unit, which only the last term may lack.
_TIME_TERM = (
    r"(\d+(?:\.\d*)?|\.\d+)"
    r" *(ms|d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?|$) *"
)


def expand_exponent(value: Any) -> Any:
    """Text such as "1e6" as a float, which pydantic takes for a count; other values unchanged."""
    if isinstance(value, str) and re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d{1,2}", value):
        return float(value)
    return value


def seconds(value: Any) -> Any:
    """A time such as "90", "10m", "1h 30m" or "1:30:00" in seconds; what is not text, unchanged."""
    if not isinstance(value, str):
        return value
    if clock := re.fullmatch(_CLOCK_TIME, value):
        days, hours, minutes, rest = (int(part or 0) for part in clock.groups())
        return 86400 * days + 3600 * hours + 60 * minutes + rest
    if len(value) > 40 or not re.fullmatch(f"(?:{_TIME_TERM})+", value):
        raise option_error(f"cannot read '{value}' as a time. Write it as 90s, 10m, 2h or 1:30:00.")
    return sum(float(number) * _seconds_in(unit) for number, unit in re.findall(_TIME_TERM, value))


def _seconds_in(unit: str) -> float:
    """The seconds in one unit of time, however it is spelt. With no unit, seconds are meant."""
    if unit == "ms":
        return 0.001
    return {"d": 86400, "h": 3600, "m": 60}.get(unit[:1], 1)


def _resources(given: Any) -> Any:
    """Validate the names under `resources`, and convert each value as Snakemake needs it."""
    if not isinstance(given, dict):
        return given
    for name in given:
        if not name.isidentifier() or name == "threads":
            raise option_error("is not a resource's name. Use one such as runtime or mem_mb.", name)
    return {name: _resource(name, value) for name, value in given.items()}


def _resource(name: str, value: Any) -> int | str:
    """One resource's value: `runtime` in whole minutes, a count as an int, and all else as text."""
    text = str(value)
    is_number = re.fullmatch(r"\d+(\.\d*)?([eE]\+?\d)?", text)
    if name == "runtime":
        minutes = float(value) if is_number else seconds(text) / 60
        return math.ceil(minutes)
    if name in _WHOLE_RESOURCES:
        if is_number and float(value).is_integer():
            return int(float(value))
        message = f"should be a whole number, but got '{value}'."
        if name.startswith(("mem", "disk")):
            message += " Write 4000 for 4 GB."
        raise option_error(message, name)
    # Digits may be a code, such as the account 0123, which must stay as it was typed.
    is_code = name.startswith("slurm_") or re.match(r"0\d", text)
    if text.isdecimal() and not is_code:
        return int(float(value))
    return text


# A positive number of runs, which may be written as 1e6.
Count = Annotated[int, Field(ge=1, le=limits.RUNS), BeforeValidator(expand_exponent)]
# A list of names or paths, for which a single one may stand.
Names = Annotated[list[str], BeforeValidator(as_list, json_schema_input_type=str | list[str])]
# A job's Snakemake resources, by name.
Resources = Annotated[dict[str, int | str], BeforeValidator(_resources)]
