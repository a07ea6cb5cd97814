"""Multi-fidelity acquisition: each run's level, by the variance that it removes for its cost.

A point is run at its level and at all those below, so that the levels can be compared there.
"""

from __future__ import annotations

import numpy as np

from emulator.analysis.common.outputs import choose_output
from emulator.analysis.sequential.candidates import (
    Candidates,
    OtherRuns,
    best_candidate,
    condition_on_run,
)
from emulator.analysis.sequential.integrated_variance import MOST_ELEMENTS
from emulator.design.distribution import InputDistribution
from emulator.models.multifidelity.cokriging import by_level
from emulator.models.regressors.interface import Constant
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

MOST_REGRESSORS = 6


def choose_fidelities(
    surrogate: Surrogate,
    output: str | None,
    distribution: InputDistribution,
    points: Array,
    others: OtherRuns,
    runs: int,
    *,
    in_order: bool,
) -> tuple[Array, Array]:
    """The `Coded` points and the levels of at most `runs` runs, for `output` or for all outputs.

    If `in_order`, another acquisition function has chosen `points`. They are taken in turn, each
    at the level that lowers its own variance most for the cost. Otherwise they are candidates, and
    the pairs of point and level are chosen that lower the integrated variance most for the cost.
    """
    lower = surrogate.lower_fidelities
    assert lower is not None
    cost = np.cumsum(lower.fidelity.cost)
    part = surrogate if output is None else choose_output(surrogate, output, MOST_ELEMENTS)[1]
    candidates = Candidates.of(surrogate, distribution, points, others, is_bold=in_order)
    points = candidates.X
    weight = candidates.weight
    C, noise = _covariance_by_level(part, points, len(cost))
    available = np.empty((len(cost), len(points)), dtype=bool)
    for level, X in enumerate((*lower.X, surrogate.X)):
        pending = np.flatnonzero(others.pending_levels == level)
        available[level] = candidates.new_to(X, others.failed, others.pending[pending])
        for row in pending.tolist():
            condition_on_run(C[level], noise, row)
    waiting = np.ones(len(points), dtype=bool)
    chosen: list[tuple[int, int]] = []
    while len(chosen) < runs and (available & waiting).any():
        variance = np.maximum(C.diagonal(0, 2, 3), 0)
        squares = variance**2 if in_order else np.einsum("lkij,lkij->lki", C, C)
        reduction = (squares / (variance + noise)).sum(axis=1) * available
        per_cost = reduction.cumsum(axis=0) / cost[:, None]
        eligible = waiting
        if in_order:
            eligible = waiting & (np.cumsum(waiting & available.any(axis=0)) == 1)
        weights = np.tile(weight, len(cost))
        best = best_candidate(per_cost.ravel(), weights, (available & eligible).ravel())
        top_level, row = divmod(best, len(points))
        waiting &= candidates.apart_from(row)
        for level in np.flatnonzero(available[: top_level + 1, row])[::-1][: runs - len(chosen)]:
            chosen.append((row, int(level)))
            condition_on_run(C[level], noise, row)
    rows, levels = np.array(chosen, dtype=int).reshape(-1, 2).T
    return points[rows], levels


def _covariance_by_level(surrogate: Surrogate, points: Array, levels: int) -> tuple[Array, Array]:
    """The part of the last level's predictive covariance that each level is responsible for.

    It is given for the scalar regressors that hold most variance, each weighted by its share.

    Returns
    -------
    C
        (levels, regressors, points, points).
    noise
        (regressors, points): a run's noise variance.
    """
    weighted = [
        (share, regressor)
        for block in surrogate.blocks
        for share, regressor in zip(
            block.part.variance_shares, block.part.scalar_regressors, strict=True
        )
        if not isinstance(regressor, Constant)
    ]
    weighted = sorted(weighted, key=lambda pair: -pair[0])[:MOST_REGRESSORS]
    C = np.zeros((levels, len(weighted), len(points), len(points)))
    noise = np.empty((len(weighted), len(points)))
    for k, (share, regressor) in enumerate(weighted):
        latent, parts = by_level(regressor, surrogate.encoding.encode(points), levels - 1)
        for level, matrix in parts.items():
            C[level, k] = share * matrix
        noise[k] = share * latent.noise + 1e-9 * C[:, k].max() + 1e-100
    return C, noise
