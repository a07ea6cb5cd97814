"""Finding derivatives that contradict the values: a wrong sign, unit or order, or a failed adjoint.

Quick tests propose single derivatives, or whole columns, to reject. A rejection is confirmed only
if the runs are then predicted better. Throughout, `expected` holds the derivatives of a GP that was
fitted to the values alone, and is shaped like the simulator's `gradients`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from emulator.gp.data import GradientData
from emulator.gp.process import GP
from emulator.gp.solvers.posterior import Exact
from emulator.models.automatic.gradients.steps import typical_magnitude
from emulator.numerics.arrays import Array

# The test of a column allows each derivative an error of this share of the column's typical size.
DERIVATIVE_TOLERANCE = 0.15
# A column is suspect if rescaling it gains this much in log likelihood,
MIN_RESCALING_GAIN = 4.0
# and its best scale factor is outside this range.
ACCEPTED_FACTORS = (0.7, 1.4)
# A single derivative is suspect if its error is this many times the typical one in its column.
OUTLYING_ERROR_RATIO = 12.0
# Rejecting derivatives must cut the leave-one-out error to this share of what it was.
REJECTION_ERROR_RATIO = 0.8
# At most this many suspect columns are tried for re-admission, as each costs a fit.
MAX_READMITTED_COLUMNS = 6


def outlying_derivatives(gradients: Array, expected: Array) -> Array:
    """A mask of the derivatives that miss the `expected` ones by far more than their column does.

    Both arguments and the result have shape (points, columns).
    """
    errors = gradients - expected
    size = typical_magnitude(expected)
    typical_error = typical_magnitude(errors) + 0.3 * size + 0.03 * size.mean()
    return np.abs(errors) > OUTLYING_ERROR_RATIO * typical_error


def _whitened_residual_terms(process: GP, data: GradientData, expected: Array) -> Array:
    """The matrix F such that F (1, c) is the GP's whitened residual, with derivatives scaled by c.

    c has a factor for each column of derivatives, so F has shape (observations, 1 + columns). Each
    derivative is given a noise sd of `DERIVATIVE_TOLERANCE` times its column's `expected` size.
    """
    size = typical_magnitude(expected)
    noise = (DERIVATIVE_TOLERANCE * data.step * (size + 0.3 * size.mean() + 1e-6)) ** 2
    values_only = data.without(np.array(True))
    variance = Exact(process, values_only).variance
    # A nugget is relative to the process's variance, so this one makes `noise` absolute.
    posterior = Exact(replace(process, slope_nugget=1 / variance), replace(data, ahead_noise=noise))
    point, column = data.known
    F = np.zeros((len(data.rows), 1 + len(size)))
    F[len(data) + np.arange(len(point)), 1 + column] = data.ahead[data.known] - data.y[point]
    F[:, 0] = data.rows.y - process.mean.offset(data.rows.X) - F.sum(axis=1)
    F = solve_triangular(posterior.factor.L, F, lower=True)
    F -= posterior.factor.Q @ (posterior.factor.Q.T @ F)
    return F


def column_scale_factors(process: GP, data: GradientData, expected: Array) -> Array:
    """The factor by which each column of derivatives must be multiplied to agree with the values.

    The factors maximise the likelihood of `data` under `process`, by coordinate search over a grid
    of both signs. `expected` (points, columns) sets the error that a derivative is allowed.

    Returns shape (columns,). A factor is exactly 1 unless the best one is outside
    `ACCEPTED_FACTORS`, and gains `MIN_RESCALING_GAIN` in log likelihood.
    """
    F = _whitened_residual_terms(process, data, expected)
    # The residual sum of squares is c' S c, where c[0] stays 1.
    S = F.T @ F
    counts = np.append(0, np.bincount(data.known[1], minlength=len(S) - 1))
    c = np.ones(len(S))
    grid = np.concatenate([[1], np.outer([1, -1], 10 ** np.linspace(-9, 9, 721)).ravel()])
    largest_first = np.argsort(-S.diagonal()[1:]) + 1
    sweeps = 4
    for k in np.tile(largest_first, sweeps):
        c[k] = 0
        squares = np.maximum(c @ S @ c + 2 * grid * (S[k] @ c) + grid**2 * S[k, k], 1e-300)
        # The negative profile log likelihood, with the Jacobian of the scaling.
        cost = len(F) / 2 * np.log(squares) - counts[k] * np.log(np.abs(grid))
        best = grid[cost.argmin()]
        has_effect = abs(best - 1) * S[k, k] > 0
        is_accepted = ACCEPTED_FACTORS[0] < best < ACCEPTED_FACTORS[1]
        is_significant = cost[0] - cost.min() > MIN_RESCALING_GAIN
        c[k] = best if has_effect and is_significant and not is_accepted else 1
    return c[1:]


def confirm_rejections(
    error_without: Callable[[Array], float], suspect_entries: Array, suspect_columns: Array
) -> Array:
    """Decide which suspect derivatives to reject, by whether predictions improve without them.

    None is rejected unless rejecting all cuts the error to `REJECTION_ERROR_RATIO`. Each suspect
    column in turn, and then the single entries as one group, is re-admitted if it does little harm.

    Parameters
    ----------
    error_without
        Gives the leave-one-out error of a fit without the derivatives in a mask.
    suspect_entries
        (points, columns): a mask of single derivatives.
    suspect_columns
        (columns,): a mask of whole columns.

    Returns
    -------
    A mask of the derivatives to reject, of shape (points, columns).
    """
    rejected = suspect_entries | suspect_columns
    if not rejected.any():
        return rejected
    error = error_without(rejected)
    nothing = np.zeros_like(rejected)
    if error > REJECTION_ERROR_RATIO * error_without(nothing):
        return nothing

    groups = []
    for column in np.flatnonzero(suspect_columns)[:MAX_READMITTED_COLUMNS]:
        whole_column = np.zeros_like(rejected)
        whole_column[:, column] = True
        groups.append(whole_column)
    single_entries = suspect_entries & ~suspect_columns
    if single_entries.any():
        groups.append(single_entries)
    if len(groups) == 1:
        return rejected
    for readmitted in groups:
        error_if_readmitted = error_without(rejected & ~readmitted)
        if REJECTION_ERROR_RATIO * error_if_readmitted < error:
            rejected = rejected & ~readmitted
            error = min(error, error_if_readmitted)
    return rejected


def describe_column_fault(gradients: Array, expected: Array) -> str:
    """A phrase for the user on what seems wrong with one rejected column of derivatives.

    It compares them with the `expected` ones, both of shape (points,). They may be all zero,
    unrelated, of the wrong sign, or off by a factor.
    """
    known = np.isfinite(gradients)
    g = gradients[known]
    expected = expected[known]
    if not g.any():
        return "they are all zero"
    # Normalised, so that the squares cannot overflow.
    size = np.abs(g).max()
    g = g / size
    cosine = g @ expected / (np.linalg.norm(g) * np.linalg.norm(expected) + 1e-300)
    if abs(cosine) < 0.85:
        return "they may belong to another input or output"
    factor = size * (g @ g) / (g @ expected)
    if -1.5 < factor < -0.67:
        return "their sign seems to be wrong"
    return f"they are about {factor:.2g} times what the values imply, as with a wrong unit"
