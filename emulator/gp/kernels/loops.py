"""The compiled loops behind the stationary kernels.

The loops take points stored by column, already warped and divided by their lengthscales, and
work on one row of the matrix at a time, so that a row stays in cache while every input passes
over it. No derivative matrix is ever stored.

Every family has the form r(t) = (1 + c1 t + c2 t²) exp(-e1 t - e2 t²), with slope
r'(t) = (q0 + q1 t + q2 t²) exp(-e1 t - e2 t²). A `shape` is (c1, c2, e1, e2, q0, q1, q2), so one
branch-free loop serves them all.
"""

from __future__ import annotations

import math

import numpy as np

from emulator.gp.arrays import Array
from emulator.gp.kernels.elementary import decay, fading
from emulator.numerics.compiling import compiled

Shape = tuple[float, float, float, float, float, float, float]

# How the inputs combine: r(|d|), the product of r(d_k), or the product of 1 - w_k + w_k r(d_k).
RADIAL = 0
PRODUCT = 1
WEIGHTED = 2

# What `fill` writes: the matrix, its upper triangle, or the sums of its rows as one column.
WHOLE = 0
UPPER = 1
SUMS = 2

# Weighted Gaussian factors are tabulated at this many steps to a unit, in at most this many values.
STEPS = 64
TABLE_VALUES = 4_000_000

# Rows are padded to a multiple of this, or short rows would run mostly outside the vector units.
LANES = 16


@compiled
def _padded(U: Array) -> Array:
    out = np.zeros((U.shape[0], U.shape[1] + LANES))
    for k in range(U.shape[0]):
        for j in range(U.shape[1]):
            out[k, j] = U[k, j]
    return out


@compiled
def _exponentials(U: Array, shape: Shape, mode: int) -> tuple[bool, Array, Array]:
    """exp(U) and exp(-U), if they will serve a weighted Matérn kernel without overflow.

    exp(-|u - v|) is the lesser of exp(u) exp(-v) and its inverse, so pairs then need no `exp`.
    """
    rising = np.empty_like(U)
    falling = np.empty_like(U)
    if mode != WEIGHTED or shape[2] == 0.0:
        return False, rising, falling
    largest = 0.0
    for k in range(U.shape[0]):
        u = U[k]
        up = rising[k]
        down = falling[k]
        for j in range(len(u)):
            largest = max(largest, abs(u[j]))
        if largest > 100.0:
            return False, rising, falling
        for j in range(len(u)):
            up[j] = decay(-u[j])
            down[j] = decay(u[j])
    return True, rising, falling


@compiled
def _gaussians(A: Array, B: Array, wanted: bool) -> tuple[Array, Array]:
    """A table of exp(-(g - v)²), for g on a grid, where many points share each of its rows.

    Also gives (inputs, 3): each input's first step, its first row in the table, and its rows.
    """
    spans = np.zeros((len(A), 3), np.int64)
    used = 0
    for k in range(len(A) if wanted else 0):
        low = high = A[k, 0]
        for i in range(A.shape[1]):
            low = min(low, A[k, i])
            high = max(high, A[k, i])
        rows = STEPS * (high - low) + 2
        if 3 * rows < A.shape[1] and (used + rows) * B.shape[1] < TABLE_VALUES and abs(low) < 1e6:
            spans[k, 0] = math.floor(STEPS * low + 0.5)
            spans[k, 1] = used
            spans[k, 2] = int(rows) + 1
            used += spans[k, 2]
    table = np.empty((used, B.shape[1]))
    for k in range(len(A)):
        for step in range(spans[k, 2]):
            g = (spans[k, 0] + step) / STEPS
            v = B[k]
            out = table[spans[k, 1] + step]
            for j in range(len(v)):
                out[j] = fading((g - v[j]) * (g - v[j]))
    return table, spans


@compiled
def fill(
    A: Array, B: Array, a: Array, b: Array, shape: Shape, mode: int, w: Array, form: int, K: Array
) -> None:
    """Set K[i, j] = a[i] b[j] r(A[:, i], B[:, j]), or as much of it as `form` says."""
    c1, c2, e1, e2, _, _, _ = shape
    d, n = B.shape
    B = _padded(B)
    row = np.empty(n + LANES)
    total = np.empty(n + LANES)
    quick, rising, falling = _exponentials(B, shape, mode)
    table, spans = _gaussians(A, B, mode == WEIGHTED and e1 == 0.0 and A.shape[1] > 8)
    for i in range(A.shape[1]):
        first = i if form == UPPER else 0
        m = (n - first + LANES - 1) // LANES * LANES
        for j in range(m):
            row[j] = 1.0
            total[j] = 0.0
        # Four inputs at a time, since this loop waits for memory and not for arithmetic.
        done = d - d % 4 if mode == RADIAL else 0
        for k in range(0, done, 4):
            u0 = A[k, i]
            u1 = A[k + 1, i]
            u2 = A[k + 2, i]
            u3 = A[k + 3, i]
            v0 = B[k, first:]
            v1 = B[k + 1, first:]
            v2 = B[k + 2, first:]
            v3 = B[k + 3, first:]
            for j in range(m):
                t0 = u0 - v0[j]
                t1 = u1 - v1[j]
                t2 = u2 - v2[j]
                t3 = u3 - v3[j]
                total[j] += t0 * t0 + t1 * t1 + t2 * t2 + t3 * t3
        for k in range(done, d):
            u = A[k, i]
            v = B[k, first:]
            wk = w[k]
            if mode == RADIAL:
                for j in range(m):
                    total[j] += (u - v[j]) * (u - v[j])
            elif mode == PRODUCT:
                for j in range(m):
                    t = min(abs(u - v[j]), 200.0)
                    row[j] = min(row[j] * (1.0 + t * (c1 + t * c2)), 1e200)
                    total[j] += t * (e1 + t * e2)
            elif spans[k, 2]:
                # With u = g + h and t = v - g, exp(-(u - v)²) = exp(-t²) exp(-h²) exp(2 h t). As h
                # is small, seven terms of the last give it to rounding error.
                step = math.floor(STEPS * u + 0.5)
                g = step / STEPS
                near = table[spans[k, 1] + step - spans[k, 0], first:]
                h = u - g
                p0 = wk * (1.0 - h * h * (1.0 - h * h / 2))
                twice = 2.0 * h
                rest = 1.0 - wk
                p1 = p0 * twice
                p2 = p0 * twice**2 / 2
                p3 = p0 * twice**3 / 6
                p4 = p0 * twice**4 / 24
                p5 = p0 * twice**5 / 120
                p6 = p0 * twice**6 / 720
                for j in range(m):
                    t = v[j] - g
                    series = p0 + t * (p1 + t * (p2 + t * (p3 + t * (p4 + t * (p5 + t * p6)))))
                    row[j] *= rest + near[j] * series
            elif e1 == 0.0:
                for j in range(m):
                    row[j] *= 1.0 - wk + wk * fading((u - v[j]) * (u - v[j]))
            elif quick and abs(u) <= 100.0:
                up = decay(-u)
                down = decay(u)
                ups = rising[k, first:]
                downs = falling[k, first:]
                for j in range(m):
                    t = abs(u - v[j])
                    r = (1.0 + t * (c1 + t * c2)) * min(up * downs[j], down * ups[j])
                    row[j] *= 1.0 - wk * (1.0 - r)
            else:
                for j in range(m):
                    t = min(abs(u - v[j]), 200.0)
                    r = (1.0 + t * (c1 + t * c2)) * decay(t * (e1 + t * e2))
                    row[j] *= 1.0 - wk * (1.0 - r)
        if mode == RADIAL and e1 > 0.0:
            # Apart, the slow square roots do not hold up the rest.
            for j in range(m):
                total[j] = min(math.sqrt(total[j]), 200.0)
            for j in range(m):
                t = total[j]
                row[j] = (1.0 + t * (c1 + t * c2)) * decay(t)
        elif mode != WEIGHTED:
            for j in range(m):
                row[j] *= decay(total[j])
        out = K[i, first:]
        scale = b[first:]
        ai = a[i]
        if form == SUMS:
            whole = 0.0
            for j in range(n):
                whole += row[j] * scale[j]
            out[0] = whole * ai
        else:
            for j in range(n - first):
                out[j] = row[j] * scale[j] * ai


@compiled
def slopes(A: Array, B: Array, shape: Shape, mode: int, w: Array, K: Array, out: Array) -> None:
    """The derivatives by A of the sums of the rows of K, which `fill` wrote and this spoils."""
    c1, c2, e1, e2, q0, q1, q2 = shape
    d, n = B.shape
    total = np.empty(n)
    for i in range(A.shape[1]):
        M = K[i]
        if mode == RADIAL:
            total[:] = 1e-300
            for k in range(d):
                u = A[k, i]
                v = B[k]
                for j in range(n):
                    total[j] += (u - v[j]) * (u - v[j])
            for j in range(n):
                t = math.sqrt(total[j])
                M[j] *= (q0 + t * (q1 + t * q2)) / (t * (1.0 + t * (c1 + t * c2)))
        for k in range(d):
            u = A[k, i]
            v = B[k]
            wk = w[k]
            along = 0.0
            if mode == RADIAL:
                for j in range(n):
                    along += M[j] * (u - v[j])
            else:
                for j in range(n):
                    t = min(abs(u - v[j]), 200.0)
                    fall = wk * fading(t * (e1 + t * e2))
                    factor = 1.0 - wk + fall * (1.0 + t * (c1 + t * c2))
                    term = M[j] * (q0 + t * (q1 + t * q2)) * fall / max(factor, 1e-100)
                    along += term if u > v[j] else -term
            out[k, i] = along


@compiled
def contract(
    U: Array, shape: Shape, mode: int, w: Array, K: Array, W: Array
) -> tuple[Array, Array, Array]:
    """Derivatives of the sum of W * K, given the upper triangles of both symmetric matrices.

    Returns those with respect to U (inputs, points), w (inputs,) and log a (points,).
    """
    c1, c2, e1, e2, q0, q1, q2 = shape
    d, n = U.shape
    U = _padded(U)
    dU = np.zeros((d, n + LANES))
    dw = np.zeros(d)
    da = np.zeros(n + LANES)
    M = np.zeros(n + LANES)
    total = np.empty(n + LANES)
    fall = np.empty(n + LANES)
    quick, rising, falling = _exponentials(U, shape, mode)
    for i in range(n):
        first = i + 1
        count = n - i - 1
        m = (count + LANES - 1) // LANES * LANES
        K_row = K[i, first:]
        W_row = W[i, first:]
        da_row = da[first:]
        along = 2.0 * K[i, i] * W[i, i]
        for j in range(count):
            M[j] = 2.0 * K_row[j] * W_row[j]
            da_row[j] += M[j]
            along += M[j]
        da[i] += along
        for j in range(count, m):
            M[j] = 0.0
        if mode == RADIAL and e1 > 0.0:
            for j in range(m):
                total[j] = 1e-300
            for k in range(d):
                u = U[k, i]
                v = U[k, first:]
                for j in range(m):
                    total[j] += (u - v[j]) * (u - v[j])
            for j in range(m):
                t = math.sqrt(total[j])
                M[j] *= (q0 + t * (q1 + t * q2)) / (t * (1.0 + t * (c1 + t * c2)))
        elif mode == RADIAL:
            for j in range(m):
                M[j] *= q1
        for k in range(d):
            u = U[k, i]
            v = U[k, first:]
            across = dU[k, first:]
            wk = w[k]
            along = 0.0
            by_weight = 0.0
            if mode == RADIAL:
                for j in range(m):
                    term = M[j] * (u - v[j])
                    along += term
                    across[j] -= term
            elif mode == PRODUCT:
                for j in range(m):
                    t = abs(u - v[j])
                    term = M[j] * (q0 + t * (q1 + t * q2)) / (1.0 + t * (c1 + t * c2))
                    term = term if u > v[j] else -term
                    along += term
                    across[j] -= term
            else:
                if quick:
                    up = rising[k, i]
                    down = falling[k, i]
                    ups = rising[k, first:]
                    downs = falling[k, first:]
                    for j in range(m):
                        fall[j] = min(up * downs[j], down * ups[j])
                else:
                    for j in range(m):
                        t = abs(u - v[j])
                        fall[j] = fading(t * (e1 + t * e2))
                for j in range(m):
                    t = min(abs(u - v[j]), 200.0)
                    drop = 1.0 - (1.0 + t * (c1 + t * c2)) * fall[j]
                    others = M[j] / max(1.0 - wk * drop, 1e-100)
                    by_weight -= others * drop
                    term = others * wk * (q0 + t * (q1 + t * q2)) * fall[j]
                    term = term if u > v[j] else -term
                    along += term
                    across[j] -= term
            dU[k, i] += along
            dw[k] += by_weight
    return dU[:, :n].copy(), dw, da[:n]
