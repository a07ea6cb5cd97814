"""A calibration's numbers, apart from the sampler, so that a report need not import that."""

from __future__ import annotations

from dataclasses import dataclass

from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Inferred:
    """What the measurements say of the parameters.

    posterior: draws of each parameter. r_hat, sample_size: its convergence diagnostics.
    noise, discrepancy: the posterior median sd of each measured output or series.
    volume_ratio: the posterior's volume over the prior's, as the root of their covariances'
        determinants.
    not_ruled_out: the share of the prior whose `implausibility` is at most 3.
    """

    posterior: dict[str, Array]
    r_hat: dict[str, float]
    sample_size: dict[str, float]
    noise: dict[str, float]
    discrepancy: dict[str, float]
    volume_ratio: float
    not_ruled_out: float
    warnings: tuple[str, ...]
