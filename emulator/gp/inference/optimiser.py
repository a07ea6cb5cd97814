"""The mode of the hyperparameters' posterior, by L-BFGS-B with analytic gradients."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import minimize

from emulator.gp.arrays import Array
from emulator.gp.data import Data
from emulator.gp.inference.search import Search
from emulator.gp.process import GP


class Objective(Protocol):
    """A negative log likelihood, or a bound on it, as a function of `process.theta`."""

    process: GP
    data: Data

    def value(self, theta: Array) -> float: ...

    def __call__(self, theta: Array) -> tuple[float, Array]: ...


@dataclass(frozen=True, eq=False)
class Mode:
    """A fitted process, with the search that found it and its negative log posterior density."""

    process: GP
    search: Search
    value: float


def descend(
    objective: Objective,
    search: Search,
    start: Array | None = None,
    *,
    tolerance: float = 3e-3,
    iterations: int = 100,
) -> Mode:
    """Go downhill from one start, until a step gains less than `tolerance` in log density."""
    theta = np.clip(objective.process.theta if start is None else start, search.lower, search.upper)
    free = search.free
    # The curvature grows with the number of points. Scaling by it makes the first step sensible.
    step = search.steps / math.sqrt(len(objective.data))
    first = math.nan
    best = math.inf
    best_theta = theta.copy()
    # SciPy's tolerance is relative to the value, whose level means nothing. This fixes the level.
    level = 1e4

    def evaluate(x: Array) -> tuple[float, Array]:
        nonlocal first, best, best_theta
        theta[free] = x * step
        fit, by_fit = objective(theta)
        prior, by_prior = search.penalty(theta)
        value = fit + prior
        gradient = (by_fit + by_prior)[free] * step
        if not math.isfinite(value + gradient.sum()):
            return level, np.zeros_like(x)
        first = value if math.isnan(first) else first
        if value < best:
            best = value
            best_theta = theta.copy()
        return value - first - level, gradient

    if free.any():
        minimize(
            evaluate,
            theta[free] / step,
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([search.lower[free] / step, search.upper[free] / step]),
            options={
                "ftol": tolerance / level,
                "gtol": tolerance * 1e-3,
                "maxiter": iterations,
                "maxcor": 30,
                "maxls": 8,
            },
        )
    else:
        best = objective.value(theta)
    return Mode(objective.process.with_theta(best_theta), search, best)


def screen(objective: Objective, search: Search, inputs: int) -> list[Array]:
    """Starts on a grid of lengthscales and noise levels, the most probable first.

    They treat all inputs alike, so the order of the columns cannot matter.
    """
    lengths, nugget, noise = (search.where(kind) for kind in ("lengthscale", "nugget", "noise"))

    def cost(theta: Array) -> float:
        value = objective.value(theta) + search.penalty(theta)[0]
        return value if math.isfinite(value) else math.inf

    def moved(theta: Array, where: Array, to: float) -> Array:
        theta = theta.copy()
        theta[where] = search.origin[where] + math.log(to)
        return np.clip(theta, search.lower, search.upper)

    grid = [
        moved(moved(moved(objective.process.theta, lengths, length), nugget, g), noise, g**0.5)
        for length in np.array([0.04, 0.12, 0.35, 1.0][: 4 if len(lengths) else 1]) * inputs**0.5
        for g in (1e-2, 1e-5)[: 2 if len(nugget) + len(noise) else 1]
    ]
    # The likelihood of a period is a comb of narrow peaks, which descent alone would not find.
    for index in search.where("period"):
        cycles = np.arange(0.5, min(len(objective.data) / 2, 50), 0.125)
        combs = [moved(grid[-2:][0], np.array([index]), 1 / c) for c in cycles] or grid
        period = min(combs, key=cost)[index]
        for theta in grid:
            theta[index] = period
    return sorted(grid, key=cost)


def find_mode(
    objective: Objective, search: Search, *, tolerance: float = 3e-3, starts: int = 8
) -> Mode:
    """Descend from the best screened start, and from more where few points leave several modes."""
    points, inputs = objective.data.X.shape
    most = starts if points <= 30 else min(starts, 3) if points <= 100 else 1
    chosen = screen(objective, search, inputs)[:most]
    modes = [descend(objective, search, start, tolerance=tolerance) for start in chosen]
    return min(modes, key=lambda mode: mode.value)
