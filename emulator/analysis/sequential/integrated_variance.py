"""Runs that lower the emulator's variance most."""

from __future__ import annotations

import numpy as np

from emulator.analysis.common.adequacy import (
    choose_subject,
    subjects,
)
from emulator.analysis.sequential.candidates import (
    best_free,
    chance_of_working,
    observe,
    unused,
)
from emulator.models.regressors.transform import size_of
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array


def for_accuracy(
    model: Surrogate, output: str | None, points: Array, failed: Array, runs: int
) -> Array:
    """The best of some candidates, for one output or for all."""
    named = None if output is None else choose_subject(model, output, 3)[1]
    parts = [named] if named else [part for _, part in subjects(model, 3)]
    chance = chance_of_working(named or model, failed)(points)
    return _lowest_variance(parts[:: len(parts) // 9 + 1], points, chance, failed, runs)


def _beliefs(model: Surrogate, points: Array) -> tuple[Array, Array, Array, float]:
    """Means, covariances and noise variances by output, over the outputs' sd; and that sd."""
    Y = model.trusted
    unit = size_of((Y - np.nanmean(Y, axis=0))[np.isfinite(Y)]) or 1.0
    p = model.predict(points, noise=False)
    C = model.covariance(points, noise=False)
    C /= unit * unit
    return p.mean.T / unit, C, (p.noise_sd.T / unit) ** 2 + 1e-9 * C.max() + 1e-100, unit


def _lowest_variance(
    parts: list[Surrogate], points: Array, chance: Array, failed: Array, runs: int
) -> Array:
    """Cohn's (1996) criterion, integrated over the candidates themselves."""
    C, noise = (
        np.concatenate(x) for x in zip(*(_beliefs(p, points)[1:3] for p in parts), strict=True)
    )
    free = unused(points, parts[0].X, failed) & (chance >= 0)
    chosen = []
    for _ in range(min(runs, free.sum())):
        gain = (C * C) @ np.maximum(chance, 0) / (np.maximum(C.diagonal(0, 1, 2), 0) + noise)
        chosen.append(at := best_free(gain.sum(axis=0), chance, free))
        free[at] = False
        observe(C, noise, at)
    return points[chosen]
