"""Model selection: which of a study's models the report recommends, by held-out error."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from emulator.analysis.validation.scores import HeldOut, score
from emulator.outputs.spec import OutputSpec

# RMSEs under this share of an output's sd count as equal. Otherwise a baseline that is exact on
# one linear output would outweigh all the other outputs.
RELATIVE_RMSE_FLOOR = 0.01
# To be chosen, a baseline must bring the error under this share of the best GP's.
BASELINE_HANDICAP = 0.8


class OverallError(NamedTuple):
    """One model's held-out error over all the outputs.

    Attributes
    ----------
    scored_outputs
        The number of outputs that have an R². A series counts as one.
    relative_rmse
        The geometric mean of RMSE / sd over those outputs, or NaN if there are none.
    """

    scored_outputs: int
    relative_rmse: float


def overall_error(
    held: HeldOut, outputs: Sequence[str], floor: float = RELATIVE_RMSE_FLOOR, ceiling: float = 1
) -> OverallError:
    """Pool a model's held-out errors: the geometric mean over outputs of RMSE / sd = √(1 − R²).

    `outputs` names the columns of `held`. Each ratio is first clipped to [floor, ceiling]. Above 1,
    a model is worse than predicting the average, and how much worse does not matter.
    """
    r2 = np.array([score(held, spec.columns).r2 for spec in OutputSpec.from_columns(outputs)])
    ratios = np.clip(np.sqrt(1 - r2[np.isfinite(r2)]), floor, ceiling)
    if not len(ratios):
        return OverallError(0, math.nan)
    return OverallError(len(ratios), float(np.exp(np.log(ratios).mean())))


def model_to_use(held: Mapping[str, HeldOut], gps: Sequence[str], outputs: Sequence[str]) -> str:
    """Name the GP with the least `overall_error`, unless a baseline is clearly better.

    A model that could be scored on more outputs always wins. Ties go to a GP, and then to the
    smaller error without clipping.

    Parameters
    ----------
    held
        Each model's held-out predictions, by name.
    gps
        The names of the models that are not baselines.
    outputs
        The name of each column of the predictions.
    """

    def best_first(name: str) -> tuple[int, float, bool, float]:
        is_baseline = name not in gps
        scored_outputs, error = overall_error(held[name], outputs)
        if not scored_outputs:
            error = 0
        elif is_baseline:
            error /= BASELINE_HANDICAP
        unclipped = overall_error(held[name], outputs, floor=1e-12, ceiling=math.inf)
        return -scored_outputs, error, is_baseline, unclipped.relative_rmse

    return min(held, key=best_first)
