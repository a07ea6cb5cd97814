"""`Observations`: measurements of the real system, with their controls and their errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emulator.numerics.arrays import Array

# A measurement's bounds are taken to lie this many sds from it.
SDS_TO_BOUND = 3.0


@dataclass(frozen=True, eq=False)
class Cells:
    """The measurements reduced to one weighted mean for each output at each setting.

    Each attribute is (cells,), ordered by setting and then by output. An sd is that of the mean,
    and is NaN where no error was stated.

    Attributes
    ----------
    setting, column
        The position among `Observations.settings`, and among the emulator's outputs.
    count
        The number of measurements.
    value, sd_below, sd_above
        The mean, and its sd on either side. The two differ only for lopsided bounds.
    mean, sd
        The moments of that two-piece normal distribution, which the likelihood uses.
    scatter
        The root of the measurements' sum of squares about `value`.
    """

    setting: Array
    column: Array
    count: Array
    value: Array
    sd_below: Array
    sd_above: Array
    mean: Array
    sd: Array
    scatter: Array


@dataclass(frozen=True, eq=False)
class Observations:
    """Measurements of a simulator's outputs, with a row for each, in the user's order.

    Attributes
    ----------
    controls
        (measurements, inputs): `Coded` values. The parameters' columns are placeholders.
    column, value
        (measurements,): which of the emulator's outputs was measured, and the result.
    sd_below, sd_above
        (measurements,): the error's sd on either side. They are NaN for all the measurements of an
        output whose error is to be estimated.
    correlation
        (measurements, measurements): that of the errors, or None if they are independent.
    warnings
        Sentences on what was given but is not used, or may have been misread.
    """

    controls: Array
    column: Array
    value: Array
    sd_below: Array
    sd_above: Array
    correlation: Array | None = None
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.value)

    def take(self, kept: Array) -> Observations:
        """The measurements that a mask keeps."""
        correlation = self.correlation
        return replace(
            self,
            controls=self.controls[kept],
            column=self.column[kept],
            value=self.value[kept],
            sd_below=self.sd_below[kept],
            sd_above=self.sd_above[kept],
            correlation=None if correlation is None else correlation[np.ix_(kept, kept)],
        )

    @cached_property
    def settings(self) -> Array:
        """The distinct rows of `controls`, sorted: (settings, inputs)."""
        return np.unique(self.controls, axis=0)

    @cached_property
    def setting(self) -> Array:
        """Each measurement's position among the `settings`."""
        return np.unique(self.controls, axis=0, return_inverse=True)[1]

    @cached_property
    def cell(self) -> Array:
        """Each measurement's position among the `cells`."""
        key = self.setting * (self.column.max() + 1) + self.column
        return np.unique(key, return_inverse=True)[1]

    @property
    def mean(self) -> Array:
        """The mean of each measurement's two-piece normal distribution; usually `value` itself."""
        return self.value + np.sqrt(2 / np.pi) * np.nan_to_num(self.sd_above - self.sd_below)

    @property
    def sd(self) -> Array:
        """The sd of each measurement's two-piece normal distribution, or NaN."""
        lopsided = np.sqrt(1 - 2 / np.pi) * (self.sd_above - self.sd_below)
        return np.hypot(lopsided, np.sqrt(self.sd_below) * np.sqrt(self.sd_above))

    @cached_property
    def cells(self) -> Cells:
        """The measurements, with replicates combined in proportion to their precision."""
        cell = self.cell
        _, first, count = np.unique(cell, return_index=True, return_counts=True)
        sd = self.sd
        precision = np.nan_to_num((sd[first][cell] / sd) ** 2, nan=1.0)
        weight = precision / np.bincount(cell, precision)[cell]
        value = np.bincount(cell, weight * self.value)

        def root_sum_of_squares(terms: Array, correlation: Array | None) -> Array:
            """By cell, the sd of a sum of errors with these sds. No unit makes it overflow."""
            unit = np.bincount(cell, np.abs(terms))
            shares = terms / np.where(unit > 0, unit, 1)[cell]
            partners = shares
            if correlation is not None:
                partners = (correlation * (cell[:, None] == cell)) @ shares
            return unit * np.sqrt(np.bincount(cell, shares * partners))

        return Cells(
            setting=self.setting[first],
            column=self.column[first],
            count=count,
            value=value,
            sd_below=root_sum_of_squares(weight * self.sd_below, self.correlation),
            sd_above=root_sum_of_squares(weight * self.sd_above, self.correlation),
            mean=np.bincount(cell, weight * self.mean),
            sd=root_sum_of_squares(weight * sd, self.correlation),
            scatter=root_sum_of_squares(self.value - value[cell], None),
        )
