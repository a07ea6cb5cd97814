"""The compiled loops of Vecchia's approximation: the ordering, and one small GP for each point.

A set is a row of indices into the points: a conditioning set, followed in `innovations` and
`gradient` by the point that is conditioned. Their first arguments are described by
`vecchia.LoopArguments`. C is a set's kernel matrix plus its noise.
"""

from __future__ import annotations

import math

import numpy as np

from emulator.gp.arrays import Array
from emulator.gp.kernels.contraction import contract_in_loop
from emulator.gp.kernels.loops import UPPER, WHOLE, Shape, fill
from emulator.numerics.compiling import compiled


@compiled
def maximin_order(P: Array) -> Array:
    """The maximin ordering of the points P (inputs, points), as indices that start with 0.

    Each next point is the one whose distance to the nearest earlier point is greatest.
    """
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
def _cholesky_upper(K: Array, noise: Array, jitter: float, R: Array) -> None:
    """Write into R the upper Cholesky factor of K + diag(noise + jitter), from K's upper triangle.

    The jitter is raised tenfold until the factor exists, at most 30 times.
    """
    m = len(K)
    for _ in range(30):
        positive_definite = True
        for i in range(m):
            row = R[i, i:]
            source = K[i, i:]
            for j in range(m - i):
                row[j] = source[j]
            row[0] += noise[i] + jitter
            # Four earlier rows at a time, so that this one is loaded and stored less often.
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
                positive_definite = False
                break
            scale = 1.0 / math.sqrt(row[0])
            for j in range(m - i):
                row[j] *= scale
        if positive_definite:
            return
        jitter *= 10.0


@compiled
def _forward_substitute(R: Array, x: Array, m: int) -> None:
    """Overwrite x[:m] with the solution z of R[:m, :m]' z = x[:m], for an upper triangular R."""
    for i in range(m):
        x[i] /= R[i, i]
        row = R[i, i + 1 :]
        rest = x[i + 1 :]
        xi = x[i]
        for j in range(m - i - 1):
            rest[j] -= xi * row[j]


@compiled
def _back_substitute(R: Array, x: Array, m: int) -> None:
    """Overwrite x[:m] with the solution z of R[:m, :m] z = x[:m], for an upper triangular R."""
    for i in range(m - 1, -1, -1):
        row = R[i, i + 1 :]
        rest = x[i + 1 :]
        total = x[i]
        for j in range(m - i - 1):
            total -= row[j] * rest[j]
        x[i] = total / R[i, i]


@compiled
def _factorise_set(
    P: Array, a: Array, noise: Array, rows: Array, shape: Shape, mode: int, w: Array, jitter: float
) -> tuple[Array, Array, Array]:
    """Build and factorise the covariance of the m points P[rows].

    Returns their coordinates U (inputs, m), the upper triangle of their kernel matrix K, and the
    upper Cholesky factor R of K plus their noise.
    """
    m = len(rows)
    U = np.empty((P.shape[1], m))
    K = np.empty((m, m))
    R = np.empty((m, m))
    scale = np.empty(m)
    set_noise = np.empty(m)
    for j in range(m):
        scale[j] = a[rows[j]]
        set_noise[j] = noise[rows[j]]
        for k in range(P.shape[1]):
            U[k, j] = P[rows[j], k]
    fill(U, U, scale, scale, shape, mode, w, UPPER, K)
    _cholesky_upper(K, set_noise, jitter, R)
    return U, K, R


@compiled
def innovations(
    P: Array, a: Array, noise: Array, sets: Array, shape: Shape, mode: int, w: Array, jitter: float
) -> Array:
    """The nonzero entries of Vecchia's sparse inverse Cholesky factor, shaped like `sets`.

    For each set, the row b makes b'y its last point's standardised error given the other points.
    Sets are padded at the front with -1, where b is zero. The last entry of b is one over the
    conditional sd.
    """
    B = np.zeros(sets.shape)
    for i in range(len(sets)):
        first = np.count_nonzero(sets[i] < 0)
        _, _, R = _factorise_set(P, a, noise, sets[i, first:], shape, mode, w, jitter)
        B[i, -1] = 1.0
        _back_substitute(R, B[i, first:], len(R))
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
    """Derivatives of the sets' terms in -2 log L, under Vecchia's approximation.

    The objective is the sum over sets of log(conditional variance) plus the squared standardised
    errors of each row of `residuals` (vectors, points). For one set and one row r, with error
    e = b'r and c = C⁻¹r over the neighbours alone, its derivative with respect to C is
    W = (1 - e²) b b' - e (b c' + c b').

    Returns the derivatives with respect to the scaled points (inputs, points), the weights
    (inputs,), the log amplitudes (points,) and the noise variances (points,).
    """
    n, d = P.shape
    dU = np.zeros((d, n))
    dw = np.zeros(d)
    da = np.zeros(n)
    dnoise = np.zeros(n)
    for i in range(len(sets)):
        rows = sets[i, np.count_nonzero(sets[i] < 0) :]
        U, K, R = _factorise_set(P, a, noise, rows, shape, mode, w, jitter)
        m = len(rows)
        b = np.zeros(m)
        c = np.zeros(m)
        z = np.empty(m)
        squares = 0.0
        b[-1] = 1.0
        _back_substitute(R, b, m)
        for residual in residuals:
            for j in range(m):
                z[j] = residual[rows[j]]
            _forward_substitute(R, z, m)
            squares += z[-1] ** 2
            for j in range(m - 1):
                c[j] += z[-1] * z[j]
        _back_substitute(R, c, m - 1)
        # The factor is no longer needed, so W takes its memory.
        W = R
        for j in range(m):
            for k in range(m):
                W[j, k] = (1.0 - squares) * b[j] * b[k] - b[j] * c[k] - c[j] * b[k]
        by_U, by_w, by_a = contract_in_loop(U, shape, mode, w, K, W)
        for k in range(d):
            dw[k] += by_w[k]
        for j in range(m):
            da[rows[j]] += by_a[j]
            dnoise[rows[j]] += W[j, j]
            for k in range(d):
                dU[k, rows[j]] += by_U[k, j]
    return dU, dw, da, dnoise


@compiled
def kriging_products(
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
    """For each new point, the matrix M' C⁻¹ M over its set of neighbours, where M = [Hy, k].

    Hy (points, q) holds the regression columns, and k is the neighbours' covariances with the new
    point. `new` (sets, inputs) and `new_a` (sets,) are the new points' scaled coordinates and
    amplitudes. Sets have no padding. The result has shape (sets, q + 1, q + 1).
    """
    m = sets.shape[1]
    q = Hy.shape[1]
    out = np.empty((len(sets), q + 1, q + 1))
    Z = np.empty((q + 1, m))
    for i in range(len(sets)):
        rows = sets[i]
        U, _, R = _factorise_set(P, a, noise, rows, shape, mode, w, jitter)
        fill(new[i].reshape((-1, 1)), U, new_a[i : i + 1], a[rows], shape, mode, w, WHOLE, Z[q:])
        for k in range(q + 1):
            if k < q:
                for j in range(m):
                    Z[k, j] = Hy[rows[j], k]
            _forward_substitute(R, Z[k], m)
            for other in range(k + 1):
                total = 0.0
                for j in range(m):
                    total += Z[k, j] * Z[other, j]
                out[i, k, other] = out[i, other, k] = total
    return out
