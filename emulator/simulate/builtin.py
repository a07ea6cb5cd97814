"""The standard test functions of computer experiments, with their usual ranges.

Each takes one array for each input. Formulas and ranges follow Surjanovic and Bingham's
Virtual Library of Simulation Experiments.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import cos, exp, log, pi, sin, sqrt

from emulator.numerics.arrays import Array

Ranges = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Builtin:
    """A built-in test function, to be used as a simulator.

    Attributes
    ----------
    function
        Takes an array of shape (runs,) for each input, in order, and returns one of that shape.
    ranges
        Each input's usual (min, max) by name, in the order of the function's arguments.
    output
        The output's default name.
    """

    function: Callable[..., Array]
    ranges: Ranges
    output: str = "y"

    def inputs(self, dimensions: int | None) -> Ranges:
        """The inputs' ranges by name, padded to `dimensions` with inert inputs on [0, 1]."""
        extra = range(len(self.ranges) + 1, (dimensions or 0) + 1)
        return self.ranges | {f"x{k}": (0.0, 1.0) for k in extra}

    def __call__(self, columns: dict[str, Array]) -> Array:
        """Evaluate the function, without noise, on columns by input name; shape (runs,)."""
        with np.errstate(all="ignore"):
            return self.function(*(np.asarray(columns[name], dtype=float) for name in self.ranges))


def friedman(x1: Array, x2: Array, x3: Array, x4: Array, x5: Array) -> Array:
    """Friedman's function: 10 sin(π x1 x2) + 20 (x3 - 0.5)² + 10 x4 + 5 x5."""
    return 10 * sin(pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5


def borehole(*x: Array) -> Array:
    """The borehole function of 8 inputs: water flow between two aquifers, in m³ a year."""
    rw, r, Tu, Hu, Tl, Hl, L, Kw = x
    ratio = log(r / rw)
    return 2 * pi * Tu * (Hu - Hl) / (ratio * (1 + 2 * L * Tu / (ratio * rw**2 * Kw) + Tu / Tl))


def piston(*x: Array) -> Array:
    """The piston function of 7 inputs: a piston's cycle time, in seconds."""
    M, S, V0, k, P0, Ta, T0 = x
    A = P0 * S + 19.62 * M - k * V0 / S
    gas = P0 * V0 * Ta / T0
    V = S / (2 * k) * (sqrt(A**2 + 4 * k * gas) - A)
    return 2 * pi * sqrt(M / (k + S**2 * gas / V**2))


def otl_circuit(*x: Array) -> Array:
    """The OTL circuit function of 6 inputs: a transformerless push-pull's midpoint voltage."""
    Rb1, Rb2, Rf, Rc1, Rc2, beta = x
    Vb1 = 12 * Rb2 / (Rb1 + Rb2)
    gain = beta * (Rc2 + 9)
    return ((Vb1 + 0.74) * gain + 11.35 * Rf + 0.74 * Rf * gain / Rc1) / (gain + Rf)


def wing_weight(*x: Array) -> Array:
    """The wing weight function of 10 inputs: the weight of a light aircraft's wing, in pounds."""
    Sw, Wfw, A, sweep, q, taper, tc, Nz, Wdg, Wp = x
    c = cos(np.radians(sweep))
    shape = (A / c**2) ** 0.6 * taper**0.04 * (100 * tc / c) ** -0.3
    return 0.036 * Sw**0.758 * Wfw**0.0035 * shape * q**0.006 * (Nz * Wdg) ** 0.49 + Sw * Wp


def robot_arm(*x: Array) -> Array:
    """The robot arm function: the distance from a planar arm's shoulder to its end.

    The inputs are the four joints' angles in radians, and then the four segments' lengths.
    """
    directions = np.cumsum(x[:4], axis=0)
    lengths = np.array(x[4:])
    return np.abs((lengths * exp(1j * directions)).sum(axis=0))


def ishigami(x1: Array, x2: Array, x3: Array) -> Array:
    """The Ishigami function, with a = 7 and b = 0.1: sin x1 + a sin² x2 + b x3⁴ sin x1."""
    return sin(x1) * (1 + 0.1 * x3**4) + 7 * sin(x2) ** 2


def branin(x1: Array, x2: Array) -> Array:
    """The Branin function, an optimisation benchmark with three global minima of about 0.398."""
    valley = x2 - 5.1 / (4 * pi**2) * x1**2 + 5 / pi * x1 - 6
    return valley**2 + 10 * (1 - 1 / (8 * pi)) * cos(x1) + 10


def _cube(stem: str, count: int, low: float, high: float) -> Ranges:
    """The same range (low, high) for each of `count` inputs, named `stem` and 1, 2 and so on."""
    return {f"{stem}{k + 1}": (low, high) for k in range(count)}


# fmt: off
BUILTINS = {
    "friedman": Builtin(friedman, _cube("x", 5, 0, 1)),
    "xsinx": Builtin(lambda x: x * sin(x), {"x": (0, 10)}),
    "sin": Builtin(sin, {"x": (0, 2 * pi)}),
    "exp2d": Builtin(lambda x1, x2: x1 * exp(-(x1**2) - x2**2), _cube("x", 2, -2, 4)),
    "borehole": Builtin(borehole, {
        "rw": (0.05, 0.15), "r": (100, 50000), "Tu": (63070, 115600), "Hu": (990, 1110),
        "Tl": (63.1, 116), "Hl": (700, 820), "L": (1120, 1680), "Kw": (9855, 12045),
    }),
    "piston": Builtin(piston, {
        "M": (30, 60), "S": (0.005, 0.02), "V0": (0.002, 0.01), "k": (1000, 5000),
        "P0": (90000, 110000), "Ta": (290, 296), "T0": (340, 360),
    }),
    "otl_circuit": Builtin(otl_circuit, {
        "Rb1": (50, 150), "Rb2": (25, 70), "Rf": (0.5, 3), "Rc1": (1.2, 2.5), "Rc2": (0.25, 1.2),
        "beta": (50, 300),
    }),
    "wing_weight": Builtin(wing_weight, {
        "Sw": (150, 200), "Wfw": (220, 300), "A": (6, 10), "sweep": (-10, 10), "q": (16, 45),
        "taper": (0.5, 1), "tc": (0.08, 0.18), "Nz": (2.5, 6), "Wdg": (1700, 2500),
        "Wp": (0.025, 0.08),
    }),
    "robot_arm": Builtin(robot_arm, _cube("theta", 4, 0, 2 * pi) | _cube("L", 4, 0, 1)),
    "ishigami": Builtin(ishigami, _cube("x", 3, -pi, pi)),
    "branin": Builtin(branin, {"x1": (-5, 10), "x2": (0, 15)}),
}
# fmt: on
