"""Turning derivatives into pseudo-observations: the output's values a short step from each point.

A derivative g along an input enters the GP as the value y + h g + c at a step h along that input,
where c corrects for curvature. Any kernel and output warping can then take it as it takes a run.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from emulator.gp.data import Data, GradientData
from emulator.models.automatic.pilot_fit import PilotFit
from emulator.numerics.arrays import Array, evenly_spaced_rows

# A step is at most this share of the unit cube's side.
MAX_STEP = 0.01
# It is also at most this share of the median distance between neighbouring points. Much shorter
# steps would drown in rounding error.
MAX_STEP_PER_SPACING = 0.03

# A model's mean, from points (points, columns) to values (points,).
MeanFunction = Callable[[Array], Array]


def gradients_at_unique_points(pilot: PilotFit) -> Array:
    """The simulator's derivatives on a pilot fit's transformed scales; shape (points, columns).

    Replicated runs are averaged. An entry is NaN where no run at the point gave that derivative.
    """
    transform = pilot.specification.transform
    unique_points = pilot.unique_points
    problem = unique_points.problem
    assert problem.G is not None
    G = problem.G / transform.scale
    if transform.sign:
        # d log |y| = dy / y
        G = G / problem.y[:, None]
    total, count = np.zeros((2, len(unique_points), G.shape[1]))
    np.add.at(total, unique_points.point, np.where(np.isfinite(G), G, 0))
    np.add.at(count, unique_points.point, np.isfinite(G))
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def typical_magnitude(gradients: Array) -> Array:
    """A robust size for each column of derivatives: the upper quartile of the absolute values.

    Values that are not finite are ignored, and a column with no others gives 0. Shape (columns,).
    """
    magnitudes = (np.abs(column[np.isfinite(column)]) for column in gradients.T)
    return np.array([np.quantile(values, 0.75) if len(values) else 0.0 for values in magnitudes])


class MeanDifferences(NamedTuple):
    """Finite differences of a model's mean m at each point x, along each input.

    Attributes
    ----------
    gradients
        (points, columns): the derivatives m'(x).
    curvature
        (points, columns): what a linear step h misses, m(x + h) - m(x) - h m'(x).
    """

    gradients: Array
    curvature: Array


@dataclass(frozen=True, eq=False)
class GradientSteps:
    """The simulator's derivatives, with the finite step that will stand for each.

    Attributes
    ----------
    data
        The unique points and their values.
    gradients
        (points, columns): the derivatives on the scales of `data`, NaN where unknown.
    step
        (points, columns): the signed step along each input, on the unit cube.
    """

    data: Data
    gradients: Array
    step: Array

    @classmethod
    def of(cls, data: Data, gradients: Array) -> GradientSteps:
        """Choose a step for each derivative: one length for all, and a sign for each.

        The sign moves the output towards the middle of its range, since an output warping is
        defined only within that range.
        """
        spacing = np.median(KDTree(data.X).query(data.X, 2)[0][:, 1])
        length = min(MAX_STEP, MAX_STEP_PER_SPACING * spacing)
        above_middle = data.y > (data.y.min() + data.y.max()) / 2
        backwards = above_middle[:, None] == (gradients > 0)
        return cls(data, gradients, np.where(backwards, -1, 1) * length)

    def differences_of(self, mean: MeanFunction) -> MeanDifferences:
        """A model's derivatives at the points, and what its curvature adds over each step.

        The derivatives are central differences of `mean`, an eighth of a step to either side.
        """
        X = self.data.X
        gradients = []
        curvature = []
        for step, axis in zip(self.step.T, np.eye(X.shape[1]), strict=True):
            behind, here, ahead, at_step = (
                mean(X + np.outer(share * step, axis)) for share in (-0.125, 0, 0.125, 1)
            )
            linear_change = 4 * (ahead - behind)
            gradients.append(linear_change / step)
            curvature.append(at_step - here - linear_change)
        return MeanDifferences(np.transpose(gradients), np.transpose(curvature))

    def gradient_data(self, curvature: Array) -> GradientData:
        """The training data, with each derivative g as the value y + step g + curvature.

        `curvature` has shape (points, columns). A value that leaves the outputs' range is dropped.
        A derivative's relative noise variance has two parts: one from the typical size of its
        column, and one that grows with the derivative itself.
        """
        y = self.data.y
        ahead = y[:, None] + self.step * self.gradients + curvature
        allowance = 5e-4 * np.ptp(y)
        ahead[(ahead < y.min() - allowance) | (ahead > y.max() + allowance)] = np.nan
        column_size = typical_magnitude(self.gradients)
        column_size = column_size + 0.1 * column_size.mean() + 1e-6
        entry_size = np.minimum(np.nan_to_num(np.abs(self.gradients)), 10 * column_size)
        noise = self.step**2 * (column_size**2 + entry_size**2)
        values = {field.name: getattr(self.data, field.name) for field in fields(Data)}
        return GradientData(**values, step=self.step, ahead=ahead, ahead_noise=noise)


def limit_derivatives(data: GradientData, max_observations: int) -> GradientData:
    """Drop derivatives, so that values and derivatives together number about `max_observations`.

    Every value is kept. The points that keep their derivatives are spread evenly over the data.
    """
    point_of_derivative = data.known[0]
    with_derivatives = np.unique(point_of_derivative)
    room = max(max_observations - len(data), 0)
    count = room * len(with_derivatives) // max(len(point_of_derivative), 1)
    chosen = with_derivatives[evenly_spaced_rows(len(with_derivatives), count)]
    is_chosen = np.isin(np.arange(len(data)), chosen)
    return data.without(~is_chosen[:, None])
