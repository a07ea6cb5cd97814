"""Compiling a fused expression graph to the interpreter's instructions, and running them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from emulator.models.expression_graph import interpreter
from emulator.models.expression_graph.graph import Inexpressible, Value, dependencies
from emulator.numerics.arrays import Array

_KERNEL_SUMS = ("stationary", "network")


class _Instruction(NamedTuple):
    """One instruction, before registers are allocated.

    Attributes
    ----------
    operation
        One of `interpreter.OPERATIONS`.
    operands
        The graph values and floats that it reads from registers.
    numbers
        Its two constants, such as an affine map's slope and intercept. Zeros if it has none.
    """

    operation: str
    operands: Sequence[Any]
    numbers: Sequence[float] = (0, 0)


def _instruction(value: Value) -> _Instruction:
    """The instruction that computes a graph node. x + c, x - c, c - x and c x become "affine".

    Raises `Inexpressible` for a vector or a reduction, which the interpreter lacks.
    """
    name = value.operation
    first, *rest = value.operands
    if value.size or name not in interpreter.OPERATIONS:
        raise Inexpressible("it has no compiled loop")
    if name in _KERNEL_SUMS or name == "input":
        return _Instruction(name, rest)
    if name == "warp":
        return _Instruction(name, [first], rest)
    if name == "subtract" and isinstance(first, float):
        return _Instruction("affine", rest, (-1, first))
    if name in ("add", "subtract", "multiply") and isinstance(rest[0], float):
        constant = rest[0]
        maps = {"add": (1, constant), "subtract": (1, -constant), "multiply": (constant, 0)}
        return _Instruction("affine", [first], maps[name])
    return _Instruction(name, value.operands)


class _Assembler:
    """Collects a program's instructions and constants, and allocates its registers."""

    def __init__(self) -> None:
        self.code: list[list[int]] = []
        self.numbers: list[Sequence[float]] = []
        self.tables: list[list[int]] = []
        self.store = [np.empty(0)]
        self.store_size = 0
        self.register_count = 0
        self.free_registers: list[int] = []
        self.registers: dict[Value, int] = {}

    def _emit(self, operation: str, a: int, b: int, numbers: Sequence[float]) -> int:
        """Append an instruction, and return its result's register: a freed one if possible."""
        if self.free_registers:
            register = self.free_registers.pop()
        else:
            register = self.register_count
            self.register_count += 1
        self.code.append([interpreter.OPERATIONS.index(operation), register, a, b])
        self.numbers.append(numbers)
        return register

    def register_of(self, operand: Any) -> int:
        """The register that holds an operand. A constant is first loaded into one."""
        if isinstance(operand, Value):
            return self.registers[operand]
        return self._emit("constant", 0, 0, (operand, 0))

    def _add_kernel_sum(self, constants: Any, registers: list[int]) -> int:
        """Store a kernel sum's `KernelSumConstants`, and return its row in `tables`."""
        self.tables.append([self.store_size, *constants.coordinates.shape, *registers])
        for part in constants:
            self.store.append(part.ravel())
            self.store_size += part.size
        return len(self.tables) - 1

    def add(self, value: Value, instruction: _Instruction) -> dict[int, Any]:
        """Append the instruction that computes a node, and return its operands by register."""
        registers = [self.register_of(operand) for operand in instruction.operands]
        if instruction.operation == "input":
            a, b = int(value.operands[0]), 0
        elif instruction.operation in _KERNEL_SUMS:
            a, b = self._add_kernel_sum(value.operands[0], registers), registers[-1]
        else:
            a, b = registers[0], registers[-1]
        self.registers[value] = self._emit(instruction.operation, a, b, instruction.numbers)
        return dict(zip(registers, instruction.operands, strict=True))

    def arrays(self) -> tuple[Array, Array, Array, Array]:
        """The interpreter's `code`, `numbers`, `tables` (padded with zeros) and `store`."""
        code = np.array(self.code, dtype=np.int64).reshape(-1, 4)
        numbers = np.array(self.numbers, dtype=float).reshape(-1, 2)
        width = max(map(len, self.tables), default=0)
        tables = np.zeros((len(self.tables), width), dtype=np.int64)
        for row, entries in zip(tables, self.tables, strict=True):
            row[: len(entries)] = entries
        return code, numbers, tables, np.concatenate(self.store)


@dataclass(frozen=True, eq=False)
class Program:
    """Instructions that compute some scalar results of a fused graph, for a block of points.

    Attributes
    ----------
    parts
        The arrays `code`, `numbers`, `tables` and `store`, which `interpreter` describes.
    registers
        How many registers the instructions use.
    results : (results,)
        The register that holds each result at the end.
    """

    parts: tuple[Array, Array, Array, Array]
    registers: int
    results: Array

    @classmethod
    def of(cls, results: Sequence[Any], *, reuse: bool) -> Program:
        """Compile the nodes that the results need, or raise `Inexpressible`.

        With `reuse`, a register is freed after its last use, so that the registers stay in cache.
        Such a program cannot give `gradients`.
        """
        instructions = {value: _instruction(value) for value in dependencies(results)}
        last_user = {x: value for value, step in instructions.items() for x in step.operands}
        kept = set(results)
        assembler = _Assembler()
        for value, instruction in instructions.items():
            operands = assembler.add(value, instruction)
            if not reuse:
                continue
            for register, x in operands.items():
                if not isinstance(x, Value) or (last_user[x] is value and x not in kept):
                    assembler.free_registers.append(register)
        result_registers = np.array([assembler.register_of(x) for x in results], dtype=int)
        return cls(assembler.arrays(), max(assembler.register_count, 1), result_registers)

    def values(self, X: Array) -> Array:
        """The results (points, results) at X (points, inputs), a C-ordered array of floats."""
        return interpreter.forward(*self.parts, self.registers, X).take(self.results, axis=0).T

    def gradients(self, X: Array) -> Array:
        """The results' derivatives by the inputs, (points, results, inputs), in reverse mode.

        X is as for `values`. The program must have been compiled without `reuse`.
        """
        R = interpreter.forward(*self.parts, self.registers, X)
        points, inputs = X.shape
        gradients = np.zeros((len(self.results), inputs, points))
        for register, gradient in zip(self.results, gradients, strict=True):
            interpreter.backward(*self.parts, R, register, gradient)
        return gradients.transpose(2, 0, 1)
