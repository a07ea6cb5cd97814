"""Inputs that were measured together, which are drawn a whole row at a time.

A k-d tree takes the unit cube to the rows. It halves the rows by each column in turn, and the cube
in the same proportions. So every row has an equal cell, and nearby cells mostly have similar rows,
as searches and space-filling designs need.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from emulator.design.inputs.samples import Samples
from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class MeasuredRows:
    """The empirical distribution of several columns of one table. Make one with `measured_rows`.

    Attributes
    ----------
    rows
        (rows, columns), in the order of the tree's leaves.
    centres
        (rows, columns): the middle of each one's cell of the unit cube.
    """

    rows: Array
    centres: Array

    def from_unit(self, U: Array) -> Array:
        """The rows in whose cells some points (points, columns) lie."""
        U = np.clip(U, 0, 1 - 1e-12)
        start = np.zeros(len(U), dtype=int)
        size = np.full(len(U), len(self.rows))
        for axis in _axes(*self.rows.shape):
            lower = size // 2
            place = U[:, axis] * size
            is_upper = place >= lower
            start += lower * is_upper
            size = np.where(is_upper, size - lower, lower)
            U[:, axis] = (place - lower * is_upper) / size
        return self.rows[start]

    def to_unit(self, X: Array) -> Array:
        """The middle of the cell of the row that is nearest to each point."""
        return self.centres[self._tree.query(X / self._sds)[1]]

    def log_probability(self, X: Array) -> Array:
        """The log of the share of the rows that equal each point, but for rounding."""
        matches = self._tree.query_ball_point(X / self._sds, 1e-9, return_length=True)
        with np.errstate(divide="ignore"):
            return np.log(matches / len(self.rows))

    @cached_property
    def _sds(self) -> Array:
        return self.rows.std(axis=0)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.rows / self._sds)


@lru_cache(maxsize=16)
def measured_rows(columns: tuple[Samples, ...]) -> MeasuredRows:
    """The distribution of the rows of some columns of equal length."""
    rows = np.column_stack([samples.column for samples in columns])
    count = len(rows)
    start = np.zeros(count, dtype=int)
    size = np.full(count, count)
    corner = np.zeros(rows.shape)
    width = np.ones(rows.shape)
    for axis in _axes(*rows.shape):
        rows = rows[np.lexsort((rows[:, axis], start))]
        lower = size // 2
        is_upper = np.arange(count) >= start + lower
        corner[:, axis] += is_upper * width[:, axis] * lower / size
        new_size = np.where(is_upper, size - lower, lower)
        width[:, axis] *= new_size / size
        start += lower * is_upper
        size = new_size
    return MeasuredRows(rows, corner + width / 2)


def _axes(rows: int, columns: int) -> Iterator[int]:
    """The column that each level of the tree splits on, from its root to its leaves."""
    return (depth % columns for depth in range((rows - 1).bit_length()))
