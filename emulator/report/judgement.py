"""Grading a model on one output, from its held-out R² and the coverage of its intervals."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, replace

import numpy as np

from emulator.analysis.validation.noise import Noise
from emulator.analysis.validation.scores import HeldOut, Scores, column_r2, score, wilson_interval
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
from emulator.report.parts import Tone

# A few held-out runs are said to cause the error when the rest have under this share of the RMSE.
RMSE_SHARE_WITHOUT_CULPRITS = 0.2
# Runs are blamed only if at least this many others are left to be scored.
FEWEST_RUNS_WITHOUT_CULPRITS = 5
# A score on fewer distinct held-out points than this says little.
FEWEST_CONVINCING_POINTS = 10
# Above this R², the error is that of rounding.
EXACT_R2 = 1 - 1e-14


class Grade(enum.IntEnum):
    """How well an output is emulated, in order from the worst to the best."""

    UNSCORED, POOR, ROUGH, USABLE, CONSTANT, ACCURATE = range(6)

    @classmethod
    def of(cls, r2: float) -> Grade:
        """The grade that a held-out R² earns. NaN is `UNSCORED`."""
        if math.isnan(r2):
            return cls.UNSCORED
        if r2 >= 0.99:
            return cls.ACCURATE
        if r2 >= 0.9:
            return cls.USABLE
        if r2 >= 0.6:
            return cls.ROUGH
        return cls.POOR

    @property
    def is_inexact(self) -> bool:
        """Whether the grade is `POOR`, `ROUGH` or `USABLE`: scored, with room to improve."""
        return Grade.POOR <= self <= Grade.USABLE


TRUST_BY_GRADE = {
    Grade.ACCURATE: "Yes",
    Grade.USABLE: "With care",
    Grade.ROUGH: "Trends only",
    Grade.POOR: "No",
    Grade.CONSTANT: "Constant",
    Grade.UNSCORED: "Unknown",
}


@dataclass(frozen=True)
class Culprits:
    """A few held-out runs that cause most of an output's error.

    Attributes
    ----------
    run_id
        Their numbers in their table, in increasing order.
    values
        What each gave. For a series, this is the element with the largest error.
    scores_without
        The scores of the other held-out runs.
    """

    run_id: list[int]
    values: list[float]
    scores_without: Scores


@dataclass(frozen=True)
class Judgement:
    """How far one model can be trusted on one output, by its held-out predictions.

    Attributes
    ----------
    spec
        The output.
    grade, scores
        Both are over every held-out run, `culprits` included. The grade allows for `noise`.
    largest_error
        The largest absolute error, in the output's units.
    points
        The number of distinct held-out points that have a value. Replicates count once.
    overconfident
        Whether the 95% intervals are too narrow.
    noise
        The simulator's noise, if that is most of the error.
    culprits
        The few runs that spoil the grade, if there are such.
    weak_elements
        For a series whose pooled grade is at least `USABLE`, the columns that are `POOR` at their
        own scale, the worst first.
    is_belied
        Whether a run that confirmed a design gave a value far from the prediction. That miss then
        counts in `largest_error`.
    """

    spec: OutputSpec
    grade: Grade
    scores: Scores
    largest_error: float
    points: int
    overconfident: bool
    noise: Noise | None
    culprits: Culprits | None
    weak_elements: tuple[int, ...] = ()
    is_belied: bool = False

    @property
    def has_few_points(self) -> bool:
        """Whether there are too few held-out points to be sure of the grade."""
        return self.points < FEWEST_CONVINCING_POINTS

    @property
    def tone(self) -> Tone:
        """The verdict's colour: "poor" if the grade is poor or unscored, and otherwise "fair".

        It is "good" only for an accurate output, with enough points, intervals that hold, and no
        part that is known to be wrong.
        """
        if self.grade <= Grade.POOR:
            return "poor"
        has_caveat = (
            self.has_few_points or self.overconfident or self.weak_elements or self.is_belied
        )
        if self.grade == Grade.ACCURATE and not has_caveat:
            return "good"
        return "fair"

    @property
    def trust(self) -> str:
        """The word or two in the report's column "Trust it?", such as "Yes" or "With care"."""
        if self.weak_elements or (self.is_belied and self.grade >= Grade.USABLE):
            return "In part"
        if self.grade == Grade.ACCURATE and self.has_few_points:
            return "Probably"
        if self.grade == Grade.ACCURATE and self.overconfident:
            return "Values only"
        if self.grade == Grade.POOR and self.culprits:
            return "Not yet"
        return TRUST_BY_GRADE[self.grade]

    @property
    def rank(self) -> tuple[bool, Grade, float]:
        """A key that sorts judgements from the worst to the best."""
        return self.tone == "good", self.grade, float(np.nan_to_num(self.scores.r2))


def is_overconfident(coverage: float, points: int) -> bool:
    """Whether the coverage of 95% intervals, seen at this many points, is significantly too low.

    It must be under 93%, and the whole of its Wilson interval must lie under 95%.
    """
    return coverage < 0.93 and wilson_interval(coverage, points)[1] < 0.95


def judge(
    held: HeldOut, spec: OutputSpec, *, varies: bool, noise: Noise | None, suspected: Array
) -> Judgement:
    """Grade one model on one output, check its intervals, and find any runs that spoil its score.

    Parameters
    ----------
    held, spec
        The model's held-out predictions, and the output.
    varies
        Whether the training runs differ in this output.
    noise
        The simulator's noise, if that is most of the error.
    suspected
        A mask (held-out runs,) of those that are already thought to be outliers.
    """
    scores = score(held, spec.columns)
    errors = np.abs(held.observed - held.mean)[:, spec.columns]
    points = len(np.unique(held.point[np.isfinite(errors).any(axis=1)]))
    if not points:
        return Judgement(
            spec,
            Grade.UNSCORED,
            scores,
            largest_error=math.nan,
            points=0,
            overconfident=False,
            noise=None,
            culprits=None,
        )
    largest_error = float(np.nanmax(errors))
    if spec.name in held.fields:
        largest_error = held.fields[spec.name].largest_error
    if varies:
        grade = Grade.of(scores.r2)
    elif largest_error <= 1e-12 * np.nanmax(np.abs(held.mean[:, spec.columns])):
        grade = Grade.CONSTANT
    else:
        # The training runs were all alike, but the held-out ones are not.
        grade = Grade.POOR
    culprits = None
    if varies and grade.is_inexact:
        sampled = replace(held, fields={})
        culprits = _find_culprits(sampled, spec, score(sampled, spec.columns), suspected)
    # A model that has learnt nothing takes everything for noise.
    if not varies or culprits or (noise and not noise.is_measured and grade == Grade.POOR):
        noise = None
    if noise and grade.is_inexact:
        with_noise = grade
        grade = _grade_without_noise(scores, noise, points)
        if grade == with_noise and not noise.is_measured:
            # So much is unlearnt that the estimate may well be part of it.
            noise = None
    return Judgement(
        spec,
        grade,
        scores,
        largest_error,
        points,
        overconfident=varies and is_overconfident(scores.coverage, points),
        noise=noise,
        culprits=culprits,
        weak_elements=_weak_elements(held, spec) if Grade.of(scores.r2) >= Grade.USABLE else (),
    )


def _grade_without_noise(scores: Scores, noise: Noise, points: int) -> Grade:
    """The grade of an output whose error is mostly noise, on the variance that could be learnt.

    With over 90% of that learnt, no emulator would predict new runs much better, and it is
    `ACCURATE`. The mean squared error is first raised by its standard error over the held-out
    `points`, so that luck earns little. Noise that is only estimated is worth at most one grade.
    """
    with_noise = Grade.of(scores.r2)
    unexplained = 1 - scores.r2
    noise_share = unexplained * min(noise.sd / scores.rmse, 1) ** 2
    if noise_share >= 1:
        return with_noise
    missed = unexplained * (1 + math.sqrt(2 / points)) - noise_share
    grade = Grade.of(1 - missed / (1 - noise_share))
    if grade == Grade.USABLE:
        grade = Grade.ACCURATE
    if not noise.is_measured and with_noise == Grade.ROUGH:
        grade = min(grade, Grade.USABLE)
    return max(grade, with_noise)


def _weak_elements(held: HeldOut, spec: OutputSpec) -> tuple[int, ...]:
    """The columns of an output whose own R² is `POOR`, the worst first.

    A series' pooled R² is that of its largest elements, and says nothing of its small ones. A
    field's maps show its weak cells, of which the edge of any flood or plume has some.
    """
    if spec.layout:
        return ()
    r2 = column_r2(held, spec.columns)
    return tuple(spec.columns[k] for k in np.argsort(r2) if Grade.of(r2[k]) == Grade.POOR)


def _find_culprits(
    held: HeldOut, spec: OutputSpec, scores: Scores, suspected: Array
) -> Culprits | None:
    """Find a few held-out runs without which an output earns a better grade, or else None.

    They are the runs in the mask `suspected`, and as few as will do of the worst other misses. If
    any such miss is needed, the RMSE must also fall under `RMSE_SHARE_WITHOUT_CULPRITS` of that in
    `scores`, which is over all the runs.
    """
    observed = held.observed[:, spec.columns]
    errors = np.abs(observed - held.mean[:, spec.columns])
    is_scored = np.isfinite(errors).any(axis=1)
    errors = np.nan_to_num(errors)
    suspected_rows = np.flatnonzero(suspected & is_scored)
    other_rows = np.flatnonzero(is_scored & ~suspected)
    worst_first = other_rows[np.argsort(-np.hypot.reduce(errors[other_rows], axis=1))]
    # More than one in twenty is a region that the model misses, not a few runs.
    most_misses = min(max(2, len(other_rows) // 20), 10)
    for misses in range(most_misses + 1):
        rows = np.concatenate([suspected_rows, worst_first[:misses]])
        if not len(rows) or is_scored.sum() - len(rows) < FEWEST_RUNS_WITHOUT_CULPRITS:
            continue
        observed_without = held.observed.copy()
        observed_without[rows] = np.nan
        scores_without = score(replace(held, observed=observed_without), spec.columns)
        required_share = RMSE_SHARE_WITHOUT_CULPRITS if misses else 1
        has_smaller_error = scores_without.rmse < required_share * scores.rmse
        if has_smaller_error and Grade.of(scores_without.r2) > Grade.of(scores.r2):
            rows = rows[np.argsort(held.run_id[rows])]
            values = observed[rows, errors[rows].argmax(axis=1)]
            return Culprits(held.run_id[rows].astype(int).tolist(), values.tolist(), scores_without)
    return None
