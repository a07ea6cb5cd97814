"""Monotone warps of the unit interval."""

from __future__ import annotations

import math

import numpy as np

from emulator.gp.arrays import Array
from emulator.gp.kernels.elementary import fading
from emulator.numerics.compiling import compiled

# Warps and envelopes follow their formula this far from the middle of the unit interval. The
# margin keeps their corners away from new points that lie just outside the runs.
REACH = 0.7


NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)
NODES = (NODES + 1) / 2
WEIGHTS = WEIGHTS / 2


@compiled
def slope(x: float, a: float, b: float) -> float:
    """The derivative of a warp."""
    z = min(max(x - 0.5, -REACH), REACH)
    found = math.exp(a * z + b * (4.0 * z * z - 1.0 / 3.0))
    return found if abs(x - 0.5) <= REACH else max(found, 1.0)


@compiled
def values(x: Array, a: float, b: float, out: Array) -> None:
    """The warp of one input.

    With z = x - 1/2, it is the integral from 0 to z of the slope exp(a z + b (4 z² - 1/3)), by
    Gauss-Legendre quadrature. Past `REACH` it goes on as a straight line, no flatter than the
    identity, so that distance from the runs always grows.
    """
    out[:] = 0.0
    for node in range(len(NODES)):
        place = NODES[node]
        weight = WEIGHTS[node]
        for j in range(len(x)):
            z = min(max(x[j] - 0.5, -REACH), REACH)
            out[j] += weight * z * fading(b / 3.0 - z * place * (a + 4.0 * b * z * place))
    for j in range(len(x)):
        if abs(x[j] - 0.5) > REACH:
            out[j] += (x[j] - 0.5 - math.copysign(REACH, x[j] - 0.5)) * slope(x[j], a, b)


@compiled
def warp(X: Array, a: Array, b: Array, derivatives: bool) -> Array:
    """Each row of X (inputs, points) warped, stacked with any derivatives by a and by b."""
    d, n = X.shape
    out = np.zeros((3 if derivatives else 1, d, n))
    for k in range(d):
        values(X[k], a[k], b[k], out[0, k])
    for k in range(d if derivatives else 0):
        x = X[k]
        by_a = out[1, k]
        by_b = out[2, k]
        ak = a[k]
        bk = b[k]
        for node in range(len(NODES)):
            place = NODES[node]
            weight = WEIGHTS[node]
            for j in range(n):
                z = min(max(x[j] - 0.5, -REACH), REACH)
                s = z * place
                bend = 4.0 * s * s - 1.0 / 3.0
                term = weight * z * fading(-(ak * s + bk * bend))
                by_a[j] += term * s
                by_b[j] += term * bend
        for j in range(n):
            steep = slope(x[j], ak, bk) if abs(x[j] - 0.5) > REACH else 0.0
            if steep > 1.0:
                edge = math.copysign(REACH, x[j] - 0.5)
                by_a[j] += (x[j] - 0.5 - edge) * steep * edge
                by_b[j] += (x[j] - 0.5 - edge) * steep * (4.0 * edge * edge - 1.0 / 3.0)
    return out
