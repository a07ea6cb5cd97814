"""Cheap simulators of fields, and emulators of them."""

import functools

import numpy as np

import emulator

BOX = {"a": {"min": 0, "max": 1}, "b": {"min": 0, "max": 1}}
# One quick GP for each component.
QUICK = {"kernel": "matern52", "noise": "none", "components": 6}


def points(count, seed=0):
    return np.random.default_rng(seed).random((count, 2))


def plume(X, rows=50, columns=60):
    """A peak (runs, rows, columns) that moves with the first input, and grows with the second."""
    y, x = np.mgrid[0 : 1 : rows * 1j, 0 : 1 : columns * 1j]
    a, b = X.T[:, :, None, None]
    return 1 + (1 + b) * np.exp(-((x - 0.35 - 0.3 * a) ** 2 + (y - 0.5) ** 2) / 0.15)


def flood(X, rows=20, columns=30):
    """The depth (runs, rows, columns) of tilted water over sloping ground, which is often dry."""
    y, x = np.mgrid[0 : 1 : rows * 1j, 0 : 1 : columns * 1j]
    a, b = X.T[:, :, None, None]
    return np.maximum(0.2 + 0.6 * a + 0.3 * b * y - x - 0.1 * np.sin(6 * y), 0)


@functools.cache
def plume_model():
    """An emulator of `plume` as `c`, with a masked corner, and of a scalar `total` beside it."""
    X = points(30)
    c = plume(X)
    c[:, :5, :5] = np.nan
    return emulator.fit(X, {"c": c, "total": X.sum(axis=1)}, inputs=BOX, **QUICK)


def triangles(side):
    """The nodes and triangles of the unit square, with `side` nodes along each edge."""
    y, x = np.mgrid[0 : 1 : side * 1j, 0 : 1 : side * 1j]
    corner = np.arange(side * side).reshape(side, side)[:-1, :-1].ravel()[:, None]
    cells = np.vstack([corner + np.array([0, 1, side]), corner + np.array([1, side + 1, side])])
    return np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()]), cells
