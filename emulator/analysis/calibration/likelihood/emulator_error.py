"""The emulator's mean and error at the measurements, in the space of its components.

The measured outputs are centre + u Z + an independent remainder. The first coefficients u are the
emulator's own regressors: of single outputs, or of principal components. Each has its own variance
at each point, and their errors have the correlation that leave-one-out shows. The other
coefficients are the patterns in what the principal components leave out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emulator.analysis.common.error_correlation import correlation_loadings, correlation_root
from emulator.models.expression_graph.compiled_predictor import CompiledPredictor
from emulator.models.regressors.components import Components
from emulator.models.regressors.interface import ScalarRegressor
from emulator.models.regressors.transform import root_mean_square
from emulator.models.surrogate import Block, Surrogate
from emulator.models.trust.bounds import censored_sd_ratio
from emulator.numerics.arrays import Array, evenly_spaced_rows

# Correlations are estimated from at most this many runs.
MOST_RUNS = 600
# A block's remainder has at most this many patterns, over all the settings together.
MOST_PATTERNS = 60
# Lone outputs are projected on their principal components if those miss each output by less than
# this share of its typical leave-one-out error.
NEGLIGIBLE_REMAINDER = 0.3
# One call of a regressor gives the covariance between about this many points.
POINTS_AT_ONCE = 150


class Moments(NamedTuple):
    """The regressors' predictions for some states, at the same settings in each.

    Attributes
    ----------
    mean
        (states, settings, regressors).
    covariance
        (states or 1, regressors, settings, settings).
    """

    mean: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class EmulatorExpansion:
    """The blocks of an emulator that hold a measured output, as one linear expansion.

    Attributes
    ----------
    surrogate, columns
        The emulator, and the positions of those blocks' outputs.
    regressors, units, bounds
        Their scalar regressors; and (regressors,) and (2, regressors): what each one's values are
        divided by, and where they are cut off.
    centre, Z, remainder_sd
        (outputs,), (coefficients, outputs) and (outputs,), in the outputs' units. They are zero
        for an output of another block.
    root
        (regressors, regressors): a square root of their errors' correlation; or None for none.
    pattern_owners
        (patterns,): the regressor whose correlation between settings each pattern has.
    """

    surrogate: Surrogate
    columns: Array
    regressors: tuple[ScalarRegressor, ...]
    units: Array
    bounds: Array
    centre: Array
    Z: Array
    remainder_sd: Array
    root: Array | None
    pattern_owners: Array

    @classmethod
    def of(cls, surrogate: Surrogate, measured: Array, settings: int) -> EmulatorExpansion:
        """The expansion for the outputs in the columns `measured`, at this many settings."""
        blocks = [block for block in surrogate.blocks if np.isin(block.columns, measured).any()]
        runs = evenly_spaced_rows(len(surrogate.X), MOST_RUNS)
        lone = [block for block in blocks if not isinstance(block.part, Components)]
        parts = [_components_part(surrogate, block, runs) for block in blocks if block not in lone]
        if lone:
            parts.append(_lone_part(surrogate, lone, runs))
        outputs = len(surrogate.outputs)

        def widened(part: _Part, rows: Array) -> Array:
            """Rows over a part's outputs as rows over all the outputs."""
            wide = np.zeros((len(rows), outputs))
            wide[:, part.columns] = rows
            return wide

        centre, remainder_sd = np.zeros((2, outputs))
        regressors: list[ScalarRegressor] = []
        patterns = []
        pattern_owners: list[int] = []
        for part in parts:
            regressors += part.regressors
            loadings = correlation_loadings(part.residuals, max(MOST_PATTERNS // settings, 2))
            patterns.append(widened(part, loadings * part.remainder))
            pattern_owners += [len(regressors) - 1] * len(loadings)
            independent = np.maximum(1 - (loadings**2).sum(axis=0), 0)
            remainder_sd[part.columns] = np.sqrt(independent) * part.remainder
            centre[part.columns] = part.centre
        bases = [widened(part, part.basis * part.units[:, None]) for part in parts]
        return cls(
            surrogate=surrogate,
            columns=np.concatenate([part.columns for part in parts]),
            regressors=tuple(regressors),
            units=np.concatenate([part.units for part in parts]),
            bounds=np.hstack([part.bounds for part in parts]),
            centre=centre,
            Z=np.vstack(bases + patterns),
            remainder_sd=remainder_sd,
            root=correlation_root(np.hstack([part.errors for part in parts])),
            pattern_owners=np.array(pattern_owners, dtype=int),
        )

    @cached_property
    def _compiled(self) -> CompiledPredictor:
        parts = [(np.array([k]), regressor) for k, regressor in enumerate(self.regressors)]
        return CompiledPredictor(self.surrogate.encoding, parts, self.bounds)

    def mean(self, points: Array) -> Array:
        """`Moments.mean` at `Coded` points (states, settings, inputs), by the compiled path."""
        mean = self._compiled.mean(points.reshape(-1, points.shape[2])) / self.units
        return mean.reshape(*points.shape[:2], -1)

    def linearised_mean(self, points: Array, others: Array) -> Array:
        """`mean` at `others` (states, k, settings, inputs), to first order about `points`."""
        J = np.nan_to_num(self._compiled.gradient(points.reshape(-1, points.shape[2])))
        J = J.reshape(*points.shape[:2], *J.shape[1:]) / self.units[:, None]
        change = (others - points[:, None]).swapaxes(1, 2) @ J.swapaxes(2, 3)
        return self.mean(points)[:, None] + change.swapaxes(1, 2)

    def moments(self, points: Array) -> Moments:
        """The regressors' means and covariances at `Coded` points (states, settings, inputs)."""
        states, m, inputs = points.shape
        U = self.surrogate.encoding.encode(points.reshape(-1, inputs))
        mean = np.empty((states, m, len(self.regressors)))
        C = np.empty((states, len(self.regressors), m, m))
        for k, regressor in enumerate(self.regressors):
            unit = self.units[k]
            # Noise that may be unresolved detail is the same in every measurement, so it counts.
            noise = not regressor.noise_is_random
            if m == 1:
                centre, sd, *_ = regressor.predict(U, noise, 0.95)
                C[:, k, 0, 0] = (sd / unit) ** 2
            else:
                centre = regressor.mean(U)
                C[:, k] = _covariance_by_state(regressor, U.reshape(states, m, -1), noise, unit)
            centre = centre.reshape(states, m)
            if np.isfinite(self.bounds[:, k]).any():
                sd = unit * np.sqrt(C[:, k].diagonal(0, 1, 2))
                share = censored_sd_ratio(centre, sd, self.bounds[:, k])
                C[:, k] *= share[:, :, None] * share[:, None, :]
            mean[:, :, k] = centre.clip(*self.bounds[:, k]) / unit
        return Moments(mean, C)

    def covariance(self, moments: Moments, T: Array) -> Array:
        """The covariance (states, k, k) of the errors of k linear functions of the coefficients.

        T (states or 1, coefficients, k, settings) holds their weights. Two regressors' errors have
        the covariance ρ C₁^½ C₂^½ between settings, which keeps each one's own.
        """
        C = moments.covariance
        count = len(self.regressors)
        if self.root is None:
            total = independent_covariance(T[:, :count], C)
        else:
            F = (T[:, :count] @ _symmetric_root(C)).transpose(0, 2, 3, 1) @ self.root
            F = F.reshape(*F.shape[:2], -1)
            total = F @ F.swapaxes(1, 2)
        if not len(self.pattern_owners):
            return total
        if C.shape[2] == 1:
            return total + independent_covariance(T[:, count:], np.ones((1, 1, 1, 1)))
        # A pattern varies between settings as the last component does, which is the nearest kept.
        R = C[:, self.pattern_owners]
        R = R + 1e-9 * R.max(axis=(2, 3), keepdims=True) + 1e-300
        sd = np.sqrt(R.diagonal(0, 2, 3))
        return total + independent_covariance(T[:, count:], R / sd[..., None] / sd[..., None, :])


def independent_covariance(T: Array, C: Array) -> Array:
    """Σ_a T_a C_a T_a', for weights T (states, a, k, m) and covariances C (states, a, m, m).

    Either may have 1 for its first axis, and C for its second. The result is (states, k, k).
    """
    weighted = T * C if C.shape[3] == 1 else T @ C
    left, right = (x.swapaxes(1, 2).reshape(len(x), T.shape[2], -1) for x in (weighted, T))
    return left @ right.swapaxes(1, 2)


def _symmetric_root(C: Array) -> Array:
    """The symmetric square roots of a stack of covariance matrices."""
    if C.shape[-1] == 1:
        return np.sqrt(C)
    variances, V = np.linalg.eigh(C)
    return (V * np.sqrt(np.maximum(variances, 0))[..., None, :]) @ V.swapaxes(-1, -2)


def _covariance_by_state(regressor: ScalarRegressor, U: Array, noise: bool, unit: float) -> Array:
    """A regressor's covariance (states, m, m) over unit², at encoded U (states, m, columns)."""
    states, m, _ = U.shape
    C = np.empty((states, m, m))
    # One call for several states wastes their cross terms, but saves more in overhead.
    for rows in np.array_split(np.arange(states), min(states * m // POINTS_AT_ONCE + 1, states)):
        joint = regressor.covariance(U[rows].reshape(len(rows) * m, -1), noise) / unit / unit
        C[rows] = np.einsum("aiaj->aij", joint.reshape(len(rows), m, len(rows), m))
    return C


class _Part(NamedTuple):
    """Some outputs as centre + regressors @ basis + a remainder, with what some runs say of it.

    Attributes
    ----------
    columns, centre, basis, remainder
        The outputs' positions, and the expansion in their units. `remainder` holds sds.
    regressors, units, bounds
        As in `EmulatorExpansion`.
    errors, residuals
        (runs, regressors): the leave-one-out errors over their sds. (runs, outputs): the remainder.
    """

    columns: Array
    centre: Array
    basis: Array
    remainder: Array
    regressors: tuple[ScalarRegressor, ...]
    units: Array
    bounds: Array
    errors: Array
    residuals: Array


def _components_part(surrogate: Surrogate, block: Block, runs: Array) -> _Part:
    """The part for a block of principal components, judged by the training runs in `runs`."""
    assert isinstance(block.part, Components)
    expansion = block.part.expansion
    is_used = block.used[runs]
    centred = surrogate.Y[np.ix_(runs[is_used], block.columns)] - expansion.centre
    sd = np.array([root_mean_square(y) or np.inf for y in centred.T])
    scores = np.full((len(runs), len(expansion.basis)), np.nan)
    scores[is_used] = np.linalg.lstsq((expansion.basis / sd).T, (centred / sd).T)[0].T
    residuals = (centred - scores[is_used] @ expansion.basis) / sd
    by_score = zip(block.part.scores, scores.T, strict=True)
    errors = [_loo_errors(regressor, block.used, runs, y)[1] for regressor, y in by_score]
    return _Part(
        columns=block.columns,
        centre=expansion.centre,
        basis=expansion.basis,
        remainder=expansion.remainder,
        regressors=block.part.scores,
        units=_units(scores),
        bounds=np.repeat([[-np.inf], [np.inf]], len(errors), axis=1),
        errors=np.column_stack(errors),
        residuals=_without_rounding(residuals),
    )


def _lone_part(surrogate: Surrogate, blocks: Sequence[Block], runs: Array) -> _Part:
    """The part for the outputs that have a regressor each.

    Where the runs show that the outputs vary in fewer directions than there are outputs, the
    regressors are projected on those. Otherwise their chance disagreements would be taken for
    knowledge of the parameters.
    """
    columns = np.concatenate([block.columns for block in blocks])
    regressors = tuple(block.part.scalar_regressors[0] for block in blocks)
    Y = surrogate.trusted[np.ix_(runs, columns)]
    by_output = zip(regressors, blocks, Y.T, strict=True)
    misses, errors = np.stack([_loo_errors(r, b.used, runs, y) for r, b, y in by_output], axis=2)
    count = len(columns)
    part = _Part(
        columns=columns,
        centre=np.zeros(count),
        basis=np.eye(count),
        remainder=np.zeros(count),
        regressors=regressors,
        units=_units(Y),
        bounds=surrogate.ends[:, columns],
        errors=errors,
        residuals=np.zeros((1, count)),
    )
    is_complete = np.isfinite(Y).all(axis=1)
    n = int(is_complete.sum())
    if n < 3:
        return part
    centre = Y[is_complete].mean(axis=0)
    unit = np.maximum(np.median(np.abs(misses[is_complete]), axis=0), 1e-8 * part.units)
    Z = (Y[is_complete] - centre) / unit
    V = np.linalg.svd(Z, full_matrices=False)[2]
    for rank in range(1, min(count - 1, n // 3) + 1):
        projection = V[:rank].T @ V[:rank]
        residuals = Z - Z @ projection
        # The directions were fitted to these runs, so a new run's remainder is larger.
        remainder = np.sqrt((residuals**2).mean(axis=0)) * n / (n - rank - 1)
        if remainder.max() < NEGLIGIBLE_REMAINDER:
            basis = projection * unit / unit[:, None]
            return part._replace(
                centre=centre - centre @ basis,
                basis=basis,
                remainder=remainder * unit,
                residuals=_without_rounding(residuals * unit / part.units),
            )
    return part


def _units(Y: Array) -> Array:
    """A typical size of the changes in each column of Y (runs, columns), or 1. Y may have gaps."""
    known = (y[np.isfinite(y)] for y in Y.T)
    return np.array([root_mean_square(y - y[:1].sum()) or 1.0 for y in known])


def _without_rounding(residuals: Array) -> Array:
    """Residuals (runs, outputs) in sds of the outputs, with zeros in place of mere rounding."""
    return residuals * (np.abs(residuals).max(axis=0) > 1e-10)


def _loo_errors(regressor: ScalarRegressor, used: Array, runs: Array, y: Array) -> Array:
    """A regressor's leave-one-out errors at some runs with values y, and those over their sds.

    The result is (2, runs), with zeros for the runs that are not `used`.
    """
    errors = np.zeros((2, len(runs)))
    is_used = used[runs]
    left_out = regressor.loo((np.cumsum(used) - 1)[runs[is_used]], 0.95)
    errors[0, is_used] = y[is_used] - left_out.mean
    errors[1, is_used] = errors[0, is_used] / np.where(left_out.sd > 0, left_out.sd, np.inf)
    return np.nan_to_num(errors, posinf=0, neginf=0)
