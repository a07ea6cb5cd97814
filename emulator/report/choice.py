"""Which one of a study's models to use."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from emulator.analysis.validation.scores import HeldOut, score
from emulator.outputs.spec import OutputSpec

# Errors under this share of an output's spread count as equal, or a baseline that is exact on one
# linear output would outweigh all the other outputs.
NEGLIGIBLE = 0.01
# A baseline must bring the error down to this share of the best GP's.
CLEAR_GAIN = 0.8


def overall_error(
    held: HeldOut, outputs: Sequence[str], least: float = NEGLIGIBLE, most: float = 1
) -> tuple[int, float]:
    """How many outputs have an R², and the geometric mean of their RMSE over their sd.

    Each share is kept between `least` and `most`: past 1, a model is worse than the average is.
    """
    r2 = np.array([score(held, group.columns).r2 for group in OutputSpec.from_columns(outputs)])
    errors = np.clip(np.sqrt(1 - r2[np.isfinite(r2)]), least, most)
    return len(errors), float(np.exp(np.log(errors).mean())) if len(errors) else math.nan


def model_to_use(held: Mapping[str, HeldOut], gps: Sequence[str], outputs: Sequence[str]) -> str:
    """The GP with the least held-out error over all outputs, unless a baseline is clearly better.

    held: each model's held-out predictions, by name. gps: the names that are not baselines.
    """

    def cost(name: str) -> tuple[int, float, bool, float]:
        scored, error = overall_error(held[name], outputs)
        handicap = 1 if name in gps else CLEAR_GAIN
        finer = overall_error(held[name], outputs, least=1e-12, most=math.inf)[1]
        return -scored, error / handicap if scored else 0, name not in gps, finer

    return min(held, key=cost)
