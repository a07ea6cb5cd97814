"""The exponential and the arcsine to rounding error, in forms that vectorise, unlike libm's."""

from __future__ import annotations

import functools
import math
from typing import Any

from numba import types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from emulator.numerics.compiling import compiled


def _economise(taylor: list[float], degree: int, low: float, high: float) -> tuple[float, ...]:
    """Shorten a Taylor series to `degree` on [low, high], by Chebyshev economisation.

    `taylor` has the lowest power first, and the result has the highest first, for Horner's rule.
    """
    series = Polynomial(taylor)
    tail = series - series.cutdeg(degree)
    folded = tail.convert(kind=Chebyshev, domain=[low, high]).cutdeg(degree)
    return tuple((series.cutdeg(degree) + folded.convert(kind=Polynomial)).coef[::-1].tolist())


# The polynomial for (exp(r) - 1 - r) / r², for |r| up to log(2) / 2.
_EXP = _economise([1 / math.factorial(k + 2) for k in range(16)], 9, -0.3466, 0.3466)
# The polynomial in x² for arcsin(x) / x, for |x| up to 1/2.
ARCSIN = _economise([math.comb(2 * k, k) / 4**k / (2 * k + 1) for k in range(28)], 13, 0, 0.25)
# Adding this rounds a number, and leaves it as an integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_LOG2_E = 1.4426950408889634
# log 2 in two parts. The first ends in zero bits, so that its product with k is exact.
_LOG_2_HIGH = 0.6931471803691238
_LOG_2_LOW = 1.9082149292705877e-10
# Rounding must not carry a correlation past one.
NEARLY_ONE = 1 - 1e-15

# Reordering the arithmetic would undo the rounding and the two-step range reduction.
_inlined = functools.partial(compiled, fastmath={"contract", "nnan", "ninf"}, forceinline=True)


@intrinsic
def _times_power_of_two(context: Any, value: Any, rounded: Any) -> Any:
    """value * 2^k, where `rounded` is k + `_ROUNDER`, by adding k to the bits of the exponent."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        int64 = context.get_value_type(types.int64)
        bits, power = (builder.bitcast(x, int64) for x in arguments)
        return builder.bitcast(builder.add(bits, builder.shl(power, int64(52))), arguments[0].type)

    return types.float64(types.float64, types.float64), generate


@_inlined
def exp_minus(s: float) -> float:
    """exp(-min(s, 200)), for s > -700.

    The argument is reduced to k log 2 + r with |r| <= log(2) / 2, and exp(r) is a polynomial.
    """
    x = -min(s, 200.0)
    rounded = x * _LOG2_E + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    square = r * r
    # Horner's rule on the odd and even powers apart gives two chains that run side by side.
    odd = _EXP[0]
    even = _EXP[1]
    for m in range(2, len(_EXP), 2):
        odd = odd * square + _EXP[m]
        even = even * square + _EXP[m + 1]
    exp_r = 1.0 + (r + square * (even + r * odd))
    return _times_power_of_two(exp_r, rounded)  # type: ignore[call-arg]


@_inlined
def exp_minus_or_zero(s: float) -> float:
    """exp(-s) for -700 < s < 200, and exactly zero from there on.

    The zero keeps subnormal numbers, which are slow, out of a factorisation.
    """
    return exp_minus(s) if s < 200.0 else 0.0


@_inlined
def arcsin(x: float) -> float:
    """The arcsine of x, with |x| capped at `NEARLY_ONE`.

    It is a polynomial up to |x| = 1/2, and beyond uses arcsin x = π/2 - 2 arcsin √((1 - x) / 2).
    """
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
