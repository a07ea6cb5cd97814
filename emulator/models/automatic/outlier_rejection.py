"""Fitting a GP to one output without its outliers, which the model then names as `suspects`.

Outlier candidates are left out of a cheap fit, and those that it does not contradict are
re-admitted. Outputs that are reduced to principal components are screened jointly.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emulator.models.automatic.censoring import find_censoring, impute_censored_runs
from emulator.models.automatic.crowds import crowd_weights
from emulator.models.automatic.ensemble import Ensemble
from emulator.models.automatic.fit import fit_ensemble
from emulator.models.automatic.gradients.members import select_transform_with_gradients
from emulator.models.automatic.outliers.candidates import (
    LEAST_MISS,
    OutlierScreening,
    majority_vote_by_value,
    screen_outliers,
)
from emulator.models.automatic.outliers.gross import separated_values
from emulator.models.automatic.pilot_fit import TransformSelection, select_transforms
from emulator.models.regressors.components import Components, expand
from emulator.models.regressors.interface import Constant, Fitted, half_width
from emulator.models.regressors.problem import Problem
from emulator.models.specified.fit import fit_specified_gp
from emulator.numerics.arrays import Array
from emulator.numerics.threads import one_thread

# A candidate is rejected if the model of the other runs gives so large an error less than this
# probability over the number of runs: a Bonferroni correction.
REJECTION_PROBABILITY = 5e-4
# Where errors have heavy tails that is very far out, so an error of this many sds is rejected too.
MAX_REJECTION_SDS = 20.0
# The error, in sds, at which any model but the automatic GP of one output rejects a candidate.
UNCALIBRATED_REJECTION_SDS = 10.0
# Candidates are re-admitted in at most this many rounds, as each round costs a fit.
READMISSION_ROUNDS = 2
# Of many outputs, this many leading principal components are screened for candidates.
SCREENED_COMPONENTS = 3
# Of many outputs, at most this many are searched for gross outliers.
MAX_SCREENED_OUTPUTS = 2000


def _fit_all_runs(problem: Problem, selection: TransformSelection | None = None) -> Fitted:
    """Fit one output to all the problem's runs, with no test for outliers.

    The model is a constant if the output never varies, the user's GP if the options specify one,
    and otherwise the ensemble, with any censoring. `selection` is the problem's pilot fits, if they
    have been made already.
    """
    if problem.sd is None:
        constant = Constant.of(problem.y)
        if constant is not None:
            return Fitted(constant)
    if not problem.options.is_automatic:
        return Fitted(fit_specified_gp(problem))
    selection = selection or select_transforms(problem)
    if problem.G is not None:
        selection = select_transform_with_gradients(selection)
    if problem.is_component:
        ensemble, warnings = fit_ensemble(selection)
        return Fitted(ensemble, warnings=tuple(warnings))

    floor, ceiling = -np.inf, np.inf
    censoring = find_censoring(selection) if problem.settings.detects_censoring else None
    if censoring:
        floor, ceiling = censoring.floor, censoring.ceiling
        selection = impute_censored_runs(selection, censoring)
    ensemble, warnings = fit_ensemble(selection, censoring)
    censoring_sentences = [
        f"It takes {bound:.6g} as the output's {word}, since many runs rest there."
        for bound, word in ((floor, "floor"), (ceiling, "ceiling"))
        if np.isfinite(bound)
    ]
    ensemble = replace(ensemble, summary=(*ensemble.summary, *censoring_sentences))
    # An output that is best modelled by its logarithm keeps its sign.
    sign = selection.best.specification.transform.sign
    if sign > 0:
        floor = max(floor, 0)
    elif sign < 0:
        ceiling = min(ceiling, 0)
    return Fitted(ensemble, floor=floor, ceiling=ceiling, warnings=tuple(warnings))


def _is_contradicted(fitted: Fitted, problem: Problem, rows: Array) -> Array:
    """Whether each run in `rows` lies outside a very wide prediction interval; shape (len(rows),).

    `fitted` is the model of the other runs. The interval is symmetric on the modelled scale, and is
    clipped to the model's floor and ceiling. Runs with equal outputs share the majority's result.
    """
    regressor = fitted.regressor
    latent = regressor.latent(problem.U[rows])
    transform = regressor.transform
    noise = latent.noise
    if problem.sd is not None:
        noise = np.maximum(noise, (problem.sd[rows] / transform.scale) ** 2)
    sds = UNCALIBRATED_REJECTION_SDS
    if problem.options.is_automatic:
        level = 1 - REJECTION_PROBABILITY / len(problem.y)
        sds = min(half_width(level, regressor.dof), MAX_REJECTION_SDS)
    radius = np.maximum(sds * np.sqrt(latent.variance + noise), LEAST_MISS)
    ends = transform.back(np.array([latent.mean - radius, latent.mean + radius]))
    low, high = np.clip(np.sort(ends, axis=0), fitted.floor, fitted.ceiling)
    y = problem.y[rows]
    return majority_vote_by_value(y, (y < low) | (y > high), among=np.ones(len(y), dtype=bool))


def _confirmed_outliers(problem: Problem, screening: OutlierScreening) -> Array:
    """A mask of the candidates that a small ensemble of the other runs contradicts.

    Those that it does not are re-admitted, and the rest are tried again without them.
    """
    cheap = replace(problem.settings.with_few_members(), folds=0)
    values_only = replace(problem, settings=cheap, G=None)
    rejected = screening.candidates.copy()
    for _ in range(READMISSION_ROUNDS):
        rows = np.flatnonzero(rejected & ~screening.gross)
        if not len(rows):
            break
        contradicted = _is_contradicted(_fit_all_runs(values_only.take(~rejected)), problem, rows)
        if contradicted.all():
            break
        rejected[rows[~contradicted]] = False
    return rejected


def fit_rejecting_outliers(problem: Problem) -> Fitted:
    """Fit a GP, automatic or specified, to one output, rejecting outliers if the options say so.

    The outliers are settled first, by cheap fits. They have no weight, and are the result's
    `suspects`.
    """
    if not problem.U.shape[1] or problem.options.kernel == "none":
        return Fitted(fit_specified_gp(problem))
    with one_thread():
        screens = problem.options.rejects_outliers and problem.settings.screens_outliers
        if problem.is_component or not screens:
            return _fit_all_runs(problem)
        screening = screen_outliers(problem)
        rejected = _confirmed_outliers(problem, screening)
        is_as_screened = (rejected == screening.left_out).all()
        fitted = _fit_all_runs(
            problem.take(~rejected), screening.selection if is_as_screened else None
        )

    regressor = fitted.regressor
    # A rejected run that is not a gross outlier may be real, and new runs may be like it.
    may_be_real = (rejected & ~screening.gross).any()
    if isinstance(regressor, Ensemble) and problem.sd is None and may_be_real:
        regressor = regressor.with_heaviest_tails()
    summary = (*regressor.summary, *_failure_code_sentences(problem.y[~rejected]))
    regressor = replace(regressor, summary=summary)
    return replace(fitted, regressor=regressor, suspects=tuple(np.flatnonzero(rejected).tolist()))


def _failure_code_sentences(y: Array) -> list[str]:
    """A summary sentence if several accepted outputs y share one value, far from all the others.

    Such a value may be the simulator's code for a failure. The list is empty if there is none.
    """
    values, counts = np.unique(y[separated_values(y).gaps > 0], return_counts=True)
    if counts.max(initial=0) < 2:
        return []
    value = values[counts.argmax()]
    return [
        f"{counts.max():,} runs gave exactly {value:g}, far from the rest, and are taken as true."
        f" If they failed, give the output `missing: [{value:g}]`."
    ]


def screen_outliers_jointly(problem: Problem, Y: Array) -> tuple[Array, Array]:
    """Find outlier candidates among runs with outputs Y (runs, outputs), by principal components.

    Gross outliers are sought output by output. Any other bad run pulls the components towards
    itself, so it is sought in the scores of the leading ones. A finding that would take half the
    runs or more is discarded. `problem` gives the inputs and the options.

    Returns
    -------
    candidates
        (runs,): a mask of the outlier candidates, gross outliers included.
    gross
        (runs,): a mask of the runs that are gross outliers in some output.
    """
    gross = np.zeros(len(Y), dtype=bool)
    # Halved, so that differences cannot overflow.
    distance = np.abs(Y / 2 - np.median(Y / 2, axis=0))
    has_distant_value = distance.max(axis=0) / 10 > np.median(distance, axis=0)
    weights = crowd_weights(problem.U)
    screened = Y.T[has_distant_value][:MAX_SCREENED_OUTPUTS]
    is_gross = np.array([separated_values(y, weights).gross for y in screened], dtype=bool)
    if is_gross.any():
        # A value that other outputs often take is no accident, as when a cell of a map fills up.
        ordinary = Y[~is_gross.any(axis=0)]
        low = ordinary.min(initial=np.inf)
        high = ordinary.max(initial=-np.inf)
        is_foreign = (is_gross & ((screened < low) | (screened > high))).any(axis=0)
        gross = is_foreign | (2 * is_gross.sum(axis=0) >= Y.shape[1])
    if gross.sum() * 2 >= len(Y):
        gross[:] = False
    candidates = gross.copy()
    remaining = problem.take(~gross)
    with one_thread():
        _, scores = expand(Y[~gross], SCREENED_COMPONENTS, is_series=False)
        for score in scores.T:
            if np.ptp(score):
                candidates[~gross] |= screen_outliers(replace(remaining, y=score)).candidates
    if candidates.sum() * 2 >= len(Y):
        return gross, gross
    return candidates, gross


def contradicted_by_components(
    model: Components, U: Array, Y: Array, ranges: Array, limits: tuple[float, float]
) -> Array:
    """Whether a principal-component model contradicts each of some runs; shape (runs,).

    U is the runs' encoded inputs, and Y (runs, outputs) their outputs. Errors and sds are pooled
    over the outputs, in units of their `ranges` over all the runs but gross outliers. A run is
    contradicted if its error matters, and is over `UNCALIBRATED_REJECTION_SDS` times the sd. The
    predictions are cut off at `limits`.
    """
    predicted = model.predict(U, True, 0.95)
    unit = np.where(ranges > 0, ranges, np.inf)
    error = np.sqrt((((Y - predicted.mean.clip(*limits)) / unit) ** 2).mean(axis=1))
    sd = np.sqrt(((predicted.sd / unit) ** 2).mean(axis=1))
    return error > np.maximum(UNCALIBRATED_REJECTION_SDS * sd, LEAST_MISS)
