"""Censored outputs: those that rest on a floor, or on a ceiling, over part of the inputs.

Such an output is often a smooth latent function that has been cut off, as in a Tobit model. A GP
cannot follow the corner, but it can follow the latent function, of which a censored run says only
that it lies beyond the bound. Censored runs are imputed with its most probable values, and
predictions are cut off in turn.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emulator.gp.data import Data
from emulator.gp.inference.optimiser import Mode
from emulator.gp.solvers.posterior import Exact
from emulator.models.automatic.pilot_fit import (
    PilotFit,
    TransformSelection,
    fit_pilot_gp,
    refit,
    select_transforms,
)
from emulator.models.gaussian.intervals import optimism_factor
from emulator.models.regressors.problem import Problem
from emulator.numerics.arrays import Array

# The lowest or highest output may be a censoring bound if this many points share it,
MIN_CENSORED_POINTS = 3
# and they are this share of all the points.
MIN_CENSORED_SHARE = 0.05
# The latent function needs this many uncensored points; or with few inputs, two more than a plane.
MIN_UNCENSORED_POINTS = 8


class Censoring(NamedTuple):
    """An output's floor and ceiling, and the latent function behind them.

    Attributes
    ----------
    floor, ceiling
        Where to cut predictions off, in the output's units. Infinite on an uncensored side.
    latent
        The pilot GP of the function before censoring, on the plain pilot fit's scale.
    y, errors
        (points,): the uncensored outputs in rising order, and that GP's leave-one-out error at
        each, in the output's units. Imputed values have seen every run, so the errors of a model
        that is fitted to them flatter it, and these do not.
    """

    floor: float
    ceiling: float
    latent: Exact
    y: Array
    errors: Array


def _find_bounds(problem: Problem, pilot: PilotFit) -> tuple[Array, Array]:
    """Find a lowest or highest output that enough points share for it to be a censoring bound.

    Returns
    -------
    bounds
        (2,): the floor and the ceiling in the output's units, infinite where there is none.
    side
        For each point of `pilot.data`: -1 on the floor, 1 on the ceiling, and otherwise 0.
    """
    data = pilot.data
    bounds = np.array([-np.inf, np.inf])
    side = np.zeros(len(data))
    for end, (sign, extreme) in enumerate([(-1, problem.y.min()), (1, problem.y.max())]):
        at_extreme = data.y == pilot.specification.transform.forward(np.array(extreme))
        if at_extreme.sum() >= max(MIN_CENSORED_POINTS, MIN_CENSORED_SHARE * len(data)):
            side[at_extreme] = sign
            bounds[end] = extreme
    return bounds, side


def _active_set(mode: Mode, data: Data, side: Array) -> Array:
    """A mask of the points to condition on, so that the GP's mean respects the censored points.

    It holds all uncensored points. Censored ones are added at their bound until the mean lies on or
    beyond the bound at all the others. Each pass adds those whose violation is over half the worst.
    `side` is -1 for a point on the floor, 1 on the ceiling, and otherwise 0.
    """
    active = side == 0
    while not active.all():
        violation = side * (data.y - Exact(mode.process, data.take(active)).mean(data.X))
        violation[active] = 0
        if violation.max() <= 1e-6:
            break
        active |= violation > violation.max() / 2
    return active


def _fit_latent_function(pilot: PilotFit, side: Array) -> tuple[Mode, Array]:
    """Fit the pilot GP to the function before censoring, with censored points as inequalities.

    `side` is nonzero at the censored points of `pilot.data`. Returns the fitted GP, and a mask of
    the points to condition it on.
    """
    data = pilot.data
    mode = fit_pilot_gp(pilot.specification, data.take(side == 0))
    for _ in range(2):
        active = _active_set(mode, data, side)
        mode = refit(mode, data.take(active))
    return mode, active


def _clipped_error(mean: Array, pilot: PilotFit, bounds: Array) -> float:
    """The mean squared error of predictions of `pilot.data`, once they are clipped to the bounds.

    `mean` is on the pilot fit's scale. `bounds` are the floor and ceiling in the output's units.
    """
    floor, ceiling = pilot.specification.transform.forward(bounds)
    return float(np.mean((np.clip(mean, floor, ceiling) - pilot.data.y) ** 2))


def _imputed_problem(problem: Problem, pilot: PilotFit, latent: Exact, bounds: Array) -> Problem:
    """The problem with each censored run's output replaced by the `latent` function's mean there.

    An imputed value is never inside the `bounds`. The censored runs' derivatives become unknown.
    """
    transform = pilot.specification.transform
    y = problem.y.copy()
    for bound, keep_beyond in zip(bounds, (np.minimum, np.maximum), strict=True):
        censored = problem.y == bound
        imputed = transform.back(latent.mean(pilot.log_inputs(problem.U[censored])))
        y[censored] = keep_beyond(imputed, bound)
    G = problem.G
    if G is not None:
        G = np.where(np.isin(problem.y, bounds)[:, None], np.nan, G)
    options = problem.options.model_copy(update={"transform": problem.options.transform or "auto"})
    return replace(problem, y=y, G=G, options=options)


def find_censoring(selection: TransformSelection) -> Censoring | None:
    """Detect censoring at a floor or a ceiling. There is None if the output has neither.

    The output is treated as censored only if that lowers the leave-one-out error, as it does not
    beside a jump. Nor is it with replicates that differ, known noise, `transform: log`, or a mean
    that is not a polynomial.
    """
    problem = selection.problem
    pilot = selection.pilots[0]
    options = problem.options
    if options.transform == "log" or not options.mean_has_constant:
        return None
    if pilot.unique_points.noise_is_measured:
        return None
    bounds, side = _find_bounds(problem, pilot)
    needed = min(MIN_UNCENSORED_POINTS, problem.U.shape[1] + 3)
    if not side.any() or (side == 0).sum() < needed:
        return None

    mode, active = _fit_latent_function(pilot, side)
    latent = Exact(mode.process, pilot.data.take(active))
    held_out = latent.mean(pilot.data.X)
    held_out[active] = latent.loo()[0]
    error_with_censoring = _clipped_error(held_out, pilot, bounds)
    error_without = _clipped_error(pilot.posterior.loo()[0], pilot, bounds)
    if error_with_censoring >= error_without:
        return None
    transform = pilot.specification.transform
    z = pilot.data.y[side == 0]
    errors = (held_out[side == 0] - z) * transform.scale * optimism_factor(mode, len(z))
    return Censoring(float(bounds[0]), float(bounds[1]), latent, transform.back(z), errors)


def impute_censored_runs(selection: TransformSelection, censoring: Censoring) -> TransformSelection:
    """The pilot fits, repeated with the censored runs at their latent values."""
    bounds = np.array([censoring.floor, censoring.ceiling])
    pilot = selection.pilots[0]
    return select_transforms(_imputed_problem(selection.problem, pilot, censoring.latent, bounds))
