"""Leave-one-out errors, which judge an emulator without spending its held-out runs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from emulator.analysis.common.outputs import split_by_output
from emulator.models.regressors.transform import root_mean_square
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import evenly_spaced_rows

MOST_RUNS = 2000
MOST_ELEMENTS = 50


class LooError(NamedTuple):
    """An output's leave-one-out RMSE, its fitted noise sd, and its sd over the training runs."""

    rmse: float
    noise_sd: float
    output_sd: float


def loo_errors(surrogate: Surrogate) -> dict[str, LooError]:
    """The leave-one-out error of each output or series by name, with outliers left out."""
    rows = evenly_spaced_rows(len(surrogate.X), MOST_RUNS)
    errors = {}
    for name, part in split_by_output(surrogate, MOST_ELEMENTS).items():
        prediction = part.loo(rows)
        y = part.trusted[rows]
        known = np.isfinite(prediction.mean) & np.isfinite(y)
        errors[name] = LooError(
            rmse=root_mean_square((y - prediction.mean)[known]),
            noise_sd=root_mean_square(prediction.noise_sd[known]),
            output_sd=root_mean_square((y - np.nanmean(part.trusted, axis=0))[known]),
        )
    return errors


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
