"""The compiled loops of Vecchia's approximation: orderings, and one small GP for each point."""

from __future__ import annotations

import math

import numpy as np

from emulator.gp.arrays import Array
from emulator.gp.kernels.loops import UPPER, WHOLE, Shape, contract, fill
from emulator.numerics.compiling import compiled


@compiled
def maximin_order(P: Array) -> Array:
    """An ordering of the columns of P in which each is the farthest from all before it."""
    d, n = P.shape
    order = np.empty(n, np.int64)
    nearest = np.full(n, 1e300)
    squares = np.empty(n)
    last = 0
    for position in range(n):
        order[position] = last
        squares[:] = 0.0
        for k in range(d):
            row = P[k]
            centre = P[k, last]
            for j in range(n):
                squares[j] += (row[j] - centre) ** 2
        nearest[last] = -1.0
        for j in range(n):
            nearest[j] = min(nearest[j], squares[j])
        last = int(np.argmax(nearest))
    return order


@compiled
def _factor(K: Array, noise: Array, jitter: float, R: Array) -> None:
    """R'R = K + noise + jitter for upper triangles, raising the jitter until that works."""
    m = len(K)
    for _ in range(30):
        done = True
        for i in range(m):
            row = R[i, i:]
            source = K[i, i:]
            for j in range(m - i):
                row[j] = source[j]
            row[0] += noise[i] + jitter
            for k in range(0, i - 3, 4):
                r0 = R[k, i:]
                r1 = R[k + 1, i:]
                r2 = R[k + 2, i:]
                r3 = R[k + 3, i:]
                a0 = r0[0]
                a1 = r1[0]
                a2 = r2[0]
                a3 = r3[0]
                for j in range(m - i):
                    row[j] -= a0 * r0[j] + a1 * r1[j] + a2 * r2[j] + a3 * r3[j]
            for k in range(i - i % 4, i):
                r0 = R[k, i:]
                a0 = r0[0]
                for j in range(m - i):
                    row[j] -= a0 * r0[j]
            if row[0] <= 0.0:
                done = False
                break
            scale = 1.0 / math.sqrt(row[0])
            for j in range(m - i):
                row[j] *= scale
        if done:
            return
        jitter *= 10.0


@compiled
def _forward(R: Array, x: Array, m: int) -> None:
    """Solve R[:m, :m]' x = x in place."""
    for i in range(m):
        x[i] /= R[i, i]
        row = R[i, i + 1 :]
        rest = x[i + 1 :]
        xi = x[i]
        for j in range(m - i - 1):
            rest[j] -= xi * row[j]


@compiled
def _backward(R: Array, x: Array, m: int) -> None:
    """Solve R[:m, :m] x = x in place."""
    for i in range(m - 1, -1, -1):
        row = R[i, i + 1 :]
        rest = x[i + 1 :]
        total = x[i]
        for j in range(m - i - 1):
            total -= row[j] * rest[j]
        x[i] = total / R[i, i]


@compiled
def _block(
    P: Array, a: Array, noise: Array, rows: Array, shape: Shape, mode: int, w: Array, jitter: float
) -> tuple[Array, Array, Array]:
    """The points, kernel matrix and factor of one set of rows."""
    m = len(rows)
    U = np.empty((P.shape[1], m))
    K = np.empty((m, m))
    R = np.empty((m, m))
    scale = np.empty(m)
    extra = np.empty(m)
    for j in range(m):
        scale[j] = a[rows[j]]
        extra[j] = noise[rows[j]]
        for k in range(P.shape[1]):
            U[k, j] = P[rows[j], k]
    fill(U, U, scale, scale, shape, mode, w, UPPER, K)
    _factor(K, extra, jitter, R)
    return U, K, R


@compiled
def innovations(
    P: Array, a: Array, noise: Array, sets: Array, shape: Shape, mode: int, w: Array, jitter: float
) -> Array:
    """For each set, b such that b'y is its last point's standardised error given the others.

    P is (points, inputs). Sets are padded at the front with -1, where b is zero. The last entry
    of b is one over the conditional sd.
    """
    B = np.zeros(sets.shape)
    for i in range(len(sets)):
        first = np.count_nonzero(sets[i] < 0)
        _, _, R = _block(P, a, noise, sets[i, first:], shape, mode, w, jitter)
        B[i, -1] = 1.0
        _backward(R, B[i, first:], len(R))
    return B


@compiled
def gradient(
    P: Array,
    a: Array,
    noise: Array,
    sets: Array,
    shape: Shape,
    mode: int,
    w: Array,
    jitter: float,
    residuals: Array,
) -> tuple[Array, Array, Array, Array]:
    """`loops.contract` summed over the sets, and the derivative by each point's noise.

    The objective is the sum over sets of log(conditional variance) plus the squared standardised
    errors of each row of `residuals`. For one set, with errors e = b'r and c = C⁻¹r over the
    neighbours alone, its W is (1 - e²) b b' - e (b c' + c b').
    """
    n, d = P.shape
    dU = np.zeros((d, n))
    dw = np.zeros(d)
    da = np.zeros(n)
    dnoise = np.zeros(n)
    for i in range(len(sets)):
        rows = sets[i, np.count_nonzero(sets[i] < 0) :]
        U, K, R = _block(P, a, noise, rows, shape, mode, w, jitter)
        m = len(rows)
        b = np.zeros(m)
        c = np.zeros(m)
        z = np.empty(m)
        squares = 0.0
        b[-1] = 1.0
        _backward(R, b, m)
        for residual in residuals:
            for j in range(m):
                z[j] = residual[rows[j]]
            _forward(R, z, m)
            squares += z[-1] ** 2
            for j in range(m - 1):
                c[j] += z[-1] * z[j]
        _backward(R, c, m - 1)
        W = R
        for j in range(m):
            for k in range(m):
                W[j, k] = (1.0 - squares) * b[j] * b[k] - b[j] * c[k] - c[j] * b[k]
        by_U, by_w, by_a = contract(U, shape, mode, w, K, W)
        for k in range(d):
            dw[k] += by_w[k]
        for j in range(m):
            da[rows[j]] += by_a[j]
            dnoise[rows[j]] += W[j, j]
            for k in range(d):
                dU[k, rows[j]] += by_U[k, j]
    return dU, dw, da, dnoise


@compiled
def whiten(
    P: Array,
    a: Array,
    noise: Array,
    sets: Array,
    shape: Shape,
    mode: int,
    w: Array,
    jitter: float,
    Hy: Array,
    new: Array,
    new_a: Array,
) -> Array:
    """For each new point, the inner products under C⁻¹, over its set, of the columns [Hy, k]."""
    m = sets.shape[1]
    q = Hy.shape[1]
    out = np.empty((len(sets), q + 1, q + 1))
    Z = np.empty((q + 1, m))
    for i in range(len(sets)):
        rows = sets[i]
        U, _, R = _block(P, a, noise, rows, shape, mode, w, jitter)
        fill(new[i].reshape((-1, 1)), U, new_a[i : i + 1], a[rows], shape, mode, w, WHOLE, Z[q:])
        for k in range(q + 1):
            if k < q:
                for j in range(m):
                    Z[k, j] = Hy[rows[j], k]
            _forward(R, Z[k], m)
            for other in range(k + 1):
                total = 0.0
                for j in range(m):
                    total += Z[k, j] * Z[other, j]
                out[i, k, other] = out[i, other, k] = total
    return out
