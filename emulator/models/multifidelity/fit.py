"""Fitting the multi-fidelity model of one output, level by level from the cheapest up."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from emulator.checks import limits
from emulator.gp.data import distinct_points
from emulator.models.automatic.cross_validation import MIN_MEMBER_WEIGHT, WEIGHT_EXPONENT
from emulator.models.automatic.ensemble import Ensemble
from emulator.models.automatic.outlier_rejection import fit_rejecting_outliers
from emulator.models.gaussian.intervals import MAX_VALIDATION_POINTS
from emulator.models.gaussian.solvers import MAX_EXACT_POINTS
from emulator.models.multifidelity.cokriging import (
    Bridge,
    CoKriging,
    mixture_moments,
    rescale_moments,
)
from emulator.models.multifidelity.fit_bridge import fit_bridge_ensemble
from emulator.models.regressors.interface import Constant, Fitted, Latent, ScalarRegressor
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform, root_mean_square
from emulator.numerics.arrays import Array, evenly_spaced_rows
from emulator.numerics.threads import one_thread

# A level whose own model leaves more than this share of its sd unexplained has nothing to pass on.
MAX_UNEXPLAINED_SHARE = 0.9
# A bridge counts only if it cuts the error to this share, since few runs can favour it by luck.
MAX_BRIDGE_ERROR_RATIO = 0.9
# A level with fewer unique points than this gets no bridge.
MIN_BRIDGE_POINTS = 3


class _BridgeFit(NamedTuple):
    """A fitted bridge from the level below, with its cross-validation results.

    Attributes
    ----------
    bridge
        The bridge.
    error
        Its estimated mean absolute error at new points, where neither level has a run.
    held_out
        Its predictions of the higher level's runs, each with its point left out of both levels.
    """

    bridge: Bridge
    error: float
    held_out: Latent


def fit_multifidelity(problem: Problem) -> Fitted:
    """Fit one output at a fidelity level by co-kriging, fitting the lower levels recursively.

    Levels with too few runs are skipped. With no lower level left, the fit is single-fidelity. The
    result's suspects and bounds are those of this level's own runs.
    """
    usable_levels = [
        level
        for level, runs in enumerate(problem.lower_fidelities)
        if len(runs.y) >= limits.FEWEST_RUNS
    ]
    if not usable_levels or not problem.U.shape[1]:
        return fit_rejecting_outliers(replace(problem, lower_fidelities=()))
    frame, single_fidelity = _single_fidelity_problem(problem)
    alone = fit_rejecting_outliers(single_fidelity)
    lower_level = usable_levels[-1]
    lower_problem = replace(
        problem.lower_fidelities[lower_level],
        lower_fidelities=problem.lower_fidelities[:lower_level],
    )
    lower = fit_multifidelity(lower_problem)
    lower_suspects = tuple(np.flatnonzero(lower_problem.used)[list(lower.suspects)].tolist())
    problem = _without_suspects(problem, alone)
    lower_problem = _without_suspects(lower_problem, lower)
    with one_thread():
        model = _fit_cokriging(problem, alone.regressor, frame, lower_problem, lower.regressor)
    model = replace(model, lower_suspects=lower_suspects)
    return replace(alone, regressor=model, warnings=alone.warnings + lower.warnings)


def _single_fidelity_problem(problem: Problem) -> tuple[Array, Problem]:
    """Re-encode one level's runs on their own bounding box, as if there were no other levels.

    Returns the box, as its lower corner and its sides (2, columns) in the shared encoding, and the
    problem in which that box is the unit cube. Categorical and constant columns are not rescaled.
    """
    inputs = list(problem.encoding.inputs)
    columns = problem.U.shape[1]
    frame = np.array([np.zeros(columns), np.ones(columns)])
    for column, owner in enumerate(problem.encoding.owners):
        u = problem.U[:, column]
        if not inputs[owner].levels and np.ptp(u) > 1e-9:
            frame[:, column] = u.min(), np.ptp(u)
            low, high = inputs[owner].decode(np.array([[u.min()], [u.max()]])).tolist()
            inputs[owner] = replace(inputs[owner], low=low, high=high)
    corner, sides = frame
    U = (problem.U - corner) / sides
    G = None if problem.G is None else problem.G * sides
    encoding = replace(problem.encoding, inputs=tuple(inputs))
    return frame, replace(problem, U=U, G=G, encoding=encoding, lower_fidelities=())


def _without_suspects(problem: Problem, fitted: Fitted) -> Problem:
    """The problem less the runs that its fit rejected as outliers."""
    return problem.take(~np.isin(np.arange(len(problem.y)), fitted.suspects))


def _has_skill(model: ScalarRegressor, problem: Problem) -> bool:
    """Whether a model's leave-one-out RMSE is clearly under the sd of its training outputs."""
    if isinstance(model, Constant):
        return False
    rows = evenly_spaced_rows(len(problem.y), MAX_VALIDATION_POINTS)
    z = model.transform.forward(problem.y[rows])
    held_out = model.left_out(rows)
    return root_mean_square(z - held_out.mean) < MAX_UNEXPLAINED_SHARE * root_mean_square(
        z - z.mean()
    )


def _single_fidelity_error(
    model: ScalarRegressor, held_out: Latent, z: Array, transform: Transform
) -> float:
    """The mean absolute error at new points of a level's own model, for a bridge to beat.

    It is that of the leave-one-out predictions `held_out` of the outputs z. Both are on the scale
    of `transform`, as is the result. Those predictions do not refit, so for an ensemble the best
    member's cross-validation error is taken if it is larger.
    """
    error = float(np.abs(held_out.mean - z).mean())
    if isinstance(model, Ensemble):
        _, slopes = rescale_moments(model, model.left_out(np.arange(len(z))), transform)
        error = max(error, float(np.mean(np.abs(slopes)) * model.errors[0]))
    return error + 1e-12


def _fit_cokriging(
    problem: Problem,
    alone: ScalarRegressor,
    frame: Array,
    lower_problem: Problem,
    lower: ScalarRegressor,
) -> CoKriging:
    """Fit a bridge from the lower level, and weight it against this level's own model.

    With r the bridge's error over that of `alone`, its weight is 1 / (1 + r⁶). There is no bridge
    if r is over `MAX_BRIDGE_ERROR_RATIO`, if the lower model has no skill, or if this level is
    constant or has too few or too many points.

    Parameters
    ----------
    problem, alone
        This level's runs, less any outliers, and the single-fidelity model of them.
    frame
        (2, columns): the corner and the sides of the box that `alone` takes for its unit cube.
    lower_problem, lower
        The lower level's runs, less any outliers, and its model.
    """
    alone_held_out = alone.left_out(np.arange(len(problem.y)))
    no_help = "The coarser runs did not help, so it rests on the last level's alone."
    without_bridge = CoKriging(
        transform=alone.transform,
        summary=(no_help, *alone.summary),
        level=len(problem.lower_fidelities),
        alone=alone,
        frame=frame,
        lower=lower,
        lower_suspects=(),
        bridge=None,
        weight=0.0,
        unseen=np.array(alone_held_out),
    )
    points = len(distinct_points(problem.U)[0])
    if not MIN_BRIDGE_POINTS <= points <= MAX_EXACT_POINTS:
        return without_bridge
    if isinstance(alone, Constant) or not _has_skill(lower, lower_problem):
        return without_bridge

    both_logged = bool(alone.transform.sign) and alone.transform.sign == lower.transform.sign
    transform = Transform.of(problem.y, log=both_logged)
    attempts = [
        _fit_bridge(problem, transform, lower_problem, lower, use_observed)
        for use_observed in (False, True)
    ]
    fits = [fit for fit in attempts if fit is not None]
    if not fits:
        return without_bridge
    best = min(fits, key=lambda fit: fit.error)
    alone_held_out = rescale_moments(alone, alone_held_out, transform)[0]
    z = transform.forward(problem.y)
    ratio = best.error / _single_fidelity_error(alone, alone_held_out, z, transform)
    if ratio > MAX_BRIDGE_ERROR_RATIO:
        return without_bridge

    weight = 1 / (1 + ratio ** (2 * WEIGHT_EXPONENT))
    if weight > 1 - MIN_MEMBER_WEIGHT:
        weight = 1.0
    return replace(
        without_bridge,
        transform=transform,
        summary=(_bridge_sentence(best.bridge, ratio, weight), f"Below: {' '.join(lower.summary)}"),
        bridge=best.bridge,
        weight=weight,
        unseen=np.array(mixture_moments(weight, best.held_out, alone_held_out)),
    )


def _bridge_sentence(bridge: Bridge, error_ratio: float, weight: float) -> str:
    """A summary sentence on a bridge: its form, its error beside a single-level fit, its weight."""
    text = (
        f"It follows the level below by {bridge.ensemble.summary[0]}, with {error_ratio:.2g} times"
        " the error of a fit to this level alone"
    )
    if weight < 1:
        text += f", which has {1 - weight:.0%} of the weight"
    return f"{text}."


def _lower_level_error(
    lower_problem: Problem, lower: ScalarRegressor, transform: Transform
) -> float:
    """The lower level's mean absolute leave-one-out error, on the scale of `transform`."""
    rows = evenly_spaced_rows(len(lower_problem.y), MAX_VALIDATION_POINTS)
    held_out = rescale_moments(lower, lower.left_out(rows), transform)[0]
    return float(np.abs(held_out.mean - transform.forward(lower_problem.y[rows])).mean())


def _fit_bridge(
    problem: Problem,
    transform: Transform,
    lower_problem: Problem,
    lower: ScalarRegressor,
    use_observed: bool,
) -> _BridgeFit | None:
    """Fit and cross-validate a bridge: this level's output z from the inputs and the lower level m.

    Parameters
    ----------
    problem
        This level's runs.
    transform
        The output scale of z and m.
    lower_problem, lower
        The lower level's runs, and its model.
    use_observed
        m is normally the lower model's mean. With this, it is the lower level's observed output at
        nested points, where both levels have a run. That is better where the two levels share
        detail that the lower model calls noise.

    Returns
    -------
    The bridge and its errors. None if m hardly varies over this level's runs, or if `use_observed`
    would make no difference.
    """
    z = transform.forward(problem.y)
    lower_z = transform.forward(lower_problem.y)
    distance, nearest = KDTree(lower_problem.U).query(problem.U)
    nested = distance < 1e-9
    # The lower level's moments at these runs, (3, runs), as if it had no run at the same point.
    lower_moments = np.array(rescale_moments(lower, lower.latent(problem.U), transform)[0])
    m = lower_moments[0].copy()
    lower_moments[:, nested] = rescale_moments(lower, lower.left_out(nearest[nested]), transform)[0]
    lower_held_out = Latent(*lower_moments)
    if use_observed:
        observed = transform.forward(lower_problem.y[nearest[nested]])
        if root_mean_square(observed - m[nested]) <= 0.05 * root_mean_square(
            observed - lower_held_out.mean[nested]
        ):
            # The lower model interpolates these runs already.
            return None
        m[nested] = observed
    low = float(lower_z.min())
    span = float(np.ptp(lower_z))
    if not np.ptp(m) > 1e-6 * span:
        return None

    # The ensemble fits the difference z - m, if that varies less than z does.
    carried = 1.0 if 0 < np.std(z - m) < np.std(z) else 0.0
    augmented = np.column_stack([problem.U, (m - low) / span])
    sd = None
    if problem.sd is not None:
        sd = problem.sd / transform.scale
        if transform.sign:
            sd = sd / np.abs(problem.y)
    bridge_problem = replace(problem, U=augmented, y=z - carried * m, sd=sd, G=None)
    ensemble, validation = fit_bridge_ensemble(bridge_problem)
    # dz / dm at each run, by a central difference along the last column.
    step = 0.02 * np.eye(augmented.shape[1])[-1]
    rise = ensemble.mean(augmented + step) - ensemble.mean(augmented - step)
    slope = carried + rise / (0.04 * span)
    bridge = Bridge(ensemble, low, span, carried, gain=root_mean_square(slope))

    correction = ensemble.left_out(np.arange(len(z)))
    if len(validation.data) == ensemble.point.max() + 1:
        # Cross-validation covered every point, and its means are less optimistic.
        correction = correction._replace(mean=validation.ensemble_prediction().mean[ensemble.point])
    given_m = bridge.propagate(correction, lower_held_out._replace(mean=m))
    # At nested points m is better than it will be at new ones, so the lower level's error is added.
    # That error is measured on all its runs, not only on these few.
    inherited = bridge.gain * _lower_level_error(lower_problem, lower, transform) * nested.mean()
    error = float(np.hypot(np.abs(given_m.mean - z).mean(), inherited))
    held_out = given_m._replace(mean=given_m.mean + slope * (lower_held_out.mean - m))
    return _BridgeFit(bridge, error, held_out)
