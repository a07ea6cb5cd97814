"""Structure read from a fitted GP's mean, to start other members: directions and interactions."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from emulator.gp.data import Data
from emulator.gp.inference.optimiser import Mode
from emulator.gp.output_warping import WarpedGP
from emulator.gp.solvers.posterior import Exact
from emulator.numerics.arrays import Array, evenly_spaced_rows

# Interactions are sought only among this many inputs: those with the largest effects.
MAX_INTERACTING_INPUTS = 8
# An interaction counts if its strength is at least this share of the strongest one's.
MIN_INTERACTION_SHARE = 0.2


def _posterior_mean(mode: Mode, data: Data) -> Callable[[Array], Array]:
    """The posterior mean function of a fitted GP given `data`, on the GP's warped output scale."""
    assert isinstance(mode.process, WarpedGP)
    return Exact(mode.process, mode.process.warp_data(data)).mean


def active_directions(mode: Mode, data: Data) -> Array:
    """The active-subspace directions of a fitted GP's posterior mean (Constantine 2015).

    They are the eigenvectors of Σ ∇m ∇m', with the mean's gradient ∇m taken by forward differences
    at up to 100 of the points. Returns them as the rows of a (columns, columns) array, the
    direction along which the mean changes most first.
    """
    mean = _posterior_mean(mode, data)
    step = 1e-2
    X = data.X[:: len(data) // 100 + 1]
    d = data.X.shape[1]
    # The last shift is zero, and gives the mean at X itself.
    means = np.array([mean(X + shift) for shift in step * np.eye(d + 1, d)])
    gradients = (means[:-1] - means[-1]) / step
    _, eigenvectors = np.linalg.eigh(gradients @ gradients.T)
    return eigenvectors.T[::-1]


def interacting_inputs(mode: Mode, data: Data) -> Array:
    """The positions of the input columns that interact most in a fitted GP's posterior mean.

    A pair's strength is the mean square of the mixed difference m(A_ij) - m(A_i) - m(A_j) + m(A).
    A is up to 40 of the points, and a subscript marks a column that is taken from other points.
    A column is returned if it is in a pair with `MIN_INTERACTION_SHARE` of the greatest strength.
    """
    mean = _posterior_mean(mode, data)
    rows = evenly_spaced_rows(len(data), 40)
    d = data.X.shape[1]
    A = data.X[rows]
    B = np.roll(data.X, len(data) // 3, axis=0)[rows]
    column_masks = np.eye(d, dtype=bool)
    baseline = mean(A)
    effects = np.array([mean(np.where(mask, B, A)) for mask in column_masks]) - baseline
    strongest = np.argsort(-(effects**2).sum(axis=1))[:MAX_INTERACTING_INPUTS]
    strength = np.zeros((d, d))
    for i, j in itertools.combinations(strongest, 2):
        joint_effect = mean(np.where(column_masks[i] | column_masks[j], B, A)) - baseline
        strength[i, j] = strength[j, i] = ((joint_effect - effects[i] - effects[j]) ** 2).mean()
    return np.flatnonzero(strength.max(axis=1) >= MIN_INTERACTION_SHARE * strength.max())
