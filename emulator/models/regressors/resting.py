"""Series and fields that rest on a floor or a ceiling, or have gaps: the values behind those.

A depth is zero wherever the ground is dry. Its principal components then have kinks that no smooth
regression follows. So it is modelled as a latent field that is cut off at the floor, and the latent
values of the dry cells are imputed by low-rank completion. This is Saul's (2022) nonlinear matrix
decomposition, solved by alternating projections with momentum.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from emulator.numerics.arrays import Array

# Zero bounds an output of one sign if some elements come within this share of their range of it.
NEAR_ZERO = 0.05
# The completion's rank rises to this, or to one for every so many runs, with so many steps at each.
MOST_RANK = 10
RUNS_PER_RANK = 4
STEPS_PER_RANK = 5
MOMENTUM = 0.8

UNLIMITED = (-np.inf, np.inf)


def find_limits(Y: Array) -> tuple[float, float]:
    """The floor and ceiling of all the elements of Y (runs, elements) share: zero, or infinite."""
    if _stops_at_zero(Y):
        return 0.0, np.inf
    return (-np.inf, 0.0) if _stops_at_zero(-Y) else UNLIMITED


def _stops_at_zero(Y: Array) -> bool:
    """Whether no value is negative, though several elements that vary come near zero."""
    least = Y.min(axis=0, initial=np.inf)
    half_range = Y.max(axis=0, initial=-np.inf) / 2 - least / 2
    nears_zero = (half_range > 0) & (least / 2 <= NEAR_ZERO * half_range)
    return bool(least.min() >= 0 and nears_zero.sum() > 1)


def is_unknown(Y: Array, limits: tuple[float, float]) -> Array:
    """A mask of the values in Y that are missing, or rest on a limit where an element varies."""
    varies = np.fmax.reduce(Y) > np.fmin.reduce(Y)
    return np.isnan(Y) | (varies & ((limits[0] >= Y) | (limits[1] <= Y)))


def latent_values(Y: Array, limits: tuple[float, float] = UNLIMITED) -> Array:
    """Y (runs, elements), with imputed values in its gaps, and beyond the limits where it rests.

    Every element needs a value in some run.
    """

    def by_own_components(Z: Array, rank: int) -> Array:
        if len(Z) > Z.shape[1]:
            V = np.linalg.eigh(Z.T @ Z)[1][:, -rank:]
            return Z @ V @ V.T
        U = np.linalg.eigh(Z @ Z.T)[1][:, -rank:]
        return U @ (U.T @ Z)

    return _complete(Y, limits, by_own_components)


def latent_values_given(scores: Array, Y: Array, limits: tuple[float, float]) -> Array:
    """`latent_values`, given the scores (runs, components) of the principal components."""
    Q = np.linalg.qr(scores - scores.mean(axis=0))[0]
    columns = is_unknown(Y, limits).any(axis=0)
    latent = Y.copy()
    latent[:, columns] = _complete(
        Y[:, columns], limits, lambda Z, rank: Q[:, :rank] @ (Q[:, :rank].T @ Z)
    )
    return latent


def _complete(
    Y: Array, limits: tuple[float, float], project: Callable[[Array, int], Array]
) -> Array:
    """Alternate between a low-rank projection of the centred values, and what is known of them.

    The rank rises by steps, so that the leading components explain all that they can.
    """
    unknown = is_unknown(Y, limits)
    if not unknown.any():
        return Y
    unit = np.nanmax(np.abs(Y)) or 1.0
    known = Y / unit
    is_missing = np.isnan(Y)
    lowest = np.where(is_missing | (unknown & (limits[0] >= Y)), -np.inf, known)
    highest = np.where(is_missing | (unknown & (limits[1] <= Y)), np.inf, known)
    Z = ahead = np.where(is_missing, np.nanmean(known, axis=0), known)
    for step in range(STEPS_PER_RANK * min(MOST_RANK, max(len(Y) // RUNS_PER_RANK, 1))):
        centre = ahead.mean(axis=0)
        fitted = project(ahead - centre, 1 + step // STEPS_PER_RANK)
        fitted += centre
        np.clip(fitted, lowest, highest, out=fitted)
        ahead = fitted + MOMENTUM * (fitted - Z)
        Z = fitted
    return np.where(unknown, Z * unit, Y)
