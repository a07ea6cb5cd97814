"""Recording arithmetic. A `Value` stands for a number at one point, or for a vector of them.

NumPy's functions work on values, and come down to a few operations, so that each back end has
little to provide. Equal operations are recorded once, which is how members share their work.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from emulator.numerics.arrays import Array

# Each acts on every element, as in NumPy. `less` gives zero or one.
ELEMENTWISE = (
    "add", "subtract", "multiply", "divide", "minimum", "maximum", "less",
    "absolute", "sqrt", "exp", "log", "sin", "arcsin",
)  # fmt: skip
# Of a vector v and a constant: v·c, and |M v|² for a lower triangular M.
REDUCTIONS = ("dot", "squares")
MOST_OPERATIONS = 300_000


class Inexpressible(Exception):
    """Part of a model cannot be written out. The message says which, and what would work."""


@dataclass(frozen=True, eq=False)
class Value(NDArrayOperatorsMixin):
    """An operation on values, numbers and constant arrays. `size` is zero for a number."""

    graph: Graph = field(repr=False)
    index: int
    operation: str
    operands: tuple[Any, ...] = field(repr=False)
    size: int

    __hash__ = object.__hash__
    __eq__ = object.__eq__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **out: Any) -> Any:
        name = ufunc.__name__
        if name not in ELEMENTWISE:
            return _DERIVED[name](*operands)
        neutral = {"add": 0, "subtract": 0, "multiply": 1, "divide": 1}
        neutral |= {"minimum": math.inf, "maximum": -math.inf}  # type: ignore[dict-item]
        if name in ("add", "multiply", "minimum", "maximum") and operands[0] is not self:
            operands = operands[::-1]
        last = operands[-1]
        if not isinstance(last, Value) and np.ndim(last) == 0:
            if last == neutral.get(name):
                return self
            if name == "multiply" and last == 0 and not self.size:
                return 0.0
        return self.graph.record(name, *operands, size=max(map(size_of, operands)))


def size_of(operand: Any) -> int:
    """How many elements a vector has, or zero for a number."""
    if isinstance(operand, Value):
        return operand.size
    return len(operand) if np.ndim(operand) else 0


class Graph:
    """The operations so far. If `fused`, sums over the runs stay whole, for the compiled loops."""

    def __init__(self, inputs: int, *, fused: bool = False) -> None:
        self.fused = fused
        self._values: dict[tuple[Any, ...], Value] = {}
        self._arrays: dict[tuple[Any, ...], Array] = {}
        self.inputs = [self.record("input", k) for k in range(inputs)]

    def record(self, operation: str, *operands: Any, size: int = 0) -> Value:
        """The value of an operation."""
        kept = tuple(map(self._shared, operands))
        key = operation, *(x if isinstance(x, float) else (id(x),) for x in kept)
        if key not in self._values:
            if len(self._values) >= MOST_OPERATIONS:
                raise Inexpressible(
                    f"it takes over {MOST_OPERATIONS:,} operations. Export fewer outputs at a time"
                )
            self._values[key] = Value(self, len(self._values), operation, kept, size)
        return self._values[key]

    def _shared(self, operand: Any) -> Any:
        if isinstance(operand, Value | tuple):
            return operand
        if np.ndim(operand) == 0:
            return float(operand)
        array = np.ascontiguousarray(operand, dtype=float)
        if array.ndim > 1:
            return array
        return self._arrays.setdefault((array.tobytes(),), array)


def needed(results: Iterable[Any], *, vectors: bool = False) -> list[Value]:
    """What some results depend on, each after its operands: with `vectors`, back to numbers."""
    found: set[Value] = set()
    waiting = list(results)
    while waiting:
        if (
            isinstance(value := waiting.pop(), Value)
            and value not in found
            and value.size >= vectors
        ):
            found.add(value)
            waiting += value.operands
    return sorted(found, key=lambda value: value.index)


def evaluate(results: Sequence[Any], x: Array) -> dict[Value, Any]:
    """Every needed value at one point, by NumPy."""
    found: dict[Value, Any] = {}
    for value in needed(results):
        operands = [found[v] if isinstance(v, Value) else v for v in value.operands]
        if value.operation == "input":
            found[value] = x[int(operands[0])]
        else:
            reduce: Any = {"dot": dot, "squares": squares}.get(value.operation)
            found[value] = 1.0 * (reduce or getattr(np, value.operation))(*operands)
    return found


def dot(vector: Any, constant: Array) -> Any:
    """Σ v_j c_j."""
    if not size_of(vector):
        return vector * constant.sum()
    if not isinstance(vector, Value):
        return vector @ constant
    return vector.graph.record("dot", vector, constant)


def squares(vector: Any, lower: Array) -> Any:
    """|M v|², for a lower triangular M."""
    if not size_of(vector):
        return vector * vector * (lower.sum(axis=1) ** 2).sum()
    if not isinstance(vector, Value):
        return ((lower @ vector) ** 2).sum()
    return vector.graph.record("squares", vector, lower)


def combination(values: Iterable[Any], coefficients: Iterable[Any]) -> Any:
    """Σ value × coefficient."""
    return sum((v * c for v, c in zip(values, coefficients, strict=True)), 0.0)


def clip(x: Any, low: Any, high: Any) -> Any:
    """x, within two ends."""
    return np.minimum(np.maximum(x, low), high)


def choose(flag: Any, yes: Any, no: Any) -> Any:
    """One of two finite values, by a flag of one or zero."""
    return flag * yes + (1 - flag) * no


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, Value) or exponent != round(exponent):
        return np.exp(exponent * np.log(np.maximum(base, 1e-300)))
    if exponent <= 0:
        return 1 / _power(base, -exponent) if exponent else 1.0
    half = _power(base, exponent // 2)
    return half * half * (base if exponent % 2 else 1.0)


_DERIVED: dict[str, Callable[..., Any]] = {
    "negative": lambda x: x * -1.0,
    "positive": lambda x: x,
    "greater": lambda x, y: np.less(y, x),
    "power": _power,
    "sign": lambda x: (x > 0) - (x < 0),
    "log1p": lambda x: np.log(1 + x),
    "log10": lambda x: np.log(x) / math.log(10),
    "cos": lambda x: np.sin(x + math.pi / 2),
    "tan": lambda x: np.sin(x) / np.cos(x),
    "arctan": lambda x: np.arcsin(x / np.sqrt(1 + x * x)),
    "sinh": lambda x: (np.exp(x) - np.exp(-x)) / 2,
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) / 2,
    "tanh": lambda x: 1 - 2 / (np.exp(np.minimum(2 * x, 100)) + 1),
}
