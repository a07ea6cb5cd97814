"""Conditioning and fitting in the data's own units, for people who build on this package."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from emulator.gp.data import group
from emulator.gp.inference.optimiser import descend, find_mode
from emulator.gp.inference.priors import Prior
from emulator.gp.inference.search import KINDS, Search
from emulator.gp.process import GP
from emulator.gp.solvers.likelihood import Likelihood
from emulator.gp.solvers.posterior import Exact, Posterior


def condition(
    process: GP, X: ArrayLike, y: ArrayLike, *, relative_sd: ArrayLike = 1.0
) -> Posterior:
    """The posterior, with the hyperparameters as they are.

    `relative_sd` is each run's noise sd, as a multiple of the process's.
    """
    return Exact(process, group(X, y, relative_sd))


def log_likelihood(
    process: GP,
    X: ArrayLike,
    y: ArrayLike,
    *,
    relative_sd: ArrayLike = 1.0,
    restricted: bool = False,
) -> float:
    """The log marginal likelihood. `restricted` integrates the mean's coefficients out."""
    return -Likelihood(process, group(X, y, relative_sd), restricted=restricted).value(
        process.theta
    )


def optimise(
    process: GP,
    X: ArrayLike,
    y: ArrayLike,
    *,
    relative_sd: ArrayLike = 1.0,
    restricted: bool = False,
    fixed: Collection[str] = (),
    bounds: Mapping[str, tuple[float, float]] | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> GP:
    """The process with the hyperparameters that maximise the likelihood, times any priors.

    `fixed`, `bounds` and `priors` name kinds of hyperparameter, such as "lengthscale" or "noise".
    """
    data = group(X, y, relative_sd)
    entries = process.hyperparameters
    bounds = bounds or {}
    priors = priors or {}
    kinds = {entry.kind for entry in entries}
    if unknown := {*fixed, *bounds, *priors} - kinds:
        raise ValueError(f"The process has no {sorted(unknown)}: it has {sorted(kinds)}.")
    spans = np.where(np.ptp(data.X, axis=0) > 0, np.ptp(data.X, axis=0), 1.0)
    size = float(np.sqrt(np.mean(data.y**2))) or 1.0
    origin = np.zeros(len(entries))
    for index, entry in enumerate(entries):
        span = spans.max() if entry.column is None else spans[entry.column]
        units = {"lengthscale": span, "period": span, "variance": size**2, "noise": size}
        origin[index] = math.log(units.get(entry.kind, 1.0))
    search = Search.default(entries, data.X.shape, weak=False, origin=origin)
    for index, (entry, theta) in enumerate(zip(entries, process.theta, strict=True)):
        if entry.kind in fixed:
            search = search.bounded(index, theta, theta)
        elif entry.kind in bounds:
            search = search.bounded(index, *map(KINDS[entry.kind].to_theta, bounds[entry.kind]))
        if entry.kind in priors:
            search = search.with_prior(index, priors[entry.kind])
    objective = Likelihood(process, data, restricted=restricted)
    modes = (
        find_mode(objective, search, tolerance=1e-10),
        descend(objective, search, tolerance=1e-10),
    )
    return min(modes, key=lambda mode: mode.value).process
