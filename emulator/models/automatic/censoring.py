"""An output that rests on a floor, or on a ceiling, over part of the inputs.

Such an output is often a smooth function that has been cut off, as in a Tobit model. A GP cannot
follow the corner, but it can follow that function: the runs on the plateau say only that it lies
beyond. They are given its most probable values, and predictions are cut off in turn.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emulator.gp.data import Data
from emulator.gp.inference.optimiser import Mode
from emulator.gp.solvers.posterior import Exact
from emulator.models.automatic.pilot_fit import Survey, fit_plain, refit, survey
from emulator.numerics.arrays import Array

# A plateau has at least this many points and this share of them, and leaves this many off it.
FEWEST_POINTS = 3
LEAST_SHARE = 0.05
FEWEST_OTHERS = 8


def _held_beyond(mode: Mode, data: Data, side: Array) -> Array:
    """The points to condition on: those off the plateau, and those on it that would stray inside.

    `side` is -1 on a floor, 1 on a ceiling and otherwise 0.
    """
    active = side == 0
    while not active.all():
        inside = side * (data.y - Exact(mode.process, data.take(active)).mean(data.X))
        inside[active] = 0
        if inside.max() <= 1e-6:
            break
        active |= inside > inside.max() / 2
    return active


def _cut(mean: Array, ends: Array) -> Array:
    return np.clip(mean, ends[0], ends[1])


def beyond_plateau(found: Survey) -> tuple[Survey, tuple[float, float]]:
    """The survey with any plateau's runs moved beyond it, and the floor and ceiling, or infinities.

    The runs are moved only if that predicts left-out runs better, as it does not beside a jump.
    """
    problem = found.problem
    look = found.looks[0]
    data = look.data
    transform = look.specification.transform
    bounds = np.array([-np.inf, np.inf])
    side = np.zeros(len(data))
    extremes = (problem.y.min(), problem.y.max())
    for k, sign in enumerate((-1, 1)):
        on = data.y == transform.forward(np.array(extremes[k]))
        if on.sum() >= max(FEWEST_POINTS, LEAST_SHARE * len(data)):
            side[on] = sign
            bounds[k] = extremes[k]
    plain = problem.options.transform != "log" and problem.options.mean_has_constant
    noisy = look.unique_points.replicated or problem.sd is not None
    unchanged = found, (-np.inf, np.inf)
    if not side.any() or (side == 0).sum() < FEWEST_OTHERS or noisy or not plain:
        return unchanged
    mode = fit_plain(look.specification, data.take(side == 0))
    for _ in range(2):
        mode = refit(mode, data.take(active := _held_beyond(mode, data, side)))
    posterior = Exact(mode.process, data.take(active))
    ends = transform.forward(bounds)
    mean = posterior.mean(data.X)
    mean[active] = posterior.loo()[0]
    errors = [np.mean((_cut(m, ends) - data.y) ** 2) for m in (mean, look.posterior.loo()[0])]
    if errors[0] >= errors[1]:
        return unchanged
    y = problem.y.copy()
    for bound, beyond in zip(bounds, (np.minimum, np.maximum), strict=True):
        on = problem.y == bound
        y[on] = beyond(transform.back(posterior.mean(look.log_inputs(problem.U[on]))), bound)
    if problem.G is not None:
        problem = replace(
            problem, G=np.where(np.isin(problem.y, bounds)[:, None], np.nan, problem.G)
        )
    options = problem.options.model_copy(update={"transform": problem.options.transform or "auto"})
    return survey(replace(problem, y=y, options=options)), (float(bounds[0]), float(bounds[1]))
