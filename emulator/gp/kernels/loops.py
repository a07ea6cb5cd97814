"""The compiled loops that evaluate the Gaussian and Matérn kernels.

One loop serves every family, since each is a polynomial times an exponential:

    r(t)  = (1  + c1 t + c2 t²) exp(-e1 t - e2 t²)
    r'(t) = (q0 + q1 t + q2 t²) exp(-e1 t - e2 t²)

A `shape` is the tuple (c1, c2, e1, e2, q0, q1, q2). With d the distance in lengthscales:

    family        t        r(t)                     r'(t)
    Gaussian      d / √2   exp(-t²)                 -2 t exp(-t²)
    Matérn 5/2    √5 d     (1 + t + t²/3) exp(-t)   -(t/3 + t²/3) exp(-t)
    Matérn 3/2    √3 d     (1 + t) exp(-t)          -t exp(-t)
    exponential   d        exp(-t)                  -exp(-t)

The fast paths assume that a family is either the Gaussian (e1 = 0) or has the factor exp(-t).

Points are stored by column, (inputs, points), already warped and scaled so that their differences
are t. The loops work on one row of the matrix at a time, so that it stays in cache while every
input passes over it. They cap t at 200, where r is zero for all purposes, to avoid overflow.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from emulator.gp.arrays import Array
from emulator.gp.kernels.elementary import exp_minus, exp_minus_or_zero
from emulator.numerics.compiling import compiled

Shape = tuple[float, float, float, float, float, float, float]

# Modes: how the inputs combine, with t_k the scaled distance along input k.
RADIAL = 0  # r(√(Σ t_k²))
PRODUCT = 1  # Π r(t_k)
WEIGHTED = 2  # Π [1 - w_k + w_k r(t_k)]

# Forms: what `fill` writes.
WHOLE = 0  # The matrix.
UPPER = 1  # Its upper triangle, for points against themselves.
SUMS = 2  # The sums of its rows, as one column.

# The factors of a weighted Gaussian are tabulated at this many grid points to a unit of t.
TABLE_STEPS = 64
# The most values that the table may hold, which is 32 MB.
TABLE_VALUES = 4_000_000

# Rows are padded to a multiple of this, or short rows would run mostly outside the vector units.
LANES = 16


def shape_of(
    *,
    c1: float = 0.0,
    c2: float = 0.0,
    e1: float = 0.0,
    e2: float = 0.0,
    q0: float = 0.0,
    q1: float = 0.0,
    q2: float = 0.0,
) -> Shape:
    """Pack the coefficients of a correlation function r into the plain tuple that the loops take.

    r(t) = (1 + c1 t + c2 t²) exp(-e1 t - e2 t²), and r'(t) is (q0 + q1 t + q2 t²) times the same
    exponential.
    """
    return c1, c2, e1, e2, q0, q1, q2


@compiled
def padded(U: Array) -> Array:
    """A copy of U (inputs, points) with `LANES` columns of zeros added, for loops to run over."""
    out = np.zeros((U.shape[0], U.shape[1] + LANES))
    for k in range(U.shape[0]):
        for j in range(U.shape[1]):
            out[k, j] = U[k, j]
    return out


@partial(compiled, inline="always")
def add_squared_distances(A: Array, i: int, B: Array, first: int, count: int, out: Array) -> None:
    """Add to `out` the squared distances from point i of A to `count` of B's, from `first` on."""
    d = len(A)
    # Four inputs at a time, since this loop waits for memory and not for arithmetic.
    for k in range(0, d - d % 4, 4):
        u0, u1, u2, u3 = A[k, i], A[k + 1, i], A[k + 2, i], A[k + 3, i]
        v0, v1, v2, v3 = B[k, first:], B[k + 1, first:], B[k + 2, first:], B[k + 3, first:]
        for j in range(count):
            t0, t1, t2, t3 = u0 - v0[j], u1 - v1[j], u2 - v2[j], u3 - v3[j]
            out[j] += t0 * t0 + t1 * t1 + t2 * t2 + t3 * t3
    for k in range(d - d % 4, d):
        u = A[k, i]
        v = B[k, first:]
        for j in range(count):
            out[j] += (u - v[j]) * (u - v[j])


@compiled
def exponential_factors(U: Array, shape: Shape, mode: int) -> tuple[bool, Array, Array]:
    """Precompute exp(U) and exp(-U), so that a weighted Matérn kernel needs no `exp` for each pair.

    exp(-|u - v|) is the lesser of exp(u) exp(-v) and exp(-u) exp(v). Returns whether the factors
    can be used, then exp(U) and exp(-U). They cannot, and hold rubbish, for a Gaussian, for a mode
    other than `WEIGHTED`, or if any |U| is over 100.
    """
    exp_plus_U = np.empty_like(U)
    exp_minus_U = np.empty_like(U)
    if mode != WEIGHTED or shape[2] == 0.0:
        return False, exp_plus_U, exp_minus_U
    largest = 0.0
    for k in range(U.shape[0]):
        u = U[k]
        plus_row = exp_plus_U[k]
        minus_row = exp_minus_U[k]
        for j in range(len(u)):
            largest = max(largest, abs(u[j]))
        if largest > 100.0:
            return False, exp_plus_U, exp_minus_U
        for j in range(len(u)):
            plus_row[j] = exp_minus_or_zero(-u[j])
            minus_row[j] = exp_minus_or_zero(u[j])
    return True, exp_plus_U, exp_minus_U


@compiled
def _gaussian_table(A: Array, B: Array, wanted: bool) -> tuple[Array, Array]:
    """Tabulate exp(-(g - v)²), for g on a grid over A's range and v in B, input by input.

    A and B are (inputs, points), and the grid's spacing is 1 / `TABLE_STEPS`. An input is
    tabulated only if `wanted`, and if over three of A's points share a grid point on average.

    Returns
    -------
    table : ndarray of shape (grid points of all inputs, points of B)
    layout : ndarray of shape (inputs, 3)
        For each input: its first g times `TABLE_STEPS`, its first row in the table, and its
        number of rows, which is zero if it is not tabulated.
    """
    layout = np.zeros((len(A), 3), np.int64)
    used = 0
    if not wanted:
        return np.empty((0, B.shape[1])), layout
    for k in range(len(A)):
        low = high = A[k, 0]
        for i in range(A.shape[1]):
            low = min(low, A[k, i])
            high = max(high, A[k, i])
        rows = TABLE_STEPS * (high - low) + 2
        pays = 3 * rows < A.shape[1]
        fits = (used + rows) * B.shape[1] < TABLE_VALUES
        if pays and fits and abs(low) < 1e6:
            layout[k, 0] = math.floor(TABLE_STEPS * low + 0.5)
            layout[k, 1] = used
            layout[k, 2] = int(rows) + 1
            used += layout[k, 2]
    table = np.empty((used, B.shape[1]))
    for k in range(len(A)):
        for step in range(layout[k, 2]):
            g = (layout[k, 0] + step) / TABLE_STEPS
            v = B[k]
            out = table[layout[k, 1] + step]
            for j in range(len(v)):
                out[j] = exp_minus((g - v[j]) * (g - v[j]))
    return table, layout


@compiled
def fill(
    A: Array, B: Array, a: Array, b: Array, shape: Shape, mode: int, w: Array, form: int, K: Array
) -> None:
    """Write the kernel matrix K[i, j] = a[i] b[j] r(A[:, i], B[:, j]), or its row sums, into K.

    Parameters
    ----------
    A, B : ndarray of shape (inputs, points of A) and (inputs, points of B)
        The scaled points, by column.
    a, b : ndarray of shape (points of A,) and (points of B,)
        A multiplier for each point: its amplitude, times any coefficient in a sum.
    shape : Shape
        The coefficients of the correlation function r.
    mode : {RADIAL, PRODUCT, WEIGHTED}
        How the inputs combine.
    w : ndarray of shape (inputs,)
        The inputs' weights, for `WEIGHTED`.
    form : {WHOLE, UPPER, SUMS}
        What to write.
    K : ndarray of shape (points of A, points of B), or (points of A, 1) for `SUMS`
        The output.
    """
    c1, c2, e1, e2, _, _, _ = shape
    d, n = B.shape
    B = padded(B)
    # Over the inputs, `row` gathers the product of the factors. `total` gathers the squared
    # distance for RADIAL, and the exponent for PRODUCT, so that each pair needs one `exp`.
    row = np.empty(n + LANES)
    total = np.empty(n + LANES)
    factored, exp_plus_U, exp_minus_U = exponential_factors(B, shape, mode)
    weighted_gaussian = mode == WEIGHTED and e1 == 0.0
    table, layout = _gaussian_table(A, B, weighted_gaussian and A.shape[1] > 8)
    for i in range(A.shape[1]):
        first = i if form == UPPER else 0
        m = (n - first + LANES - 1) // LANES * LANES
        for j in range(m):
            row[j] = 1.0
            total[j] = 0.0
        if mode == RADIAL:
            add_squared_distances(A, i, B, first, m, total)
        for k in range(0 if mode == RADIAL else d):
            u = A[k, i]
            v = B[k, first:]
            wk = w[k]
            if mode == PRODUCT:
                for j in range(m):
                    t = min(abs(u - v[j]), 200.0)
                    row[j] = min(row[j] * (1.0 + t * (c1 + t * c2)), 1e200)
                    total[j] += t * (e1 + t * e2)
            elif layout[k, 2]:
                # Weighted Gaussian, from the table. With u = g + h and t = v - g,
                # exp(-(u - v)²) = exp(-t²) exp(-h²) exp(2 h t). As h is small, seven terms of the
                # last factor's Taylor series give it to rounding error.
                step = math.floor(TABLE_STEPS * u + 0.5)
                g = step / TABLE_STEPS
                tabulated = table[layout[k, 1] + step - layout[k, 0], first:]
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
                    row[j] *= rest + tabulated[j] * series
            elif e1 == 0.0:
                # Weighted Gaussian, directly.
                for j in range(m):
                    row[j] *= 1.0 - wk + wk * exp_minus((u - v[j]) * (u - v[j]))
            elif factored and abs(u) <= 100.0:
                # Weighted Matérn, with exp(-t) from the precomputed factors.
                exp_plus_u = exp_minus_or_zero(-u)
                exp_minus_u = exp_minus_or_zero(u)
                exp_plus_v = exp_plus_U[k, first:]
                exp_minus_v = exp_minus_U[k, first:]
                for j in range(m):
                    t = abs(u - v[j])
                    r = (1.0 + t * (c1 + t * c2)) * min(
                        exp_plus_u * exp_minus_v[j], exp_minus_u * exp_plus_v[j]
                    )
                    row[j] *= 1.0 - wk * (1.0 - r)
            else:
                # Weighted Matérn, directly.
                for j in range(m):
                    t = min(abs(u - v[j]), 200.0)
                    r = (1.0 + t * (c1 + t * c2)) * exp_minus_or_zero(t * (e1 + t * e2))
                    row[j] *= 1.0 - wk * (1.0 - r)
        if mode == RADIAL and e1 > 0.0:
            # Radial Matérn. In a loop of their own, the slow square roots do not hold up the rest.
            for j in range(m):
                total[j] = min(math.sqrt(total[j]), 200.0)
            for j in range(m):
                t = total[j]
                row[j] = (1.0 + t * (c1 + t * c2)) * exp_minus_or_zero(t)
        elif mode != WEIGHTED:
            # Radial Gaussian, or any product: `total` is the exponent.
            for j in range(m):
                row[j] *= exp_minus_or_zero(total[j])
        out = K[i, first:]
        scale = b[first:]
        ai = a[i]
        if form == SUMS:
            row_sum = 0.0
            for j in range(n):
                row_sum += row[j] * scale[j]
            out[0] = row_sum * ai
        else:
            for j in range(n - first):
                out[j] = row[j] * scale[j] * ai


@compiled
def slopes(A: Array, B: Array, shape: Shape, mode: int, w: Array, K: Array, out: Array) -> None:
    """Write the derivatives of a kernel matrix's row sums, out[k, i] = ∂(Σⱼ K[i, j]) / ∂A[k, i].

    This gives a posterior mean's gradient at the scaled points A (inputs, points), with the
    multipliers held fixed. K is the whole matrix that `fill` wrote for the same A, B, `shape`,
    `mode` and weights w, and may be overwritten. `w` must be ones for `PRODUCT`.
    """
    c1, c2, e1, e2, q0, q1, q2 = shape
    d, n = B.shape
    total = np.empty(n)
    for i in range(A.shape[1]):
        M = K[i]
        if mode == RADIAL:
            # Multiply K by r'(t) / (t r(t)). The tiny start avoids 0 / 0 at equal points.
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
            derivative = 0.0
            if mode == RADIAL:
                for j in range(n):
                    derivative += M[j] * (u - v[j])
            else:
                for j in range(n):
                    t = min(abs(u - v[j]), 200.0)
                    exponential = wk * exp_minus(t * (e1 + t * e2))
                    factor = 1.0 - wk + exponential * (1.0 + t * (c1 + t * c2))
                    term = M[j] * (q0 + t * (q1 + t * q2)) * exponential / max(factor, 1e-100)
                    derivative += term if u > v[j] else -term
            out[k, i] = derivative
