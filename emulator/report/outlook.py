"""What more runs would do for an output. The first screen and its section both say this."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

from emulator.analysis.validation.learning_curve import ROUNDING_ERROR, LearningCurve
from emulator.report.judgement import Grade, Judgement

# The error has levelled off if halving it would take over this many times the runs.
LEVELLED_OFF_FACTOR = 3
# The exponent a, in RMSE ∝ runs^(-a), at which a learning curve says about that.
SLOW_SLOPE = 0.4


class Prospect(enum.Enum):
    """Whether more runs would lower an output's error."""

    EXACT = "There is no error to lower."
    NOISE = "The error is mostly noise."
    STALLED = "The error is not noise, but has stopped falling."
    UNLEARNT = "No pattern has been found, so the learning curve says nothing."
    FALLING = "The error is falling, and the learning curve says how fast."
    UNKNOWN = "There is no learning curve."


@dataclass(frozen=True)
class Outlook:
    """One output's `Prospect`.

    If that is `FALLING`, `runs` is the total that would halve the error: an estimate, a low one and
    a high one, which may be infinite.
    """

    prospect: Prospect
    runs: tuple[float, float, float] = (math.nan, math.nan, math.nan)


def has_levelled_off(curve: LearningCurve | None, column: int) -> bool:
    """Whether a learning curve shows that one output's error now falls slowly, or not at all."""
    if curve is None or math.isnan(curve.slope(column)[0]):
        return False
    needed, _, _ = curve.runs_to_halve(column)
    # The whole trend is steep if the noise was reached only lately, so its last step counts too.
    is_slow = bool(needed > LEVELLED_OFF_FACTOR * curve.runs[-1])
    return is_slow or curve.last_slope(column) < SLOW_SLOPE


def outlook_of(judgement: Judgement, curve: LearningCurve | None, column: int) -> Outlook:
    """What more runs would do for an output, which is at `column` in the learning curve."""
    if judgement.scores.r2 > 1 - ROUNDING_ERROR**2:
        return Outlook(Prospect.EXACT)
    if judgement.noise:
        return Outlook(Prospect.NOISE)
    if curve is None or math.isnan(curve.slope(column)[0]):
        return Outlook(Prospect.UNKNOWN)
    runs = curve.runs_to_halve(column)
    # An error that is no better than the average's falls only as the emulator learns caution.
    if math.isfinite(runs[0]) and judgement.scores.r2 > 0:
        return Outlook(Prospect.FALLING, runs)
    return Outlook(Prospect.UNLEARNT if judgement.grade == Grade.POOR else Prospect.STALLED)
