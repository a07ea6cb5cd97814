"""`emulator.risk`, and the same analysis as a study runs it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.analysis.common import adequacy
from emulator.analysis.common.context import Outcome, ResultTable, StudyContext
from emulator.analysis.common.inputs import DeclaredInputs, input_distribution
from emulator.analysis.common.limit_state import probability_nonnegative
from emulator.analysis.common.options import parse_question
from emulator.analysis.risk.failure_probability import Event, estimate_probability
from emulator.analysis.risk.options import RiskOptions
from emulator.analysis.risk.subset_simulation import RAREST
from emulator.models.model import Model, surrogate_of
from emulator.numerics.arrays import Array
from emulator.numerics.threads import one_thread

SAMPLES = 2**15


@dataclass(frozen=True, eq=False)
class Risk:
    """The result of `emulator.risk`: the probability of an event, such as a failure.

    Attributes
    ----------
    probability
        The estimate.
    lower, upper
        Its 95% interval, which allows for the sampling error and the emulator's error.
    drivers
        By scattering input, its share in causing the event: how far its distribution given the
        event lies from its usual one. It is empty if the event is all but certain or never found.
    warnings
        Reasons to doubt the answer.
    typical
        Points at which the event happens, for the report's figure.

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


@dataclass(frozen=True, eq=False)
class Risks:
    """A study's risks by event, and the `Coded` values of the inputs that were held for them."""

    by_event: dict[str, Risk]
    held: dict[str, float]


def risk(
    model: Model,
    event: str,
    *,
    at: Mapping[str, Any] | None = None,
    inputs: DeclaredInputs | None = None,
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
        A condition on outputs and inputs, such as "stress > 250".
    at
        Inputs to hold fixed, with their values.
    inputs
        Distributions by name, with the keys of the study file. Other inputs are as they were
        declared for the fit, or else uniform over the range of the runs.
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
    surrogate = surrogate_of(model)
    options = parse_question(RiskOptions, {"events": {"event": event}, "at": at or {}})
    options.refuse_optimum()
    distribution = input_distribution(surrogate, inputs)
    options.check(distribution, surrogate.outputs)
    held = options.held(distribution)
    result = _assess(Event.of(surrogate, distribution, event, held), np.random.default_rng(seed))
    adequacy.warn_caller(result.warnings)
    return result


def run(context: StudyContext, options: RiskOptions) -> Outcome:
    """A study's reliability analysis. Its result is `Risks`."""
    surrogate = context.surrogate
    distribution = input_distribution(surrogate)
    options.check(distribution, surrogate.outputs)
    if options.at == "optimum":
        held = context.earlier["optimization"].design
    else:
        held = options.held(distribution)
    risks = {}
    for name, condition in options.events.items():
        event = Event.of(surrogate, distribution, condition, held)
        risks[name] = _assess(event, np.random.default_rng(context.seed))
    rows = [(name, r.probability, r.lower, r.upper) for name, r in risks.items()]
    table = ResultTable(["event", "probability", "lower", "upper"], rows)
    warnings = [f"{name}: {warning}" for name, r in risks.items() for warning in r.warnings]
    return Outcome(Risks(risks, held), {"table": table}, warnings)


@one_thread()
def _assess(event: Event, rng: np.random.Generator) -> Risk:
    """An event's probability, the inputs that drive it, and any reasons to doubt it."""
    distribution = event.distribution
    surrogate = event.limit_state.surrogate
    z, weights = event.sample(SAMPLES, rng)
    moments = event.moments(z)
    probability, lower, upper = estimate_probability(moments, weights)
    warnings = adequacy.poor_fit_warnings(surrogate)
    drivers = {}
    typical = distribution.from_normal(z[:0])
    total_sd = np.hypot(moments.sd, moments.noise_sd)
    mass = weights * probability_nonnegative(moments.mean, total_sd)[0]
    if mass.sum() > RAREST:
        given_event = z[rng.choice(len(z), 2000, p=mass / mass.sum())]
        if probability < 0.99:
            drivers = dict(zip(distribution.free, _divergence_shares(given_event), strict=True))
        typical = distribution.from_normal(given_event[:400])
        what = "the points at which it happens"
        warnings += adequacy.extrapolation_warnings(surrogate, typical, what)
    if upper > max(10 * lower, 10 * RAREST):
        warnings.append(
            "The chance is unsure by more than a factor of ten, as few runs lie near the event."
            " Add some with `goal: risk`."
        )
    consequence = "The chance rests on such combinations."
    warnings += adequacy.dependence_warnings(surrogate, distribution.free, consequence)
    return Risk(probability, lower, upper, drivers, tuple(warnings), typical)


def _divergence_shares(z: Array) -> list[float]:
    """Each column's share of the Kullback-Leibler divergence of z from the standard normal.

    Each column of the sample z (points, inputs) is taken to be normal.
    """
    variance = np.maximum(z.var(axis=0), 1e-12)
    divergence = z.mean(axis=0) ** 2 + variance - 1 - np.log(variance)
    return (divergence / divergence.sum()).tolist()
