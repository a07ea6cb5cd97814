"""Checks on an estimated probability, and the sentences that qualify it."""

from __future__ import annotations

import numpy as np
from scipy.special import bdtr, bdtrc, chdtrc, ndtri

from emulator.analysis.risk.event import Event
from emulator.analysis.risk.failure_probability import STANDARD_ERRORS, Estimate
from emulator.checks.errors import EmulatorError, counted, listed, share_in_words
from emulator.design.distribution import InputDistribution
from emulator.numerics.arrays import Array, evenly_spaced_rows

MONTE_CARLO_POINTS = 2**13
# Plain Monte Carlo contradicts an estimate if its count is less likely than this.
SIGNIFICANCE = 1e-5
# The emulator contradicts a run that lies this many predictive sds from it.
CONTRADICTION_SDS = 3.0
MOST_RUNS = 5000
# With fewer measured rows than this behind it, a chance is unsure by over a fifth.
FEWEST_ROWS = 25


def failed_check(event: Event, estimate: Estimate, plain: Array) -> str:
    """Why an estimate is not to be relied on, as a clause; or "" if it passes every check.

    `plain` is a sample of equal weights from the event's cube.
    """
    happens = event.central(plain) >= 0
    count = int(happens.sum())
    slack = STANDARD_ERRORS * estimate.sampling_error
    least = max(estimate.probability - slack, 0)
    most = min(estimate.probability + slack, 1)
    too_few = bdtr(count, len(plain), least) < SIGNIFICANCE
    too_many = count > 1 and bdtrc(count - 1, len(plain), most) < SIGNIFICANCE
    if too_few or too_many:
        return f"plain Monte Carlo gives {share_in_words(count / len(plain))}"
    return _contradicting_runs(event, estimate)


def _contradicting_runs(event: Event, estimate: Estimate) -> str:
    """A clause on runs with the rarer of the two outcomes, where the emulator rules that out.

    Only runs count that the scatter reaches more often than that outcome is said to happen.
    """
    limit_state = event.limit_state
    surrogate = limit_state.surrogate
    distribution = event.distribution
    rows = evenly_spaced_rows(len(surrogate.X), MOST_RUNS)
    X = surrogate.X[rows]
    Y = surrogate.Y[rows]
    is_rare = estimate.probability <= 0.5
    rare_probability = estimate.upper if is_rare else 1 - estimate.lower
    radius = (ndtri(distribution.to_unit(X)) ** 2).sum(axis=1)
    counts = np.isfinite(Y).all(axis=1) & distribution.can_take(X)
    counts &= chdtrc(len(distribution.free), radius) >= rare_probability
    counts &= (event.defined(limit_state.margin(X, Y)) >= 0) == is_rare
    if not counts.any():
        return ""
    X = X[counts]
    prediction = surrogate.predict(X)
    is_far = (np.abs(Y[counts] - prediction.mean) > CONTRADICTION_SDS * prediction.sd).any(axis=1)
    is_ruled_out = ((event.defined(limit_state.draws(X)) >= 0) != is_rare).all(axis=0)
    was_never_found = estimate.probability == (0 if is_rare else 1)
    contradictions = int(((is_far & is_ruled_out) | was_never_found).sum())
    if not contradictions:
        return ""
    outcome = "happened" if is_rare else "did not happen"
    return (
        f"it {outcome} in {counted(contradictions, 'run')}, which the estimate does not allow for"
    )


def undefined_share(event: Event, text: str, plain: Array) -> float:
    """The probability that the condition `text` is undefined. It is an error if it always is."""
    margins = event.limit_state.central(event.inputs(plain), event.noise(plain))
    if np.isnan(margins).all():
        raise EmulatorError(
            f"'{text}' is undefined wherever the inputs scatter. Look for the logarithm or the"
            " root of a negative number."
        )
    return float(np.isnan(margins).mean())


def impossible_held_values(event: Event) -> list[str]:
    """Sentences on held inputs that break a constraint among themselves, or cannot be taken."""
    held = {**event.distribution.held, **event.distribution.nominal}
    alone = event.limit_state.distribution.restricted_to(list(held))
    x = np.array(list(held.values()))
    sentences = [
        f"The held values break the constraint '{condition.text}'."
        for condition in alone.constraints.conditions
        if held and not alone.subject_to(alone.constraints.only([condition])).allows(x)
    ]
    for name, value in held.items():
        if alone.marginals[name].type == "integer" and not float(value).is_integer():
            sentences.append(f"{name} is held at {value:g}, but takes only whole numbers.")
        choices = alone.marginals[name].choices
        if choices is not None and value not in choices:
            sentences.append(f"{name} is held at {value:g}, which is not one of its values.")
    return sentences


def loose_tolerances(event: Event) -> list[str]:
    """A sentence if some inputs have a tolerance, but no nominal value to scatter about."""
    names = [x for x in event.distribution.toleranced if x in event.distribution.free]
    if not names:
        return []
    return [
        f"The nominal value of {listed(names)} is taken to be anywhere in its range. For one"
        " design, give it under `at`."
    ]


def cut_tolerances(event: Event) -> list[str]:
    """A sentence if constraints cut short the tolerance of inputs that have no nominal value."""
    distribution = event.distribution
    loose = (x for x in distribution.toleranced if x in distribution.free)
    names = [name for name in loose if distribution.constraints.involving([name]).texts]
    if not names or distribution.allowed_fraction == 1:
        return []
    return [
        f"With no nominal value given, the constraints limit {listed(names)} as built. Parts that"
        " scatter beyond them are left out, so the chance may be too low. Give one under `at`."
    ]


def measured_sentences(event: Event, estimate: Estimate) -> tuple[list[str], list[str]]:
    """That measured inputs take only the values in their rows; and warnings if few rows count."""
    distribution = event.distribution
    measured = distribution.measured
    names = [name for name in distribution.free if name in measured]
    if not names:
        return [], []
    caveat = f"It takes {listed(names)} to be only ever as measured."
    is_rarer = estimate.happens[0] == (estimate.probability <= 0.5)
    mass = estimate.sample.weights[is_rarer]
    X = event.inputs(estimate.sample.U[is_rarer])
    by_table: dict[str, list[str]] = {}
    for name in names:
        by_table.setdefault(measured[name].table, []).append(name)
    warnings = []
    for together in by_table.values():
        rows = 0.0
        if mass.sum():
            rows = _effective_rows(distribution, together, X, mass / mass.sum())
        if rows < FEWEST_ROWS:
            share = f"about {rows:.0f}" if rows else "none"
            warnings.append(
                f"The rarer outcome happens in {share} of the measured rows of {listed(together)},"
                " which are too few to give its chance. Fit a distribution to them instead."
            )
    return [caveat], warnings


def _effective_rows(
    distribution: InputDistribution, names: list[str], X: Array, shares: Array
) -> float:
    """Kish's effective number of the rows of some measured inputs, among weighted points X."""
    table = np.column_stack([distribution.measured[name].column for name in names])
    drawn = X[:, [distribution.names.index(name) for name in names]]
    label = np.unique(np.vstack([table, drawn]), axis=0, return_inverse=True)[1]
    repeats = np.bincount(label[: len(table)])
    by_value = np.bincount(label[len(table) :], shares, len(repeats))
    return float(1 / (by_value**2 / repeats).sum())


def conditioning_sentence(event: Event, subject: str = "This chance") -> str:
    """That a probability is conditional on constraints, and how much they leave out; or ""."""
    distribution = event.distribution
    if not distribution.is_constrained or distribution.allowed_fraction == 1:
        return ""
    sentence = f"{subject} is conditional on {listed(map(repr, distribution.constraints.texts), 4)}"
    if distribution.determined:
        return f"{sentence}."
    left_out = share_in_words(1 - distribution.allowed_fraction)
    return f"{sentence}, which leaves out {left_out} of the scatter."


def cuts_real_scatter(event: Event) -> bool:
    """Whether a constraint cuts a declared distribution, or depends on where inputs are held.

    A constraint among plain ranges only says which points exist, as with fractions of a whole.
    """
    distribution = event.distribution
    named = {name for each in distribution.constraints.conditions for name in each.names}
    return any(
        name in distribution.held or marginal.scatters
        for name, marginal in distribution.marginals.items()
        if name in named and name not in distribution.determined
    )
