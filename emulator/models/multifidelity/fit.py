"""Fitting one output level by level, from the cheapest up."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from emulator.checks import limits
from emulator.gp.data import distinct_points
from emulator.models.automatic.cross_validation import LEAST_WEIGHT, SHARPNESS
from emulator.models.automatic.ensemble import Ensemble, combine
from emulator.models.automatic.outlier_rejection import fit_trusted
from emulator.models.gaussian.intervals import CHECKED_POINTS
from emulator.models.gaussian.solvers import EXACT_POINTS
from emulator.models.multifidelity.cokriging import Bridge, CoKriging, mixed, rescaled
from emulator.models.multifidelity.fit_bridge import fit_bridge
from emulator.models.regressors.interface import Constant, Fitted, Latent, Regressor
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform, size_of
from emulator.numerics.arrays import Array, evenly
from emulator.numerics.threads import one_thread

# A level whose own model leaves more than this share of its sd unexplained has nothing to pass on.
NO_SKILL = 0.9
# A bridge counts only if it cuts the error to this share, since few runs can favour it by luck.
BETTER = 0.9


def fit_levels(problem: Problem) -> Fitted:
    """Fit to a level's runs, with what the coarser ones can add."""
    levels = [
        k for k, some in enumerate(problem.lower_fidelities) if len(some.y) >= limits.FEWEST_RUNS
    ]
    if not levels or not problem.U.shape[1]:
        return fit_trusted(replace(problem, lower_fidelities=()))
    frame, by_itself = _by_itself(problem)
    own = fit_trusted(by_itself)
    coarse = replace(
        problem.lower_fidelities[levels[-1]],
        lower_fidelities=problem.lower_fidelities[: levels[-1]],
    )
    lower = fit_levels(coarse)
    suspects = tuple(np.flatnonzero(coarse.used)[list(lower.suspects)].tolist())
    problem = _trusted(problem, own)
    coarse = _trusted(coarse, lower)
    with one_thread():
        ladder = _cokriging(problem, own.regressor, frame, coarse, lower.regressor)
    ladder = replace(ladder, lower_suspects=suspects)
    return replace(own, regressor=ladder, warnings=own.warnings + lower.warnings)


def _by_itself(problem: Problem) -> tuple[Array, Problem]:
    """The box of a level's runs, and the very problem that they would be with no other level."""
    inputs = list(problem.encoding.inputs)
    frame = np.outer([0.0, 1.0], np.ones(problem.U.shape[1]))
    for column, k in enumerate(problem.encoding.owners):
        u = problem.U[:, column]
        if not inputs[k].levels and np.ptp(u) > 1e-9:
            frame[:, column] = u.min(), np.ptp(u)
            low, high = inputs[k].decode(np.array([[u.min()], [u.max()]])).tolist()
            inputs[k] = replace(inputs[k], low=low, high=high)
    U = (problem.U - frame[0]) / frame[1]
    G = None if problem.G is None else problem.G * frame[1]
    encoding = replace(problem.encoding, inputs=tuple(inputs))
    return frame, replace(problem, U=U, G=G, encoding=encoding, lower_fidelities=())


def _trusted(problem: Problem, fitted: Fitted) -> Problem:
    return problem.take(~np.isin(np.arange(len(problem.y)), fitted.suspects))


def _has_skill(model: Regressor, problem: Problem) -> bool:
    """Whether its leave-one-out errors are clearly under those of a guess, at the same points."""
    if isinstance(model, Constant):
        return False
    rows = evenly(len(problem.y), CHECKED_POINTS)
    z = model.transform.forward(problem.y[rows])
    latent = model.left_out(rows)
    return size_of(z - latent.mean) < NO_SKILL * size_of(z - z.mean())


def _error(model: Regressor, latent: Latent, z: Array, scale: Transform) -> float:
    """The mean absolute error of leave-one-out, or that of the best member in refits if that is
    more.
    """
    error = float(np.abs(latent.mean - z).mean())
    if isinstance(model, Ensemble):
        slope = np.mean(np.abs(rescaled(model, model.left_out(np.arange(len(z))), scale)[1]))
        error = max(error, float(slope * model.errors[0]))
    return error + 1e-12


def _cokriging(
    problem: Problem, alone: Regressor, frame: Array, coarse: Problem, lower: Regressor
) -> CoKriging:
    sign = alone.transform.sign
    runs = np.arange(len(problem.y))
    scale = Transform.of(problem.y, log=bool(sign) and sign == lower.transform.sign)
    z = scale.forward(problem.y)
    apart = rescaled(alone, alone.left_out(runs), scale)[0]
    level = len(problem.lower_fidelities)
    points = len(distinct_points(problem.U)[0])
    words = "The coarser runs did not help, so it rests on the last level's alone."
    unaided = CoKriging(
        alone.transform, (words, *alone.summary), level, alone, frame, lower, (), None, 0.0,
        np.array(alone.left_out(runs)),
    )  # fmt: skip
    if not (3 <= points <= EXACT_POINTS and _has_skill(lower, coarse)) or isinstance(
        alone, Constant
    ):
        return unaided
    found = [_bridged(problem, z, scale, coarse, lower, observed) for observed in (False, True)]
    error, bridge, unseen = min(
        filter(None, found), key=lambda entry: entry[0], default=(np.inf, None, apart)
    )
    ratio = error / _error(alone, apart, z, scale)
    if bridge is None or ratio > BETTER:
        return unaided
    weight = 1 / (1 + ratio ** (2 * SHARPNESS))
    weight = 1.0 if weight > 1 - LEAST_WEIGHT else weight
    words = (
        f"It follows the level below by {bridge.ensemble.summary[0]}, with {ratio:.2g} times the error"
        " of a fit to this level alone"
        + f", which has {1 - weight:.0%} of the weight"
        * (weight < 1)
    )
    summary = f"{words}.", f"Below: {' '.join(lower.summary)}"
    left_out = np.array(mixed(weight, unseen, apart))
    return CoKriging(scale, summary, level, alone, frame, lower, (), bridge, weight, left_out)


def _bridged(
    problem: Problem, z: Array, scale: Transform, coarse: Problem, lower: Regressor, observed: bool
) -> tuple[float, Bridge, Latent] | None:
    """A bridge, its error at new points, and its predictions of runs left out of both levels.

    It starts from the lower level's mean, or from what was `observed` there at the same points.
    The second is better where the two levels share detail that the lower model calls noise.
    """
    gap, twin = KDTree(coarse.U).query(problem.U)
    nested = gap < 1e-9
    below = np.array(rescaled(lower, lower.latent(problem.U), scale)[0])
    m = below[0].copy()
    unseen = below.copy()
    unseen[:, nested] = rescaled(lower, lower.left_out(twin[nested]), scale)[0]
    if observed:
        seen = scale.forward(coarse.y[twin[nested]])
        if size_of(seen - m[nested]) <= 0.05 * size_of(seen - unseen[0, nested]):
            return None
        m[nested] = seen
    low = float(scale.forward(coarse.y).min())
    span = float(np.ptp(scale.forward(coarse.y)))
    if not np.ptp(m) > 1e-6 * span:
        return None
    carried = float(0 < np.std(z - m) < np.std(z))
    V = np.column_stack([problem.U, (m - low) / span])
    sd = problem.sd
    sd = None if sd is None else sd / scale.scale / np.abs(problem.y if scale.sign else 1)
    ensemble, trial = fit_bridge(replace(problem, U=V, y=z - carried * m, sd=sd, G=None))
    step = 0.02 * np.eye(V.shape[1])[-1]
    slope = carried + (ensemble.mean(V + step) - ensemble.mean(V - step)) / (0.04 * span)
    bridge = Bridge(ensemble, low, span, carried, size_of(slope))
    own = ensemble.left_out(np.arange(len(z)))
    if len(trial.data) == ensemble.point.max() + 1:
        own = own._replace(
            mean=combine(trial.said, trial.weights, trial.errors)[0].mean[ensemble.point]
        )
    found = bridge.across(own, Latent(m, unseen[1], unseen[2]))
    # The lower level's errors are measured on all its runs, not only on these few.
    rows = evenly(len(coarse.y), CHECKED_POINTS)
    missed = rescaled(lower, lower.left_out(rows), scale)[0].mean - scale.forward(coarse.y[rows])
    through = bridge.gain * np.abs(missed).mean() * nested.mean()
    error = float(np.hypot(np.abs(found.mean - z).mean(), through))
    return error, bridge, found._replace(mean=found.mean + slope * (unseen[0] - m))
