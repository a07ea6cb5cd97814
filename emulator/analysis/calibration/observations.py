"""`Observations`: measurements of the real system, with their controls and their errors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Replicates:
    """The sufficient statistics of the measurements at each setting, each (settings, outputs).

    A measurement with error sd s has weight (reference sd / s)², so the variance of `mean` is the
    reference sd squared over `weight`.

    Attributes
    ----------
    count
        The number of measurements.
    weight
        The sum of their weights, or 1 where there are none.
    mean
        Their weighted mean, or 0 where there are none.
    scatter
        Their weighted sum of squares about that mean.
    """

    count: Array
    weight: Array
    mean: Array
    scatter: Array


@dataclass(frozen=True, eq=False)
class Observations:
    """Measurements of a simulator's outputs, with independent normal errors.

    Attributes
    ----------
    controls
        (rows, inputs): `Coded` values. The calibration parameters' columns are placeholders.
    values
        (rows, outputs), with NaN where an output was not measured.
    sd
        (rows, outputs): each measurement's error sd. An output whose error is to be estimated has
        NaN throughout.
    warnings
        Sentences on what was given but is not used, or may have been misread.
    """

    controls: Array
    values: Array
    sd: Array
    warnings: tuple[str, ...] = ()

    @cached_property
    def settings(self) -> Array:
        """The distinct rows of `controls`, sorted: (settings, inputs)."""
        return np.unique(self.controls, axis=0)

    @cached_property
    def setting_of_row(self) -> Array:
        """Each row's position among the `settings`."""
        return np.unique(self.controls, axis=0, return_inverse=True)[1]

    @cached_property
    def is_measured(self) -> Array:
        """A mask (outputs,) of the outputs that have any measurement."""
        return np.asarray(np.isfinite(self.values).any(axis=0))

    @cached_property
    def reference_sd(self) -> Array:
        """Each output's least error sd (outputs,); NaN if it is unknown or was not measured."""
        return np.fmin.reduce(np.where(np.isfinite(self.values), self.sd, np.nan), initial=np.nan)

    def replicates(self, columns: Array, scale: Array) -> Replicates:
        """The sufficient statistics of the outputs in `columns`, each divided by its `scale`."""
        y = self.values[:, columns] / scale
        known = np.isfinite(y)
        ratio = self.reference_sd[columns] / self.sd[:, columns]
        weights = known * np.where(np.isnan(ratio), 1.0, ratio**2)

        def sum_by_setting(terms: Array) -> Array:
            total = np.zeros((len(self.settings), len(columns)))
            np.add.at(total, self.setting_of_row, np.where(known, terms, 0))
            return total

        count = sum_by_setting(known)
        weight = np.where(count > 0, sum_by_setting(weights), 1.0)
        mean = sum_by_setting(weights * y) / weight
        scatter = sum_by_setting(weights * (y - mean[self.setting_of_row]) ** 2)
        return Replicates(count, weight, mean, scatter)
