"""The mode of the hyperparameters' posterior, by L-BFGS-B with analytic gradients."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import minimize

from emulator.gp.arrays import Array
from emulator.gp.data import Data
from emulator.gp.inference.search import SearchSpace
from emulator.gp.process import GP

# The grid of starting lengthscales, in multiples of the unit cube's diagonal.
START_LENGTHSCALES = (0.04, 0.12, 0.35, 1.0)
# The grid of starting nuggets. A noise sd starts at their square roots.
START_NUGGETS = (1e-2, 1e-5)


class Objective(Protocol):
    """A negative log likelihood of `data`, or a bound on it, as a function of `process.theta`."""

    process: GP
    data: Data

    def value(self, theta: Array) -> float:
        """The objective at theta, without its gradient."""

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The objective at theta, and its gradient with respect to theta."""


@dataclass(frozen=True, eq=False)
class Mode:
    """The result of maximising the hyperparameters' posterior density.

    Attributes
    ----------
    process : GP
        The process at the best hyperparameters found.
    search : Search
        The bounds and the prior that were used.
    value : float
        The negative log posterior density there, less a constant. Lower is better.
    path : tuple
        Theta and the gradient at each point that the search tried, in order.
    """

    process: GP
    search: SearchSpace
    value: float
    path: tuple[tuple[Array, Array], ...] = ()


def descend(
    objective: Objective,
    search: SearchSpace,
    start: Array | None = None,
    *,
    tolerance: float = 3e-3,
    iterations: int = 100,
) -> Mode:
    """Minimise the negative log posterior of the hyperparameters by L-BFGS-B, from one start.

    Parameters
    ----------
    objective : Objective
        The negative log likelihood.
    search : Search
        The bounds and the prior.
    start : ndarray, optional
        The first theta, which is clipped to the bounds. Left out, it is the process's own.
    tolerance : float
        The search stops when an iteration gains less than about this in log density.
    iterations : int
        The most iterations.

    Returns
    -------
    Mode
        The best point evaluated. Its value is infinite if no point gave a finite one.
    """
    theta = np.clip(objective.process.theta if start is None else start, search.lower, search.upper)
    free = search.free
    # The curvature grows with the number of points. Scaling by it makes the first step sensible.
    step = search.steps / math.sqrt(len(objective.data))
    first_value = math.nan
    best = math.inf
    best_theta = theta.copy()
    path = []
    # SciPy's tolerance is relative to the value, whose constant term means nothing. Shifting the
    # first value to -offset makes the tolerance an absolute one.
    offset = 1e4

    def evaluate(x: Array) -> tuple[float, Array]:
        """The shifted objective and its gradient at scaled free entries x. Records the best."""
        nonlocal first_value, best, best_theta
        theta[free] = x * step
        fit, by_fit = objective(theta)
        prior, by_prior = search.penalty(theta)
        value = fit + prior
        gradient = (by_fit + by_prior)[free] * step
        if not math.isfinite(value + gradient.sum()):
            return offset, np.zeros_like(x)
        path.append((theta.copy(), by_fit + by_prior))
        if math.isnan(first_value):
            first_value = value
        if value < best:
            best = value
            best_theta = theta.copy()
        return value - first_value - offset, gradient

    if free.any():
        minimize(
            evaluate,
            theta[free] / step,
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([search.lower[free] / step, search.upper[free] / step]),
            options={
                "ftol": tolerance / offset,
                "gtol": tolerance * 1e-3,
                "maxiter": iterations,
                "maxcor": 30,
                "maxls": 8,
            },
        )
    else:
        best = objective.value(theta)
    return Mode(objective.process.with_theta(best_theta), search, best, tuple(path))


def ranked_starts(objective: Objective, search: SearchSpace, inputs: int) -> list[Array]:
    """Starting values of theta on a grid of lengthscales and noise levels, the most probable first.

    The grid treats all inputs alike, so the order of the columns cannot matter. A free period is
    set by a scan over frequencies. Other hyperparameters keep the process's values.
    """
    lengths = search.where("lengthscale")
    nugget = search.where("nugget")
    noise = search.where("noise")

    def cost(theta: Array) -> float:
        """The negative log posterior density, or infinity where it cannot be evaluated."""
        value = objective.value(theta) + search.penalty(theta)[0]
        return value if math.isfinite(value) else math.inf

    def with_value(theta: Array, positions: Array, value: float) -> Array:
        """A copy of theta with some hyperparameters at `value` units, clipped to the bounds."""
        theta = theta.copy()
        theta[positions] = search.origin[positions] + math.log(value)
        return np.clip(theta, search.lower, search.upper)

    # An axis of the grid that sets nothing needs only one value.
    length_axis = START_LENGTHSCALES if len(lengths) else START_LENGTHSCALES[:1]
    nugget_axis = START_NUGGETS if len(nugget) or len(noise) else START_NUGGETS[:1]
    grid = []
    for length in np.array(length_axis) * inputs**0.5:
        for ratio in nugget_axis:
            theta = with_value(objective.process.theta, lengths, length)
            theta = with_value(theta, nugget, ratio)
            grid.append(with_value(theta, noise, ratio**0.5))

    # The likelihood of a period is a comb of narrow peaks, which descent alone would not find.
    for index in search.where("period"):
        frequencies = np.arange(0.5, min(len(objective.data) / 2, 50), 0.125)
        smooth_start = grid[max(len(grid) - 2, 0)]
        scan = [with_value(smooth_start, np.array([index]), 1 / cycles) for cycles in frequencies]
        period = min(scan or grid, key=cost)[index]
        for theta in grid:
            theta[index] = period
    return sorted(grid, key=cost)


def find_mode(
    objective: Objective, search: SearchSpace, *, tolerance: float = 3e-3, starts: int = 8
) -> Mode:
    """Find the hyperparameters' posterior mode, by L-BFGS-B from the best of a grid of starts.

    Few points leave several modes, so up to `starts` are tried for at most 30 points, up to three
    for at most 100, and otherwise one. `tolerance` is in log density, as for `descend`.
    """
    points, inputs = objective.data.X.shape
    if points > 100:
        starts = 1
    elif points > 30:
        starts = min(starts, 3)
    chosen = ranked_starts(objective, search, inputs)[:starts]
    modes = [descend(objective, search, start, tolerance=tolerance) for start in chosen]
    return min(modes, key=lambda mode: mode.value)
