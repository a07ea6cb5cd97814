"""The nugget floor: a nugget large enough to keep rounding errors far below a member's sd.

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
from emulator.models.automatic.ensemble import LEAST_RELATIVE_SD, variance_floor

# The mean's rounding error may be this share of the least sd that a prediction can have.
MAX_ROUNDING_SHARE = 1.5e-4
# The nugget is raised at most this many times, each time by a factor of 2 to 1,000.
MAX_NUGGET_RAISES = 8


def _rounding_excess(posterior: Exact) -> float:
    """The estimated rounding error of a posterior's mean, as a multiple of what is tolerated.

    The error of the sum Σ alpha_i k(x, x_i) is taken as machine precision times the norm of
    alpha_i k(x_i, x_i).
    """
    Z, alpha, _ = posterior.expansion
    smallest_variance = posterior.noise_variance + variance_floor(posterior) + LEAST_RELATIVE_SD**2
    rounding = 2e-16 * float(np.linalg.norm(alpha * posterior.process.kernel.diagonal(Z)))
    return rounding / (MAX_ROUNDING_SHARE * smallest_variance**0.5)


def apply_nugget_floor(mode: Mode, data: Data) -> Mode:
    """Raise a fitted member's nugget until its mean's rounding error on `data` is negligible.

    The raised value also becomes the lower bound in later refits. With gradient data, the
    derivatives' nugget is raised instead. A member with no nugget is returned unchanged.
    """
    if not (mode.process.nugget or mode.process.slope_nugget):
        return mode
    for _ in range(MAX_NUGGET_RAISES):
        process = mode.process
        assert isinstance(process, WarpedGP)
        posterior = Exact(process, process.warp_data(data))
        excess = _rounding_excess(posterior)
        if excess <= 1:
            break
        kind = "nugget"
        jitter = posterior.jitter
        if isinstance(data, GradientData):
            # The finite differences that stand for derivatives have the largest terms.
            kind = "slope_nugget"
            jitter = jitter / np.median(data.ahead_noise)
        nugget = max(process.own[kind], jitter) * float(np.clip(excess, 2, 1000))
        index = mode.search.kinds.index(kind)
        lower = np.log(nugget)
        search = mode.search.bounded(index, lower, max(mode.search.upper[index], lower))
        change: dict[str, Any] = {kind: nugget}
        mode = replace(mode, process=replace(process, **change), search=search)
    return mode
