"""A calibration's numbers, apart from the sampler, so that a report need not import that."""

from __future__ import annotations

from dataclasses import dataclass

from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class PosteriorSummary:
    """What measurements say of the parameters. `emulator.Calibration` describes the fields."""

    posterior: dict[str, Array]
    r_hat: dict[str, float]
    sample_size: dict[str, float]
    noise: dict[str, float]
    discrepancy: dict[str, float]
    volume_ratio: float
    not_ruled_out: float
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class PredictedMeasurements:
    """Posterior predictive means and 95% intervals of measurements, each (settings, outputs)."""

    mean: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class CalibrationFit(PosteriorSummary):
    """A study's calibration, with what its report needs to show the fit.

    Attributes
    ----------
    observed, setting
        The measurements (rows, outputs), and each row's position among the settings.
    fits
        Their predictions by the calibrated simulator alone, and then with any discrepancy.
    """

    observed: Array
    setting: Array
    fits: tuple[PredictedMeasurements, ...]
