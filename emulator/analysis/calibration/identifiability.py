"""How much the measurements taught: the posterior's draws beside the prior's."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from emulator.checks.errors import listed
from emulator.design.distribution import InputDistribution
from emulator.numerics.arrays import Array

# More parameters than this with the same fault share one sentence.
MOST_SENTENCES = 3
# A parameter with under this share of its prior sd is identified, whatever it is correlated with.
NARROW_SHARE = 0.1


def volume_ratio(prior: InputDistribution, before: Array, after: Array) -> float:
    """√(det Σ after / det Σ before), for `Coded` draws (draws, parameters) of each."""
    # An equality leaves no volume along the parameter that it is solved for.
    has_volume = ~np.isin(prior.names, prior.solved)
    log_dets = [
        np.linalg.slogdet(np.atleast_2d(np.cov(x[:, has_volume].T)))[1]
        for x in _standardised(prior, before, after)
    ]
    return float(np.exp((log_dets[1] - log_dets[0]) / 2))


def identifiability_warnings(
    prior: InputDistribution, before: Array, after: Array, *, is_constrained: bool
) -> Iterator[str]:
    """Sentences on parameters that are not identified, are confounded, or pile up at a bound."""
    standardised = _standardised(prior, before, after)[1]
    still_open = []
    at_bounds = {}
    for k, (name, marginal) in enumerate(prior.marginals.items()):
        if is_constrained:
            u = np.searchsorted(np.sort(before[:, k]), after[:, k]) / len(before)
        else:
            u = marginal.cdf(after[:, k])
        side = "lower" if np.median(u) < 0.5 else "upper"
        gap = u if side == "lower" else 1 - u
        touches_bound = np.quantile(gap, 0.02) < 0.1 * gap.std()
        if marginal.is_discrete:
            end = before[:, k].min() if side == "lower" else before[:, k].max()
            touches_bound = np.mean(after[:, k] == end) > 0.02
        if standardised[:, k].std() > 0.85 and np.median(gap) > 0.25:
            still_open.append(name)
        elif np.median(gap) < 0.25 and touches_bound and not marginal.levels:
            at_bounds[name] = side
    yield from _open_warnings(still_open)
    yield from _bound_warnings(at_bounds)
    with np.errstate(invalid="ignore"):
        correlation = np.abs(np.triu(np.atleast_2d(np.corrcoef(standardised.T)), 1))
    names = prior.names
    is_wide = standardised.std(axis=0) > NARROW_SHARE
    for a, b in zip(*np.nonzero((correlation > 0.95) & (is_wide | is_wide[:, None])), strict=True):
        if not {names[a], names[b]} <= prior.determined:  # The user's own equality may tie them.
            yield f"{names[a]} and {names[b]} are not identified apart: only a combination is."


def _open_warnings(names: Sequence[str]) -> list[str]:
    """Sentences on the parameters of which little was learnt."""
    if len(names) > MOST_SENTENCES:
        return [f"{listed(names, 30)} are not identified: each is nearly as wide as its prior."]
    return [f"{x} is not identified: its posterior is nearly as wide as its prior." for x in names]


def left_open(warnings: Sequence[str]) -> set[str]:
    """The names of the parameters that any of `_open_warnings`, among some warnings, is about."""
    matches = (re.match(r"(.*) (?:is|are) not identified: ", warning) for warning in warnings)
    return {name for match in matches if match for name in re.split(", | and ", match[1])}


def _bound_warnings(sides: dict[str, str]) -> list[str]:
    """Sentences on the parameters that pile up at a bound, given its side by name."""
    cause = "may be too narrow, or the simulator may be making up for a discrepancy."
    if len(sides) > MOST_SENTENCES:
        names = listed((f"{name} ({side})" for name, side in sides.items()), 30)
        return [f"{names} pile up at a bound. Their ranges {cause}"]
    return [f"{x} piles up at its {side} bound. Its range {cause}" for x, side in sides.items()]


def _standardised(prior: InputDistribution, before: Array, after: Array) -> tuple[Array, Array]:
    """Prior and posterior draws, in sds of the prior from its mean; log inputs by logarithms."""
    is_log = [marginal.is_log for marginal in prior.marginals.values()]
    before = np.log(before, out=before.copy(), where=is_log)
    after = np.log(after, out=after.copy(), where=is_log)
    mean = before.mean(axis=0)
    sd = before.std(axis=0) + 1e-300
    return (before - mean) / sd, (after - mean) / sd
