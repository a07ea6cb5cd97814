"""Leave-one-out errors, which judge an emulator without spending its held-out runs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from emulator.analysis.common.outputs import split_by_output
from emulator.models.automatic.crowds import on_plateau
from emulator.models.regressors.transform import root_mean_square
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array, evenly_spaced_rows

MOST_RUNS = 2000
MOST_ELEMENTS = 50


class LooError(NamedTuple):
    """An output's leave-one-out RMSE, its fitted noise sd, and its sd over the training runs.

    `off_plateau` counts the runs that are not on a floor or a ceiling, if any are, and
    `off_plateau_region` then says where they lie: "rain from 80 to 120".
    """

    rmse: float
    noise_sd: float
    output_sd: float
    off_plateau: int | None
    off_plateau_region: str = ""


def loo_errors(surrogate: Surrogate) -> dict[str, LooError]:
    """The leave-one-out RMSE, noise sd and sd over the runs of each output or series, by name.

    Outliers are left out. At most `MOST_RUNS` runs and `MOST_ELEMENTS` of a series are used.
    """
    rows = evenly_spaced_rows(len(surrogate.X), MOST_RUNS)
    parts = split_by_output(surrogate, MOST_ELEMENTS)
    # Outputs that share principal components are predicted in one go.
    columns = [name for part in parts.values() for name in part.outputs]
    prediction = surrogate.select(columns).loo(rows)
    position = {name: k for k, name in enumerate(columns)}
    errors = {}
    for name, part in parts.items():
        own = [position[column] for column in part.outputs]
        mean = prediction.mean[:, own]
        y = part.trusted[rows]
        known = np.isfinite(mean) & np.isfinite(y)
        varying = _off_plateau(part.trusted)
        errors[name] = LooError(
            rmse=root_mean_square((y - mean)[known]),
            noise_sd=root_mean_square(prediction.noise_sd[:, own][known]),
            output_sd=root_mean_square((y - np.nanmean(part.trusted, axis=0))[known]),
            off_plateau=None if varying is None else len(varying),
            off_plateau_region="" if varying is None else _region(surrogate, varying),
        )
    return errors


def _off_plateau(Y: Array) -> Array | None:
    """The rows of one output's values (runs, 1) that lie off its plateaus, if it has any."""
    rows = np.flatnonzero(np.isfinite(Y[:, 0]))
    if Y.shape[1] > 1 or not len(rows):
        return None
    is_flat = on_plateau(Y[rows, 0])
    return rows[~is_flat] if is_flat.any() else None


def _region(surrogate: Surrogate, rows: Array) -> str:
    """The range of some runs, in words, along the numeric input in which it is narrowest."""
    inputs = surrogate.encoding.inputs
    numeric = [k for k, entry in enumerate(inputs) if entry.width and not entry.levels]
    if not (numeric and len(rows)):
        return "no range in common"
    X = surrogate.X[rows]
    k = min(numeric, key=lambda k: np.ptp(inputs[k].encode(X[:, k])))
    return f"{inputs[k].name} from {X[:, k].min():.3g} to {X[:, k].max():.3g}"


def best_by_loo(surrogates: Mapping[str, Surrogate]) -> str:
    """The name of the surrogate with the least leave-one-out error.

    One that fitted more outputs wins. Then the error is the geometric mean, over the outputs, of
    the RMSE relative to the output's sd.
    """

    def cost(name: str) -> tuple[int, float]:
        errors = loo_errors(surrogates[name]).values()
        relative = [max(error.rmse / (error.output_sd or 1), 1e-12) for error in errors]
        return -len(relative), float(np.log(relative).mean())

    return min(surrogates, key=cost) if len(surrogates) > 1 else next(iter(surrogates))
