"""Telling which outputs form a series, from their names."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from emulator.checks import limits

_BRACKETED = re.compile(r"(.+)\[(\d+)\]", re.DOTALL)
_NUMBERED = re.compile(r"(.*?)[ _.=@]?(-?\d+(?:\.\d+)?)", re.DOTALL)


@dataclass(frozen=True)
class Group:
    """One output or one series: its name, its columns, and their places along its index."""

    name: str
    columns: tuple[int, ...]
    index: tuple[float, ...]
    unit: str = ""

    @property
    def label(self) -> str:
        """Its name, with its unit."""
        return self.name + f" ({self.unit})" * bool(self.unit)

    @property
    def is_series(self) -> bool:
        """Whether it has more than one column."""
        return len(self.columns) > 1


def element(name: str, position: int) -> str:
    """The name of one element of a vector output."""
    return f"{name}[{position}]"


def group_outputs(names: Sequence[str]) -> list[Group]:
    """`t[0]`, `t[1]`, ... are a series. So are `mass_1840`, `mass_1841`, ... if there are many."""
    stems: dict[tuple[str, bool], list[tuple[int, float]]] = {}
    for column, name in enumerate(names):
        if match := _BRACKETED.fullmatch(name) or _NUMBERED.fullmatch(name[:500]):
            key = match[1] or "series", match.re is _BRACKETED
            stems.setdefault(key, []).append((column, float(match[2])))
    groups = [
        _series(stem, members)
        for (stem, bracketed), members in stems.items()
        if len(members) > (1 if bracketed else limits.FEW_OUTPUTS) and stem not in names
    ]
    taken = {column for group in groups for column in group.columns}
    groups += [Group(name, (k,), (0.0,)) for k, name in enumerate(names) if k not in taken]
    return sorted(groups, key=lambda group: min(group.columns))


def _series(stem: str, members: list[tuple[int, float]]) -> Group:
    columns, index = zip(*sorted(members, key=lambda member: member[1]), strict=True)
    return Group(stem, columns, index)
