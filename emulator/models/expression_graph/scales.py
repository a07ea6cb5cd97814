"""Transformations of inputs and outputs on graph values. Each names its counterpart on arrays.

The graph has no branches and few functions, so these use clipping, flags and series instead.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from scipy.special import erfcx

from emulator.gp.output_warping import OutputWarping
from emulator.models.automatic.log_inputs import LogInputs
from emulator.models.data.encoding import FARTHEST, Encoding
from emulator.models.expression_graph.graph import choose, clip, dot
from emulator.models.expression_graph.kernels import Point
from emulator.models.regressors.transform import NODES, WEIGHTS, Transform
from emulator.numerics.arrays import Array

# exp overflows a little above this.
LARGEST_EXPONENT = 700
# A bound further from the mean than this many sds cuts off nothing.
FARTHEST_BOUND_SDS = 30


def encoded(encoding: Encoding, x: Point) -> list[Any]:
    """Map a point from the user's units to the unit cube's columns, as `Encoding.encode`.

    A categorical input is given by its level's index. With over two levels it becomes an indicator
    for each. A constant input gives no column.
    """
    u: list[Any] = []
    for entry, value in zip(encoding.inputs, x, strict=True):
        if entry.width > 1:
            u += [abs(value - level) < 0.5 for level in range(entry.width)]
        elif entry.width:
            offset = np.log(value / entry.low) if entry.log else value - entry.low
            u.append(clip(offset / entry.span, -FARTHEST, FARTHEST))
    return u


def with_log_inputs(log_inputs: LogInputs, u: Point) -> list[Any]:
    """Put the chosen columns of an encoded point on a log scale, as `LogInputs.__call__`.

    They span the unit interval again. Below half the lowest run, the logarithm goes on straight.
    """
    u = list(u)
    for column, offset in zip(log_inputs.columns, log_inputs.offsets, strict=True):
        ratio = u[column] / offset + 1
        beyond = clip(2 * ratio - 1, -FARTHEST, 0)
        u[column] = (np.log(np.maximum(ratio, 0.5)) + beyond) / math.log1p(1 / offset)
    return u


def unwarped(warping: OutputWarping, z: Any) -> Any:
    """The inverse of an output warping at the warped value z, as `OutputWarping.back`.

    It goes on as its tangent once it is a whole span outside the range of the training outputs.
    """
    if warping.is_identity:
        return z
    ends, warped_ends = warping.reach
    p = warping.p
    q = warping.q
    log_odds = (clip(z, *warped_ends) - warping.low) * (warping.rise / warping.span) - math.log1p(q)
    logistic = 1 / (1 + np.exp(np.minimum(-log_odds, LARGEST_EXPONENT)))
    y = warping.low + warping.span * (logistic * (2 + q) - 1) / (p * (1 - logistic) + q * logistic)
    for end, warped_end, beyond in zip(ends, warped_ends, (np.minimum, np.maximum), strict=True):
        if np.isfinite(warped_end):
            y = y + beyond(z - warped_end, 0) / warping.slope(end)
    return y


def moments(transform: Transform, mean: Any, variance: Any) -> tuple[Any, Any]:
    """The mean and sd in the output's units of a normal variable on the transformed scale.

    As in `Transform.moments`, a log transform uses Gauss-Hermite quadrature.
    """
    if not transform.sign:
        return transform.back(mean), transform.scale * np.sqrt(variance)
    median = transform.back(mean)
    # In units of a typical output, so that the squares neither overflow nor underflow.
    unit = math.exp(transform.centre)
    deviations = (transform.back(mean + np.sqrt(variance) * NODES) - median) / unit
    shift = dot(deviations, WEIGHTS)
    return median + unit * shift, unit * np.sqrt(dot((deviations - shift) ** 2, WEIGHTS))


@functools.cache
def _normal_tail_series() -> Array:
    """The Chebyshev coefficients of (z + 4) exp(z² / 2) Φ(-z) in t = (z - 4) / (z + 4), for z ≥ 0.

    This scaled Mills ratio is smooth and bounded over the whole half-line.
    """

    def ratio(t: Array) -> Array:
        z = 4 * (1 + t) / (1 - t)
        return (z + 4) * erfcx(z / math.sqrt(2)) / 2

    return np.polynomial.chebyshev.chebinterpolate(ratio, 24)


def normal_cdf(x: Any) -> Any:
    """The standard normal distribution function Φ(x), with a small relative error for x ≪ 0."""
    coefficients = _normal_tail_series()
    z = abs(x)
    t = (z - 4) / (z + 4)
    # Clenshaw's recurrence, in which b1 and b2 are the terms of one and two degrees higher.
    b1 = 0.0
    b2 = 0.0
    for c in coefficients[:0:-1]:
        b1, b2 = c + 2 * t * b1 - b2, b1
    tail = np.exp(-z * z / 2) * (coefficients[0] + t * b1 - b2) / (z + 4)
    return choose(x < 0, tail, 1 - tail)


def _standardised_bound(bound: float, mean: Any, sd: Any) -> Any:
    """(bound - mean) / sd, limited to ±`FARTHEST_BOUND_SDS`. The bound may be infinite."""
    if not np.isfinite(bound):
        return FARTHEST_BOUND_SDS * np.sign(bound)
    return clip(bound - mean, -FARTHEST_BOUND_SDS * sd, FARTHEST_BOUND_SDS * sd) / sd


def censored_sd_ratio(mean: Any, sd: Any, bounds: Array) -> Any:
    """The sd of a normal variable censored at `bounds` (lower, upper), over its uncensored sd.

    This is the counterpart of `bounds.censored_sd_ratio`. Either bound may be infinite.
    """
    sd = np.maximum(sd, 1e-300)
    a, b = (_standardised_bound(bound, mean, sd) for bound in bounds)
    # Moments are about c, the nearest value within the bounds, which keeps them from cancelling.
    c = clip(0, a, b)
    below = normal_cdf(a)
    above = normal_cdf(-b)
    within = choose(a > 0, normal_cdf(-a) - above, normal_cdf(b) - below)
    density_a, density_b = (np.exp(-end * end / 2) / math.sqrt(2 * math.pi) for end in (a, b))
    first = (a - c) * below + (b - c) * above + density_a - density_b - c * within
    second = (a - c) ** 2 * below + (b - c) ** 2 * above + (1 + c * c) * within
    second = second + (a - 2 * c) * density_a - (b - 2 * c) * density_b
    return np.sqrt(clip(second - first * first, 0, 1))
