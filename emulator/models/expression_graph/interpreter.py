"""The compiled interpreter of a `Program`: each instruction acts on a whole block of points.

Derivatives come from one pass back through the instructions (reverse-mode differentiation).
A register is one row of R (registers, points). A program is four arrays:

code : (instructions, 4) integers
    The operation, the result's register c, and the operands' registers a and b. For INPUT, a is a
    column of X instead, and for a kernel sum (STATIONARY or NETWORK) it is a row of `tables`.
numbers : (instructions, 2)
    The constants p and q: of AFFINE, p x + q; of CONSTANT, the value p; of WARP, its coefficients.
tables : (kernel sums, 3 + most coordinates) integers
    Each kernel sum's start in `store`, its numbers of coordinates d and runs n, and the d registers
    that hold the point's coordinates.
store : (floats,)
    The `KernelSumConstants` of every kernel sum, flattened and joined.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from emulator.gp.kernels import loops, network, warps
from emulator.numerics.arrays import Array
from emulator.numerics.compiling import compiled

# An operation's code is its position here. The loops test ranges of codes, so the order matters.
OPERATIONS = (
    "affine", "add", "subtract", "multiply", "divide", "minimum", "maximum", "less", "absolute",
    "sqrt", "exp", "log", "sin", "arcsin", "input", "constant", "warp", "stationary", "network",
)  # fmt: skip
AFFINE, ADD, SUBTRACT, MULTIPLY, DIVIDE, MINIMUM, MAXIMUM, LESS, ABSOLUTE = range(9)
SQRT, EXP, LOG, SIN, ARCSIN, INPUT, CONSTANT, WARP, STATIONARY, NETWORK = range(9, 19)

# Without fastmath, so that NaN and infinity pass through as they do in NumPy.
_strict = functools.partial(compiled, fastmath=False)


@_strict
def _sum(operation: int, table: Array, store: Array, R: Array, out: Array, by_A: Array) -> None:
    """Write a fused kernel sum Σ_j b_j k(u, x_j) at each point to `out`, or else its derivatives.

    Parameters
    ----------
    operation
        STATIONARY or NETWORK.
    table
        The sum's row of `tables`, which locates its constants in `store` and the point u in R.
    out : (points,)
        Receives the sums. It is not to be read if derivatives are asked for.
    by_A : (coordinates, points)
        Receives the derivatives by each of u's coordinates. An empty array asks for none.
    """
    start = table[0]
    d = table[1]
    n = table[2]
    m = R.shape[1]
    B = store[start : start + d * n].reshape((d, n))
    rest = store[start + d * n :]
    b = rest[:n]
    parameters = rest[n:]
    A = np.empty((d, m))
    for k in range(d):
        for i in range(m):
            A[k, i] = R[table[3 + k], i]
    if operation == NETWORK:
        gain = parameters[0]
        network.sums(A, B, b, gain, out, by_A)
        return
    c1, c2, e1, e2, q0, q1, q2 = parameters[:7]
    shape = (c1, c2, e1, e2, q0, q1, q2)
    mode = int(parameters[7])
    w = parameters[8 : 8 + d]
    # The derivatives need every term of the sums.
    K = np.empty((m, n)) if by_A.size else out.reshape((m, 1))
    form = loops.WHOLE if by_A.size else loops.SUMS
    loops.fill(A, B, np.ones(m), b, shape, mode, w, form, K)
    if by_A.size:
        loops.slopes(A, B, shape, mode, w, K, by_A)


@_strict
def forward(
    code: Array, numbers: Array, tables: Array, store: Array, registers: int, X: Array
) -> Array:
    """Run a program on X (points, inputs), and return all its registers (registers, points)."""
    m = len(X)
    R = np.empty((registers, m))
    no_derivatives = np.empty((0, 0))
    for line in range(len(code)):
        operation = code[line, 0]
        c = code[line, 1]
        a = code[line, 2]
        b = code[line, 3]
        p = numbers[line, 0]
        q = numbers[line, 1]
        if operation == AFFINE:
            for i in range(m):
                R[c, i] = p * R[a, i] + q
        elif operation <= SUBTRACT:
            sign = 1.0 if operation == ADD else -1.0
            for i in range(m):
                R[c, i] = R[a, i] + sign * R[b, i]
        elif operation == MULTIPLY:
            for i in range(m):
                R[c, i] = R[a, i] * R[b, i]
        elif operation == DIVIDE:
            for i in range(m):
                R[c, i] = R[a, i] / R[b, i]
        elif operation <= MAXIMUM:
            sign = 1.0 if operation == MINIMUM else -1.0
            for i in range(m):
                R[c, i] = R[b, i] if sign * R[b, i] < sign * R[a, i] else R[a, i]
        elif operation == CONSTANT:
            for i in range(m):
                R[c, i] = p
        elif operation == INPUT:
            for i in range(m):
                R[c, i] = X[i, a]
        elif operation == WARP:
            warps.values(R[a], p, q, R[c])
        elif operation >= STATIONARY:
            _sum(operation, tables[a], store, R, R[c], no_derivatives)
        else:
            for i in range(m):
                R[c, i] = _elementary(operation, R[a, i], R[b, i])
    return R


@functools.partial(_strict, forceinline=True)
def _elementary(operation: int, x: float, y: float) -> float:
    """The exp, log, sqrt, absolute value, sine or arcsine of x; or for LESS, 1 if x < y, else 0."""
    if operation == EXP:
        return math.exp(x)
    if operation == LOG:
        return math.log(x)
    if operation == SQRT:
        return math.sqrt(x)
    if operation == ABSOLUTE:
        return abs(x)
    if operation == LESS:
        return 1.0 if x < y else 0.0
    return math.sin(x) if operation == SIN else math.asin(x)


@functools.partial(_strict, forceinline=True)
def _partials(
    operation: int, x: float, y: float, result: float, p: float, q: float
) -> tuple[float, float]:
    """The partial derivatives of a scalar instruction's result by its operands x and y.

    p and q are the instruction's constants. Where the slope of sqrt or arcsin is infinite, a large
    finite one is given.
    """
    if operation == AFFINE:
        return p, 0.0
    if operation <= SUBTRACT:
        return 1.0, (1.0 if operation == ADD else -1.0)
    if operation == MULTIPLY:
        return y, x
    if operation == DIVIDE:
        return 1 / y, -result / y
    if operation <= MAXIMUM:
        return (1.0, 0.0) if result == x else (0.0, 1.0)
    if operation == ABSOLUTE:
        return math.copysign(1.0, x), 0.0
    if operation == SQRT:
        return 0.5 / max(result, 1e-300), 0.0
    if operation == EXP:
        return result, 0.0
    if operation == LOG:
        return 1 / x, 0.0
    if operation == SIN:
        return math.cos(x), 0.0
    if operation == ARCSIN:
        return 1 / math.sqrt(max(1 - x * x, 1e-15)), 0.0
    if operation == WARP:
        return warps.slope(x, p, q), 0.0
    # LESS is constant on each side of its step.
    return 0.0, 0.0


@_strict
def backward(
    code: Array, numbers: Array, tables: Array, store: Array, R: Array, result: int, out: Array
) -> None:
    """Add the derivatives of the register `result` by the inputs to `out` (inputs, points).

    This is the reverse pass. R holds the registers from `forward`, of which none may have been
    reused.
    """
    m = R.shape[1]
    # The adjoints: the result's derivative by each register. A row is set when first reached.
    D = np.empty_like(R)
    reached = np.zeros(len(R), np.bool_)
    D[result] = 1.0
    reached[result] = True
    for line in range(len(code) - 1, -1, -1):
        operation = code[line, 0]
        c = code[line, 1]
        a = code[line, 2]
        b = code[line, 3]
        if not reached[c] or operation == CONSTANT:
            continue
        if operation == INPUT:
            for i in range(m):
                out[a, i] += D[c, i]
            continue
        operands = tables[a, 3 : 3 + tables[a, 1]] if operation >= STATIONARY else code[line, 2:]
        by_A = np.empty((len(operands), m))
        if operation >= STATIONARY:
            _sum(operation, tables[a], store, R, np.empty(m), by_A)
        else:
            p = numbers[line, 0]
            q = numbers[line, 1]
            for i in range(m):
                by_A[0, i], by_A[1, i] = _partials(operation, R[a, i], R[b, i], R[c, i], p, q)
        for k, operand in enumerate(operands):
            if not reached[operand]:
                D[operand] = 0.0
                reached[operand] = True
            for i in range(m):
                D[operand, i] += D[c, i] * by_A[k, i]
