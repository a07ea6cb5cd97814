"""`emulator.risk`, and the same analysis as a study runs it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from emulator.analysis.common import adequacy
from emulator.analysis.common.context import Outcome, ResultTable, StudyContext
from emulator.analysis.common.inputs import (
    DeclaredCorrelations,
    DeclaredInputs,
    declaring,
    input_distribution,
)
from emulator.analysis.common.options import parse_question
from emulator.analysis.risk import checks
from emulator.analysis.risk.event import Event
from emulator.analysis.risk.failure_probability import Estimate, estimate_probability
from emulator.analysis.risk.maps import ChanceMap, chance_map, fields_of
from emulator.analysis.risk.options import RiskOptions
from emulator.analysis.risk.search import RAREST
from emulator.checks.errors import EmulatorError, share_in_words
from emulator.design.distribution import InputDistribution
from emulator.gp.kernels import warps
from emulator.models.model import Model, surrogate_of
from emulator.numerics.arrays import Array
from emulator.numerics.progress import tracked
from emulator.numerics.threads import one_thread
from emulator.outputs.fields.labelled import shaped
from emulator.outputs.fields.layout import Field

# The interval allows for extrapolation by up to this share of the runs' range. More is warned of,
# since the kernels' warps and envelopes stop there, and a trend may bend unseen.
TRUSTED_REACH = warps.REACH - 0.5
# The interval itself shows when few runs lie off a floor, so only the fewest are warned of.
RUNS_PER_COEFFICIENT = 1
# What is undefined, left out or lost to crashes is warned of if it is this share of the answer.
NOTABLE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Risk:
    """The result of `emulator.risk`: the probability of an event, such as a failure.

    Attributes
    ----------
    probability
        The estimate. For a condition on each cell of a field, it and its interval are maps.
    lower, upper
        Its 95% interval, which allows for the sampling error and the emulator's error.
    drivers
        By scattering input, its share in causing the event: how far its distribution given the
        event lies from its usual one. It is empty if the event is all but certain or never found.
    warnings
        Reasons to doubt the answer.
    typical
        Points at which the event happens, for the report's figure.
    failed_check
        Why the estimate failed its checks against the runs and plain Monte Carlo; or "".
    caveats
        Sentences that are part of the answer: what it is conditional on, and what is undefined.

    Examples
    --------
    >>> import emulator, numpy as np
    >>> x = np.linspace(0, 1, 8)
    >>> result = emulator.risk(emulator.fit({"load": x}, 2 * x, type="linear"), "y > 1.8")
    >>> result.lower < 0.1 < result.upper, result.drivers
    (True, {'load': 1.0})
    """

    probability: float
    lower: float
    upper: float
    drivers: dict[str, float]
    warnings: tuple[str, ...]
    typical: Array
    failed_check: str = ""
    caveats: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Risks:
    """A study's risks by event, and the `Coded` values of the inputs that were held for them.

    `printed` is those values as the report gives them. `maps` has the events on each cell of a
    field instead, each with its warnings and the file that it was written to.
    """

    by_event: dict[str, Risk]
    held: dict[str, float]
    printed: dict[str, float]
    maps: dict[str, tuple[ChanceMap, list[str], str]] = field(default_factory=dict)


def risk(
    model: Model,
    event: str,
    *,
    at: Mapping[str, Any] | None = None,
    inputs: DeclaredInputs | None = None,
    constraints: str | Sequence[str] | None = None,
    correlations: DeclaredCorrelations | None = None,
    derived: Mapping[str, str] | None = None,
    seed: int = 1,
) -> Risk:
    """Estimate the probability of failure, or of any other event, as the inputs scatter.

    This is reliability analysis on the emulator, by subset simulation and importance sampling. It
    reaches probabilities down to 1e-10.

    Parameters
    ----------
    model
        A fitted emulator.
    event
        A condition on outputs and inputs, such as "stress > 250". A field may be reduced, as in
        "max(depth) > 2", or compared cell by cell for a map of chances, as in "depth > 0.5".
    at
        Inputs to hold fixed, with their values. One that has a tolerance scatters about its value.
    inputs
        Distributions by name, with the keys of the study file. Other inputs are as they were
        declared for the fit, or else uniform over the range of the runs.
    constraints
        Conditions on the inputs, besides the model's own. The probability is conditional on them.
    correlations, derived
        Correlations of inputs and derived quantities, as for `emulator.fit`, besides its own.
    seed
        Seeds the sampling.

    Returns
    -------
    Risk
        The probability, its interval, and the inputs that drive it.

    Examples
    --------
    >>> import emulator, numpy as np
    >>> x = np.linspace(-5, 5, 11)
    >>> model = emulator.fit({"load": x}, {"stress": 2 * x}, type="linear")
    >>> normal = {"distribution": "normal", "mean": 0, "sd": 1}
    >>> round(emulator.risk(model, "stress > 4", inputs={"load": normal}).probability, 3)
    0.023
    """
    surrogate = declaring(surrogate_of(model), correlations, derived)
    options = parse_question(RiskOptions, {"events": {"event": event}, "at": at or {}})
    options.refuse_optimum()
    distribution = input_distribution(surrogate, inputs, constraints)
    options = options.spelt_for(distribution, surrogate.names)
    options.check(distribution, surrogate.names)
    held = options.held(distribution)
    asked = Event.of(surrogate, distribution, options.events["event"], held)
    if fields_of(asked):
        chances, warnings = assess_map(asked, event, seed)
        adequacy.warn_caller(warnings)
        layout = surrogate.fields[chances.field].layout.of_pure_numbers()
        probability, lower, upper = (shaped("probability", layout, x, []) for x in chances.chances)
        return Risk(probability, lower, upper, {}, tuple(warnings), chances.points[:0])
    result = assess(asked, event, seed)
    adequacy.warn_caller(result.warnings)
    return result


def run(context: StudyContext, options: RiskOptions) -> Outcome:
    """A study's reliability analysis. Its result is `Risks`."""
    surrogate = context.surrogate
    distribution = input_distribution(surrogate)
    options.check(distribution, surrogate.names)
    if options.at == "optimum":
        held = context.earlier["optimization"].design
        printed = context.earlier["optimization"].printed_design
    else:
        held = printed = options.held(distribution)
    risks = {}
    maps = {}
    files: dict[str, dict[str, Field]] = {}
    for name, condition in tracked(options.events.items(), "Events", len(options.events)):
        event = Event.of(surrogate, distribution, condition, held)
        if not fields_of(event):
            risks[name] = assess(event, condition, context.seed)
            continue
        chances, of_map = assess_map(event, condition, context.seed)
        layout = surrogate.fields[chances.field].layout.of_pure_numbers()
        stem = re.sub(r"[^\w-]", "_", name)
        file = f"risk/{stem}{'.vtu' if layout.mesh else '.nc'}"
        if file.casefold() in map(str.casefold, files):
            raise EmulatorError(f"risk: two events would both write {file}. Rename one.")
        values = chances.chances.reshape(3, *layout.shape)
        keys = ("probability", "lower", "upper")
        files[file] = {key: Field(layout, x) for key, x in zip(keys, values, strict=True)}
        maps[name] = chances, of_map, file
    warnings = [f"{name}: {warning}" for name, r in risks.items() for warning in r.warnings]
    warnings += [f"{name}: {warning}" for name, (_, each, _) in maps.items() for warning in each]
    return Outcome(
        Risks(risks, held, printed, maps), {"table": _table(risks)}, warnings, fields=files
    )


def assess_map(event: Event, text: str, seed: int) -> tuple[ChanceMap, list[str]]:
    """The probability of the event `text` in each cell of a field, and any reasons to doubt it."""
    chances = chance_map(event, np.random.default_rng(seed))
    whole = event.limit_state.whole
    distribution = event.distribution
    columns = [whole.outputs[k] for name in fields_of(event) for k in whole.block_of(name).columns]
    warnings = checks.impossible_held_values(event) + checks.loose_tolerances(event)
    if checks.cuts_real_scatter(event) and (conditioning := checks.conditioning_sentence(event)):
        warnings.append(conditioning)
    if chances.is_ever_undefined:
        warnings.append(f"'{text}' is sometimes undefined, and is then taken not to happen.")
    warnings += adequacy.poor_fit_warnings(whole.select(sorted(columns)), RUNS_PER_COEFFICIENT)
    warnings += adequacy.extrapolation_warnings(whole, chances.points, "the inputs' values")
    warnings += adequacy.unreachable_warnings(distribution)
    warnings += adequacy.dependence_warnings(
        whole, distribution, distribution.free, "The chances rest on such combinations."
    )
    return chances, warnings


def _table(risks: Mapping[str, Risk]) -> ResultTable:
    """A row for each event. There is a column `check` if any answer needs a word beside it."""
    header = ["event", "probability", "lower", "upper"]
    rows: list[list[Any]] = [[name, r.probability, r.lower, r.upper] for name, r in risks.items()]
    if any(result.failed_check or result.caveats for result in risks.values()):
        header.append("check")
        for row, result in zip(rows, risks.values(), strict=True):
            verdict = f"Failed: {result.failed_check}." if result.failed_check else "Passed."
            row.append(" ".join([verdict, *result.caveats]))
    return ResultTable(header, rows)


@one_thread()
def assess(event: Event, text: str, seed: int) -> Risk:
    """The checked probability of the event `text`, what drives it, and any reasons to doubt it."""
    rng = np.random.default_rng(seed)
    distribution = event.distribution
    surrogate = event.limit_state.surrogate
    plain = event.plain_sample(checks.MONTE_CARLO_POINTS, rng)
    undefined = checks.undefined_share(event, text, plain)
    estimate = estimate_probability(event, rng)
    failed_check = checks.failed_check(event, estimate, plain)
    caveats, warnings = _caveats(event, text, estimate, undefined)
    if failed_check:
        warnings.insert(0, f"Do not rely on this chance: {failed_check}.")
    on_crashes = _crash_warnings(event, estimate, plain)
    warnings += on_crashes
    warnings += adequacy.poor_fit_warnings(surrogate, RUNS_PER_COEFFICIENT)

    drivers = {}
    typical = event.inputs(plain[:0])
    mass = estimate.sample.weights * estimate.happens[0]
    if mass.sum() > RAREST:
        rows = rng.choice(len(mass), 2000, p=mass / mass.sum())
        given_event = event.inputs(estimate.sample.U[rows])
        if estimate.probability < 0.99:
            drivers = _divergence_shares(distribution, given_event, event.inputs(plain))
        typical = given_event[:400]
        what = "the points at which it happens"
        warnings += adequacy.extrapolation_warnings(
            surrogate, typical, what, TRUSTED_REACH, crashes=not on_crashes
        )
    warnings += _imprecision_warnings(estimate) or _unfounded_bound_warnings(event, estimate)
    warnings += adequacy.unreachable_warnings(distribution)
    consequence = "The chance rests on such combinations."
    warnings += adequacy.dependence_warnings(
        surrogate, distribution, distribution.free, consequence
    )
    return Risk(
        probability=estimate.probability,
        lower=estimate.lower,
        upper=estimate.upper,
        drivers=drivers,
        warnings=tuple(warnings),
        typical=typical,
        failed_check=failed_check,
        caveats=tuple(caveats),
    )


def _caveats(
    event: Event, text: str, estimate: Estimate, undefined: float
) -> tuple[list[str], list[str]]:
    """The sentences that qualify a probability, and those of them that deserve a warning."""
    notable = NOTABLE_SHARE * min(estimate.probability, 1 - estimate.probability)
    caveats = checks.impossible_held_values(event) + checks.cut_tolerances(event)
    warnings = list(caveats)
    of_measured, too_few = checks.measured_sentences(event, estimate)
    caveats += checks.loose_tolerances(event) + of_measured
    warnings += too_few
    if conditioning := checks.conditioning_sentence(event):
        caveats.append(conditioning)
        if checks.cuts_real_scatter(event) and 1 - event.distribution.allowed_fraction > notable:
            warnings.append(conditioning)
    if undefined:
        caveats.append(
            f"'{text}' is undefined for {share_in_words(undefined)} of the scatter, where it is"
            " taken not to happen."
        )
        if undefined > notable:
            warnings.append(caveats[-1])
    return caveats, warnings


def _crash_warnings(event: Event, estimate: Estimate, plain: Array) -> list[str]:
    """A sentence if enough of the scatter lies where runs crash to change the probability."""
    if not event.limit_state.outputs:
        return []
    share = np.mean(event.limit_state.whole.domain.crash_probability(event.inputs(plain)) > 0.5)
    if share <= NOTABLE_SHARE * min(estimate.probability, 1 - estimate.probability):
        return []
    return [
        f"{share_in_words(share)} of the scatter lies where runs are likely to fail, so no run"
        f" shows whether it happens there. {adequacy.CURE_FOR_CRASHES}"
    ]


def _imprecision_warnings(estimate: Estimate) -> list[str]:
    """A sentence if the interval leaves the probability's order of magnitude open."""
    if estimate.stalled:
        return [
            "The search found no slope to follow, so it could not show that the rarer outcome has"
            f" a chance under {min(estimate.upper, 1 - estimate.lower):.0e}."
        ]
    least, most = estimate.lower, estimate.upper
    if estimate.probability > 0.5:
        least, most = 1 - most, 1 - least
    if most > 10 * max(least, RAREST):
        if estimate.sampling_error > min(estimate.probability, 1 - estimate.probability) / 4:
            return ["The chance is unsure by more than a factor of ten, as it is hard to sample."]
        return [
            "The chance is unsure by more than a factor of ten, as few runs lie near the event."
            " Add some with `goal: risk`."
        ]
    return []


def _unfounded_bound_warnings(event: Event, estimate: Estimate) -> list[str]:
    """A sentence if the rarer outcome was never found, and was sought far beyond the runs."""
    surrogate = event.limit_state.surrogate
    if 0 < estimate.probability < 1 or not surrogate.outputs:
        return []
    U = estimate.sample.U
    distance = event.central(U) * (1 if estimate.probability else -1)
    nearest = event.inputs(U[np.argsort(distance)[:400]])
    if not adequacy.extrapolation_warnings(surrogate, nearest, "", TRUSTED_REACH):
        return []
    return [
        "So small a bound rests on the emulator far beyond its runs, where it is guessing. Add runs"
        " there with `goal: risk`."
    ]


def _divergence_shares(
    distribution: InputDistribution, given_event: Array, usual: Array
) -> dict[str, float]:
    """Each free input's share of the Kullback-Leibler divergence between two samples of points.

    The normal scores of each input are taken to be normal in both.
    """
    z, reference = (ndtri(distribution.quantiles(X)) for X in (given_event, usual))
    usual_variance = np.maximum(reference.var(axis=0), 1e-12)
    ratio = np.maximum(z.var(axis=0), 1e-12) / usual_variance
    shift = (z.mean(axis=0) - reference.mean(axis=0)) ** 2 / usual_variance
    divergence = shift + ratio - 1 - np.log(ratio)
    shares = divergence / max(divergence.sum(), 1e-300)
    return dict(zip(distribution.free, shares.tolist(), strict=True))
