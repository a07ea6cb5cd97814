"""Runs reduced to their distinct points, so that replicates cost nothing.

The reduction is exact (Binois, Gramacy and Ludkovski 2018, section 3.1).
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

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

    def take(self, rows: Array) -> Data:
        """Some of the points."""
        return Data(*(getattr(self, field.name)[rows] for field in fields(self)))

    def with_noise_times(self, factor: Array) -> Data:
        """The same runs, with the noise variance at each point multiplied by a factor."""
        return replace(
            self,
            noise=self.noise * factor,
            scatter=self.scatter / factor,
            log_volume=self.log_volume + (self.count - 1) * np.log(factor),
        )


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
    points, values = as_points(X), np.asarray(y, dtype=float)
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
