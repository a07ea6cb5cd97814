"""Fitting the ensemble: set its output scale, fit its members, weight them, calibrate intervals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from emulator.gp.data import Data
from emulator.gp.output_warping import OutputWarping
from emulator.gp.solvers.posterior import Posterior
from emulator.models.automatic import wording
from emulator.models.automatic.censoring import Censoring
from emulator.models.automatic.cross_validation import (
    CrossValidation,
    checked_from_scratch,
    condition_members,
    cross_validate,
    cross_validate_from_scratch,
    is_small_sample,
    leave_one_out,
    may_fit_by_chance,
    member_data,
)
from emulator.models.automatic.crowds import is_crowded, on_plateau, representatives
from emulator.models.automatic.ensemble import Ensemble
from emulator.models.automatic.gradients.members import add_gradient_members
from emulator.models.automatic.members import MEMBERS, MemberContext, fit_members
from emulator.models.automatic.nugget_floor import apply_nugget_floor
from emulator.models.automatic.pilot_fit import PilotFit, TransformSelection, refit
from emulator.models.gaussian import heteroskedastic, intervals, solvers
from emulator.models.gaussian.estimates import estimates_of
from emulator.models.gaussian.heteroskedastic import NoiseShape
from emulator.models.gaussian.unique_points import REFINE_POINTS, SEARCH_POINTS, UniquePoints
from emulator.models.gaussian.wording import jitter_sentences, noise_sentence
from emulator.models.options import Options
from emulator.models.regressors.interface import Latent
from emulator.models.regressors.transform import Transform
from emulator.numerics.arrays import Array

# Up to this ratio of largest output to smallest, the ensemble stays in the output's own units even
# if the logarithm is more probable. Some members then take the logarithm as an output warping.
MAX_UNLOGGED_RATIO = 1e3
# A member whose leave-one-out error is this many times the best one's is not worth refitting in
# cross-validation.
MAX_ERROR_RATIO = 8
# How members are refined on a large sample. Each stage gives the points to fit, the members to
# keep and the optimiser's steps: with more points, fewer members are worth their time.
REFINEMENT_STAGES = ((2 * SEARCH_POINTS, 4, 25), (REFINE_POINTS, 2, 15))


class _Setup(NamedTuple):
    """The choices that are made before any member is fitted.

    Attributes
    ----------
    pilot
        The pilot fit whose transforms of the inputs and the output the ensemble uses.
    context
        The data and the starting point for the members' fits.
    noise_shape
        How the noise variance varies over the inputs, or None if it is constant.
    """

    pilot: PilotFit
    context: MemberContext
    noise_shape: NoiseShape | None


class _SelectedMembers(NamedTuple):
    """The members that make up the ensemble.

    Attributes
    ----------
    validation
        Their cross-validation result, which gives their weights.
    posteriors
        Their posteriors given all the points, in the same order.
    notes
        Sentences on an approximate solver, for the model's summary.
    refitted
        Whether the cross-validation refitted hyperparameters, or was in closed form.
    """

    validation: CrossValidation
    posteriors: tuple[Posterior, ...]
    notes: list[str]
    refitted: bool


def fit_ensemble(
    selection: TransformSelection, censoring: Censoring | None = None
) -> tuple[Ensemble, list[str]]:
    """Fit the automatic GP's ensemble to one output, starting from its pilot fits.

    Members are fitted, weighted by cross-validation and pruned. Gradient-enhanced members join them
    if there are derivatives. The intervals are then calibrated on the cross-validation errors.
    With `censoring`, the runs on or beyond its bounds have imputed values.

    Returns the ensemble, and warnings about any derivatives that contradict the values.
    """
    options = selection.problem.options
    unique_points = selection.best.unique_points
    exact = solvers.is_exact(options, len(unique_points))
    pilot, context, noise_shape = _set_up(selection)
    transform = pilot.specification.transform
    data_of_size = partial(_training_data, unique_points, transform, noise_shape)
    data = data_of_size(len(unique_points))

    validation, members, notes, refitted = _select_members(context, data, data_of_size, exact)
    warnings: list[str] = []
    if selection.problem.G is not None:
        if exact:
            validation, members, notes, warnings = add_gradient_members(
                pilot, context, data, validation, members
            )
        else:
            notes.append("With so many runs, it does without the gradients.")

    held_out = validation.ensemble_prediction()
    margin = validation.sd_margin(members) if refitted else 1.0
    variance_inflation, degrees_of_freedom = intervals.calibrate_intervals(
        *_calibration_sample(validation, transform, censoring),
        unique_points.noise_is_measured,
        margin=margin,
    )
    if is_crowded(validation.point_weights):
        # Many of the errors are of runs with close neighbours, which a new point will not have.
        function_inflation, noise_inflation = variance_inflation
        variance_inflation = (max(function_inflation, 1.0), noise_inflation)
    if not context.settings.calibrates:
        variance_inflation, degrees_of_freedom = (1.0, 1.0), members[0].dof

    noise_sd = np.sqrt(variance_inflation[1] * held_out.noise / validation.data.noise)
    if noise_shape is not None:
        noise_sd = noise_sd * np.sqrt(noise_shape(validation.data.X))
    summary = (
        *wording.ensemble_sentences(pilot, list(validation.modes), validation.weights, members),
        noise_sentence(options, noise_sd, transform, varies=noise_shape is not None),
        *notes,
        *jitter_sentences(members[0]),
    )
    estimates = estimates_of(pilot.specification, members[0], log_columns=pilot.log_inputs.columns)
    ensemble = Ensemble(
        transform=transform,
        summary=summary,
        members=members,
        weights=validation.weights,
        variance_inflation=variance_inflation,
        shape=noise_shape,
        point=unique_points.point,
        run_noise=unique_points.relative_sd**2,
        estimates=estimates,
        errors=validation.errors,
        degrees_of_freedom=degrees_of_freedom,
        log_inputs=pilot.log_inputs,
    )
    return ensemble, warnings


def _calibration_sample(
    validation: CrossValidation, transform: Transform, censoring: Censoring | None
) -> tuple[Latent, Array]:
    """The held-out predictions, and the values, whose errors are like those of new runs.

    A crowd has one representative. Runs on a plateau are left out, if enough others remain.
    """
    z = validation.data.y
    mean, variance, noise = validation.ensemble_prediction()
    is_flat = on_plateau(z)
    if censoring:
        y = transform.back(z)
        rounding = 1e-9 * np.ptp(y)
        is_flat = (y <= censoring.floor + rounding) | (y >= censoring.ceiling - rounding)
        errors = np.interp(y, censoring.y, censoring.errors)
        slope = transform.scale * (np.abs(y) if transform.sign else 1)
        mean = z + errors / slope
    rows = representatives(validation.point_weights)
    choices = (rows[~is_flat[rows]], rows, np.arange(len(z)))
    rows = next((x for x in choices if len(x) >= intervals.MIN_CALIBRATION_POINTS), choices[-1])
    return Latent(mean[rows], variance[rows], noise[rows]), z[rows]


def _set_up(selection: TransformSelection) -> _Setup:
    """Choose the ensemble's output scale and noise model, and prepare the members' context.

    The ensemble normally takes the most probable pilot fit's scale. If that is the logarithm, but
    the outputs span at most `MAX_UNLOGGED_RATIO` and output warping is allowed, it stays on the
    output's own scale. Members on both scales can then be combined.
    """
    problem = selection.problem
    options = problem.options
    best = selection.best
    first = selection.pilots[0]
    mode = best.mode
    data = best.data
    noise_shape = None
    noise_fit = _varying_noise(best, options)
    if noise_fit is not None:
        noise_shape = noise_fit.noise_shape
        mode = noise_fit.mode
        data = data.with_noise_times(noise_shape(data.X))

    # An output warping would change the quantity that the noise level or the user's mean refers to.
    # Where most runs share one value, it would gain without end by stretching the scale there.
    may_warp = (
        problem.settings.warps_outputs
        and options.transform in (None, "auto")
        and options.mean == "constant"
        and noise_shape is None
        and not best.unique_points.noise_is_measured
        and on_plateau(problem.y).mean() <= 0.5
    )
    extremes = np.sort(problem.y)[[0, -1]]
    low, high = np.sort(first.specification.transform.forward(extremes))
    identity = OutputWarping(float(low), float(high - low))
    if best is first:
        context = MemberContext(best.specification, data, mode, identity, may_warp)
        return _Setup(best, context, noise_shape)

    # The logarithm is the more probable scale.
    ratio = float(np.abs(problem.y).max() / np.abs(problem.y).min())
    if not may_warp or ratio > MAX_UNLOGGED_RATIO:
        context = MemberContext(best.specification, data, mode, identity, may_warp=False)
        return _Setup(best, context, noise_shape)
    # The warping that equals the logarithm stretches the end of the range that is nearer zero.
    is_positive = problem.y[0] > 0
    logarithm = replace(identity, p=ratio - 1) if is_positive else replace(identity, q=ratio - 1)
    log_process = replace(mode.process, warping=logarithm)  # type: ignore[call-arg]
    context = MemberContext(first.specification, first.data, first.mode, identity, may_warp=True)
    log_context = replace(context, pilot=replace(mode, process=log_process), warping=logarithm)
    return _Setup(first, replace(context, log_context=log_context), None)


def _varying_noise(pilot: PilotFit, options: Options) -> heteroskedastic.NoiseFit | None:
    """Fit input-dependent noise to the pilot GP, if it is asked for or the residuals call for it.

    Returns None where the noise is to stay constant.
    """
    if options.noise == "heteroskedastic":
        return heteroskedastic.fit_noise_shape(pilot.mode, pilot.data)
    if options.noise == "auto" and heteroskedastic.noise_seems_to_vary(pilot.mode, pilot.data):
        noise_fit = heteroskedastic.fit_noise_shape(pilot.mode, pilot.data)
        if noise_fit.gain >= heteroskedastic.MIN_HETEROSKEDASTIC_GAIN:
            return noise_fit
    return None


def _training_data(
    unique_points: UniquePoints, transform: Transform, noise_shape: NoiseShape | None, points: int
) -> Data:
    """At most `points` unique points, with outputs transformed and noise scaled by its shape."""
    data = unique_points.data(transform, points)
    return data if noise_shape is None else data.with_noise_times(noise_shape(data.X))


def _select_members(
    context: MemberContext, data: Data, data_of_size: Callable[[int], Data], exact: bool
) -> _SelectedMembers:
    """Fit the candidate members, cross-validate them, and keep those that earn their weight.

    The scheme depends on the number of points. Small samples are cross-validated from scratch,
    moderate ones by warm-started refits, and those between by both; all are then pruned. Any
    others, too many to refit or too few to split, are judged by closed-form leave-one-out.

    Parameters
    ----------
    context
        The members' starting point, with at most `SEARCH_POINTS` of the points.
    data
        All the unique points.
    data_of_size
        Gives a subset of `data` with at most the given number of points.
    exact
        Whether the exact solver is used. An approximate one takes only the best member.
    """
    settings = context.settings
    names = [name for name in settings.members if exact or MEMBERS[name].supports_vecchia]
    modes = fit_members(context, names)
    modes = {name: apply_nugget_floor(mode, context.data) for name, mode in modes.items()}
    validation = leave_one_out(modes, condition_members(modes, context.data))
    mean_terms = context.specification.mean_term_count(data)
    refits = exact and settings.folds > 0
    if refits and is_small_sample(data) and mean_terms == 1:
        validation = cross_validate_from_scratch(modes, context).best_members()
    elif refits and 2 * (settings.folds + mean_terms) <= len(data) <= SEARCH_POINTS:
        promising = validation.select(validation.errors < MAX_ERROR_RATIO * validation.errors.min())
        validation = cross_validate(promising.modes, data, settings)
        if may_fit_by_chance(data) and mean_terms == 1:
            validation = checked_from_scratch(validation, context)
        else:
            validation = validation.best_members()
    else:
        validation = _refine_on_more_points(validation, len(data), data_of_size)
        return _select_by_leave_one_out(
            validation, data, context.specification.problem.options, exact
        )
    if settings.prunes:
        validation = validation.pruned()
    posteriors = condition_members(validation.modes, data)
    return _SelectedMembers(validation, posteriors, notes=[], refitted=True)


def _refine_on_more_points(
    validation: CrossValidation, available_points: int, data_of_size: Callable[[int], Data]
) -> CrossValidation:
    """Refit ever fewer of the best members on ever larger subsets, as `REFINEMENT_STAGES` lists.

    A stage that would add no points is skipped. Returns the last leave-one-out result.
    """
    for points, member_count, iterations in REFINEMENT_STAGES:
        if len(validation.data) >= min(points, available_points):
            continue
        subset = data_of_size(points)
        best = validation.select(validation.errors > 0, member_count).best_members()
        tolerance = 3e-5 * len(subset)
        modes = {
            name: refit(mode, subset, iterations, tolerance) for name, mode in best.modes.items()
        }
        validation = leave_one_out(modes, condition_members(modes, subset))
    return validation


def _select_by_leave_one_out(
    validation: CrossValidation, data: Data, options: Options, exact: bool
) -> _SelectedMembers:
    """Condition the best members on all of `data`, and weight them by closed-form leave-one-out.

    Unless the solver is `exact`, only the best member is kept, with an approximate posterior.
    """
    notes = []
    if exact:
        modes = validation.best_members().modes
        modes = {name: apply_nugget_floor(mode, data) for name, mode in modes.items()}
        posteriors = condition_members(modes, data)
    else:
        modes = validation.best_members(1).modes
        (mode,) = modes.values()
        posterior, sentence = solvers.approximate_posterior(mode, member_data(mode, data), options)
        posteriors = (posterior,)
        notes.append(sentence)
    validation = leave_one_out(modes, posteriors, data)
    return _SelectedMembers(validation, posteriors, notes, refitted=False)
