"""What a run is asked to do, and what became of it."""

from __future__ import annotations

import hashlib
import json
import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

# A number, a series, or a curve on its own grid: {"x": [...], "y": [...]}.
Value = float | list[float] | dict[str, list[float]]


def digest(content: Any) -> str:
    """A short, stable name for some bytes, or for anything that JSON can hold."""
    if not isinstance(content, bytes):
        content = json.dumps(content, sort_keys=True).encode()
    return hashlib.sha256(content).hexdigest()[:16]


def run_keys(columns: Mapping[str, Sequence[Any]], replicates: Iterable[int]) -> list[str]:
    """Each run's key, from its input values and its replicate. The inputs' order does not count."""
    names = sorted(columns)
    words = [name for name in names if columns[name] and isinstance(columns[name][0], str)]
    numbers = [name for name in names if name not in words]
    stem = json.dumps([numbers, words]).encode()
    pack = struct.Struct(f"<q{len(numbers)}d").pack
    count = 1 + len(numbers)
    return [
        hashlib.blake2b(
            stem + pack(*row[:count]) + (json.dumps(row[count:]).encode() if words else b""),
            digest_size=12,
        ).hexdigest()
        for row in zip(replicates, *(columns[name] for name in numbers + words), strict=True)
    ]


def run_seed(key: str, stream: int) -> int:
    """A run's seed, from 1 to 2³¹ - 1, which every language's generators accept."""
    return (int(key[:15], 16) ^ stream) % (2**31 - 1) + 1


@dataclass(frozen=True)
class Run:
    """One run to be made."""

    key: str
    run_id: int
    replicate: int
    seed: int
    inputs: dict[str, Any]


@dataclass(frozen=True)
class Record:
    """A run that ended. Its fields are the store's format.

    finished: the simulator ended well, so its output is worth reading again.
    values: all that was read. A Python function's bare result goes under the name "".
    problem: why it crashed, or why something could not be read.
    read: all that was ever read from a command's folder, by the digest of the rule.
    folder: where its files are, relative to the simulator's part of the store.
    revision: of several records with one key, the highest counts.
    attempt: -1 if the run is to be made again, for as long as it lacks an output.
    gaps: why each output that could not be read could not.
    placed: the time given to the files that were put in its folder, to tell them from its own.
    post, post_files, post_problem: the digest of the `post` that last ran there, the files that
        this made, and why it failed.
    """

    key: str
    run_id: int
    replicate: int
    seed: int
    inputs: dict[str, Any]
    finished: bool = False
    values: dict[str, Value] = field(default_factory=dict)
    problem: str = ""
    log: str = ""
    read: dict[str, Value] = field(default_factory=dict)
    folder: str = ""
    seconds: float = 0.0
    tries: int = 1
    revision: int = 0
    attempt: int = 0
    gaps: dict[str, str] = field(default_factory=dict)
    placed: int = 0
    post: str = ""
    post_files: list[str] = field(default_factory=list)
    post_problem: str = ""

    def outputs(self, names: Sequence[str]) -> list[Value | str]:
        """The value of each of these outputs, or the reason why it has none."""
        if not self.finished:
            return [self.problem] * len(names)
        values = self.values
        if "" in values:
            bare = values[""]
            if len(names) > 1 and not (isinstance(bare, list) and len(bare) == len(names)):
                wish = f"the function should return {len(names)} outputs, as a dict by name"
                return [wish] * len(names)
            values = dict(zip(names, bare if len(names) > 1 else [bare], strict=True))  # type: ignore[arg-type]
        found: list[Value | str] = []
        for name in names:
            if (value := values.get(name)) is None:
                absent = f"no output '{name}' (it gave {', '.join(values) or 'none'})"
                found.append(self.gaps.get(name) or self.problem or absent)
                continue
            numbers = value["y"] if isinstance(value, dict) else value
            finite = any(map(math.isfinite, numbers if isinstance(numbers, list) else [numbers]))
            found.append(value if finite else f"output '{name}' is not finite")
        return found

    def lacks(self, names: Sequence[str]) -> list[str]:
        """The reason for each of these outputs that has no value."""
        return [found for found in self.outputs(names) if isinstance(found, str)]

    def failure(self, names: Sequence[str]) -> str:
        """Why the run counts as failed, or nothing if it gave any output."""
        reasons = self.lacks(names)
        return reasons[0] if len(reasons) == len(names) else ""
