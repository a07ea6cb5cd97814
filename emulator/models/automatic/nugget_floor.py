"""Keeping rounding errors far below a member's sd.

The mean of a very smooth GP is a sum of huge terms that nearly cancel. Left alone, its rounding
errors can pass its sd, make it jagged, and differ between `predict` and an export.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from emulator.gp.data import Data, GradientData
from emulator.gp.inference.optimiser import Mode
from emulator.gp.output_warping import WarpedGP
from emulator.gp.solvers.posterior import Exact
from emulator.models.automatic.ensemble import RESOLVED, least_variance

# Of the least sd that a prediction can have.
ROUNDING = 1.5e-4


def steadied(mode: Mode, data: Data) -> Mode:
    """The same member, with as large a nugget as that takes, if it has one."""
    for _ in range(8 if mode.process.nugget or mode.process.slope_nugget else 0):
        process = mode.process
        assert isinstance(process, WarpedGP)
        posterior = Exact(process, process.see(data))
        Z, alpha, _ = posterior.expansion
        least = posterior.noise_variance + least_variance(posterior) + RESOLVED**2
        rounding = 2e-16 * float(np.linalg.norm(alpha * process.kernel.diagonal(Z)))
        excess = rounding / (ROUNDING * least**0.5)
        if excess <= 1:
            break
        # The differences that stand for derivatives have the largest terms.
        kind = "nugget"
        floor = posterior.jitter
        if isinstance(data, GradientData):
            kind = "slope_nugget"
            floor = floor / np.median(data.ahead_noise)
        raised: Any = {kind: max(process.own[kind], floor) * float(np.clip(excess, 2, 1000))}
        at = mode.search.kinds.index(kind)
        ends = np.log(raised[kind]), max(mode.search.upper[at], np.log(raised[kind]))
        mode = Mode(replace(process, **raised), mode.search.bounded(at, *ends), mode.value)
    return mode
