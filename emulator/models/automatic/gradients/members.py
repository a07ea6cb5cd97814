"""Gradient-enhanced members: the ensemble's members, fitted again with the derivatives.

They join the members that saw only the values, and cross-validation weights the two kinds together.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from emulator.checks.errors import counted, listed
from emulator.gp.data import Data, GradientData
from emulator.gp.inference.optimiser import Mode, descend
from emulator.gp.output_warping import OutputWarping, WarpedGP, WarpedLikelihood
from emulator.gp.solvers.posterior import Posterior
from emulator.models.automatic.cross_validation import (
    CrossValidation,
    condition_members,
    cross_validate,
    leave_one_out,
)
from emulator.models.automatic.ensemble import warping_of
from emulator.models.automatic.gradients import checking
from emulator.models.automatic.gradients.steps import (
    GradientSteps,
    MeanFunction,
    gradients_at_unique_points,
    limit_derivatives,
    typical_magnitude,
)
from emulator.models.automatic.members import GRADIENT_SUFFIX, MemberContext, fit_members
from emulator.models.automatic.nugget_floor import apply_nugget_floor
from emulator.models.automatic.pilot_fit import (
    LENGTHSCALE_POOLING,
    MIN_START_NUGGET,
    PilotFit,
    TransformSelection,
)
from emulator.models.regressors.settings import FitSettings
from emulator.numerics.arrays import Array, evenly_spaced_rows

# Hyperparameters are fitted to about this many observations at most: values and derivatives.
SEARCH_OBSERVATIONS = 500
# At most this many of those are values.
SEARCH_VALUES = 200
# The best members are then conditioned on about this many observations at most.
MAX_OBSERVATIONS = 6000
# The gradient-enhanced members to keep, with up to `SEARCH_OBSERVATIONS` and with more.
MEMBERS_WITH_FEW_OBSERVATIONS = 4
MEMBERS_WITH_MANY_OBSERVATIONS = 2


class MembersWithGradients(NamedTuple):
    """The ensemble's members, once gradient-enhanced ones have competed with the others.

    Attributes
    ----------
    validation
        The cross-validation result of the members that are kept, of either kind.
    posteriors
        Their posteriors, in the same order.
    notes
        For the model's summary: how much the derivatives helped, if any could be used.
    warnings
        For the user: which derivatives were rejected.
    """

    validation: CrossValidation
    posteriors: tuple[Posterior, ...]
    notes: list[str]
    warnings: list[str]


def _unwarped_mean(member: Posterior) -> MeanFunction:
    """A member's posterior mean function on the ensemble's scale: its output warping is undone."""
    return lambda X: warping_of(member).back(member.mean(X))


def _search_subset(data: GradientData) -> GradientData:
    """An evenly spread subset of values and derivatives, small enough to fit hyperparameters to."""
    return limit_derivatives(
        data.take(evenly_spaced_rows(len(data), SEARCH_VALUES)), SEARCH_OBSERVATIONS
    )


def _refit_pilot(context: MemberContext, data: GradientData) -> Mode:
    """Refit the context's pilot GP to values and derivatives, learning the derivatives' noise too.

    The search starts from the fit to the values. With under ten points for each input column, it
    also starts from neutral kernel hyperparameters, and the better result is kept.
    """
    process = replace(context.pilot.process, slope_nugget=1e-3)
    assert isinstance(process, WarpedGP)
    if process.nugget:
        process = replace(process, nugget=max(process.nugget, MIN_START_NUGGET))
    search = replace(context.specification.search(process), pooling=LENGTHSCALE_POOLING)
    starts = [process.theta]
    if len(data) < 10 * data.X.shape[1]:
        neutral = process.theta.copy()
        neutral[: len(process.kernel.theta)] = 0
        starts.append(neutral)
    objective = WarpedLikelihood(process, data)
    modes = [descend(objective, search, start, tolerance=0.02, iterations=40) for start in starts]
    return min(modes, key=lambda mode: mode.value)


def select_transform_with_gradients(selection: TransformSelection) -> TransformSelection:
    """The pilot fits, less that of the logarithm if the derivatives speak against it.

    Few values can suggest a logarithm by their skew alone. So where they do, each pilot GP is
    fitted again with the derivatives, and is judged by its leave-one-out error in the output's
    own units.
    """

    def error(pilot: PilotFit) -> float:
        points = pilot.unique_points.data(pilot.specification.transform)
        steps = GradientSteps.of(points, gradients_at_unique_points(pilot))
        data = _search_subset(steps.gradient_data(np.zeros(steps.gradients.shape)))
        context = MemberContext(pilot.specification, pilot.data, pilot.mode, OutputWarping())
        modes = {"pilot": _refit_pilot(context, data)}
        (member,) = condition_members(modes, data)
        back = pilot.specification.transform.back
        return float(np.abs(back(member.loo(np.arange(len(data)))[0]) - back(data.y)).mean())

    plain = selection.pilots[0]
    if selection.best is plain or error(selection.best) <= error(plain):
        return selection
    return replace(selection, pilots=(plain,))


def _rejected_derivatives(
    context: MemberContext, steps: GradientSteps, expected: Array, curvature: Array
) -> Array:
    """A mask of the derivatives that contradict the values; shape (points, columns).

    `expected` and `curvature`, of that shape too, are the derivatives and the curvature corrections
    of a model of the values alone. Single derivatives far from the expected ones are suspect, as
    are columns that need rescaling. They are rejected if the pilot GP predicts better without them.
    """
    data = steps.gradient_data(curvature)
    outlying = checking.outlying_derivatives(steps.gradients, expected)
    # The steps of a column that is far too large leave the outputs' range, and are lost from
    # `data`. So such a column is found by its size alone.
    with np.errstate(all="ignore"):
        expected_size = typical_magnitude(expected)
        size_ratio = typical_magnitude(steps.gradients) / (expected_size + expected_size.mean())
        oversized = np.nan_to_num(size_ratio) > 10
    plausible = _search_subset(data.without(outlying | oversized))
    factors = checking.column_scale_factors(context.pilot.process, plausible, expected)

    # The mask is passed as bytes, which can be a key of the cache.
    @cache
    def error_without(mask_bytes: bytes) -> float:
        mask = np.frombuffer(mask_bytes, bool).reshape(outlying.shape)
        kept = _search_subset(data.without(mask))
        modes = {"pilot": _refit_pilot(context, kept)}
        return float(leave_one_out(modes, condition_members(modes, kept), kept).errors[0])

    rejected = checking.confirm_rejections(
        lambda mask: error_without(mask.tobytes()), outlying, oversized | (factors != 1)
    )
    # A derivative whose step left the range can do no harm, but is reported all the same.
    lost = np.isnan(data.ahead) & np.isfinite(steps.gradients)
    mostly_lost = lost.mean(axis=0) > 0.5
    return rejected | (outlying & lost) | (oversized & mostly_lost)


def _rejection_warnings(
    pilot: PilotFit, gradients: Array, expected: Array, rejected: Array
) -> list[str]:
    """Warnings on rejected derivatives: one for each whole column, and one listing affected runs.

    The simulator's `gradients`, those `expected` from the values, and the mask `rejected` all have
    shape (points, columns).
    """
    problem = pilot.unique_points.problem
    whole_columns = rejected.all(axis=0)
    warnings = []
    for column in np.flatnonzero(whole_columns & np.isfinite(gradients).any(axis=0)):
        fault = checking.describe_column_fault(gradients[:, column], expected[:, column])
        warnings.append(
            f"the gradients by {problem.encoding.labels[column]} contradict the values, and were"
            f" set aside: {fault}. Check that column."
        )
    affected_points = np.asarray((rejected & ~whole_columns).any(axis=1))
    affected_runs = affected_points[pilot.unique_points.point]
    run_numbers = np.flatnonzero(problem.used)[affected_runs] + 1
    if len(run_numbers):
        warnings.append(
            f"the gradients of {counted(len(run_numbers), 'run')} ({listed(run_numbers, 6)})"
            " contradict the values, and were set aside. Check that their adjoints converged."
        )
    return warnings


def _with_curvature_of(member: Posterior, steps: GradientSteps, data: GradientData) -> GradientData:
    """Rebuild the derivatives' pseudo-observations, with curvature corrections from `member`.

    Derivatives that are missing from `data` stay missing.
    """
    curvature = steps.differences_of(_unwarped_mean(member)).curvature
    return steps.gradient_data(curvature).without(np.isnan(data.ahead))


def _fit_gradient_members(
    context: MemberContext, steps: GradientSteps, data: GradientData
) -> tuple[dict[str, Mode], GradientData]:
    """Fit every member's hyperparameters to a subset of the values and derivatives.

    Returns the fitted members by name, and all of `data` with its curvature corrections updated
    from a gradient-enhanced pilot GP.
    """
    subset = _search_subset(data)
    pilot = _refit_pilot(context.with_best_transform, subset)
    (pilot_posterior,) = condition_members({"pilot": pilot}, subset)
    data = _with_curvature_of(pilot_posterior, steps, data)
    subset = _search_subset(data)
    log_context = None
    if context.log_context is not None:
        # The pilot GP above is the logarithm's, so the output's own scale still needs one.
        log_context = replace(context.log_context, data=subset, pilot=pilot)
        pilot = _refit_pilot(context, subset)
    context = replace(context, data=subset, pilot=pilot, log_context=log_context)
    modes = {
        name + GRADIENT_SUFFIX: apply_nugget_floor(mode, subset)
        for name, mode in fit_members(context, context.settings.members).items()
    }
    return modes, data


def _validate_best_members(
    steps: GradientSteps, modes: dict[str, Mode], data: GradientData, settings: FitSettings
) -> tuple[CrossValidation, dict[str, Posterior]]:
    """Keep the best few gradient-enhanced members, and cross-validate them on all the points.

    They are chosen by leave-one-out on a subset, and the best one updates the curvature corrections
    once more. A point is always left out together with its derivatives.

    Returns their cross-validation result, and their posteriors by name.
    """
    subset = _search_subset(data)
    members = condition_members(modes, subset)
    validation = leave_one_out(modes, members, subset)
    best = members[validation.errors.argmin()]
    data = limit_derivatives(_with_curvature_of(best, steps, data), MAX_OBSERVATIONS)
    has_few = len(data.rows) <= SEARCH_OBSERVATIONS
    member_count = MEMBERS_WITH_FEW_OBSERVATIONS if has_few else MEMBERS_WITH_MANY_OBSERVATIONS
    modes = validation.best_members(member_count).modes
    members = condition_members(modes, data)
    if has_few and len(data) >= 2 * settings.folds > 0:
        validation = cross_validate(modes, data, settings)
    else:
        validation = leave_one_out(modes, members, data)
    return validation, dict(zip(modes, members, strict=True))


def _benefit_sentences(member: Posterior, error_ratio: float) -> str:
    """Summary text on how many derivatives were used, how much they helped, and their accuracy.

    `member` is the best gradient-enhanced member. `error_ratio` is the best cross-validation error
    with derivatives over the best without.
    """
    derivative_count = len(member.data.rows) - len(member.data)
    text = (
        f"With {counted(derivative_count, 'derivative')}, its error in"
        f" cross-validation is {error_ratio:.2g} times that without."
    )
    # A typical derivative's relative noise variance is twice its square: see `gradient_data`.
    relative_noise = np.sqrt(2 * member.spread * member.process.slope_nugget)
    if 0.01 <= relative_noise < 1:
        text += f" They look accurate to about {relative_noise:.0%}."
    return text


def add_gradient_members(
    pilot: PilotFit,
    context: MemberContext,
    data: Data,
    validation: CrossValidation,
    members: tuple[Posterior, ...],
) -> MembersWithGradients:
    """Fit gradient-enhanced members, add them to those of the values alone, and prune the whole.

    Derivatives that contradict the values are rejected first, unless `outliers` is `none`.

    Parameters
    ----------
    pilot
        The pilot fit that holds the ensemble's transforms, and the simulator's derivatives.
    context
        The members' starting point.
    data
        All the unique points, with their values only.
    validation, members
        The cross-validation result and the posteriors of the members that were fitted to `data`,
        best first.
    """
    steps = GradientSteps.of(data, gradients_at_unique_points(pilot))
    expected, curvature = steps.differences_of(_unwarped_mean(members[0]))
    rejected = np.zeros(steps.gradients.shape, dtype=bool)
    if pilot.unique_points.problem.options.outliers != "none":
        rejected = _rejected_derivatives(context, steps, expected, curvature)
    warnings = _rejection_warnings(pilot, steps.gradients, expected, rejected)
    steps = replace(steps, gradients=np.where(rejected, np.nan, steps.gradients))
    gradient_data = steps.gradient_data(curvature)
    if not len(gradient_data.known[0]):
        return MembersWithGradients(validation, members, [], warnings)

    modes, gradient_data = _fit_gradient_members(context, steps, gradient_data)
    enhanced_validation, enhanced = _validate_best_members(
        steps, modes, gradient_data, context.settings
    )
    combined = validation.merged_with(enhanced_validation).best_members().pruned()
    posterior_of = enhanced | dict(zip(validation.modes, members, strict=True))
    posteriors = tuple(posterior_of[name] for name in combined.modes)
    best_enhanced = next(iter(enhanced.values()))
    note = _benefit_sentences(best_enhanced, combined.errors.min() / validation.errors.min())
    return MembersWithGradients(combined, posteriors, [note], warnings)
