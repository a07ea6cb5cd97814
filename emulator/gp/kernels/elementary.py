"""The exponential and the arcsine, to rounding error. Unlike libm's, they vectorise."""

from __future__ import annotations

import functools
import math
from typing import Any

from numba import types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from emulator.numerics.compiling import compiled


def _economised(taylor: list[float], degree: int, low: float, high: float) -> tuple[float, ...]:
    """A series cut to a degree by Chebyshev's method, over an interval. Highest power first."""
    whole = Polynomial(taylor)
    rest = whole - whole.cutdeg(degree)
    folded = rest.convert(kind=Chebyshev, domain=[low, high]).cutdeg(degree)
    return tuple((whole.cutdeg(degree) + folded.convert(kind=Polynomial)).coef[::-1].tolist())


# (exp(r) - 1 - r) / r², and arcsin(x) / x in x² for x up to 1/2.
_EXP = _economised([1 / math.factorial(k + 2) for k in range(16)], 9, -0.3466, 0.3466)
ARCSIN = _economised([math.comb(2 * k, k) / 4**k / (2 * k + 1) for k in range(28)], 13, 0, 0.25)
# Adding this rounds a number, and leaves it as an integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
# Rounding must not carry a correlation past one.
NEARLY_ONE = 1 - 1e-15

# Reordering the arithmetic would undo the rounding and the two-step range reduction.
_inlined = functools.partial(compiled, fastmath={"contract", "nnan", "ninf"}, forceinline=True)


@intrinsic
def _times_power_of_two(context: Any, value: Any, rounded: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.get_value_type(types.int64)
        bits, power = (builder.bitcast(x, whole) for x in arguments)
        return builder.bitcast(builder.add(bits, builder.shl(power, whole(52))), arguments[0].type)

    return types.float64(types.float64, types.float64), generate


@_inlined
def fading(s: float) -> float:
    """exp(-s) for s > -700, and exp(-200) past s = 200."""
    x = -min(s, 200.0)
    rounded = x * 1.4426950408889634 + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * 0.6931471803691238) - k * 1.9082149292705877e-10
    square = r * r
    odd = _EXP[0]
    even = _EXP[1]
    for m in range(2, len(_EXP), 2):
        odd = odd * square + _EXP[m]
        even = even * square + _EXP[m + 1]
    return _times_power_of_two(1.0 + (r + square * (even + r * odd)), rounded)  # type: ignore[call-arg]


@_inlined
def decay(s: float) -> float:
    """`fading`, but zero past s = 200, which keeps slow denormal numbers out of a factorisation."""
    return fading(s) if s < 200.0 else 0.0


@_inlined
def arcsin(x: float) -> float:
    """For x in [-1, 1]."""
    size = min(abs(x), NEARLY_ONE)
    square = size * size if size <= 0.5 else (1.0 - size) / 2
    fourth = square * square
    odd = ARCSIN[0]
    even = ARCSIN[1]
    for k in range(2, len(ARCSIN), 2):
        odd = odd * fourth + ARCSIN[k]
        even = even * fourth + ARCSIN[k + 1]
    angle = math.sqrt(square) * (even + square * odd)
    return math.copysign(angle if size <= 0.5 else math.pi / 2 - 2 * angle, x)
