"""From an output's derivatives to the short steps that stand for them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from scipy.spatial import KDTree

from emulator.gp.data import Data, GradientData
from emulator.models.automatic.pilot_fit import PilotFit
from emulator.numerics.arrays import Array, evenly

# A step is at most this share of the unit cube, and this share of the gap between runs. Shorter
# ones would drown in rounding error.
LONGEST = 0.01
OF_GAP = 0.03

Mean = Callable[[Array], Array]


def slopes_at_points(look: PilotFit) -> Array:
    """The runs' derivatives, as each point's on the scales of a look."""
    transform = look.specification.transform
    unique_points = look.unique_points
    assert unique_points.problem.G is not None
    G = unique_points.problem.G / transform.scale
    G = G / unique_points.problem.y[:, None] if transform.sign else G
    total, count = np.zeros((2, len(unique_points), G.shape[1]))
    np.add.at(total, unique_points.point, np.where(np.isfinite(G), G, 0))
    np.add.at(count, unique_points.point, np.isfinite(G))
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def typical(g: Array) -> Array:
    """The size of each column's known values, which a few wild ones do not move."""
    known = (np.abs(column[np.isfinite(column)]) for column in g.T)
    return np.array([np.quantile(x, 0.75) if len(x) else 0.0 for x in known])


@dataclass(frozen=True, eq=False)
class Steps:
    """Points, their derivatives g (points, inputs), and a signed step for each."""

    data: Data
    g: Array
    step: Array

    @classmethod
    def of(cls, data: Data, g: Array) -> Steps:
        """Steps lead towards the middle of the outputs' range, within which a link is defined."""
        gap = np.median(KDTree(data.X).query(data.X, 2)[0][:, 1])
        falls = (data.y > (data.y.min() + data.y.max()) / 2)[:, None] == (g > 0)
        return cls(data, g, np.where(falls, -1, 1) * min(LONGEST, OF_GAP * gap))

    def of_model(self, mean: Mean) -> tuple[Array, Array]:
        """A model's derivatives at the points, and what its curvature adds over each step."""
        X = self.data.X
        slopes = []
        bends = []
        for step, along in zip(self.step.T, np.eye(X.shape[1]), strict=True):
            back, here, near, far = (
                mean(X + np.outer(share * step, along)) for share in (-0.125, 0, 0.125, 1)
            )
            slopes.append(4 * (near - back) / step)
            bends.append(far - here - 4 * (near - back))
        return np.transpose(slopes), np.transpose(bends)

    def sloped(self, bend: Array) -> GradientData:
        """The data with its steps. Half of a derivative's noise grows with the derivative."""
        y = self.data.y
        size = typical(self.g)
        size = size + 0.1 * size.mean() + 1e-6
        ahead = y[:, None] + self.step * self.g + bend
        room = 5e-4 * np.ptp(y)
        ahead[(ahead < y.min() - room) | (ahead > y.max() + room)] = np.nan
        noise = self.step**2 * (size**2 + np.minimum(np.nan_to_num(np.abs(self.g)), 10 * size) ** 2)
        own = {field.name: getattr(self.data, field.name) for field in fields(Data)}
        return GradientData(**own, step=self.step, ahead=ahead, ahead_noise=noise)


def within(data: GradientData, rows: int) -> GradientData:
    """The data with the derivatives of as many points, evenly spread, as keep it to some rows."""
    having = np.unique(data.known[0])
    count = max(rows - len(data), 0) * len(having) // max(len(data.known[0]), 1)
    return data.without(~np.isin(np.arange(len(data)), having[evenly(len(having), count)])[:, None])
