"""Choosing each run's fidelity by the variance that it removes for its cost.

A point is run at its level and at those below, so that the levels can be compared there.
"""

from __future__ import annotations

import numpy as np

from emulator.analysis.common.adequacy import choose_subject
from emulator.analysis.sequential.candidates import best_free, chance_of_working, observe, unused
from emulator.models.multifidelity.cokriging import by_level
from emulator.models.regressors.components import Components
from emulator.models.regressors.interface import Constant, ScalarRegressor
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

MOST_REGRESSORS = 6


def _covariances(model: Surrogate, points: Array, levels: int) -> tuple[Array, Array]:
    """By level and regressor: covariances between points, and noise variances."""
    weighted: list[tuple[float, ScalarRegressor]] = []
    for block in model.blocks:
        part = block.part
        if isinstance(part, Components):
            weighted += zip(part.expansion.shares, part.scores, strict=True)
        else:
            weighted.append((1.0, part.scalar_regressors[0]))
    weighted = [pair for pair in weighted if not isinstance(pair[1], Constant)]
    weighted = sorted(weighted, key=lambda pair: -pair[0])[:MOST_REGRESSORS]
    C = np.zeros((levels, len(weighted), len(points), len(points)))
    noise = np.empty(C.shape[1:3])
    for k, (share, regressor) in enumerate(weighted):
        latent, parts = by_level(regressor, model.encoding.encode(points), levels - 1)
        for level, matrix in parts.items():
            C[level, k] = share * matrix
        noise[k] = share * latent.noise + 1e-9 * C[:, k].max() + 1e-100
    return C, noise


def with_levels(
    model: Surrogate, output: str | None, points: Array, failed: Array, runs: int, *, settled: bool
) -> tuple[Array, Array]:
    """At most so many runs' points and levels. Unless they are `settled`, the points are
    candidates, and those are chosen that lower the integrated variance most.
    """
    assert model.lower_fidelities is not None
    cost = np.cumsum(model.lower_fidelities.fidelity.cost)
    taken = [*model.lower_fidelities.X, model.X]
    part = model if output is None else choose_subject(model, output, 3)[1]
    C, noise = _covariances(part, points, len(cost))
    chance = chance_of_working(model, failed)(points)
    free = np.array([unused(points, X, failed) for X in taken]) & (chance >= 0)
    chosen: list[tuple[int, int]] = []
    waiting = np.ones(len(points), dtype=bool)
    while len(chosen) < runs and (free & waiting).any():
        variance = np.maximum(C.diagonal(0, 2, 3), 0)
        squares = variance**2 if settled else np.einsum("lkij,lkij->lki", C, C)
        gain = ((squares / (variance + noise)).sum(axis=1) * free).cumsum(axis=0) / cost[:, None]
        here = waiting & (np.cumsum(waiting & free.any(axis=0)) == 1) if settled else waiting
        best = best_free(gain.ravel(), np.tile(chance, len(cost)), (free & here).ravel())
        level, at = divmod(best, len(points))
        waiting[at] = False
        for k in np.flatnonzero(free[: level + 1, at])[::-1][: runs - len(chosen)]:
            chosen.append((at, int(k)))
            observe(C[k], noise, at)
    rows, levels = np.array(chosen, dtype=int).reshape(-1, 2).T
    return points[rows], levels
