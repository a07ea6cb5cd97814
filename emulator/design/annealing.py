"""Optimising a Latin hypercube by simulated annealing. Swaps within a column keep it Latin.

Maximin minimises the sum of distance^-32 over pairs (Morris and Mitchell 1995). Maximum projection
minimises the sum of 1 / (product of squared differences) (Joseph, Gul and Ba 2015).
"""

from __future__ import annotations

import numpy as np

from emulator.numerics.arrays import Array
from emulator.numerics.compiling import compiled


@compiled
def _crowding(P: Array, i: int, projection: bool, unit: float, terms: Array) -> float:
    """Point i's part of the design criterion: the sum of its terms with every other point.

    P is (inputs, points). A term is that of maximum projection if `projection`, and otherwise
    (unit / squared distance)^16. `terms` (points,) is work space.
    """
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
    """Lower the design criterion of P (inputs, points) in place, by trying `swaps` exchanges.

    The first `fixed` points are not moved. The criterion is maximum projection if `projection`,
    and otherwise maximin.
    """
    np.random.seed(seed)
    d, n = P.shape
    unit = d / 6.0 * n ** (-1.0 / d)
    terms = np.empty(n)
    crowding = np.zeros(n)
    for swap in range(swaps):
        if swap % (2 * n) == 0:
            for i in range(fixed, n):
                crowding[i] = _crowding(P, i, projection, unit, terms)
        # The most crowded of a few points has the most to gain.
        i = np.random.randint(fixed, n)
        for _ in range(3):
            other = np.random.randint(fixed, n)
            i = other if crowding[other] > crowding[i] else i
        j = np.random.randint(fixed, n)
        k = np.random.randint(d)
        crowding[i] = _crowding(P, i, projection, unit, terms)
        crowding[j] = _crowding(P, j, projection, unit, terms)
        P[k, i], P[k, j] = P[k, j], P[k, i]
        first = _crowding(P, i, projection, unit, terms)
        second = _crowding(P, j, projection, unit, terms)
        temperature = 0.3 * (1.0 - swap / swaps) ** 2
        if first + second < (crowding[i] + crowding[j]) * (
            1.0 - temperature * np.log(1.0 - np.random.random())
        ):
            crowding[i] = first
            crowding[j] = second
        else:
            P[k, i], P[k, j] = P[k, j], P[k, i]


@compiled
def farthest_point_order(P: Array, fixed: int) -> Array:
    """An order of the points P (inputs, points) in which each is the farthest from those before.

    The first `fixed` keep their places. A study that is stopped early then still covers the space.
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
