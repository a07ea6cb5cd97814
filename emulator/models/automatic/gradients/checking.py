"""Finding derivatives that contradict the values: a wrong sign, unit or order, or a failed adjoint.

A quick test proposes what to set aside. It is upheld only if the runs are then predicted better.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from emulator.gp.data import GradientData
from emulator.gp.process import GP
from emulator.gp.solvers.posterior import Exact
from emulator.models.automatic.gradients.steps import typical
from emulator.numerics.arrays import Array

# The test allows each derivative an error of this share of its column's typical size.
SLACK = 0.15
# A column is doubted if the factor that suits it best gains this much in log likelihood, and is
# outside this range. A single derivative is, at this many times its column's typical miss.
LEAST_GAIN = 4.0
FAIR = (0.7, 1.4)
WILD = 12.0
# Setting aside must cut the error of leave-one-out to this share.
BETTER = 0.8
MOST_APPEALS = 6


def wild_entries(g: Array, expected: Array) -> Array:
    """A mask of the derivatives that miss what the values imply by far more than the rest do."""
    size = typical(g - expected) + 0.3 * typical(expected) + 0.03 * typical(expected).mean()
    return np.abs(g - expected) > WILD * size


def factors(process: GP, data: GradientData, expected: Array) -> Array:
    """For each column, the factor that it seems to need: one, unless the values say otherwise."""
    size = typical(expected)
    point, column = data.known
    noise = (SLACK * data.step * (size + 0.3 * size.mean() + 1e-6)) ** 2
    variance = Exact(process, data.without(np.array(True))).variance
    fitted = Exact(replace(process, slope_nugget=1 / variance), replace(data, ahead_noise=noise))
    # The whitened residual is linear in the factors c: its square is |F (1, c)|².
    F = np.zeros((len(data.rows), 1 + len(size)))
    F[len(data) + np.arange(len(point)), 1 + column] = data.ahead[data.known] - data.y[point]
    F[:, 0] = data.rows.y - process.mean.offset(data.rows.X) - F.sum(axis=1)
    F = solve_triangular(fitted.factor.L, F, lower=True)
    F -= fitted.factor.Q @ (fitted.factor.Q.T @ F)
    S = F.T @ F
    counts = np.append(0, np.bincount(column, minlength=len(size)))
    c = np.ones(len(S))
    grid = np.concatenate([[1], np.outer([1, -1], 10 ** np.linspace(-9, 9, 721)).ravel()])
    for k in np.tile(np.argsort(-S.diagonal()[1:]) + 1, 4):
        c[k] = 0
        squares = np.maximum(c @ S @ c + 2 * grid * (S[k] @ c) + grid**2 * S[k, k], 1e-300)
        cost = len(F) / 2 * np.log(squares) - counts[k] * np.log(np.abs(grid))
        best = grid[cost.argmin()]
        matters = abs(best - 1) * S[k, k] > 0 and not FAIR[0] < best < FAIR[1]
        c[k] = best if matters and cost[0] - cost.min() > LEAST_GAIN else 1
    return c[1:]


def upheld(error_without: Callable[[Array], float], wild: Array, doubted: Array) -> Array:
    """Of some `wild` entries and `doubted` columns, a mask of those that do harm."""
    dropped = wild | doubted
    if not dropped.any():
        return dropped
    error = error_without(dropped)
    if error > BETTER * error_without(np.zeros_like(dropped)):
        return np.zeros_like(dropped)
    appeals = [doubted & (np.arange(len(doubted)) == k) for k in np.flatnonzero(doubted)]
    appeals = [np.broadcast_to(column, wild.shape) for column in appeals[:MOST_APPEALS]]
    appeals += [wild & ~doubted] * bool((wild & ~doubted).any())
    for back in appeals if len(appeals) > 1 else ():
        if BETTER * (found := error_without(dropped & ~back)) < error:
            dropped = dropped & ~back
            error = min(error, found)
    return dropped


def fault_in_words(g: Array, expected: Array) -> str:
    """What seems to be wrong with one column."""
    g, expected = g[np.isfinite(g)], expected[np.isfinite(g)]
    if not g.any():
        return "they are all zero"
    g, size = g / np.abs(g).max(), np.abs(g).max()
    agreement = g @ expected / (np.linalg.norm(g) * np.linalg.norm(expected) + 1e-300)
    if abs(agreement) < 0.85:
        return "they may belong to another input or output"
    factor = size * (g @ g) / (g @ expected)
    if -1.5 < factor < -0.67:
        return "their sign seems to be wrong"
    return f"they are about {factor:.2g} times what the values imply, as with a wrong unit"
