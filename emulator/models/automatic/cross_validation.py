"""Cross-validating the ensemble's members, and weighting them by their errors.

Every scheme here predicts each point from all the others. They differ in how far they keep the
point from the hyperparameters too. From the cheapest to the strictest:

- `leave_one_out` keeps the fitted hyperparameters, and inflates the errors to make up for that.
- `cross_validate` re-optimises them without the point's fold, from their fitted values.
- `cross_validate_from_scratch` repeats the whole fit without the point's fold.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from emulator.gp.data import Data, GradientData
from emulator.gp.inference.optimiser import Mode
from emulator.gp.inference.refitting import inverse_hessian, refit_from
from emulator.gp.output_warping import WarpedGP, WarpedLikelihood
from emulator.gp.solvers.posterior import Exact, Posterior
from emulator.models.automatic.crowds import crowd_weights, representatives, thinned
from emulator.models.automatic.ensemble import MemberPredictions, combine, member_predictions
from emulator.models.automatic.members import MemberContext, member_type
from emulator.models.automatic.nugget_floor import apply_nugget_floor
from emulator.models.automatic.pilot_fit import fit_pilot_gp
from emulator.models.automatic.pruning import pruned_weights
from emulator.models.gaussian import intervals
from emulator.models.regressors.interface import Latent
from emulator.models.regressors.settings import FitSettings
from emulator.numerics.arrays import Array, evenly_spaced_rows

# No sample with more points than this counts as small, however many inputs it has.
MAX_SMALL_SAMPLE = 40
# A member's weight is its mean absolute error to the power of minus this.
WEIGHT_EXPONENT = 3
# A member with less weight than this is dropped.
MIN_MEMBER_WEIGHT = 0.02


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """The result of cross-validating some members, from which their errors and weights follow.

    Attributes
    ----------
    modes
        The members' fitted hyperparameters, by name.
    predictions
        Their held-out predictions, each of shape (members, points), in the order of `modes`.
    data
        The points that were predicted, with outputs on the ensemble's scale.
    point_weights
        (points,): what each of them counts for. A crowd counts as one.
    fixed_weights
        Weights that were chosen otherwise, as by pruning. They replace those from the errors.
    """

    modes: dict[str, Mode]
    predictions: MemberPredictions
    data: Data
    point_weights: Array
    fixed_weights: Array | None = None

    @cached_property
    def errors(self) -> Array:
        """Each member's mean absolute error on the held-out points; shape (members,), positive."""
        errors = np.abs(self.predictions.mean - self.data.y)
        return np.maximum(np.average(errors, axis=1, weights=self.point_weights), 1e-14)

    @property
    def weights(self) -> Array:
        """Each member's weight in the ensemble; shape (members,), summing to one.

        Unless they are fixed, w ∝ e^(-3) v^(-2s), for a member's error e and its mean
        predictive variance v. s is the noise's share of the best member's total variance: noise
        hides the differences between errors, so with noise the variances count too.
        """
        if self.fixed_weights is not None:
            return self.fixed_weights
        errors = self.errors
        best = errors.argmin()
        variance = self.predictions.variance + 1e-100
        noise = self.predictions.noise[best]
        noise_share = np.average(noise / (noise + variance[best]), weights=self.point_weights)
        mean_variance = np.average(variance, axis=1, weights=self.point_weights)
        weights = (errors / errors.min()) ** -WEIGHT_EXPONENT
        weights *= (mean_variance / mean_variance.min()) ** (-2 * noise_share)
        return weights / weights.sum()

    def ensemble_prediction(self) -> Latent:
        """The weighted ensemble's held-out moments at each point, before interval calibration."""
        return combine(self.predictions, self.weights, self.errors)[0]

    def select(self, mask: Array, at_most: int | None = None) -> CrossValidation:
        """The result for the members in a mask, lowest error first, cut to the best `at_most`.

        The weights are computed afresh among the members that remain.
        """
        order = [k for k in np.argsort(self.errors, kind="stable") if mask[k]][:at_most]
        names = list(self.modes)
        modes = {names[k]: self.modes[names[k]] for k in order}
        predictions = MemberPredictions(*(moment[order] for moment in self.predictions))
        return CrossValidation(modes, predictions, self.data, self.point_weights)

    def with_weights(self, weights: Array, least: float = 0.0) -> CrossValidation:
        """The result for the members whose share of `weights` is over `least`, at those weights."""
        kept = self.select(weights > least * weights.sum())
        weight_of = dict(zip(self.modes, weights, strict=True))
        fixed = np.array([weight_of[name] for name in kept.modes])
        return replace(kept, fixed_weights=fixed / fixed.sum())

    def merged_with(self, other: CrossValidation) -> CrossValidation:
        """One result for the members of this cross-validation and of another on the same points."""
        pairs = zip(self.predictions, other.predictions, strict=True)
        predictions = MemberPredictions(*map(np.concatenate, pairs))
        return CrossValidation(self.modes | other.modes, predictions, self.data, self.point_weights)

    def best_members(self, at_most: int | None = None) -> CrossValidation:
        """The result for up to `at_most` members of non-negligible weight, lowest error first."""
        return self.select(self.weights >= MIN_MEMBER_WEIGHT, at_most)

    def sd_margin(self, members: tuple[Posterior, ...]) -> float:
        """The factor on the ensemble's calibrated sd: see `intervals.sd_margin`.

        `members` are the final posteriors of `modes`, given all the points of `data`. Their own
        leave-one-out is compared with this cross-validation's refits, with a point for each crowd.
        """
        rows = representatives(self.point_weights)
        moments = [member.loo(rows) for member in members]
        predictions = member_predictions(members, moments, self.data.noise[rows])
        without_refits = combine(predictions, self.weights, self.errors)[0]
        with_refits = Latent(*(moment[rows] for moment in self.ensemble_prediction()))
        inputs = self.data.X.shape[1]
        return intervals.sd_margin(with_refits, without_refits, self.data.y[rows], inputs)

    def pruned(self) -> CrossValidation:
        """The result for the cheapest subset of members that gives nearly the ensemble's mean.

        The subset's weights are fixed to match that mean. If no subset does, nothing changes.
        """
        mean, variance, noise = self.ensemble_prediction()
        # Only the function's share of the squared error counts, not the noise's.
        squared_error = (
            np.mean((mean - self.data.y) ** 2) * variance.mean() / (variance + noise).mean()
        )
        costs = np.array([member_type(name).prediction_cost for name in self.modes])
        weights = pruned_weights(self.predictions.mean, mean, squared_error**0.5, costs)
        return self if weights is None else self.with_weights(weights)


def member_data(mode: Mode, data: Data) -> Data:
    """The data to condition one member on: outputs passed through the member's output warping.

    Any derivatives are dropped unless the member is gradient-enhanced.
    """
    assert isinstance(mode.process, WarpedGP)
    if isinstance(data, GradientData) and not mode.process.slope_nugget:
        data = Data(*(getattr(data, field.name) for field in fields(Data)))
    return mode.process.warp_data(data)


def condition_members(modes: dict[str, Mode], data: Data) -> tuple[Posterior, ...]:
    """Each member's exact posterior given `data`, at its fitted hyperparameters."""
    return tuple(Exact(mode.process, member_data(mode, data)) for mode in modes.values())


def leave_one_out(
    modes: dict[str, Mode], members: tuple[Posterior, ...], data: Data | None = None
) -> CrossValidation:
    """Cross-validate members by closed-form leave-one-out, without refitting hyperparameters.

    The hyperparameters have seen every point, so each member's residuals are inflated by
    `intervals.optimism_factor`. At most `MAX_VALIDATION_POINTS` points are predicted.

    Parameters
    ----------
    modes
        The members' fitted hyperparameters, by name.
    members
        Their posteriors, in the same order.
    data
        What the posteriors were conditioned on, before any output warping. By default it is
        recovered from the first member.
    """
    if data is None:
        first = members[0]
        assert isinstance(first.process, WarpedGP)
        data = first.data.map_outputs(first.process.warping.back)
    rows = evenly_spaced_rows(len(data), intervals.MAX_VALIDATION_POINTS)
    held_out = data.take(rows)
    moments = [member.loo(rows) for member in members]
    predictions = member_predictions(members, moments, held_out.noise)
    optimism = [
        intervals.optimism_factor(mode, len(member.data.rows))
        for mode, member in zip(modes.values(), members, strict=True)
    ]
    mean = held_out.y + (predictions.mean - held_out.y) * np.array(optimism)[:, None]
    return CrossValidation(
        modes, predictions._replace(mean=mean), held_out, crowd_weights(held_out.X)
    )


def _predict_by_folds(
    modes: dict[str, Mode], data: Data, folds: int, fit_modes: Callable[[Data], dict[str, Mode]]
) -> CrossValidation:
    """Predict each point from all the others, with hyperparameters fitted without its fold.

    `fit_modes` takes the points outside one fold, and returns hyperparameters for each member in
    `modes`. The points are ranked by output and dealt out in turn, so the folds are stratified.
    """
    predictions = np.empty((len(MemberPredictions._fields), len(modes), len(data)))
    fold_of_point = np.arange(len(data)) % folds
    for fold in range(folds):
        rows = np.flatnonzero(fold_of_point == fold)
        fold_modes = fit_modes(data.take(fold_of_point != fold))
        members = condition_members(fold_modes, data)
        moments = [member.loo(rows) for member in members]
        predictions[..., rows] = member_predictions(members, moments, data.noise[rows])
    return CrossValidation(modes, MemberPredictions(*predictions), data, crowd_weights(data.X))


def cross_validate(
    modes: dict[str, Mode], data: Data, settings: FitSettings, folds: int | None = None
) -> CrossValidation:
    """Cross-validate members, with their hyperparameters re-optimised without each fold.

    Each refit starts from the fitted values in `modes`. Each point of the fold is then predicted
    from all the other points of `data`. Left out, `folds` is that of the settings.
    """
    curvatures = {name: inverse_hessian(mode) for name, mode in modes.items()}

    def fit_modes(training: Data) -> dict[str, Mode]:
        training = thinned(training)
        return {
            name: refit_from(
                mode,
                curvatures[name],
                WarpedLikelihood(mode.process, training),
                settings.fold_evaluations,
                settings.fold_tolerance,
            )
            for name, mode in modes.items()
        }

    return _predict_by_folds(modes, data, folds or settings.folds, fit_modes)


def is_small_sample(data: Data) -> bool:
    """Whether there are so few points that cross-validation must fit each fold from scratch.

    That holds from 5 points up to 3 d + 3 for d input columns, a limit that is kept between 9 and
    40. Members can then pass through the runs by chance, and a warm-started refit would not move.
    """
    points, columns = data.X.shape
    limit = min(3 * max(columns, 2) + 3, MAX_SMALL_SAMPLE)
    return intervals.MIN_CALIBRATION_POINTS <= points <= limit


def may_fit_by_chance(data: Data) -> bool:
    """Whether there are too few points to trust warm-started refits alone, though they do move.

    That holds up to 6 d points for d input columns, or 40: half as many again as a very smooth
    member has hyperparameters. Refits then stay near a mode that owes much to their own fold.
    """
    points, columns = data.X.shape
    return points <= min(6 * columns, MAX_SMALL_SAMPLE)


def checked_from_scratch(warm: CrossValidation, context: MemberContext) -> CrossValidation:
    """Repeat a warm-started cross-validation from scratch, and weight the members by both.

    Warm starts flatter a lucky member, and fresh fits to few points can miss a true mode. So the
    weights are the geometric means of the two. The predictions, which calibrate the intervals, are
    the fresh ones. Members of negligible weight are dropped.
    """
    fresh = cross_validate_from_scratch(warm.modes, context)
    return fresh.with_weights(np.sqrt(warm.weights * fresh.weights), least=MIN_MEMBER_WEIGHT)


def _context_from_scratch(context: MemberContext, training: Data) -> MemberContext:
    """A members' context for other training points, with its pilot GPs fitted from scratch."""
    pilot = fit_pilot_gp(context.specification, training, context.warping)
    log_context = None
    if context.log_context is not None:
        log_context = _context_from_scratch(context.log_context, training)
    return replace(context, data=training, pilot=pilot, log_context=log_context)


def cross_validate_from_scratch(modes: dict[str, Mode], context: MemberContext) -> CrossValidation:
    """Cross-validate members, with the pilot GP and each member fitted anew without each fold.

    No fold's fit starts from the hyperparameters in `modes`, which have seen all of `context.data`.
    With fewer than eight points, each point is a fold of its own.
    """

    def fit_modes(training: Data) -> dict[str, Mode]:
        fresh = _context_from_scratch(context, training)
        return {name: apply_nugget_floor(member_type(name).fit(fresh), training) for name in modes}

    points = len(context.data)
    folds = points if points < 2 * context.settings.folds else context.settings.folds
    return _predict_by_folds(modes, context.data, folds, fit_modes)
