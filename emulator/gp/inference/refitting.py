"""Refitting hyperparameters to slightly different data, in a few quasi-Newton steps.

The posterior's curvature changes little when a fold of the runs is left out. So the curvature that
the first search met is reused, and the first step is nearly Newton's, as in the infinitesimal
jackknife (Giordano and others 2019). Later steps correct it, by BFGS.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from emulator.gp.arrays import Array
from emulator.gp.inference.optimiser import Mode, Objective

# No step moves a hyperparameter by more than this many of its typical changes.
LONGEST_STEP = 3.0


def inverse_hessian(mode: Mode) -> Array:
    """The BFGS estimate (free, free) of the inverse Hessian, from the path that found a mode."""
    scales = mode.search.steps**2
    # An entry may have been fixed since the search, as a nugget is by its floor.
    free = mode.search.free
    steps = list(itertools.pairwise(mode.path))
    moves = [(after[0] - before[0])[free] for before, after in steps]
    changes = [(after[1] - before[1])[free] for before, after in steps]
    pairs = [(s, y) for s, y in zip(moves, changes, strict=True) if s @ y > 0]
    sizes = [(s @ y) / (y @ (scales * y)) for s, y in pairs]
    H = np.diag(scales * (np.max(sizes) if pairs else 0.01))
    for s, y in pairs:
        H = _bfgs_update(H, s, y)
    return H


def refit_from(
    mode: Mode, H: Array, objective: Objective, evaluations: int, tolerance: float
) -> Mode:
    """Minimise another objective from a mode, whose `inverse_hessian` is H.

    The search makes at most so many `evaluations`, and stops once it expects a step to gain under
    `tolerance` in log density.
    """
    search = mode.search
    free = search.free
    lower = search.lower[free]
    upper = search.upper[free]
    longest = LONGEST_STEP * search.steps
    theta = np.clip(mode.process.theta, search.lower, search.upper)

    def cost(x: Array) -> tuple[float, Array]:
        """The negative log posterior at free entries x, and its gradient there."""
        theta[free] = x
        fit, by_fit = objective(theta)
        prior, by_prior = search.penalty(theta)
        gradient = (by_fit + by_prior)[free]
        return fit + prior if math.isfinite(fit + gradient.sum()) else math.inf, gradient

    x = theta[free]
    value, gradient = cost(x)
    length = 1.0
    for _ in range(evaluations - 1 if math.isfinite(value) else 0):
        is_blocked = ((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0))
        direction = np.where(is_blocked, 0, -H @ np.where(is_blocked, 0, gradient))
        if -gradient @ direction < 2 * tolerance:
            break
        direction /= np.abs(direction / longest).max(initial=1)
        tried = np.clip(x + length * direction, lower, upper)
        tried_value, tried_gradient = cost(tried)
        move = tried - x
        if math.isfinite(tried_value) and move @ (tried_gradient - gradient) > 0:
            H = _bfgs_update(H, move, tried_gradient - gradient)
        if tried_value < value:
            x, value, gradient = tried, tried_value, tried_gradient
            length = 1.0
        else:
            length /= 2
    theta[free] = x
    return Mode(objective.process.with_theta(theta), search, value)


def _bfgs_update(H: Array, s: Array, y: Array) -> Array:
    """An inverse Hessian, updated for a move s over which the gradient changed by y."""
    rho = 1 / (s @ y)
    Hy = H @ y
    # The update is a b' + b a', which is one product of two pairs of columns.
    pair = np.array([rho * s, (1 + rho * (y @ Hy)) / 2 * s - Hy])
    return H + pair.T @ pair[::-1].copy()
