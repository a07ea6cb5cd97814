"""Input warping: monotone maps u(x) of the unit interval, which make a kernel non-stationary.

With z = x - 1/2, a warp with coefficients a and b is

    u(x) = ∫₀ᶻ exp(a s + b (4 s² - 1/3)) ds.

`a` makes the local lengthscale drift along the input, and `b` makes it differ between the middle
and the ends. With both zero, u = z. Beyond |z| = `REACH` the warp goes on as a straight line of
slope at least one, so that distance from the runs always grows.
"""

from __future__ import annotations

import math

import numpy as np

from emulator.gp.arrays import Array
from emulator.gp.kernels.elementary import exp_minus
from emulator.numerics.compiling import compiled

# Warps and envelopes follow their formula this far from the middle of the unit interval. The
# margin keeps their corners away from new points that lie just outside the runs.
REACH = 0.7

# The Gauss-Legendre rule, moved to [0, 1].
NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)
NODES = (NODES + 1) / 2
WEIGHTS = WEIGHTS / 2


@compiled
def slope(x: float, a: float, b: float) -> float:
    """The derivative du/dx at x of the input warp with coefficients a and b.

    It is exp(a z + b (4 z² - 1/3)) with z = x - 1/2. Beyond |z| = `REACH` it is the value there,
    or one if that is more.
    """
    z = min(max(x - 0.5, -REACH), REACH)
    derivative = math.exp(a * z + b * (4.0 * z * z - 1.0 / 3.0))
    return derivative if abs(x - 0.5) <= REACH else max(derivative, 1.0)


@compiled
def values(x: Array, a: float, b: float, out: Array) -> None:
    """Write the warped values u(x) of one input into `out`, which like x has shape (points,).

    u is the integral of `slope` from 1/2 to x, by Gauss-Legendre quadrature within `REACH`.
    """
    out[:] = 0.0
    for node in range(len(NODES)):
        place = NODES[node]
        weight = WEIGHTS[node]
        for j in range(len(x)):
            z = min(max(x[j] - 0.5, -REACH), REACH)
            out[j] += weight * z * exp_minus(b / 3.0 - z * place * (a + 4.0 * b * z * place))
    for j in range(len(x)):
        if abs(x[j] - 0.5) > REACH:
            out[j] += (x[j] - 0.5 - math.copysign(REACH, x[j] - 0.5)) * slope(x[j], a, b)


@compiled
def warp(X: Array, a: Array, b: Array, derivatives: bool) -> Array:
    """Warp every input, and optionally differentiate with respect to the warps' coefficients.

    X is (inputs, points), and the coefficients a and b are (inputs,). Returns [u], shape
    (1, inputs, points), or with `derivatives` [u, ∂u/∂a, ∂u/∂b], shape (3, inputs, points).
    """
    d, n = X.shape
    out = np.zeros((3 if derivatives else 1, d, n))
    if not derivatives:
        for k in range(d):
            values(X[k], a[k], b[k], out[0, k])
        return out
    # The value and its derivatives share each exponential.
    for k in range(d):
        x = X[k]
        u = out[0, k]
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
                quadratic = 4.0 * s * s - 1.0 / 3.0
                term = weight * z * exp_minus(-(ak * s + bk * quadratic))
                u[j] += term
                by_a[j] += term * s
                by_b[j] += term * quadratic
        for j in range(n):
            if abs(x[j] - 0.5) <= REACH:
                continue
            edge = math.copysign(REACH, x[j] - 0.5)
            edge_slope = slope(x[j], ak, bk)
            beyond = (x[j] - 0.5 - edge) * edge_slope
            u[j] += beyond
            # The straight continuation depends on a and b only where its slope is above the floor.
            if edge_slope > 1.0:
                by_a[j] += beyond * edge
                by_b[j] += beyond * (4.0 * edge * edge - 1.0 / 3.0)
    return out
