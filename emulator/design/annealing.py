"""Improving a Latin hypercube by swaps within a column, which keep it Latin.

Maximin minimises the sum of distance^-32 over pairs (Morris and Mitchell 1995). Maximum projection
minimises the sum of 1 / (product of squared differences) (Joseph, Gul and Ba 2015).
"""

from __future__ import annotations

import numpy as np

from emulator.numerics.arrays import Array
from emulator.numerics.compiling import compiled


@compiled
def _crowding(P: Array, i: int, projection: bool, unit: float, terms: Array) -> float:
    """Fill `terms` with point i's term against each point, and return their sum."""
    d, n = P.shape
    terms[:] = 1.0 if projection else 0.0
    for k in range(d):
        row = P[k]
        x = P[k, i]
        if projection:
            for j in range(n):
                terms[j] = min(max(terms[j] * 20.0 * (row[j] - x) ** 2, 1e-200), 1e200)
        else:
            for j in range(n):
                terms[j] += (row[j] - x) ** 2
    terms[i] = 1e200
    total = 0.0
    for j in range(n):
        term = 1.0 / terms[j] if projection else min(max(unit / terms[j], 1e-9), 1e9)
        if not projection:
            term *= term
            term *= term
            term *= term
            term *= term
        terms[j] = term
        total += term
    return total


@compiled
def anneal(P: Array, fixed: int, projection: bool, swaps: int, seed: int) -> None:
    """Improve the columns of P (inputs, points) in place, leaving the first `fixed` alone."""
    np.random.seed(seed)
    d, n = P.shape
    unit = d / 6.0 * n ** (-1.0 / d)
    terms = np.empty(n)
    load = np.zeros(n)
    for swap in range(swaps):
        if swap % (2 * n) == 0:
            for i in range(fixed, n):
                load[i] = _crowding(P, i, projection, unit, terms)
        # The most crowded of a few points has the most to gain.
        i = np.random.randint(fixed, n)
        for _ in range(3):
            other = np.random.randint(fixed, n)
            i = other if load[other] > load[i] else i
        j = np.random.randint(fixed, n)
        k = np.random.randint(d)
        load[i] = _crowding(P, i, projection, unit, terms)
        load[j] = _crowding(P, j, projection, unit, terms)
        P[k, i], P[k, j] = P[k, j], P[k, i]
        first = _crowding(P, i, projection, unit, terms)
        second = _crowding(P, j, projection, unit, terms)
        heat = 0.3 * (1.0 - swap / swaps) ** 2
        if first + second < (load[i] + load[j]) * (1.0 - heat * np.log(1.0 - np.random.random())):
            load[i] = first
            load[j] = second
        else:
            P[k, i], P[k, j] = P[k, j], P[k, i]


@compiled
def spread_order(P: Array, fixed: int) -> Array:
    """An order, after the first `fixed`, in which each point is the farthest from those before.

    The first runs of a study that is stopped early then still cover the space.
    """
    d, n = P.shape
    order = np.arange(n)
    nearest = np.full(n, 1e300)
    squares = np.empty(n)
    for position in range(n):
        last = position if position < max(fixed, 1) else np.argmax(nearest)
        order[position] = last
        squares[:] = 0.0
        for k in range(d):
            for j in range(n):
                squares[j] += (P[k, j] - P[k, last]) ** 2
        nearest[last] = -1.0
        for j in range(n):
            nearest[j] = min(nearest[j], squares[j])
    return order
