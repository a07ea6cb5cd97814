"""Extending a field's principal components from a sample of its cells to all of them.

The scores of the runs are known from the sample. Each cell's loadings then follow by least squares
on those scores, as in the method of snapshots, in one pass over the field.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emulator.checks import limits
from emulator.models.data.field_runs import FieldRuns, chunks
from emulator.models.regressors.components import (
    Expansion,
    FieldExpansion,
    held_out_projections,
    run_coordinates,
)
from emulator.models.regressors.resting import latent_values_given
from emulator.numerics.arrays import Array

# This many of the modes after the last component are kept, to correlate the truncation error.
DROPPED_MODES = 8
# The loadings of a field with more cells than this are kept in single precision.
MOST_DOUBLE_CELLS = 100_000
# A cell with gaps is taken to have at least this share of its variance outside the components.
LEAST_UNEXPLAINED = 1e-6


@dataclass(frozen=True, eq=False)
class Snapshots:
    """The runs of a field, as the sample of its cells shows them.

    Attributes
    ----------
    expansion
        The principal components of the sample, whose rows of `basis` are orthogonal.
    cells, latent
        The sample's cells, and the runs' values there (runs, cells), imputed where they are missing
        or rest on a limit.
    """

    expansion: Expansion
    cells: Array
    latent: Array

    @cached_property
    def unit(self) -> float:
        """A size of the runs' deviations, by which they are divided so that no square overflows."""
        return float(np.abs(self.latent - self.expansion.centre).max()) or 1.0

    @cached_property
    def deviations(self) -> Array:
        """(runs, cells): the sample less its centre, over `unit`."""
        return (self.latent - self.expansion.centre) / self.unit

    @cached_property
    def scores(self) -> Array:
        """(runs, modes): the components' scores, and then those of `DROPPED_MODES`, of unit sd."""
        basis = self.expansion.basis / self.unit
        kept = self.deviations @ np.linalg.pinv(basis)
        U, s, _ = np.linalg.svd(self.deviations - kept @ basis, full_matrices=False)
        count = max(int((s[:DROPPED_MODES] > 1e-12).sum()), 1)
        dropped = U[:, :count] * (s[:count] > 1e-12) * np.sqrt(len(U))
        return np.hstack([kept, dropped])


def extended(
    snapshots: Snapshots, levels: Sequence[FieldRuns], ends: tuple[float, float]
) -> FieldExpansion:
    """The expansion over all the cells, from the same runs at each fidelity in turn.

    `ends` are the floor and ceiling on which values may rest. A cell that too few runs have is
    masked.
    """
    S = snapshots.scores
    count = len(snapshots.expansion.basis)
    size = levels[0].layout.size
    centre = np.full(size, np.nan)
    remainder = np.zeros(size)
    is_compact = size > MOST_DOUBLE_CELLS and 1e-20 < snapshots.unit < 1e20
    loadings = np.zeros((S.shape[1], size), np.float32 if is_compact else float)
    projector = np.linalg.pinv(S)
    folds = held_out_projections(run_coordinates(snapshots.deviations), count)
    for part in chunks(size, len(S) + count**2 // 4):
        Y = np.vstack([level.at(part) for level in levels])
        present = np.isfinite(Y)
        usable = np.flatnonzero(present.sum(axis=0) >= min(limits.FEWEST_RUNS, len(Y)))
        if len(usable) < Y.shape[1]:
            Y, present = Y[:, usable], present[:, usable]
        cells = part.start + usable
        free = np.maximum(((ends[0] < Y) & (ends[1] > Y)).sum(axis=0), 1)
        Y = _latent(snapshots, cells, Y, ends)
        centre[cells] = np.where(np.ptp(Y, axis=0) > 0, Y.mean(axis=0), Y[0])
        Z = (Y - centre[cells]) / snapshots.unit
        B = projector @ Z
        squares = np.zeros(len(cells))
        for rows, left, right in folds:
            squares += ((Z[rows] - left @ (right @ Z)) ** 2).sum(axis=0)
        gappy = np.flatnonzero(~present.all(axis=0))
        if len(gappy):
            fit = _ridge(S[:, :count], snapshots.expansion.shares, Z[:, gappy], present[:, gappy])
            offset, B[:count, gappy], squares[gappy] = fit
            centre[cells[gappy]] += offset * snapshots.unit
        loadings[:, cells] = B * snapshots.unit
        # A value that rests on a limit has no error to add, so only the others are counted.
        remainder[cells] = np.sqrt(squares / free) * snapshots.unit
    shares = snapshots.expansion.shares
    return FieldExpansion(centre, loadings[:count], remainder, shares, loadings[count:])


def _latent(snapshots: Snapshots, cells: Array, Y: Array, ends: tuple[float, float]) -> Array:
    """The values Y (runs, cells), imputed where unknown; in the sample, as its fit had them."""
    _, here, in_sample = np.intersect1d(cells, snapshots.cells, True, return_indices=True)
    Y[:, here] = np.nan_to_num(snapshots.latent[:, in_sample])
    others = np.setdiff1d(np.arange(len(cells)), here, assume_unique=True)
    is_free = np.asarray(((ends[0] < Y) & (ends[1] > Y)).all(axis=0))
    suspect = others[~is_free[others]]
    if len(suspect):
        Y[:, suspect] = latent_values_given(snapshots.scores, Y[:, suspect], ends)
    return Y


def _ridge(S: Array, shares: Array, Z: Array, present: Array) -> tuple[Array, Array, Array]:
    """Regress each column of Z (runs, cells) on the scores S, in the runs that are `present` alone.

    A loading's prior variance is its component's share of the field's, and the noise is the rest.

    Returns the intercepts (cells,), the loadings (components, cells), and each cell's sum of
    squared leave-one-out residuals.
    """
    sd = S.std(axis=0)
    scale = np.sqrt(shares) / np.where(sd > 0, sd, np.inf)
    F = np.column_stack([np.ones(len(S)), S * scale])
    size = F.shape[1]
    penalty = np.append(0, np.full(size - 1, max(1 - shares.sum(), LEAST_UNEXPLAINED)))
    products = (F[:, :, None] * F[:, None, :]).reshape(len(F), -1)
    inverses = np.linalg.inv((present.T @ products).reshape(-1, size, size) + np.diag(penalty))
    coefficients = np.einsum("cij,jc->ic", inverses, F.T @ (Z * present))
    leverages = products @ inverses.reshape(len(inverses), -1).T
    residuals = present * (Z - F @ coefficients) / np.maximum(1 - leverages, 1e-12)
    return coefficients[0], coefficients[1:] * scale[:, None], (residuals**2).sum(axis=0)
