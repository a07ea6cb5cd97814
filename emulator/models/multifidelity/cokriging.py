"""The fitted multi-fidelity model of one output: recursive, autoregressive co-kriging.

Each fidelity level mixes two predictors. One is a GP of the level's own runs alone. The other, the
bridge, predicts the level from the inputs and from the prediction of the level below, as in Kennedy
and O'Hagan (2000) and Perdikaris and others (2017).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emulator.models.automatic.ensemble import Ensemble
from emulator.models.regressors.interface import Latent, Marginals, ScalarRegressor
from emulator.models.regressors.transform import Transform
from emulator.numerics.arrays import Array


def rescale_moments(model: ScalarRegressor, latent: Latent, to: Transform) -> tuple[Latent, Any]:
    """Convert moments from a model's own output scale to the scale of the transform `to`.

    `to` may be logarithmic only if the model's transform is. From a log scale to a linear one, the
    variances are converted by the delta method.

    Returns the converted moments, and the derivative of the new scale by the old: one number, or
    one for each point when leaving a log scale.
    """
    source = model.transform
    slope: Any
    if source.sign == to.sign:
        mean = (source.centre - to.centre + source.scale * latent.mean) / to.scale
        slope = source.scale / to.scale
    else:
        y = source.back(model.shifted(latent))
        mean = to.forward(y)
        # dy = y d log |y|
        slope = y * (source.scale / to.scale)
    return Latent(mean, latent.variance * slope**2, latent.noise * slope**2), slope


def mixture_moments(weight: float, bridged: Latent, alone: Latent) -> Latent:
    """The moments of a mixture of two predictions: `bridged` has this weight, `alone` the rest.

    The variance includes weight (1 - weight) times the squared difference of their means.
    """
    mean, variance, noise = (
        weight * a + (1 - weight) * b for a, b in zip(bridged, alone, strict=True)
    )
    disagreement = weight * (1 - weight) * (bridged.mean - alone.mean) ** 2
    return Latent(mean, variance + disagreement, noise)


@dataclass(frozen=True, eq=False)
class Bridge:
    """The autoregressive map from one fidelity level to the next: z = carried m + f(u, m).

    z is the higher level's transformed output at the encoded inputs u, and m the lower level's
    predicted mean there, on the same scale.

    Attributes
    ----------
    ensemble
        The GP ensemble for f. Its inputs are u and, last, (m - low) / span.
    low, span
        The minimum and the range of the lower level's runs, on z's scale.
    carried
        1 if f was fitted to the difference z - m, and 0 if it was fitted to z itself.
    gain
        The root mean square of dz / dm over the runs: the factor on the lower level's errors.
    """

    ensemble: Ensemble
    low: float
    span: float
    carried: float
    gain: float

    def feature(self, m: Any) -> Any:
        """The lower level's mean m scaled to about [0, 1], as the ensemble's last input column."""
        return (m - self.low) / self.span

    def propagate(self, correction: Latent, below: Latent) -> Latent:
        """The higher level's moments, from those of the bridge's ensemble and of the lower level.

        `correction` is the ensemble's prediction, on its own scale. `below` and the result are on
        the higher level's. The lower level's variances are added, times the square of `gain`.
        """
        correction = rescale_moments(self.ensemble, correction, Transform())[0]
        squared_gain = self.gain**2
        return Latent(
            correction.mean + self.carried * below.mean,
            correction.variance + squared_gain * below.variance,
            correction.noise + squared_gain * below.noise,
        )


@dataclass(frozen=True, eq=False)
class CoKriging(ScalarRegressor):
    """One fidelity level's model: a mixture of a bridge from the level below, and its own GP.

    Attributes
    ----------
    level
        The level's index, from 0 for the cheapest.
    alone
        The single-fidelity model, of this level's runs only.
    frame
        (2, columns): the lower corner and sides of the box that `alone` takes for its unit cube.
    lower
        The model of the nearest lower level that has one. It may itself be a `CoKriging`.
    lower_suspects
        The lower level's runs that were rejected as outliers, by position in that level.
    bridge
        The map from the lower level to this one, or None if the lower level does not help.
    weight
        The bridge's weight in the mixture. `alone` has the rest.
    unseen
        (3, runs): the leave-one-out mean, variance and noise variance at this level's runs, with
        each run's point left out of the lower levels too.
    """

    level: int
    alone: ScalarRegressor
    frame: Array
    lower: ScalarRegressor
    lower_suspects: tuple[int, ...]
    bridge: Bridge | None
    weight: float
    unseen: Array

    @property
    def dof(self) -> float:
        """The Student-t degrees of freedom: the fewer of the bridge's and the single-level GP's."""
        return min(self.alone.dof, self.bridge.ensemble.dof) if self.bridge else self.alone.dof

    @property
    def noise_is_random(self) -> bool:
        return self.alone.noise_is_random

    def to_own_cube(self, U: Array) -> Array:
        """Rescale encoded points U to the unit cube of the single-fidelity model, `alone`."""
        return (U - self.frame[0]) / self.frame[1]

    def latent(self, U: Array) -> Latent:
        """This level's mean, variance and noise variance at points U, on the modelled scale."""
        predictions = []
        if self.bridge:
            below = rescale_moments(self.lower, self.lower.latent(U), self.transform)[0]
            augmented = np.column_stack([U, self.bridge.feature(below.mean)])
            predictions.append(self.bridge.propagate(self.bridge.ensemble.latent(augmented), below))
        if self.weight < 1:
            alone = self.alone.latent(self.to_own_cube(U))
            predictions.append(rescale_moments(self.alone, alone, self.transform)[0])
        # A lone prediction is mixed with itself, which leaves it as it is.
        return mixture_moments(self.weight, predictions[0], predictions[-1])

    def _rescaled_by_level(
        self, model: ScalarRegressor, U: Array, level: int
    ) -> tuple[Latent, dict[int, Array]]:
        """A component model's moments and covariances by level at U, on this model's output scale.

        `model` is `alone` or `lower`, and `level` is the fidelity level that it stands for.
        """
        latent, covariances = by_level(model, U, level)
        latent, slope = rescale_moments(model, latent, self.transform)
        slope = np.broadcast_to(slope, len(U))
        return latent, {k: C * np.outer(slope, slope) for k, C in covariances.items()}

    def by_level(self, U: Array) -> tuple[Latent, dict[int, Array]]:
        """Predict at points U, with the covariance split by the fidelity level that it comes from.

        Returns the pointwise moments and, by level index, the (points, points) part of the
        function's covariance that more runs at that level can remove. The parts sum to the whole.
        """
        alone, alone_parts = self._rescaled_by_level(self.alone, self.to_own_cube(U), self.level)
        if not self.bridge:
            return alone, alone_parts
        w = self.weight
        bridge = self.bridge
        below, lower_parts = self._rescaled_by_level(self.lower, U, self.level - 1)
        correction, C = bridge.ensemble.joint(np.column_stack([U, bridge.feature(below.mean)]))
        bridged = bridge.propagate(correction, below)
        difference = bridged.mean - alone.mean
        parts = {k: w * bridge.gain**2 * part for k, part in lower_parts.items()}
        parts[self.level] = (
            w * bridge.ensemble.transform.scale**2 * C
            + w * (1 - w) * np.outer(difference, difference)
            + (1 - w) * alone_parts[self.level]
        )
        return mixture_moments(w, bridged, alone), parts

    def joint(self, U: Array) -> tuple[Latent, Array]:
        """The moments at points U, and the function's covariance there, summed over the levels."""
        latent, parts = self.by_level(U)
        return latent, np.sum(list(parts.values()), axis=0)

    def left_out(self, rows: Array) -> Latent:
        """The stored leave-one-out moments at this level's training runs `rows`."""
        return Latent(*self.unseen[:, rows])

    def shifted(self, latent: Latent) -> Array:
        """The latent mean, with no log-normal correction for the noise.

        After a log transform the point prediction is thus the median, and needs no variance.
        """
        return latent.mean

    def _marginals(self, latent: Latent, noise: bool, level: float) -> Marginals:
        """Pointwise predictions in the output's units, whose `mean` is the latent mean mapped back.

        After a log transform, that is the median. `level` is the intervals' coverage.
        """
        marginals = super()._marginals(latent, noise, level)
        return marginals._replace(mean=self.transform.back(latent.mean))

    def with_fixed_neighbours(self, U: Array) -> CoKriging:
        """A copy whose predictions are smooth near each row of U, for finite differences there."""
        return replace(
            self,
            alone=self.alone.with_fixed_neighbours(self.to_own_cube(U)),
            lower=self.lower.with_fixed_neighbours(U),
        )


def by_level(model: ScalarRegressor, U: Array, level: int) -> tuple[Latent, dict[int, Array]]:
    """Any model's moments at points U, and its covariance split by fidelity level index.

    A `CoKriging` model gives the part that more runs at each level can remove. Any other model has
    one part, its whole covariance, under the key `level`.
    """
    if isinstance(model, CoKriging):
        return model.by_level(U)
    latent, C = model.joint(U)
    return latent, {level: C}
