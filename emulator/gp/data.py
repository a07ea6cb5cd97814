"""Training data as sufficient statistics at the unique points, so that replicates cost nothing.

The reduction is exact (Binois, Gramacy and Ludkovski 2018, section 3.1).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from emulator.gp.arrays import Array, as_points


@dataclass(frozen=True, eq=False)
class Data:
    """Runs reduced to sufficient statistics at their unique points. `len` counts the points.

    Noise variances here are relative: they are multiples of the process's noise variance.

    Attributes
    ----------
    X : ndarray of shape (points, inputs)
        The unique points. `group` gives them in order of first appearance.
    y : ndarray of shape (points,)
        The precision-weighted mean of each point's runs.
    noise : ndarray of shape (points,)
        The relative noise variance of that mean: 1 / count where the runs are equally noisy.
    count : ndarray of shape (points,)
        The number of runs at each point.
    scatter : ndarray of shape (points,)
        The sum of the runs' squared differences from the mean, each over its relative variance.
    log_volume : ndarray of shape (points,)
        The sum of the runs' log relative variances, less log `noise`. It is the replicates' term
        in the likelihood's log determinant.
    """

    X: Array
    y: Array
    noise: Array
    count: Array
    scatter: Array
    log_volume: Array

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def runs(self) -> int:
        """The number of runs, replicates included."""
        return int(self.count.sum())

    @property
    def rows(self) -> Data:
        """The observations, one for each row of the covariance matrix.

        For plain data they are the points. `GradientData` appends a row for each derivative.
        """
        return self

    def map_outputs(self, function: Callable[[Array], Array]) -> Self:
        """A copy with `function` applied to the output values. Noise and scatter are unchanged."""
        return replace(self, y=function(self.y))

    def take(self, rows: Array) -> Self:
        """The data at the points that `rows` selects, by position or by mask."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def with_noise_times(self, factor: Array) -> Data:
        """A copy with each point's noise variance multiplied by `factor`, shape (points,)."""
        return replace(
            self,
            noise=self.noise * factor,
            scatter=self.scatter / factor,
            log_volume=self.log_volume + (self.count - 1) * np.log(factor),
        )


@dataclass(frozen=True, eq=False)
class GradientData(Data):
    """Data for a gradient-enhanced GP, in which a derivative is the value a short step away.

    Any kernel, input warp or output warping can then take a derivative as it takes a run. A
    stepped value shares the noise of its point, and has independent noise on top.

    Attributes
    ----------
    step : ndarray of shape (points, inputs)
        The signed step from each point along each input.
    ahead : ndarray of shape (points, inputs)
        The output value at the end of that step, or NaN where the derivative is not used.
    ahead_noise : ndarray of shape (points, inputs)
        The variance of that value's independent noise, in multiples of the process's
        `slope_nugget` times its variance.
    """

    step: Array
    ahead: Array
    ahead_noise: Array

    @cached_property
    def known(self) -> tuple[Array, Array]:
        """The point index and the input index of each derivative in use; each (derivatives,)."""
        point, column = np.nonzero(np.isfinite(self.ahead))
        return point, column

    @cached_property
    def rows(self) -> Data:
        """The points, followed by the end of each derivative's step as one more observation."""
        point, column = self.known
        X = self.X[point] + np.eye(self.X.shape[1])[column] * self.step[point]
        zeros = np.zeros(len(point))
        return Data(
            X=np.concatenate([self.X, X]),
            y=np.concatenate([self.y, self.ahead[self.known]]),
            noise=np.concatenate([self.noise, self.noise[point]]),
            count=np.concatenate([self.count, np.ones(len(point))]),
            scatter=np.concatenate([self.scatter, zeros]),
            log_volume=np.concatenate([self.log_volume, zeros]),
        )

    @cached_property
    def groups(self) -> list[Array]:
        """For each point, its positions in `rows`: its own value's, and then its derivatives'."""
        owner = np.append(np.arange(len(self)), self.known[0])
        ends = np.bincount(owner).cumsum()
        return np.split(np.argsort(owner, kind="stable"), ends[:-1])

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The indices (i, j), with i > j, of all pairs of `rows` that belong to the same point.

        These entries of the covariance matrix carry the noise that a point shares with its steps.
        """
        i, j = np.hstack([rows[np.array(np.tril_indices(len(rows), -1))] for rows in self.groups])
        return i, j

    @cached_property
    def own_noise(self) -> Array:
        """Each row's independent noise: zero for the points, and `ahead_noise` for the steps."""
        return np.append(np.zeros(len(self)), self.ahead_noise[self.known])

    def map_outputs(self, function: Callable[[Array], Array]) -> Self:
        return replace(self, y=function(self.y), ahead=function(self.ahead))

    def without(self, dropped: Array) -> GradientData:
        """A copy without the derivatives that the mask `dropped` (points, inputs) marks."""
        return replace(self, ahead=np.where(dropped, np.nan, self.ahead))


def distinct_points(X: Array) -> tuple[Array, Array]:
    """Find the unique rows of X (runs, inputs), numbered in order of first appearance.

    Returns the row at which each unique point first appears, shape (points,), and the number of
    each row's point, shape (runs,).
    """
    if not X.shape[1]:
        return np.zeros(1, dtype=int), np.zeros(len(X), dtype=int)
    # Adding zero turns -0.0 into 0.0, so that equal rows have equal bytes.
    rows = np.ascontiguousarray(X + 0.0).view(np.dtype((np.void, 8 * X.shape[1]))).ravel()
    _, first, point = np.unique(rows, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[point]


def group(X: ArrayLike, y: ArrayLike, relative_sd: ArrayLike = 1.0) -> Data:
    """Reduce runs X (runs, inputs) and y (runs,) to sufficient statistics at their unique points.

    `relative_sd` is each run's noise sd, as a multiple of the process's noise sd. Raises ValueError
    if y has the wrong shape, or X or y is not finite.
    """
    points = as_points(X)
    values = np.asarray(y, dtype=float)
    if values.shape != (len(points),):
        raise ValueError(f"y must have shape ({len(points)},), but has shape {values.shape}.")
    if not (np.isfinite(points).all() and np.isfinite(values).all()):
        raise ValueError("X and y must be finite: drop the rows that are not.")
    variance = np.broadcast_to(np.square(relative_sd, dtype=float), values.shape)
    first, point = distinct_points(points)
    noise = 1 / np.bincount(point, 1 / variance)
    # Summing differences from the first run keeps the scatter of equal runs exactly zero.
    mean = values[first] + noise * np.bincount(point, (values - values[first][point]) / variance)
    return Data(
        X=np.asfortranarray(points[first]),
        y=mean,
        noise=noise,
        count=np.bincount(point),
        scatter=np.bincount(point, (values - mean[point]) ** 2 / variance),
        log_volume=np.bincount(point, np.log(variance)) - np.log(noise),
    )
