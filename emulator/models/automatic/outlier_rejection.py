"""Fitting one output to the runs that can be trusted, and naming the others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emulator.models.automatic.censoring import beyond_plateau
from emulator.models.automatic.ensemble import Ensemble
from emulator.models.automatic.fit import fit_ensemble
from emulator.models.automatic.outlier_candidates import by_majority, far_values, screen
from emulator.models.automatic.pilot_fit import Survey, survey
from emulator.models.regressors.components import Components, expand
from emulator.models.regressors.interface import Constant, Fitted, half_width
from emulator.models.regressors.problem import Problem
from emulator.models.specified.fit import fit_gp
from emulator.numerics.arrays import Array
from emulator.numerics.threads import one_thread

# A doubted run is a suspect if the model of the others gives it less than this chance over the
# number of runs. Where errors have heavy tails that is very far out, so a count of sds caps it.
CHANCE = 5e-4
MOST_SDS = 20.0
# For a model whose intervals were not calibrated, the count of sds.
CONTRADICTED = 10.0
# Runs are taken back at most this many times, as each time costs a fit.
APPEALS = 2
# Of many outputs, this many components are screened, and this many searched for wild values.
SCREENED_COMPONENTS = 3
LOOKED_AT = 2000


def _fit(problem: Problem, found: Survey | None) -> Fitted:
    if constant := Constant.of(problem.y) if problem.sd is None else None:
        return Fitted(constant)
    if not problem.options.is_automatic:
        return Fitted(fit_gp(problem))
    found = found or survey(problem)
    if problem.is_component:
        ensemble, warnings = fit_ensemble(found)
        return Fitted(ensemble, warnings=tuple(warnings))
    found, (floor, ceiling) = beyond_plateau(found)
    ensemble, warnings = fit_ensemble(found)
    cuts = [
        f"It takes {bound:.6g} as the output's {word}, since many runs rest there."
        for bound, word in ((floor, "floor"), (ceiling, "ceiling"))
        if np.isfinite(bound)
    ]
    # An output that is best seen by its logarithm keeps its sign.
    sign = found.best.specification.transform.sign
    floor = max(floor, 0 if sign > 0 else floor)
    ceiling = min(ceiling, 0 if sign < 0 else ceiling)
    return Fitted(
        replace(ensemble, summary=(*ensemble.summary, *cuts)), (), floor, ceiling, tuple(warnings)
    )


def _is_contradicted(fitted: Fitted, problem: Problem, rows: Array) -> Array:
    """Whether each of some runs lies too far from what the model expects, on its own scale."""
    latent = fitted.regressor.latent(problem.U[rows])
    transform = fitted.regressor.transform
    noise = latent.noise
    if problem.sd is not None:
        noise = np.maximum(noise, (problem.sd[rows] / transform.scale) ** 2)
    sds = CONTRADICTED
    if problem.options.is_automatic:
        sds = min(half_width(1 - CHANCE / len(problem.y), fitted.regressor.dof), MOST_SDS)
    reach = sds * np.sqrt(latent.variance + noise)
    ends = transform.back(np.array([latent.mean - reach, latent.mean + reach]))
    low, high = np.clip(np.sort(ends, axis=0), fitted.floor, fitted.ceiling)
    y = problem.y[rows]
    return by_majority(y, (y < low) | (y > high), np.ones(len(y), dtype=bool))


def fit_trusted(problem: Problem) -> Fitted:
    """Fit a GP to one output. Where the options say so, runs that it contradicts get no weight."""
    if not problem.U.shape[1] or problem.options.kernel == "none":
        return Fitted(fit_gp(problem))
    with one_thread():
        if problem.is_component or not problem.options.rejects_outliers:
            return _fit(problem, None)
        screened = screen(problem)
        doubted = screened.doubted.copy()
        found = screened.survey
        fitted = _fit(problem.take(~doubted), found)
        for _ in range(APPEALS):
            rows = np.flatnonzero(doubted & ~screened.wild)
            if not len(rows) or (upheld := _is_contradicted(fitted, problem, rows)).all():
                break
            doubted[rows[~upheld]] = False
            fitted = _fit(problem.take(~doubted), None)
    regressor = fitted.regressor
    if isinstance(regressor, Ensemble) and problem.sd is None and (doubted & ~screened.wild).any():
        regressor = regressor.wary()
    summary = (*regressor.summary, *_repeats_apart(problem.y[~doubted]))
    regressor = replace(regressor, summary=summary)
    return replace(fitted, regressor=regressor, suspects=tuple(np.flatnonzero(doubted).tolist()))


def _repeats_apart(y: Array) -> list[str]:
    """A sentence if runs that were trusted share one value, far from all the others."""
    values, counts = np.unique(y[far_values(y)[0]], return_counts=True)
    if counts.max(initial=0) < 2:
        return []
    value = values[counts.argmax()]
    return [
        f"{counts.max():,} runs gave exactly {value:g}, far from the rest, and are taken as true."
        f" If they failed, give the output `missing: [{value:g}]`."
    ]


def screen_together(problem: Problem, Y: Array) -> tuple[Array, Array]:
    """Masks of the doubted and the wild among runs whose outputs Y are to be reduced together.

    A bad run bends the principal components towards itself, so it shows in a leading one.
    """
    wild = np.zeros(len(Y), dtype=bool)
    distance = np.abs(Y / 2 - np.median(Y / 2, axis=0))
    for y in Y.T[distance.max(axis=0) / 10 > np.median(distance, axis=0)][:LOOKED_AT]:
        wild |= far_values(y)[1]
    if wild.sum() * 2 >= len(Y):
        wild[:] = False
    doubted = wild.copy()
    rest = problem.take(~wild)
    with one_thread():
        for score in expand(Y[~wild], SCREENED_COMPONENTS, is_series=False)[1].T:
            if np.ptp(score):
                doubted[~wild] |= screen(replace(rest, y=score)).doubted
    return (doubted if doubted.sum() * 2 < len(Y) else wild), wild


def contradicted_together(part: Components, U: Array, Y: Array) -> Array:
    """Whether each of some runs lies too far from what a model of many outputs expects."""
    expected = part.predict(U, True, 0.95)
    misses = np.minimum(np.abs(Y - expected.mean), 1e6 * expected.sd)
    misses = np.divide(misses, expected.sd, out=misses, where=expected.sd > 0)
    return np.asarray(np.sqrt((misses**2).mean(axis=1)) > CONTRADICTED)
