"""Runs reduced to their distinct points, so that replicates cost nothing.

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
    """The sufficient statistics of some runs. Noise variances are relative to a common one.

    X: (points, inputs), in order of first appearance.
    y: (points,), the precision-weighted mean of each point's runs.
    noise: (points,), the relative noise variance of that mean.
    count: (points,), the number of runs.
    scatter: (points,), the sum of squares about the mean, each over its relative variance.
    log_volume: (points,), the log of the product of the runs' relative variances, over `noise`.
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
        """All that is observed, with a row for each number. The points themselves come first."""
        return self

    def through(self, function: Callable[[Array], Array]) -> Self:
        """The same, with the outputs on another scale."""
        return replace(self, y=function(self.y))

    def take(self, rows: Array) -> Self:
        """Some of the points."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def with_noise_times(self, factor: Array) -> Data:
        """The same runs, with the noise variance at each point multiplied by a factor."""
        return replace(
            self,
            noise=self.noise * factor,
            scatter=self.scatter / factor,
            log_volume=self.log_volume + (self.count - 1) * np.log(factor),
        )


@dataclass(frozen=True, eq=False)
class GradientData(Data):
    """Points with derivatives, each given as the value a short step along its input.

    Any kernel, warp and link can then take a derivative as it takes a run. A step shares its
    point's noise, and has its own on top. The fields are (points, inputs).

    step: signed. ahead: the value there, or NaN. ahead_noise: its own relative noise variance.
    """

    step: Array
    ahead: Array
    ahead_noise: Array

    @cached_property
    def known(self) -> tuple[Array, Array]:
        """The point and the input of each derivative."""
        point, column = np.nonzero(np.isfinite(self.ahead))
        return point, column

    @cached_property
    def rows(self) -> Data:
        point, column = self.known
        none = np.zeros(len(self.known[0]))
        X = self.X[point] + np.eye(self.X.shape[1])[column] * self.step[point]
        more = X, self.ahead[self.known], self.noise[point], none + 1, none, none
        parts = zip(fields(Data), more, strict=True)
        return Data(*(np.concatenate([getattr(self, field.name), x]) for field, x in parts))

    @cached_property
    def groups(self) -> list[Array]:
        """Each point's rows."""
        owner = np.append(np.arange(len(self)), self.known[0])
        return np.split(np.argsort(owner, kind="stable"), np.bincount(owner).cumsum()[:-1])

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The entries of the covariance's lower triangle that join two rows of one point."""
        i, j = np.hstack([rows[np.array(np.tril_indices(len(rows), -1))] for rows in self.groups])
        return i, j

    @cached_property
    def own_noise(self) -> Array:
        """`ahead_noise` for each row."""
        return np.append(np.zeros(len(self)), self.ahead_noise[self.known])

    def through(self, function: Callable[[Array], Array]) -> Self:
        return replace(self, y=function(self.y), ahead=function(self.ahead))

    def without(self, dropped: Array) -> GradientData:
        """The same, less the derivatives in a mask."""
        return replace(self, ahead=np.where(dropped, np.nan, self.ahead))


def distinct_points(X: Array) -> tuple[Array, Array]:
    """The first row of each distinct point, and each row's point, in order of first appearance."""
    if not X.shape[1]:
        return np.zeros(1, dtype=int), np.zeros(len(X), dtype=int)
    # Adding zero turns -0.0 into 0.0, so that equal rows have equal bytes.
    rows = np.ascontiguousarray(X + 0.0).view(np.dtype((np.void, 8 * X.shape[1]))).ravel()
    _, first, point = np.unique(rows, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[point]


def group(X: ArrayLike, y: ArrayLike, relative_sd: ArrayLike = 1.0) -> Data:
    """Gather runs by point. `relative_sd` is each run's noise sd over the process's."""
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
