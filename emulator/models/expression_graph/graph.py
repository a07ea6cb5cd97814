"""The expression graph: arithmetic recorded by applying NumPy's functions to symbolic values.

A `Value` stands for a scalar at one input point, or for a vector there, such as the covariances
with the training runs. NumPy's functions come down to a few primitive operations, so that each back
end has little to provide. Equal operations are recorded once (common subexpression elimination),
which is how the members of an ensemble share their work.

Arithmetic on constants alone is simply done. So wherever a value is expected there may also be a
plain number or array, and such arguments are typed `Any`.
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
# From a vector v and a constant to a scalar: v·c, and |M v|² for a lower triangular M.
REDUCTIONS = ("dot", "squared_norm")
# A graph with more operations is refused.
MOST_OPERATIONS = 300_000

_COMMUTATIVE = ("add", "multiply", "minimum", "maximum")
# The second operand with which each operation returns its first.
_IDENTITY_ELEMENTS = {
    "add": 0,
    "subtract": 0,
    "multiply": 1,
    "divide": 1,
    "minimum": math.inf,
    "maximum": -math.inf,
}


class Inexpressible(Exception):
    """Part of a model cannot be recorded, compiled or exported.

    The message is a clause that says which part, and what would work instead.
    """


@dataclass(frozen=True, eq=False)
class Value(NDArrayOperatorsMixin):
    """A node of an expression graph: the symbolic result of one operation.

    Attributes
    ----------
    graph
        The graph that holds the node, and records any arithmetic done on it.
    index
        The node's position in the order of recording, which is after all of its operands.
    operation
        One of `ELEMENTWISE` or `REDUCTIONS`, or "input". A fused graph also has "warp",
        "stationary" and "network", which the interpreter runs as compiled loops.
    operands
        Other values, floats and constant arrays. An input's one operand is its column. A fused
        kernel sum's first operand is a `KernelSumConstants`.
    size
        The length of a vector, or zero for a scalar.
    """

    graph: Graph = field(repr=False)
    index: int
    operation: str
    operands: tuple[Any, ...] = field(repr=False)
    size: int

    __hash__ = object.__hash__
    __eq__ = object.__eq__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **out: Any) -> Any:
        """Record a NumPy function or operator, simplifying x + 0, x * 1, x * 0 and the like."""
        name = ufunc.__name__
        if name not in ELEMENTWISE:
            return _DERIVED[name](*operands)
        if name in _COMMUTATIVE and operands[0] is not self:
            # With constants second, c * x and x * c are one node.
            operands = operands[::-1]
        last = operands[-1]
        if not isinstance(last, Value) and np.ndim(last) == 0:
            if last == _IDENTITY_ELEMENTS.get(name):
                return self
            if name == "multiply" and last == 0 and not self.size:
                return 0.0
        return self.graph.record(name, *operands, size=max(map(_vector_length, operands)))


def _vector_length(operand: Any) -> int:
    """The length of a vector, symbolic or constant, or zero for a scalar."""
    if isinstance(operand, Value):
        return operand.size
    return len(operand) if np.ndim(operand) else 0


class Graph:
    """A growing record of operations on the inputs of one point, in which none appears twice.

    Attributes
    ----------
    inputs
        One scalar `Value` for each input.
    fused
        Whether input warps and kernel sums over the runs are recorded as single operations, which
        the interpreter has compiled loops for. Exports need them in primitive operations.
    """

    def __init__(self, inputs: int, *, fused: bool = False) -> None:
        self.fused = fused
        self._values: dict[tuple[Any, ...], Value] = {}
        self._vectors: dict[bytes, Array] = {}
        self.inputs = [self.record("input", k) for k in range(inputs)]

    def record(self, operation: str, *operands: Any, size: int = 0) -> Value:
        """The node for an operation on these operands: the existing one, or else a new one.

        `size` is the length of the result, or zero for a scalar.
        """
        interned = tuple(map(self._interned, operands))
        # An id is wrapped, so that it cannot equal a float.
        key = operation, *(x if isinstance(x, float) else (id(x),) for x in interned)
        if key not in self._values:
            if len(self._values) >= MOST_OPERATIONS:
                raise Inexpressible(
                    f"it takes over {MOST_OPERATIONS:,} operations. Export fewer outputs at a time"
                )
            self._values[key] = Value(self, len(self._values), operation, interned, size)
        return self._values[key]

    def _interned(self, operand: Any) -> Any:
        """An operand in canonical form: a number as a float, and equal vectors as one array."""
        if isinstance(operand, Value | tuple):
            return operand
        if np.ndim(operand) == 0:
            return float(operand)
        array = np.ascontiguousarray(operand, dtype=float)
        if array.ndim > 1:
            return array
        return self._vectors.setdefault(array.tobytes(), array)


def dependencies(results: Iterable[Any], *, vectors_only: bool = False) -> list[Value]:
    """The nodes that some results depend on, themselves included, each after its operands.

    With `vectors_only`, the search stops at scalars and leaves them out.
    """
    reached: set[Value] = set()
    waiting = list(results)
    while waiting:
        value = waiting.pop()
        if not isinstance(value, Value) or value in reached:
            continue
        if value.size or not vectors_only:
            reached.add(value)
            waiting += value.operands
    return sorted(reached, key=lambda value: value.index)


def evaluate_nodes(results: Sequence[Any], x: Array) -> dict[Value, Any]:
    """The number or array at each node that the results need, by NumPy, at one point x (inputs,).

    The graph must not be fused.
    """
    reductions: dict[str, Callable[..., Any]] = {"dot": dot, "squared_norm": squared_norm}
    computed: dict[Value, Any] = {}
    for value in dependencies(results):
        operands = [computed[v] if isinstance(v, Value) else v for v in value.operands]
        if value.operation == "input":
            computed[value] = x[int(operands[0])]
        else:
            function = reductions.get(value.operation) or getattr(np, value.operation)
            # The factor turns the booleans of `less` into floats.
            computed[value] = 1.0 * function(*operands)
    return computed


def dot(vector: Any, constant: Array) -> Any:
    """Σ v_j c_j, for a constant vector c. A scalar v stands for a vector of equal elements."""
    if not _vector_length(vector):
        return vector * constant.sum()
    if not isinstance(vector, Value):
        return vector @ constant
    return vector.graph.record("dot", vector, constant)


def squared_norm(vector: Any, lower: Array) -> Any:
    """|M v|², for a constant lower triangular M. A scalar v stands for equal elements."""
    if not _vector_length(vector):
        return vector * vector * (lower.sum(axis=1) ** 2).sum()
    if not isinstance(vector, Value):
        return ((lower @ vector) ** 2).sum()
    return vector.graph.record("squared_norm", vector, lower)


def linear_combination(values: Iterable[Any], coefficients: Iterable[Any]) -> Any:
    """The linear combination Σ value × coefficient, recorded term by term."""
    return sum((v * c for v, c in zip(values, coefficients, strict=True)), 0.0)


def clip(x: Any, low: Any, high: Any) -> Any:
    """x limited to [low, high]. `np.clip` is no ufunc, so it does not work on graph values."""
    return np.minimum(np.maximum(x, low), high)


def choose(flag: Any, yes: Any, no: Any) -> Any:
    """`yes` where the flag is one and `no` where it is zero, by arithmetic. Both must be finite."""
    return flag * yes + (1 - flag) * no


def _power(base: Any, exponent: Any) -> Any:
    """base ** exponent in primitive operations.

    A constant whole exponent uses repeated squaring. Any other uses exp and log, with the base
    raised to at least 1e-300.
    """
    if isinstance(exponent, Value) or exponent != round(exponent):
        return np.exp(exponent * np.log(np.maximum(base, 1e-300)))
    if exponent == 0:
        return 1.0
    if exponent < 0:
        return 1 / _power(base, -exponent)
    half = _power(base, exponent // 2)
    square = half * half
    return square * base if exponent % 2 else square


# NumPy's other functions, in terms of the primitive operations.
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
