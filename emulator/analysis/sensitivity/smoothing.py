"""An output's conditional mean given one input, by regression on a sample.

This serves an input that depends on others, which cannot be varied by itself.
"""

from __future__ import annotations

import numpy as np

from emulator.design.marginals import Variable
from emulator.numerics.arrays import Array

# The conditional mean is piecewise linear, with knots at these quantiles of the input.
KNOT_QUANTILES = np.array([0, 0.02, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.98, 1])


def knots_of(marginal: Variable, x: Array) -> Array:
    """The knots for a sample x of an input: some of its quantiles, or every level that it has."""
    return np.unique(x if marginal.levels else np.quantile(x, KNOT_QUANTILES, method="nearest"))


def hat_basis(x: Array, knots: Array) -> Array:
    """The linear B-splines at x: (points, knots)."""
    return np.column_stack([np.interp(x, knots, height) for height in np.eye(len(knots))])


def explained_variance(marginal: Variable, x: Array, f: Array) -> Array:
    """Var E[f | x] (..., columns), from a sample x (points,) and outputs f (..., points, columns).

    What the regression would explain by chance is taken off.
    """
    Q = np.linalg.qr(hat_basis(x, knots_of(marginal, x)))[0]
    points, terms = Q.shape
    centred = f - f.mean(axis=-2, keepdims=True)
    fitted = ((Q.T @ centred) ** 2).sum(axis=-2)
    residual = (centred**2).sum(axis=-2) - fitted
    return (fitted - residual * (terms - 1) / max(points - terms, 1)) / points
