"""The fitted automatic GP: an ensemble of GPs, and how its members' predictions are combined.

Member j predicts a mean m_j, a variance v_j and a noise variance n_j, once its output warping is
undone. With gating weights W_j that sum to one at each point, the ensemble predicts

    mean      m = Σ W_j m_j
    variance  a Σ W_j (v_j + 5 (m_j - m)²) + (extrapolation sd)² + 1e-10
    noise     b Σ W_j n_j

where (a, b) is the variance inflation that calibration found. All of these are on the ensemble's
scale: that of the output after the regressor's `Transform`, where the runs have unit size.

The functions that take `Any` work on arrays over points, and on the values of an expression graph,
from which `model(X)` and the exports are built.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emulator.gp.output_warping import OutputWarping, WarpedGP
from emulator.gp.solvers.posterior import Posterior
from emulator.models.automatic.log_inputs import LogInputs
from emulator.models.gaussian.average import GaussianRegressor
from emulator.models.gaussian.intervals import with_heavier_tails
from emulator.models.regressors.interface import Latent, Marginals
from emulator.numerics.arrays import Array

# The members err together, so the variance between their means understates the ensemble's squared
# error by about this factor.
DISAGREEMENT_FACTOR = 5.0
# The least sd of a prediction, as a fraction of the output's sd. Smaller errors are those of
# rounding, which no variance foresees.
LEAST_RELATIVE_SD = 1e-5
# A posterior variance is a difference of terms as large as the prior variance. It is good to three
# digits only above this fraction of the prior variance, so that much is added.
RELATIVE_VARIANCE_FLOOR = 1e-11
# The least step of a central difference, relative to 1 + |mean|. A shorter one would be rounding.
LEAST_DIFFERENCE_STEP = 1e-7
# `Ensemble.mean` takes this many points at a time, which bounds its memory.
MEAN_BLOCK_POINTS = 20_000


class MemberPredictions(NamedTuple):
    """The predictions of every member at some points, on the ensemble's scale.

    Attributes
    ----------
    mean, variance : (members, points)
        The mean and variance of the latent function.
    noise : (members, points)
        The noise variance of a new run.
    slope : (members, points)
        The slope of the inverse output warping, which takes an sd from the member's warped scale
        to the ensemble's. It is one for a member with no warping.
    """

    mean: Array
    variance: Array
    noise: Array
    slope: Array


def warping_of(member: Posterior) -> OutputWarping:
    """The output warping of an ensemble member: the identity, if the member has learnt none."""
    assert isinstance(member.process, WarpedGP)
    return member.process.warping


def variance_floor(member: Posterior) -> float:
    """The variance added to each of a member's predictions to cover rounding error.

    It is a tiny fraction of the member's largest prior variance, on the member's warped scale.
    """
    return RELATIVE_VARIANCE_FLOOR * member.spread * member.largest_prior_variance


def unwarped_variances(
    member: Posterior,
    mean: Any,
    variance: Any,
    noise: Any,
    unwarp: Callable[[OutputWarping, Any], Any],
) -> tuple[Any, Any, Any]:
    """Take a member's predictive variances from its warped scale to the ensemble's.

    This is the delta method, with the slope of the inverse warping taken as a central difference
    over one predictive sd on each side of the mean. `variance_floor` is added first.

    Parameters
    ----------
    mean, variance, noise
        The member's latent mean, latent variance and noise variance, on its warped scale.
    unwarp
        The inverse warping: `OutputWarping.back`, or its counterpart for graph values.

    Returns
    -------
    variance, noise
        The two variances, times the squared slope.
    slope
        The slope, which is the number 1 for a member with no warping.
    """
    variance = variance + variance_floor(member)
    warping = warping_of(member)
    if warping.is_identity:
        return variance, noise, 1.0
    step = np.maximum(np.sqrt(variance + noise), LEAST_DIFFERENCE_STEP * (1 + abs(mean)))
    above = unwarp(warping, mean + step)
    below = unwarp(warping, mean - step)
    slope = (above - below) / (2 * step)
    return variance * slope**2, noise * slope**2, slope


def member_predictions(
    members: tuple[Posterior, ...], moments: list[tuple[Array, Array]], noise: Array
) -> MemberPredictions:
    """Stack the members' predictions, each with its output warping undone.

    Parameters
    ----------
    moments
        For each member, its latent mean and variance on its warped scale, each (points,).
    noise : (points,)
        The noise variance at each point, as a multiple of a member's `noise_variance`.
    """
    rows = []
    for member, (warped_mean, warped_variance) in zip(members, moments, strict=True):
        mean = warping_of(member).back(warped_mean)
        variance, member_noise, slope = unwarped_variances(
            member, warped_mean, warped_variance, member.noise_variance * noise, OutputWarping.back
        )
        rows.append((mean, variance, member_noise, slope + 0 * mean))
    return MemberPredictions(*np.moveaxis(np.array(rows), 1, 0))


def gating_weights(means: Array, weights: Array, errors: Array) -> Array:
    """Each member's weight at each point, which falls where its mean is far from the others'.

    W_j ∝ w_j Π_k (1 + (m_j - m_k)² / (e_j² + e_k²))^(-w_k). No predictive variance enters, so the
    ensemble's mean is as smooth and as cheap as the members' means.

    Parameters
    ----------
    means : (members, points)
        The members' means m, on the ensemble's scale.
    weights, errors : (members,)
        The global weights w, which sum to one, and the mean absolute cross-validation errors e.

    Returns
    -------
    (members, points), with columns that sum to one.
    """
    distances = np.array(
        [
            weights @ np.log1p((means - mean) ** 2 / (errors[:, None] ** 2 + error**2))
            for mean, error in zip(means, errors, strict=True)
        ]
    )
    W = weights[:, None] * np.exp(distances.min(axis=0) - distances)
    return W / W.sum(axis=0)


def _sum_over_members(W: Array, values: Array) -> Array:
    """Σ_j W_j values_j at each point: from two arrays (members, points), to (points,)."""
    return (W * values).sum(axis=0)


def _gated_mean(means: Array, weights: Array, errors: Array) -> tuple[Array, Array]:
    """The ensemble's mean (points,) and `gating_weights` (members, points), from member means."""
    W = gating_weights(means, weights, errors)
    return _sum_over_members(W, means), W


def with_disagreement(variance: Any, member_mean: Any, ensemble_mean: Any) -> Any:
    """A member's variance, plus five times the squared distance of its mean from the ensemble's."""
    return variance + DISAGREEMENT_FACTOR * (member_mean - ensemble_mean) ** 2


def combine(predictions: MemberPredictions, weights: Array, errors: Array) -> tuple[Latent, Array]:
    """Combine the members' predictions into the ensemble's, before any calibration.

    Parameters
    ----------
    weights, errors : (members,)
        The members' global weights, and their mean absolute cross-validation errors.

    Returns
    -------
    latent
        The gated averages of the members' means, of their variances `with_disagreement`, and of
        their noise variances, each (points,). There is no variance inflation or extrapolation sd.
    W : (members, points)
        The gating weights.
    """
    mean, W = _gated_mean(predictions.mean, weights, errors)
    variances = with_disagreement(predictions.variance, predictions.mean, mean)
    return Latent(mean, _sum_over_members(W, variances), _sum_over_members(W, predictions.noise)), W


@dataclass(frozen=True, eq=False)
class Ensemble(GaussianRegressor):
    """The fitted automatic GP of one output: a gated, calibrated average of `WarpedGP` posteriors.

    Attributes
    ----------
    errors : (members,)
        Each member's mean absolute error in cross-validation, on the ensemble's scale.
    degrees_of_freedom
        Of the Student-t predictive distribution, as calibration found them.
    log_inputs
        The map from encoded points to the members' inputs, which takes logarithms of some columns.
    """

    errors: Array
    degrees_of_freedom: float
    log_inputs: LogInputs

    @property
    def dof(self) -> float:
        return self.degrees_of_freedom

    def with_heaviest_tails(self) -> Ensemble:
        """A copy of the ensemble with the heaviest Student-t tails, at the same Student-t scale.

        It is used when outliers were rejected, since a new run may be like one of them.
        """
        factor, degrees_of_freedom = with_heavier_tails(self.degrees_of_freedom, 1.0)
        function_inflation, noise_inflation = self.variance_inflation
        return replace(
            self,
            variance_inflation=(factor * function_inflation, factor * noise_inflation),
            degrees_of_freedom=degrees_of_freedom,
        )

    @cached_property
    def plausible_range(self) -> tuple[float, float]:
        """The range of the training outputs, extended by its own length at each end."""
        y = self.members[0].data.y
        low, high = warping_of(self.members[0]).back(np.array([y.min(), y.max()]))
        return 2 * low - high, 2 * high - low

    def with_fixed_neighbours(self, U: Array) -> Ensemble:
        """A copy of the ensemble that is smooth near each row of U, for finite differences."""
        return super().with_fixed_neighbours(self.log_inputs(U))

    def _extrapolation_sd(self, mean: Any) -> Any:
        """The signed distance of the mean beyond `plausible_range`, which counts as an extra sd.

        However well a trend fits the runs, they cannot show that it goes on.
        """
        low, high = self.plausible_range
        return mean - np.minimum(np.maximum(mean, low), high)

    def calibrated(
        self, mean: Any, W: Any, variances: Any, noises: Any, weighted_sum: Callable[..., Any]
    ) -> Latent:
        """The ensemble's final moments: gated variances, inflated, plus the extrapolation term.

        Parameters
        ----------
        mean
            The ensemble's mean, which is returned as it is.
        W, variances, noises
            For each member: its gating weight, its variance `with_disagreement`, and its noise
            variance.
        weighted_sum
            Gives Σ_j W_j x_j from (W, x), for arrays or for graph values.
        """
        function_inflation, noise_inflation = self.variance_inflation
        extrapolation_sd = self._extrapolation_sd(mean)
        variance = function_inflation * weighted_sum(W, variances)
        variance = variance + extrapolation_sd**2 + LEAST_RELATIVE_SD**2
        return Latent(mean, variance, noise_inflation * weighted_sum(W, noises))

    def _combine(self, predictions: MemberPredictions) -> tuple[Latent, Array]:
        """The ensemble's calibrated moments (points,), and the gating weights (members, points)."""
        mean, W = _gated_mean(predictions.mean, self.weights, self.errors)
        variances = with_disagreement(predictions.variance, predictions.mean, mean)
        return self.calibrated(mean, W, variances, predictions.noise, _sum_over_members), W

    def _member_predictions(self, U: Array) -> MemberPredictions:
        """Every member's prediction at points U, to which `log_inputs` has been applied."""
        moments = [member.predict(U) for member in self.members]
        return member_predictions(self.members, moments, self.noise_at(U))

    def latent(self, U: Array) -> Latent:
        """The calibrated mean, variance and noise variance at encoded points U; each (points,)."""
        return self._combine(self._member_predictions(self.log_inputs(U)))[0]

    def mean(self, U: Array) -> Array:
        """The predictive mean at encoded points U in the output's units, computing no variance."""
        noises = np.array([member.noise_variance for member in self.members])
        starts = range(MEAN_BLOCK_POINTS, len(U), MEAN_BLOCK_POINTS)
        shifted_means = []
        for block in np.split(self.log_inputs(U), starts):
            means = np.array([warping_of(m).back(m.mean(block)) for m in self.members])
            mean, W = _gated_mean(means, self.weights, self.errors)
            # The noise moves the mean only after a log transform. No member then has an output
            # warping, so the noise variances need no unwarping.
            noise = self.variance_inflation[1] * (noises @ W) * self.noise_at(block)
            # `shifted` does not read the variance, for which the noise stands in.
            shifted_means.append(self.shifted(Latent(mean, noise, noise)))
        return self.transform.back(np.concatenate(shifted_means))

    def joint(self, U: Array) -> tuple[Latent, Array]:
        """The moments of `latent` at encoded points U, and the covariance (points, points).

        Each term of the variance has its counterpart: the members' covariances, scaled by their
        slopes and the roots of their gating weights, a rank-one term for each member's
        disagreement, and a rank-one term for extrapolation.
        """
        U = self.log_inputs(U)
        predictions = self._member_predictions(U)
        latent, W = self._combine(predictions)
        C = np.zeros((len(U), len(U)))
        for member, factor in zip(self.members, np.sqrt(W) * predictions.slope, strict=True):
            C += np.outer(factor, factor) * member.covariance(U)
        disagreements = np.sqrt(DISAGREEMENT_FACTOR * W) * (predictions.mean - latent.mean)
        C = self.variance_inflation[0] * (C + disagreements.T @ disagreements)
        extrapolation_sd = self._extrapolation_sd(latent.mean)
        C += np.outer(extrapolation_sd, extrapolation_sd)
        np.fill_diagonal(C, latent.variance)
        return latent, C

    def left_out(self, rows: Array) -> Latent:
        """The calibrated leave-one-out moments at the training runs `rows`, without refitting."""
        points = self.point[rows]
        noise = self.run_noise[rows] * self.noise_at(self.members[0].data.X[points])
        moments = [member.loo(points) for member in self.members]
        return self._combine(member_predictions(self.members, moments, noise))[0]

    def shifted(self, latent: Latent) -> Array:
        """The latent mean plus, after a log transform, the log-normal correction for the noise.

        The result's inverse transform is the predictive mean. The noise variance is taken as
        fitted, without its inflation, so that calibrating the intervals cannot move the mean. It
        is capped at one, in units of log y.
        """
        noise = np.minimum(latent.noise / self.variance_inflation[1], self.transform.scale**-2)
        return latent.mean + self.transform.noise_shift(noise)

    def _marginals(self, latent: Latent, noise: bool, level: float) -> Marginals:
        """Pointwise predictions in the output's units, whose mean ignores the latent variance."""
        mean = self.transform.back(self.shifted(latent))
        return super()._marginals(latent, noise, level)._replace(mean=mean)
