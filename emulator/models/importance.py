"""A quick estimate of how much each input matters, for descriptions and for ordering figures."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from emulator.design.distribution import InputDistribution
from emulator.models.regressors.transform import root_mean_square
from emulator.numerics.arrays import Array

# An input is called inert when its total effect is under this share of the variance.
INERT = 1e-3
SAMPLES = 400
# An input is tied to others if the constraints allow under this share of changes to it alone.
LEAST_FREEDOM = 0.1


def total_effects(
    mean: Callable[[Array], Array], runs: Array, allows: Callable[[Array], Array]
) -> Array:
    """Rough total-effect Sobol indices (outputs, inputs), by Jansen's estimator.

    Each input is drawn independently from its values in the runs, so no distribution is needed.
    One that constraints tie to others cannot be, and gets the share that a cubic in it explains.

    Parameters
    ----------
    mean
        The emulator's mean, from points (points, inputs) to (points, outputs).
    runs
        (runs, inputs): the training points.
    allows
        From points to a mask of those that meet the constraints.
    """
    rng = np.random.default_rng(0)
    inputs = np.arange(runs.shape[1])
    A, B = np.split(InputDistribution.resample_runs(runs, 2 * SAMPLES, rng, jointly=False), 2)
    # A drawn point that breaks a constraint gives way to one of the runs themselves.
    A = np.where(allows(A)[:, None], A, runs[np.arange(SAMPLES) % len(runs)])
    f_A = mean(A)
    sd = np.array([root_mean_square(y - y.mean()) or 1.0 for y in f_A.T])
    indices = []
    for k in inputs:
        A_with_k_from_B = np.where(inputs == k, B, A)
        allowed = allows(A_with_k_from_B)
        if allowed.mean() >= LEAST_FREEDOM:
            changes = (mean(A_with_k_from_B) - f_A)[allowed] / sd
            indices.append((changes**2).mean(axis=0) / 2)
        else:
            indices.append(_explained_by_cubic(A[:, k], (f_A - f_A.mean(axis=0)) / sd))
    return np.column_stack(indices)


def _explained_by_cubic(x: Array, Z: Array) -> Array:
    """The variance (outputs,) of a least-squares cubic in x through Z (points, outputs)."""
    basis = np.vander((x - x.min()) / (np.ptp(x) or 1.0), 4)
    return (basis @ np.linalg.lstsq(basis, np.nan_to_num(Z))[0]).var(axis=0)
