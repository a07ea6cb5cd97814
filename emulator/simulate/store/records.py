"""A run to be made, the record of its result, and the keys and seeds that identify runs."""

from __future__ import annotations

import hashlib
import json
import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeGuard

# A field in the store: the names of its files, under "field" and "layout"; its "size" in words; and
# whether it "has_values".
StoredField = dict[str, Any]
# A number, a series, a field, or a curve on its own grid: {"x": [...], "y": [...]}.
Value = float | list[float] | dict[str, Any]


def is_field(value: object) -> TypeGuard[StoredField]:
    """Whether a run's value is a stored field."""
    return isinstance(value, dict) and "field" in value


def shape_key(output: str) -> str:
    """The key in `Record.read` of the shape in which a function gave a series."""
    return f"shape of {output}"


def digest(content: Any) -> str:
    """Hash bytes, or anything that JSON can hold, to the first 16 hex digits of its SHA-256."""
    if not isinstance(content, bytes):
        content = json.dumps(content, sort_keys=True).encode()
    return hashlib.sha256(content).hexdigest()[:16]


def run_keys(columns: Mapping[str, Sequence[Any]], replicates: Iterable[int]) -> list[str]:
    """Hash each run's input names, input values and replicate number to its key in the store.

    Parameters
    ----------
    columns
        By input name, a value for each run: all numbers, or all text. The inputs' order does not
        affect the keys.
    replicates
        Each run's replicate number.

    Returns
    -------
    For each run, a BLAKE2 hash in 24 hex digits. The bytes hashed are part of the store's format.
    """
    names = sorted(columns)
    text_names = [name for name in names if columns[name] and isinstance(columns[name][0], str)]
    numeric_names = [name for name in names if name not in text_names]
    prefix = json.dumps([numeric_names, text_names]).encode()
    # The replicate as a 64-bit integer, and then the numeric inputs as doubles.
    pack = struct.Struct(f"<q{len(numeric_names)}d").pack
    packed_count = 1 + len(numeric_names)
    ordered_columns = [columns[name] for name in numeric_names + text_names]
    keys = []
    for row in zip(replicates, *ordered_columns, strict=True):
        content = prefix + pack(*row[:packed_count])
        if text_names:
            content += json.dumps(row[packed_count:]).encode()
        keys.append(hashlib.blake2b(content, digest_size=12).hexdigest())
    return keys


def run_seed(key: str, stream: int) -> int:
    """Derive a run's random seed from its key and `stream`, an integer from the study's seed.

    The result is from 1 to 2³¹ - 1, which every language's generators accept.
    """
    return (int(key[:15], 16) ^ stream) % (2**31 - 1) + 1


@dataclass(frozen=True)
class Run:
    """One simulator run that is to be made.

    Attributes
    ----------
    key
        The run's identity in the store, from `run_keys`.
    run_id
        The run's number in its runs table, from 1.
    replicate
        Tells apart runs at the same inputs. It is negative for test runs and for those that
        confirm an optimum.
    seed
        The seed for a stochastic simulator.
    inputs
        The input values by name, constants included.
    """

    key: str
    run_id: int
    replicate: int
    seed: int
    inputs: dict[str, Any]


@dataclass(frozen=True)
class Record:
    """The result of one run, successful or not. The fields are the JSON keys of a journal's line.

    Attributes
    ----------
    key, run_id, replicate, seed, inputs
        As in `Run`.
    finished
        Whether the simulator ended normally, so that its output is worth reading again.
    values
        The values read, by output name. A Python function's unnamed result is under "".
    problem
        Why the simulator crashed. In older stores, also why an output could not be read.
    log
        The last lines that the simulator printed.
    read
        Every value ever read from a command's folder, by the digest of the rule that read it. For a
        function, the shapes of any arrays that were flattened.
    folder
        A command's working folder, relative to the `SimulatorStore`'s root.
    seconds
        The wall time of the run, with its retries and its first `post`. In older stores, of the
        last try alone.
    tries
        Which try gave this result, from 1.
    revision
        Rises each time the run is stored. Of several records with one key, the highest counts.
    attempt
        -1 if the run is to be made again for as long as it lacks an output, and otherwise 0.
    gaps
        By output name, why its value could not be read.
    placed
        The modification time, in Unix seconds, given to the files put in the folder before the
        run. It tells them from files that the run wrote.
    post
        The digest of the `post` command that last ran in the folder, or "failed" if that is to
        be retried.
    post_files
        The files that `post` created, relative to the folder.
    post_problem
        Why `post` failed, or "".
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
        """For each named output, the run's value, or a string that says why it has none.

        `names` must be all the study's outputs, in order, since a function's unnamed result is
        matched to them by position. A value with no finite number in it counts as none.
        """
        if not self.finished:
            return [self.problem] * len(names)
        values = self.values
        if "" in values:
            unnamed = values[""]
            if len(names) <= 1:
                values = dict(zip(names, [unnamed], strict=True))
            elif isinstance(unnamed, list) and len(unnamed) == len(names):
                values = dict(zip(names, unnamed, strict=True))
            else:
                reason = f"the function should return {len(names)} outputs, as a dict by name"
                return [reason] * len(names)
        outputs: list[Value | str] = []
        for name in names:
            value = values.get(name)
            if value is None:
                absent = f"no output '{name}' (it gave {', '.join(values) or 'none'})"
                outputs.append(self.gaps.get(name) or self.problem or absent)
            elif _has_finite_number(value):
                outputs.append(value)
            else:
                outputs.append(f"output '{name}' is not finite")
        return outputs

    def lacks(self, names: Sequence[str]) -> list[str]:
        """The reasons why named outputs have no value, one for each. Empty if all have values."""
        return [output for output in self.outputs(names) if isinstance(output, str)]

    def failure(self, names: Sequence[str]) -> str:
        """The first reason why the run gave none of the named outputs, or "" if it gave any."""
        reasons = self.lacks(names)
        return reasons[0] if len(reasons) == len(names) else ""


def _has_finite_number(value: Value) -> bool:
    """Whether a number is finite, or a series or a curve has at least one finite value."""
    if is_field(value):
        return bool(value["has_values"])
    numbers = value["y"] if isinstance(value, dict) else value
    if isinstance(numbers, list):
        return any(map(math.isfinite, numbers))
    return math.isfinite(numbers)
