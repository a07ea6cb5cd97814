"""Published pairs of a coarse and a fine function, on the unit cube."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from emulator.numerics.arrays import Array

Function = Callable[..., Array]


def forrester(x: Array) -> Array:
    """Forrester, Sóbester and Keane (2007)."""
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)


def currin(a: Array, b: Array) -> Array:
    """With the coarse level of Xiong, Qian and Wu (2013), as are Park's two and the borehole."""
    top = np.polyval([2300, 1900, 2092, 60], a)
    bottom = np.polyval([100, 500, 4, 20], a)
    return -np.expm1(-0.5 / np.maximum(b, 1e-12)) * top / bottom


def _currin_coarse(a: Array, b: Array) -> Array:
    moved = [currin(a + s, np.maximum(b + t, 0)) for s in (-0.05, 0.05) for t in (-0.05, 0.05)]
    return np.mean(moved, axis=0)


def _park_a(a: Array, b: Array, c: Array, d: Array) -> Array:
    return (np.sqrt(a * a + (b + c * c) * d) - a) / 2 + (a + 3 * d) * np.exp(1 + np.sin(c))


def _park_a_coarse(a: Array, b: Array, c: Array, d: Array) -> Array:
    return (1 + np.sin(a) / 10) * _park_a(a, b, c, d) - 2 * a + b * b + c * c + 0.5


def _park_b(a: Array, b: Array, c: Array, d: Array) -> Array:
    return 2 / 3 * np.exp(a + b) - d * np.sin(c) + c


def _borehole(top: float, bottom: float, *unit: Array) -> Array:
    low = 0.05, 100, 63070, 990, 63.1, 700, 1120, 9855
    high = 0.15, 50000, 115600, 1110, 116, 820, 1680, 12045
    rw, r, Tu, Hu, Tl, Hl, L, Kw = (
        a + u * (b - a) for a, b, u in zip(low, high, unit, strict=True)
    )
    log = np.log(r / rw)
    return top * Tu * (Hu - Hl) / (log * (bottom + 2 * L * Tu / (log * rw**2 * Kw) + Tu / Tl))


def _branin(a: Array, b: Array) -> Array:
    x = 15 * a - 5
    y = 15 * b
    bowl = (y - 5.1 * x * x / (4 * np.pi**2) + 5 * x / np.pi - 6) ** 2
    return bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10


def _branin_coarse(a: Array, b: Array) -> Array:
    """The middle level of Perdikaris and others (2017), who also give the squared sine."""
    x = 15 * a - 5
    y = 15 * b
    return 10 * np.sqrt(_branin(a - 2 / 15, b - 2 / 15)) + 2 * (x - 0.5) - 3 * (3 * y - 1) - 1


def _hartmann(steps: int, *x: Array) -> Array:
    """With the coarser levels of Kandasamy and others (2016)."""
    A = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    P = np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]])
    alpha = np.array([1, 1.2, 3, 3.2]) + steps * np.array([0.01, -0.01, -0.1, 0.1])
    return np.exp(-(A * (np.transpose(x)[:, None] - P / 1e4) ** 2).sum(axis=2)) @ alpha


# The number of inputs, the coarse level and the fine one.
FUNCTIONS: dict[str, tuple[int, Function, Function]] = {
    "Forrester": (1, lambda x: forrester(x) / 2 + 10 * (x - 0.5) - 5, forrester),
    "squared sine": (
        1,
        lambda x: np.sin(8 * np.pi * x),
        lambda x: (x - 2**0.5) * np.sin(8 * np.pi * x) ** 2,
    ),
    "Currin": (2, _currin_coarse, currin),
    "Branin": (2, _branin_coarse, _branin),
    "Hartmann 3": (3, partial(_hartmann, 2), partial(_hartmann, 0)),
    "Park A": (4, _park_a_coarse, _park_a),
    "Park B": (4, lambda *x: 1.2 * _park_b(*x) - 1, _park_b),
    "borehole": (8, partial(_borehole, 5, 1.5), partial(_borehole, 2 * np.pi, 1)),
}
