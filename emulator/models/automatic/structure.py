"""What one fit's mean shows of a function's structure, for other members to start from."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from emulator.gp.data import Data
from emulator.gp.inference.optimiser import Mode
from emulator.gp.output_warping import WarpedGP
from emulator.gp.solvers.posterior import Exact
from emulator.numerics.arrays import Array, evenly

# Pairs are sought among this many of the strongest inputs, and count from this share of the best.
STRONGEST = 8
LEAST_SHARE = 0.2


def _mean_of(mode: Mode, data: Data) -> Callable[[Array], Array]:
    assert isinstance(mode.process, WarpedGP)
    return Exact(mode.process, mode.process.see(data)).mean


def steepest(mode: Mode, data: Data) -> Array:
    """Directions, as rows, in order of how much the mean changes along them (Constantine 2015)."""
    mean = _mean_of(mode, data)
    step = 1e-2
    some = data.X[:: len(data) // 100 + 1]
    d = data.X.shape[1]
    means = np.array([mean(some + move) for move in step * np.eye(d + 1, d)])
    slopes = (means[:-1] - means[-1]) / step
    return np.linalg.eigh(slopes @ slopes.T)[1].T[::-1]


def interacting(mode: Mode, data: Data) -> Array:
    """The inputs whose effects depend most on one another, by mixed differences of the mean."""
    mean = _mean_of(mode, data)
    rows = evenly(len(data), 40)
    d = data.X.shape[1]
    A = data.X[rows]
    B = np.roll(data.X, len(data) // 3, axis=0)[rows]
    one = np.eye(d, dtype=bool)
    middle = mean(A)
    strength = np.zeros((d, d))
    moved = np.array([mean(np.where(k, B, A)) for k in one]) - middle
    for i, j in itertools.combinations(np.argsort(-(moved**2).sum(axis=1))[:STRONGEST], 2):
        both = mean(np.where(one[i] | one[j], B, A)) - middle
        strength[i, j] = strength[j, i] = ((both - moved[i] - moved[j]) ** 2).mean()
    return np.flatnonzero(strength.max(axis=1) >= LEAST_SHARE * strength.max())
