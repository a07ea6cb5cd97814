"""How far one model can be trusted on one output."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, replace

import numpy as np

from emulator.analysis.validation.scores import HeldOut, Scores, score, wilson_interval
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
from emulator.report.parts import Tone

# With this share of its error taken for noise, an emulator cannot halve it.
NOISY = 0.8
# A few held-out runs are said to cause the error when the rest have under this share of it.
WITHOUT_CULPRITS = 0.2
# Fewer held-out points than this say little.
FEW_POINTS = 10


class Grade(enum.IntEnum):
    """From the worst to the best."""

    UNSCORED, POOR, ROUGH, USABLE, CONSTANT, ACCURATE = range(6)

    @classmethod
    def of(cls, r2: float) -> Grade:
        """By the share of the held-out variance that is explained."""
        if math.isnan(r2):
            return cls.UNSCORED
        steps = ((0.99, cls.ACCURATE), (0.9, cls.USABLE), (0.6, cls.ROUGH))
        return next((grade for least, grade in steps if r2 >= least), cls.POOR)


TRUST = {
    Grade.ACCURATE: "Yes",
    Grade.USABLE: "With care",
    Grade.ROUGH: "Trends only",
    Grade.POOR: "No",
    Grade.CONSTANT: "Constant",
    Grade.UNSCORED: "Unknown",
}


@dataclass(frozen=True)
class Culprits:
    """Held-out runs that cause most of the error, what each gave, and the scores of the rest."""

    run_id: list[int]
    values: list[float]
    rest: Scores


@dataclass(frozen=True)
class Judgement:
    """Scores are over every held-out run, `culprits` included.

    worst: the largest error. points: how many distinct held-out points have a value.
    overconfident: whether the 95% intervals are too narrow. noisy: whether the error is noise.
    """

    group: OutputSpec
    grade: Grade
    scores: Scores
    worst: float
    points: int
    overconfident: bool
    noisy: bool
    culprits: Culprits | None

    @property
    def tone(self) -> Tone:
        """Whether to trust it, take care, or not use it."""
        if self.grade <= Grade.POOR:
            return "poor"
        sure = self.points >= FEW_POINTS and not self.overconfident
        return "good" if self.grade == Grade.ACCURATE and sure else "fair"

    @property
    def trust(self) -> str:
        """The answer to "Can I trust it?"."""
        if self.grade == Grade.ACCURATE and self.tone != "good":
            return "Probably" if self.points < FEW_POINTS else "Values only"
        return "Not yet" if self.culprits and self.grade == Grade.POOR else TRUST[self.grade]

    @property
    def rank(self) -> tuple[bool, Grade, float]:
        """Sorts the worst first."""
        return self.tone == "good", self.grade, float(np.nan_to_num(self.scores.r2))


def too_narrow(coverage: float, points: int) -> bool:
    """Whether 95% intervals hold fewer runs than chance explains."""
    return coverage < 0.93 and wilson_interval(coverage, points)[1] < 0.95


def judge(
    held: HeldOut, group: OutputSpec, *, varies: bool, noise: float, suspected: Array
) -> Judgement:
    """varies: whether the training runs do. noise: its sd. suspected: a mask of held-out runs."""
    scores = score(held, group.columns)
    errors = np.abs(held.observed - held.mean)[:, group.columns]
    points = len(np.unique(held.point[np.isfinite(errors).any(axis=1)]))
    if not points:
        return Judgement(group, Grade.UNSCORED, scores, math.nan, 0, False, False, None)
    worst = float(np.nanmax(errors))
    constant = not varies and worst <= 1e-12 * np.nanmax(np.abs(held.mean[:, group.columns]))
    grade = Grade.CONSTANT if constant else Grade.of(scores.r2) if varies else Grade.POOR
    inexact = Grade.POOR <= grade <= Grade.USABLE
    return Judgement(
        group,
        grade,
        scores,
        worst,
        points,
        overconfident=varies and too_narrow(scores.coverage, points),
        noisy=inexact and noise > NOISY * scores.rmse,
        culprits=_culprits(held, group, scores, suspected) if inexact and varies else None,
    )


def _culprits(
    held: HeldOut, group: OutputSpec, scores: Scores, suspected: Array
) -> Culprits | None:
    """The suspected runs and the fewest others, if the rest earn a better grade."""
    observed = held.observed[:, group.columns]
    errors = np.abs(observed - held.mean[:, group.columns])
    known = np.isfinite(errors).any(axis=1)
    errors = np.nan_to_num(errors)
    others = np.flatnonzero(known & ~suspected)
    worst_first = others[np.argsort(-np.hypot.reduce(errors[others], axis=1))]
    # More than one in twenty is a region that the model misses, not a few runs.
    for count in range(min(max(2, len(others) // 20), 10) + 1):
        rows = np.concatenate([np.flatnonzero(suspected & known), worst_first[:count]])
        if not len(rows) or known.sum() - len(rows) < 5:
            continue
        without = held.observed.copy()
        without[rows] = np.nan
        rest = score(replace(held, observed=without), group.columns)
        share = 1 if count == 0 else WITHOUT_CULPRITS
        if rest.rmse < share * scores.rmse and Grade.of(rest.r2) > Grade.of(scores.r2):
            rows = rows[np.argsort(held.run_id[rows])]
            values = observed[rows, errors[rows].argmax(axis=1)]
            return Culprits(held.run_id[rows].astype(int).tolist(), values.tolist(), rest)
    return None
