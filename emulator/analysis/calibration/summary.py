"""A calibration's numbers, apart from the sampler, so that a report need not import that."""

from __future__ import annotations

from dataclasses import dataclass, field

from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class PosteriorSummary:
    """What measurements say of the parameters. `emulator.Calibration` describes the fields."""

    posterior: dict[str, Array]
    r_hat: dict[str, float]
    sample_size: dict[str, float]
    tail_sample_size: dict[str, float]
    noise: dict[str, float]
    discrepancy: dict[str, float]
    volume_ratio: float
    misfit: str
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class HistoryMatch:
    """The parameters that are not ruled out yet: history matching's NROY space.

    Replicates count as one measurement, which is named by its output and its controls.

    Attributes
    ----------
    share
        Its probability under the prior.
    sample
        By parameter, draws from the prior within it. There are none if all is ruled out.
    cutoff, nth
        Parameters are ruled out if their `nth` largest miss is above `cutoff` sds.
    least
        The least implausibility that was seen.
    ruled_out_by
        By measurement, the share of the prior that misses it by more than the cutoff.
    missed
        The measurements that most of the sample misses by more than the cutoff, and which `nth`
        therefore skips; or with no sample, that the best parameters miss. Each has its typical
        miss in sds, and the worst comes first.
    assumptions
        Sentences on what was done about errors that were not stated, or "".
    """

    share: float
    sample: dict[str, Array] = field(repr=False)
    cutoff: float
    nth: int
    least: float
    ruled_out_by: dict[str, float]
    missed: dict[str, float]
    assumptions: str


@dataclass(frozen=True, eq=False)
class MeasurementFit:
    """Each measurement beside the calibrated simulator. Every attribute is (measurements,).

    Attributes
    ----------
    setting, column
        Its position among the measured settings of the controls, and among the outputs.
    value, sd_below, sd_above
        What was measured, and the sd of its error on either side: stated, or else estimated.
    fitted, emulator_sd
        The posterior mean of the simulator there, and the typical sd of the emulator's error.
    miss
        The posterior median of value - simulator, in sds of all the errors together.
    """

    setting: Array
    column: Array
    value: Array
    sd_below: Array
    sd_above: Array
    fitted: Array
    emulator_sd: Array
    miss: Array


@dataclass(frozen=True, eq=False)
class Band:
    """Predictive means and 95% intervals, each (settings, quantities)."""

    mean: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Bands:
    """Predictions before and after calibration, without the measurements' noise.

    Attributes
    ----------
    settings
        (settings, inputs): `Coded` points, whose parameters' columns are placeholders.
    prior, posterior
        Of the simulator under the prior; and of the real system, given the measurements.
    simulator
        Of the calibrated simulator alone, where a discrepancy makes that differ; or None.
    """

    settings: Array
    prior: Band
    posterior: Band
    simulator: Band | None = None


@dataclass(frozen=True, eq=False)
class CalibrationFit(PosteriorSummary):
    """A study's calibration, with what its report needs to show.

    Attributes
    ----------
    quantities
        The name of each column: the outputs, and then the derived quantities.
    prior
        By parameter, draws from its prior.
    history_match, estimated_sd
        What is not ruled out; and `HistoryMatcher.estimated_sd`, with which it was found.
    measurements, at_measurements
        The fit; and bands at the measured settings, followed by some between them.
    predictions
        Bands at the settings of the option `predict`, if it is given.
    """

    quantities: tuple[str, ...]
    prior: dict[str, Array]
    history_match: HistoryMatch
    estimated_sd: Array
    measurements: MeasurementFit
    at_measurements: Bands
    predictions: Bands | None
