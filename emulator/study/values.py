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

_COUNTED = ("mem_mb", "mem_mb_per_cpu", "disk_mb", "tasks", "tasks_per_node", "nodes")


def whole(value: Any) -> Any:
    """Let 1e6 stand for a count."""
    if isinstance(value, str) and re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d{1,2}", value):
        return float(value)
    return value


def seconds(value: Any) -> Any:
    """Seconds, from 90, 10m, 1h 30m or 1:30:00."""
    if not isinstance(value, str):
        return value
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", value):
        return sum(
            int(x or 0) * unit for x, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True)
        )
    part = (
        r"(\d+(?:\.\d*)?|\.\d+)"
        r" *(ms|d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?|$) *"
    )
    if len(value) > 40 or not re.fullmatch(f"(?:{part})+", value):
        raise option_error(f"cannot read '{value}' as a time. Write it as 90s, 10m, 2h or 1:30:00.")
    units = {"ms": 0.001, "d": 86400, "h": 3600, "m": 60}
    return sum(
        float(x) * units.get(unit, units.get(unit[:1], 1)) for x, unit in re.findall(part, value)
    )


def _resources(given: Any) -> Any:
    """Whole numbers as numbers, as Snakemake wants them."""
    if not isinstance(given, dict):
        return given
    for name in given:
        if not name.isidentifier() or name == "threads":
            raise option_error("is not a resource's name. Use one such as runtime or mem_mb.", name)
    return {name: _resource(name, value) for name, value in given.items()}


def _resource(name: str, value: Any) -> Any:
    is_number = re.fullmatch(r"\d+(\.\d*)?([eE]\+?\d)?", str(value))
    if name == "runtime":
        return math.ceil(float(value) if is_number else seconds(str(value)) / 60)
    if name in _COUNTED and not (is_number and float(value).is_integer()):
        hint = " Write 4000 for 4 GB." * name.startswith(("mem", "disk"))
        raise option_error(f"should be a whole number, but got '{value}'.{hint}", name)
    # An account may be 0123.
    is_code = name.startswith("slurm_") or re.match(r"0\d", str(value))
    return (
        int(float(value))
        if name in _COUNTED or (str(value).isdecimal() and not is_code)
        else str(value)
    )


Count = Annotated[int, Field(ge=1, le=limits.RUNS), BeforeValidator(whole)]


Names = Annotated[list[str], BeforeValidator(as_list, json_schema_input_type=str | list[str])]


Resources = Annotated[dict[str, int | str], BeforeValidator(_resources)]
