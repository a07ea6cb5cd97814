"""A graph as instructions for the machine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.models.expression_graph import interpreter
from emulator.models.expression_graph.graph import Inexpressible, Value, needed
from emulator.numerics.arrays import Array


def _instruction(value: Value) -> tuple[str, Sequence[Any], Sequence[float]]:
    """An operation, the operands that it takes from registers, and its numbers."""
    name = value.operation
    first, *rest = value.operands
    if value.size or name not in interpreter.OPERATIONS:
        raise Inexpressible("it has no compiled loop")
    if name in ("stationary", "network", "input"):
        return name, rest, (0, 0)
    if name == "warp":
        return name, [first], rest
    if name == "subtract" and isinstance(first, float):
        return "affine", rest, (-1, first)
    if name in ("add", "subtract", "multiply") and isinstance(c := rest[0], float):
        return "affine", [first], {"add": (1, c), "subtract": (1, -c), "multiply": (c, 0)}[name]
    return name, value.operands, (0, 0)


@dataclass(frozen=True, eq=False)
class Program:
    """`parts` are the machine's first arguments, and `results` the registers to read."""

    parts: tuple[Array, Array, Array, Array]
    registers: int
    results: Array

    @classmethod
    def of(cls, results: Sequence[Any], *, reuse: bool) -> Program:
        """With `reuse`, registers are freed after their last use, so that they stay in cache."""
        steps = [(value, *_instruction(value)) for value in needed(results)]
        last = {x: value for value, _, operands, _ in steps for x in operands}
        code: list[list[int]] = []
        numbers: list[Sequence[float]] = []
        tables = list[list[int]]()
        store = [np.empty(0)]
        free = list[int]()
        place: dict[Any, int] = {}
        kept = set(results)
        stored = 0

        def emit(name: str, a: int, b: int, own: Sequence[float]) -> int:
            register = free.pop() if free else made.pop()
            code.append([interpreter.OPERATIONS.index(name), register, a, b])
            numbers.append(own)
            return register

        def register_of(x: Any) -> int:
            return place[x] if isinstance(x, Value) else emit("constant", 0, 0, (x, 0))

        made = list(range(len(results) + sum(len(step[2]) + 1 for step in steps)))[::-1]
        for value, name, operands, own in steps:
            used = [register_of(x) for x in operands]
            a, b = (used[0], used[-1]) if used else (int(value.operands[0]), 0)
            if name in ("stationary", "network"):
                a = len(tables)
                table = value.operands[0]
                tables.append([stored, *table.coordinates.shape, *used])
                store += [part.ravel() for part in table]
                stored += sum(part.size for part in table)
            place[value] = emit(name, a, b, own)
            for register, x in dict(zip(used, operands, strict=True)).items() if reuse else ():
                if not isinstance(x, Value) or (last[x] is value and x not in kept):
                    free.append(register)
        read = np.array([register_of(x) for x in results], dtype=int)
        padded = np.zeros((len(tables), max(map(len, tables), default=0)), dtype=np.int64)
        for row, entries in zip(padded, tables, strict=True):
            row[: len(entries)] = entries
        lines = np.array(code, dtype=np.int64).reshape(-1, 4)
        parts = lines, np.array(numbers, dtype=float).reshape(-1, 2), padded, np.concatenate(store)
        return cls(parts, int(lines[:, 1].max(initial=0)) + 1, read)

    def values(self, X: Array) -> Array:
        """The results (points, results) at X, a C-ordered array of floats."""
        return interpreter.forward(*self.parts, self.registers, X).take(self.results, axis=0).T

    def gradients(self, X: Array) -> Array:
        """Their derivatives (points, results, inputs). The program must not reuse registers."""
        R = interpreter.forward(*self.parts, self.registers, X)
        out = np.zeros((len(self.results), *X.shape[::-1]))
        for result, own in zip(self.results, out, strict=True):
            interpreter.backward(*self.parts, R, result, own)
        return out.transpose(2, 0, 1)
