"""Warnings that an emulator is not good enough for an answer: too rough, or extrapolating."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from emulator.analysis.common.leave_one_out import LooError, loo_errors
from emulator.checks.errors import EmulatorWarning, counted, listed
from emulator.design.distribution import InputDistribution
from emulator.models.surrogate import Surrogate
from emulator.models.trust.support import tied_columns
from emulator.numerics.arrays import Array, evenly_spaced_rows

CURE_FOR_CRASHES = "Mend the cause of the failures and retry them, or keep the inputs from there."


def poor_fit_warnings(surrogate: Surrogate, runs_per_coefficient: int = 3) -> list[str]:
    """`poor_fit_sentences` for all of a surrogate's outputs."""
    return poor_fit_sentences(loo_errors(surrogate), len(surrogate.inputs), runs_per_coefficient)


def poor_fit_sentences(
    errors: Mapping[str, LooError], inputs: int, runs_per_coefficient: int = 3
) -> list[str]:
    """A sentence for each output whose emulator explains too little variance in leave-one-out.

    Too little is under half of all its variance, or under 80% of the part that is not noise. An
    output with a plateau also needs some runs off it for each coefficient of a plane in the inputs.
    """
    sentences = []
    for name, error in errors.items():
        if not error.output_sd:
            continue
        unexplained = (error.rmse / error.output_sd) ** 2
        noise = (error.noise_sd / error.output_sd) ** 2
        if unexplained > 0.5 or unexplained - noise > 0.2 * (1 - noise):
            sentences.append(
                f"The emulator explains only {max(1 - unexplained, 0):.0%} of the variance of"
                f" {name} in leave-one-out, so take this answer as rough. Add runs."
            )
        elif error.off_plateau is not None and error.off_plateau < runs_per_coefficient * (
            inputs + 1
        ):
            sentences.append(
                f"{name} has one value in all but {counted(error.off_plateau, 'run')}, which are"
                " too few to show how it varies, so take this answer as rough. Those have"
                f" {error.off_plateau_region}. Add runs there."
            )
    return sentences


def extrapolation_warnings(
    surrogate: Surrogate, points: Array, what: str, reach: float = 0.0, *, crashes: bool = True
) -> list[str]:
    """Sentences if an answer rests on `Coded` points where runs crash, or beyond the runs.

    `what` names the points in those sentences. A point does not count as beyond the runs if it is
    within `reach` times their range of them along every input. Without `crashes`, those are left
    to a warning of the caller's.
    """
    if not surrogate.outputs:
        return []
    points = points[evenly_spaced_rows(len(points), 4000)]
    domain = surrogate.domain
    crashing = domain.crash_probability(points) > 0.5
    outside = domain.outside(points)
    if reach:
        runs = surrogate.encoding.encode(surrogate.X[~domain.crashed])
        margin = reach * np.ptp(runs, axis=0)
        U = surrogate.encoding.encode(points)
        is_far = (runs.min(axis=0) - margin > U) | (runs.max(axis=0) + margin < U)
        outside = (outside & is_far.any(axis=1)) | ~domain.allows(points)
    sentences = []
    if crashes and crashing.mean() >= 0.005:
        sentences.append(
            f"{crashing.mean():.0%} of {what} lie where runs are likely to fail. The emulator has"
            f" seen nothing there, and is guessing. {CURE_FOR_CRASHES}"
        )
    if (outside & ~crashing).mean() > 0.25:
        sentences.append(
            f"{outside.mean():.0%} of {what} lie outside the range of the runs that worked, where"
            f" the emulator is guessing. {_way_to_reach(surrogate, points[outside & ~crashing])}"
        )
    return sentences


def _way_to_reach(surrogate: Surrogate, points: Array) -> str:
    """A sentence on where most of some `Coded` points leave the runs, and how to get runs there."""
    runs = surrogate.X[~surrogate.domain.crashed]
    ends = np.array([runs.min(axis=0), runs.max(axis=0)])
    shares = np.array([(points < ends[0]).mean(axis=0), (points > ends[1]).mean(axis=0)])
    side, k = np.unravel_index(shares.argmax(), shares.shape)
    entry = surrogate.encoding.inputs[k]
    if entry.levels or not shares.any():
        return "They break a constraint, lie among failed runs, or have a level that was not run."
    furthest = np.quantile(points[:, k], (0.05, 0.95)[side])
    return (
        f"Most often {entry.name} is {('below', 'above')[side]} {ends[side, k]:.4g}: make runs"
        f" out to {furthest:.4g}, by its range or its `span`."
    )


def unreachable_warnings(distribution: InputDistribution) -> list[str]:
    """A sentence for each constraint of which only a part can be sampled."""
    if not distribution.is_constrained:
        return []
    return [
        f"The equality in '{text}' is never met by chance, so only the rest of that constraint is"
        " sampled. Study that case by itself."
        for text in distribution.unsolved_equalities
    ]


def dependence_warnings(
    surrogate: Surrogate, distribution: InputDistribution, varied: Collection[str], consequence: str
) -> list[str]:
    """A sentence if inputs that an analysis `varied` independently were dependent in the runs.

    There is none if the distribution ties those inputs together. `consequence` is a sentence on
    what the dependence means for this answer.
    """
    entries = surrogate.encoding.inputs
    owners = surrogate.encoding.owners
    # The indicator columns of one categorical input are dependent by their nature.
    numeric = np.flatnonzero([not entries[k].levels for k in owners])
    tied = tied_columns(surrogate.encoding.encode(surrogate.X)[:, numeric])
    names = [entries[k].name for k in owners[numeric[tied]]]
    is_constrained = any(len(c.names & set(names)) > 1 for c in distribution.constraints.conditions)
    is_tied = any(len(set(block).intersection(names)) > 1 for block in distribution.blocks)
    if is_constrained or is_tied or set(names).isdisjoint(varied):
        return []
    return [
        f"In the runs, {listed(names)} depend on one another, as fractions of a whole do, and most"
        f" combinations of them were never run. {consequence} State how they are tied, under"
        " `constraints` or `correlations`, or fit to inputs that can vary freely."
    ]


def warn_caller(sentences: Iterable[str]) -> None:
    """Issue each sentence as an `EmulatorWarning`, at the line that called a public function."""
    for sentence in sentences:
        warnings.warn(sentence, EmulatorWarning, stacklevel=3)
