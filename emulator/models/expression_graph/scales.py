"""The scales of inputs and outputs, on values. Each function names its twin on arrays."""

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


def encoded(encoding: Encoding, x: Point) -> list[Any]:
    """`Encoding.encode`."""
    u: list[Any] = []
    for entry, value in zip(encoding.inputs, x, strict=True):
        if entry.width > 1:
            u += [abs(value - level) < 0.5 for level in range(entry.width)]
        elif entry.width:
            moved = np.log(value / entry.low) if entry.log else value - entry.low
            u.append(clip(moved / entry.span, -FARTHEST, FARTHEST))
    return u


def by_decades(log_inputs: LogInputs, u: Point) -> list[Any]:
    """`LogInputs.__call__`."""
    u = list(u)
    for column, offset in zip(log_inputs.columns, log_inputs.offsets, strict=True):
        ratio = u[column] / offset + 1
        beyond = clip(2 * ratio - 1, -FARTHEST, 0)
        u[column] = (np.log(np.maximum(ratio, 0.5)) + beyond) / math.log1p(1 / offset)
    return u


def unwarped(warping: OutputWarping, z: Any) -> Any:
    """`OutputWarping.back`."""
    if warping.is_straight:
        return z
    ends, edges = warping.reach
    odds = (clip(z, *edges) - warping.low) * (warping.rise / warping.span) - math.log1p(warping.q)
    share = 1 / (1 + np.exp(np.minimum(-odds, 700)))
    y = warping.low + warping.span * (share * (2 + warping.q) - 1) / (
        warping.p * (1 - share) + warping.q * share
    )
    for end, edge, beyond in zip(ends, edges, (np.minimum, np.maximum), strict=True):
        if np.isfinite(edge):
            y = y + beyond(z - edge, 0) / warping.slope(end)
    return y


def moments(transform: Transform, mean: Any, variance: Any) -> tuple[Any, Any]:
    """`Transform.moments`."""
    if not transform.sign:
        return transform.back(mean), transform.scale * np.sqrt(variance)
    middle = transform.back(mean)
    unit = math.exp(transform.centre)
    moved = (transform.back(mean + np.sqrt(variance) * NODES) - middle) / unit
    shift = dot(moved, WEIGHTS)
    return middle + unit * shift, unit * np.sqrt(dot((moved - shift) ** 2, WEIGHTS))


@functools.cache
def _mills() -> Array:
    """(z + 4) exp(z² / 2) Φ(-z) as a Chebyshev series in (z - 4) / (z + 4)."""

    def ratio(t: Array) -> Array:
        z = 4 * (1 + t) / (1 - t)
        return (z + 4) * erfcx(z / math.sqrt(2)) / 2

    return np.polynomial.chebyshev.chebinterpolate(ratio, 24)


def _normal_below(x: Any) -> Any:
    """Φ(x), with a small relative error far into the lower tail."""
    z = abs(x)
    later = 0.0
    last = 0.0
    t = (z - 4) / (z + 4)
    for c in _mills()[:0:-1]:  # Clenshaw's recurrence.
        later, last = c + 2 * t * later - last, later
    tail = np.exp(-z * z / 2) * (_mills()[0] + t * later - last) / (z + 4)
    return choose(x < 0, tail, 1 - tail)


def kept_share(mean: Any, sd: Any, bounds: Array) -> Any:
    """`bounds.kept_share`."""
    sd = np.maximum(sd, 1e-300)
    a, b = (
        clip(end - mean, -30 * sd, 30 * sd) / sd if np.isfinite(end) else 30 * np.sign(end)
        for end in bounds
    )
    c = clip(0, a, b)
    below = _normal_below(a)
    above = _normal_below(-b)
    within = choose(a > 0, _normal_below(-a) - above, _normal_below(b) - below)
    at_a, at_b = (np.exp(-end * end / 2) / math.sqrt(2 * math.pi) for end in (a, b))
    first = (a - c) * below + (b - c) * above + at_a - at_b - c * within
    second = (a - c) ** 2 * below + (b - c) ** 2 * above + (1 + c * c) * within
    return np.sqrt(clip(second + (a - 2 * c) * at_a - (b - 2 * c) * at_b - first * first, 0, 1))
