"""`FieldModel`: how a field's principal-component scores give its value in every cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emulator.models.data.field_runs import GOLDEN_RATIO, chunks
from emulator.models.regressors.components import FieldExpansion
from emulator.numerics.arrays import Array
from emulator.outputs.fields.layout import Layout
from emulator.outputs.fields.raster import Raster, raster_of


@dataclass(frozen=True, eq=False)
class FieldModel:
    """A fitted field. The regressors of its scores are in the `Block` of the same name.

    Attributes
    ----------
    layout
        Its shape, and where its cells lie.
    expansion
        Over all the cells. The centre of a masked cell is NaN.
    limits
        The floor and ceiling at which every cell is cut off, infinite where there is none.
    run_scores
        (runs, components and dropped modes): those of the training runs, or NaN for one not used.
    """

    layout: Layout
    expansion: FieldExpansion
    limits: tuple[float, float]
    run_scores: Array

    @property
    def cells(self) -> Array:
        """The cells that are not masked."""
        return np.flatnonzero(np.isfinite(self.expansion.centre))

    def values(self, scores: Array, cells: Array | slice = slice(None)) -> Array:
        """The field (..., cells) for scores (..., modes), of the components or of all modes."""
        expansion = self.expansion.take(cells)
        modes = np.vstack([expansion.basis, expansion.dropped])[: scores.shape[-1]]
        return np.clip(expansion.centre + scores @ modes, *self.limits)

    def picture(self, pixels: int, interest: Array | None = None) -> Raster:
        """How to paint the field at about this size.

        It is cut where `interest` (cells,) is greatest, or by default where it varies most.
        """
        if interest is None:
            sds = np.nanstd(self.run_scores, axis=0)[: len(self.expansion.basis)]
            interest = sds @ np.abs(self.expansion.basis)
        return raster_of(self.layout, interest, pixels)

    def representative_cells(self, count: int) -> tuple[Array, Array]:
        """Up to `count` cells, and the share of the field that each stands for.

        Half of the sample is spread evenly, and half in proportion to the cells' variance.
        """
        cells = self.cells
        if len(cells) <= count:
            return cells, np.full(len(cells), 1 / len(cells))
        ranges = np.empty(len(cells))
        scores = self.run_scores[np.isfinite(self.run_scores[:, 0])]
        for part in chunks(len(cells), len(scores)):
            ranges[part] = np.ptp(self.values(scores, cells[part]), axis=0)
        variances = (ranges / ranges.max()) ** 2 if ranges.any() else np.ones(len(cells))
        chances = (variances / variances.sum() + 1 / len(cells)) / 2
        # One cell from each of `count` strata of equal probability.
        targets = (np.arange(count) + (0.5 + np.arange(count) * GOLDEN_RATIO) % 1) / count
        drawn = np.searchsorted(chances.cumsum(), targets).clip(max=len(cells) - 1)
        picked, repeats = np.unique(drawn, return_counts=True)
        weights = repeats / chances[picked]
        return cells[picked], weights / weights.sum()
