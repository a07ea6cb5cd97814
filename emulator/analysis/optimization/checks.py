"""Checks on a design that a search has found, and the sentences that qualify it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from emulator.analysis.common import adequacy
from emulator.analysis.common.limit_state import LimitState, broken_if_undefined
from emulator.analysis.optimization.problem import ROBUST_CUSHION, DesignProblem, target_gap
from emulator.analysis.optimization.reliability import failure_event
from emulator.analysis.optimization.robust.state import RobustState
from emulator.analysis.optimization.search import TARGET_TOLERANCE
from emulator.analysis.risk import checks as risk_checks
from emulator.analysis.risk.failure_probability import STANDARD_ERRORS, estimate_probability
from emulator.checks.errors import EmulatorError, listed, share_in_words
from emulator.formulas import logic
from emulator.formulas.conditions import Condition
from emulator.models.derived.ingredients import Ingredients
from emulator.numerics.arrays import Array

# The samples that assess one design, and each design of a front.
SAMPLES = 2**14
FRONT_SAMPLES = 2**12
# A design fails its check if it fails this many times as often as it may.
GREATEST_EXCESS = 1.1
# A run misses a target, and an interval is too wide for one, at this share of its spread.
TARGET_MISS = 0.1
# Where no reliability is asked for, this share of the scatter is enough to be remarked on.
NOTABLE_FAILURE = 1e-3
# A statistic is in doubt if its error is this share of its sd over the designs.
UNSURE_STATISTIC = 0.25
# A tail needs this many measured rows.
FEWEST_TAIL_ROWS = 10


class Assessment(NamedTuple):
    """A design's reliability.

    Attributes
    ----------
    weakest, joint
        The probability that the weakest limit holds, and that all do, each with its 95% interval.
    by_limit
        The same for each limit.
    shortfall
        Why the design fails its check, as a clause; or "".
    """

    weakest: tuple[float, float, float]
    joint: tuple[float, float, float]
    by_limit: list[tuple[float, float, float]]
    shortfall: str


def assess_reliability(
    problem: DesignProblem, design: Array, rng: np.random.Generator, is_one_of_many: bool
) -> Assessment:
    """Measure a design's reliability by a new search and sample, which the optimiser never saw."""
    allowed = 1 - (problem.options.reliability or 0)
    count = FRONT_SAMPLES if is_one_of_many else SAMPLES
    limits = problem.limits if len(problem.limits) == 1 else [*problem.limits, problem.all_limits]
    estimates = [
        estimate_probability(failure_event(problem, limit, design), rng, count) for limit in limits
    ]
    by_limit = estimates[: len(problem.limits)]
    k = int(np.argmax([estimate.probability for estimate in by_limit]))
    worst = by_limit[k]
    shortfall = ""
    if worst.probability > max(
        GREATEST_EXCESS * allowed, allowed + STANDARD_ERRORS * worst.sampling_error
    ):
        shortfall = (
            f"it breaks '{problem.options.subject_to[k]}' {share_in_words(worst.probability)} of"
            f" the time, where {share_in_words(allowed)} is allowed"
        )
    holding = [(1 - e.probability, 1 - e.upper, 1 - e.lower) for e in estimates]
    return Assessment(holding[k], holding[-1], holding[: len(by_limit)], shortfall)


def broken_statistics(problem: DesignProblem, design: Array) -> str:
    """Why a design (inputs,) of the focus fails a limit on a statistic, as a clause; or ""."""
    limits = problem.robust_limits.items()
    broken = [text for text, limit in limits if not limit.central(design[None])[0] >= 0]
    return f"measured by a larger sample, it breaks {listed(map(repr, broken))}" if broken else ""


def unused_tolerances(problem: DesignProblem, design: Array, rng: np.random.Generator) -> list[str]:
    """A sentence if the design variables have tolerances that the question leaves out."""
    names = [x for x in problem.distribution.toleranced if x in problem.distribution.chosen]
    if not names or problem.options.reliability:
        return []
    if logic.names_of(problem.all_limits.clause):
        event = failure_event(problem, problem.all_limits, design)
        broken = estimate_probability(event, rng, FRONT_SAMPLES).probability
        if broken < NOTABLE_FAILURE:
            return []
        return [
            f"The limits are met at the nominal {listed(names)}. As the inputs scatter, they are"
            f" broken {share_in_words(broken)} of the time. To limit that, give a `reliability`."
        ]
    if problem.statistics:
        return []
    return [
        f"The tolerance of {listed(names)} plays no part in this question. To allow for it, use"
        " expected(...), sd(...) or quantile(...)."
    ]


def undefined_objectives(problem: DesignProblem, rng: np.random.Generator) -> list[str]:
    """A sentence for each objective that is undefined at some designs. At all, it is an error."""
    X = problem.designs(problem.starting_points(rng))
    shares = np.isnan(problem.costs(X[problem.space.allows(X)])).mean(axis=0)
    sentences = []
    texts = problem.options.minimize + problem.options.maximize
    for text, share in zip(texts, shares, strict=True):
        if share == 1:
            raise EmulatorError(
                f"'{text}' is undefined at every design tried. Look for the logarithm or the root"
                " of a negative number."
            )
        if share:
            sentences.append(
                f"'{text}' is undefined for {share_in_words(share)} of the designs, which were"
                " passed over."
            )
    for text, limit in zip(problem.options.subject_to, problem.limits, strict=True):
        if share := np.isnan(limit.central(X[problem.space.allows(X)])).mean():
            sentences.append(
                f"'{text}' is undefined for {share_in_words(share)} of the designs, which were"
                " taken to break it."
            )
    return sentences


def exact_inputs(problem: DesignProblem) -> list[str]:
    """A sentence if a design variable has a distribution, whose scatter the answer leaves out."""
    marginals = problem.distribution.marginals
    names = [name for name in problem.distribution.chosen if marginals[name].family.has_tails]
    if not names:
        return []
    return [
        f"Under `vary`, {listed(names)} is taken as exact: its distribution is not a `tolerance`,"
        " and only says where to look. For scatter about the chosen value, give min, max and"
        " `tolerance` instead."
    ]


def unsteered_targets(problem: DesignProblem) -> list[str]:
    """A sentence for each limit with an equality of outputs that is not one of the targets."""
    return [
        f"No design can be steered onto the equality within '{text}', so it may have been passed"
        " over. Ask for each alternative by itself."
        for text, limit in zip(problem.options.subject_to, problem.limits, strict=True)
        if any(
            each.operator == "==" and Ingredients(limit.whole, logic.names_of(each)).outputs
            for each in logic.comparisons(limit.clause)
        )
    ]


def scatter_caveats(problem: DesignProblem, design: Array, rng: np.random.Generator) -> list[str]:
    """Sentences on scatter that is left out at a design, or that no run can check."""
    tails = [statistic.tail for statistic in problem.statistics.values()]
    tail = min([1 - (problem.options.reliability or 0), *tails])
    notable = 0.1 * min(tail, 0.1) if tails else 0.1 * tail
    subject = "reliability" if problem.options.reliability else "statistics"
    event = failure_event(problem, problem.all_limits, design)
    sentences = []
    if risk_checks.cuts_real_scatter(event) and event.distribution.allowed_fraction < 1 - notable:
        sentences.append(
            risk_checks.conditioning_sentence(event, "The answer" if tails else "The reliability")
        )
    X = event.distribution.sample(SAMPLES, rng)
    for condition in problem.distribution.constraints.involving(
        problem.distribution.chosen
    ).conditions:
        share = np.mean(~(logic.margin(condition.clause, problem.distribution.values(X)) >= 0))
        if share > notable:
            sentences.append(
                f"{share_in_words(share)} of the scatter breaks the constraint '{condition.text}'."
                f" It counts in the {subject}, as the emulator extrapolates to it. To count all"
                " of it as failure, add that constraint to `subject_to`, with a `reliability`."
            )
    crashing = np.mean(problem.surrogate.domain.crash_probability(X) > 0.5)
    if crashing > notable:
        sentences.append(
            f"{share_in_words(crashing)} of the scatter lies where runs are likely to fail, so no"
            " run shows whether the limits hold there."
        )
    rows = {name: len(samples.column) for name, samples in problem.distribution.measured.items()}
    if few := [name for name, count in rows.items() if count * tail < FEWEST_TAIL_ROWS]:
        sentences.append(
            f"It takes {listed(few)} to be only ever as measured, and the rows are too few to show"
            f" what happens {share_in_words(tail)} of the time."
        )
    for text, statistic in problem.statistics.items():
        if undefined := statistic.undefined_share:
            sentences.append(f"'{text}' leaves out an undefined {share_in_words(undefined)}.")
        if statistic.is_rough:
            sentences.append(
                f"'{text}' may turn on rare values, of which the search sees few, so the design is"
                " only roughly the best. A chance is followed however rare it is, if it stands"
                " alone, as in 1000 * expected(stress > 250)."
            )
    if problem.statistics:
        surrogate = problem.surrogate.select(problem.outputs)
        sentences += adequacy.extrapolation_warnings(surrogate, X, "the scatter's points", 0.1)
    return sentences


def nearest_miss(problem: DesignProblem, design: Array) -> str:
    """What is wrong with a design (inputs,) that is not feasible, as a clause."""
    X = design[None]
    Y = problem.surrogate.mean(X)
    broken = broken_limits(problem, X, Y, TARGET_TOLERANCE)
    broken += [text for text, x in problem.robust_limits.items() if not x.central(X)[0] >= 0]
    if broken:
        return f"it breaks {listed(map(repr, dict.fromkeys(broken)))}"
    if not problem.distribution.allows(X).all():
        return "it breaks a constraint"
    if problem.crash_risk.excess(X).any():
        return "its run is likely to fail"
    return "its limits are only just met, and not as reliably as was asked"


def broken_limits(problem: DesignProblem, X: Array, Y: Array, tolerance: float) -> list[str]:
    """The texts in `subject_to` that a point X (1, inputs) breaks if it has all the outputs Y.

    A target may be missed by `tolerance`. A limit with an output that is NaN is not judged.
    """
    missed = set()
    for target in problem.targets:
        # No single run shows a statistic, which is then as predicted.
        is_robust = isinstance(target, RobustState)
        values = target.output_draws.central(X) if is_robust else Y[:, target.columns]
        if np.abs(target_gap(target, X, values))[0] > max(tolerance, is_robust * ROBUST_CUSHION):
            missed.add(target.clause)
    return [
        text
        for text, limit in zip(problem.options.subject_to, problem.limits, strict=True)
        if is_broken(limit, X, Y) or not missed.isdisjoint(logic.conjuncts(Condition(text).clause))
    ]


def is_broken(limit: LimitState, X: Array, Y: Array) -> bool:
    """Whether a point X (1, inputs) breaks a limit if it has all the outputs Y, and none is NaN."""
    values = Y[:, limit.columns]
    return bool(np.isfinite(values).all() and broken_if_undefined(limit.margin(X, values))[0] < 0)


def emulator_warnings(problem: DesignProblem, X: Array) -> list[str]:
    """Sentences if the emulator is too poor, or is guessing, at some designs."""
    surrogate = problem.surrogate
    warnings = adequacy.poor_fit_warnings(surrogate.select(problem.outputs))
    if problem.outputs and surrogate.domain.outside(X).mean() > 0.5:
        warnings.append(
            "The design lies outside the runs that worked, where the emulator is guessing."
        )
    for target in problem.targets:
        if np.abs(target_gap(target, X, target.output_draws.pointwise(X))).max() > TARGET_MISS:
            warnings.append(
                f"The emulator is unsure of {listed(target.outputs)} here, so the design may miss"
                " its target. Add runs with `goal: optimization`."
            )
    for text, statistic in problem.statistics.items():
        spread = np.nanstd(statistic.value(problem.designs_of_runs(surrogate.X[-256:])))
        if np.median(statistic.error(X)) > UNSURE_STATISTIC * spread:
            warnings.append(
                f"The emulator is unsure of {text} here, beside how much it differs between"
                " designs. Add runs with `goal: optimization`."
            )
    distribution = problem.distribution
    warnings += adequacy.unreachable_warnings(distribution)
    consequence = "The design may be one."
    return warnings + adequacy.dependence_warnings(
        surrogate, problem.space, distribution.chosen, consequence
    )
