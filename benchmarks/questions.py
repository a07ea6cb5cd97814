"""Random questions that each combine three or more features, checked by brute force.

    python -m benchmarks.questions COUNT SEED [FIRST]

An answer is wrong if acting on it would mislead, and silent if it is wrong and has no warning.
"""

from __future__ import annotations

import math
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

import emulator
from benchmarks.random_inputs import Columns
from benchmarks.random_studies import RandomStudy, random_features
from emulator.numerics.arrays import Array

BRUTE_FORCE_POINTS = 400_000
SHAPLEY_POINTS = 20_000


class Verdict(NamedTuple):
    """How an answer compares with the truth.

    Attributes
    ----------
    holds, is_close, is_wrong
        Whether its interval or its promise holds, it is near the truth, and it would mislead.
    warnings
        Those that came with it.
    what
        The question and both answers, in words.
    """

    holds: bool
    is_close: bool
    is_wrong: bool
    warnings: list[str]
    what: str


def _asked(question: Callable[[], Any]) -> tuple[Any, list[str]]:
    """An answer, and the warnings that came with it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        answer = question()
    return answer, [str(w.message) for w in caught if w.category is emulator.EmulatorWarning]


def _event(study: RandomStudy, X: Columns) -> tuple[str, Array]:
    """A random event, and a mask of the points X at which it happens."""
    rng = study.rng
    y1, y2 = study.truth(X, noisy=True).T
    chance = 10 ** rng.uniform(-3, -1)
    form = rng.choice(["above", "below", "band", "abs", "or", "and input"])
    high = np.quantile(y2, 1 - chance)
    if form in ("band", "abs"):
        low = np.quantile(y2, 1 - 2 * chance)
        text = f"{low:.17g} < y2 < {high:.17g}"
        if form == "abs":
            text = f"abs(y2 - {(low + high) / 2:.17g}) < {(high - low) / 2:.17g}"
        return text, (low < y2) & (y2 < high)
    if form == "or":
        low = np.quantile(y1, chance)
        return f"y2 > {high:.17g} or y1 < {low:.17g}", (y2 > high) | (y1 < low)
    if form == "and input":
        high = np.quantile(y2, 1 - 2 * chance)
        if "kind" in X:
            return f'y2 > {high:.17g} and kind != "tin"', (y2 > high) & (X["kind"] != "tin")
        middle = np.median(X["a"])
        return f"y2 > {high:.17g} and not a < {middle:.17g}", (y2 > high) & (X["a"] >= middle)
    if form == "below":
        return f"y2 <= {high:.17g}", y2 <= high
    return f"y2 > {high:.17g}", y2 > high


def risk(study: RandomStudy, **options: Any) -> Verdict | None:
    """A probability, with `load` or `t` held in some. It is judged on the rarer outcome."""
    inputs = study.inputs
    at = {}
    if not inputs.table and study.rng.random() < 0.25:
        at["load"] = float(inputs.draw(1)["load"][0])
    if "t" in study.names and study.rng.random() < 0.7:
        at["t"] = float(inputs.designs(1)["t"][0])
    X = inputs.draw(BRUTE_FORCE_POINTS, at)
    event, happens = _event(study, X)
    count = min(happens.sum(), (~happens).sum())
    if count < 200:
        return None
    outputs = [name for name in ("y1", "y2") if name in event]
    model, is_allowed = study.emulate(
        outputs, "risk", {"events": {"e": event}, "at": at}, **options
    )
    found, warned = _asked(lambda: emulator.risk(model, event, at=at))
    estimate, lower, upper = found.probability, found.lower, found.upper
    if happens.mean() > 0.5:
        estimate, lower, upper = 1 - estimate, 1 - upper, 1 - lower
    truth = count / len(happens)
    slack = 1 + 2 / count**0.5
    return Verdict(
        holds=lower / slack <= truth <= upper * slack,
        is_close=abs(estimate / truth - 1) < 0.15,
        is_wrong=not (is_allowed and lower / 1.5 <= truth <= upper * 1.5),
        warnings=warned if is_allowed else [],
        what=f"{event} at {at}: {estimate:.3g} in [{lower:.3g}, {upper:.3g}], truth {truth:.3g}",
    )


def _over_scatter(study: RandomStudy, designs: Columns, count: int) -> Array:
    """`y1` and `y2` (2, designs, count) as each design is built and used, in the same scenarios."""
    Z = ndtri(qmc.Sobol(3, rng=0).random(count))
    size = len(designs["a"])
    repeated = {name: np.repeat(x, count) for name, x in designs.items()}
    X = study.inputs.scattered(repeated, np.tile(Z, (size, 1)))
    return study.truth(X, noisy=True).T.reshape(2, size, count)


def _design_found(study: RandomStudy, found: dict[str, list[Any]]) -> tuple[Columns, bool]:
    """An optimum's inputs, and whether they may be chosen."""
    design = {name: np.array(found[name]) for name in study.names}
    return design, bool((study.inputs.allows(design) & study.inputs.is_nominal(design)).all())


def optimize(study: RandomStudy, **options: Any) -> Verdict | None:
    """The least `y1` within a limit on `y2`: with nothing scattering, or with some reliability."""
    rng = study.rng
    Y = study.truth(study.inputs.draw(20_000))
    reliability = rng.choice([0, 0.9, 0.99]).item()
    low, high = np.quantile(Y[:, 1], [0.1, 0.85] if reliability else [0.6, 0.8])
    form = rng.choice(["below", "band", "abs", "list"])
    if form == "below" or not low or (form == "list" and reliability):
        low = -np.inf
    limits = {
        "band": [f"{low:.17g} <= y2 <= {high:.17g}"],
        "abs": [f"abs(y2 - {(low + high) / 2:.17g}) <= {(high - low) / 2:.17g}"],
        "list": [f"y2 >= {low:.17g}", f"not y2 > {high:.17g}"],
    }[form] if np.isfinite(low) else [f"y2 <= {high:.17g}"]  # fmt: skip

    def judge(designs: Columns, count: int) -> tuple[Array, Array]:
        """Each design's cost, and how often it breaks the limits."""
        y1, y2 = study.truth(designs).T
        y2 = _over_scatter(study, designs, count)[1] if reliability else y2[:, None]
        breaks = ((y2 < low) | (y2 > high)).mean(axis=1)
        return y1, np.where(study.crashes(designs), 1, breaks)

    allowed = 1 - reliability if reliability else 0
    costs, breaks = judge(study.inputs.designs(600), 2**10)
    if np.mean(breaks <= allowed) < 0.03:
        return None
    question: dict[str, Any] = {
        "minimize": ["y1"],
        "subject_to": limits,
        "reliability": reliability or None,
    }
    if reliability and rng.random() < 0.3:
        form += " as a chance"
        question |= {"subject_to": [f"expected({limits[0]}) >= {reliability}"], "reliability": None}
    model, is_allowed = study.emulate(["y1", "y2"], "optimization", question, **options)
    found, warned = _asked(lambda: emulator.optimize(model, **question))
    design, may_be_chosen = _design_found(study, found)
    (cost,), (broken,) = judge(design, 2**15)
    regret = max(cost - costs[breaks <= allowed].min(), 0) / Y[:, 0].std()
    is_allowed &= may_be_chosen
    # That a tolerance is left out is always said, and excuses nothing.
    warned = [text for text in warned if "give a `reliability`" not in text]
    claimed = found.get("feasible", [True])[0]
    holds = claimed and is_allowed and broken <= 1.2 * allowed
    return Verdict(
        holds=holds,
        is_close=holds and regret < 0.1,
        is_wrong=not (claimed and is_allowed) or broken > 2 * allowed or regret > 0.5,
        warnings=warned if is_allowed else [],
        what=(
            f"{form}, reliability {reliability}: called feasible {claimed}, breaks {broken:.3g},"
            f" crashes {study.crashes(design)[0]}, regret {regret:.2f} sd"
        ),
    )


# Statistics of the scatter as a user writes them, and of samples (..., scenarios).
STATISTICS: dict[str, Callable[[Array], Array]] = {
    "expected(Y)": lambda y: y.mean(axis=-1),
    "sd(Y)": lambda y: y.std(axis=-1),
    "quantile(Y, 0.9)": lambda y: np.quantile(y, 0.9, axis=-1),
    "quantile(Y, 0.99)": lambda y: np.quantile(y, 0.99, axis=-1),
    "expected(Y) + 2 * sd(Y)": lambda y: y.mean(axis=-1) + 2 * y.std(axis=-1),
}


def robust(study: RandomStudy, **options: Any) -> Verdict | None:
    """The least of a statistic of `y1` over the scatter, within a limit on one of `y2`."""
    texts = study.rng.choice(list(STATISTICS), 2).tolist()
    sds = study.truth(study.inputs.draw(20_000)).std(axis=0)
    designs = study.inputs.designs(600)
    Y = _over_scatter(study, designs, 2**10)[:, ~study.crashes(designs)]
    costs, loads = (STATISTICS[text](y) for text, y in zip(texts, Y, strict=True))
    bound = np.quantile(loads, 0.6)
    if bound - loads.min() < 0.05 * sds[1]:
        return None
    question: dict[str, Any] = {
        "minimize": [texts[0].replace("Y", "y1")],
        "subject_to": [f"{texts[1].replace('Y', 'y2')} <= {bound:.17g}"],
    }
    model, is_allowed = study.emulate(["y1", "y2"], "optimization", question, **options)
    found, warned = _asked(lambda: emulator.optimize(model, **question))
    design, may_be_chosen = _design_found(study, found)
    is_allowed &= may_be_chosen
    at_design = _over_scatter(study, design, 2**15)[:, 0]
    cost, load = (STATISTICS[text](y) for text, y in zip(texts, at_design, strict=True))
    regret = max(cost - costs[loads <= bound].min(), 0) / sds[0]
    excess = np.inf if study.crashes(design)[0] else (load - bound) / sds[1]
    misses = [0.0]
    for name, y, sd in zip(("y1", "y2"), at_design, sds, strict=True):
        for text, statistic in STATISTICS.items():
            column = text.replace("Y", name)
            if f"{column}_mean" in found:
                (lower,), (upper,) = found[f"{column}_lower"], found[f"{column}_upper"]
                misses.append(max(lower - statistic(y), statistic(y) - upper) / sd)
    claimed = found.get("feasible", [True])[0]
    holds = claimed and is_allowed and excess <= 0.002 and max(misses) <= 0.002
    return Verdict(
        holds=holds,
        is_close=holds and regret < 0.1,
        is_wrong=not (claimed and is_allowed) or excess > 0.1 or regret > 0.5 or max(misses) > 0.25,
        warnings=warned if is_allowed else [],
        what=(
            f"{texts}: called feasible {claimed}, over its limit by {excess:.3f} sd, regret"
            f" {regret:.2f} sd, beyond an interval by {max(misses):.3f} sd"
        ),
    )


def _shapley_effects(study: RandomStudy) -> Array:
    """Each input's Shapley effect on `y2`, from the variance that every subset of them leaves."""
    names = study.names
    d = len(names)
    A, B = (study.inputs.draw(SHAPLEY_POINTS) for _ in range(2))
    y = study.truth(A)[:, 1]
    effects = np.zeros(d)
    for subset in range(1, 2**d):
        is_in = subset >> np.arange(d) & 1 == 1
        drawn = [name for name, is_drawn in zip(names, is_in, strict=True) if is_drawn]
        left = np.mean((study.truth(study.inputs.redraw(A, B, drawn))[:, 1] - y) ** 2)
        effects[is_in] += left / math.comb(d - 1, len(drawn) - 1)
        effects[~is_in] -= left / max(math.comb(d - 1, len(drawn)), 1)
    return effects / effects.sum()


def sensitivity(study: RandomStudy, **options: Any) -> Verdict | None:
    """Each input's first-order index, total index and Shapley effect, for `y2`."""
    A, B = (study.inputs.draw(BRUTE_FORCE_POINTS) for _ in range(2))
    y = study.truth(A)[:, 1]
    shapley = _shapley_effects(study)
    model, is_allowed = study.emulate(["y2"], "accuracy", None, **options)
    found, warned = _asked(lambda: emulator.sensitivity(model, "y2"))
    # That an equality makes total indices zero is always said, and excuses nothing.
    warned = [text for text in warned if "Compare their Shapley effects" not in text]
    misses = []
    errors = []
    for k, name in enumerate(found.inputs):
        values, bins = np.unique(A[name], return_inverse=True)
        if len(values) > 100:
            bins = bins * 100 // len(values)
        first = (np.bincount(bins, y) / np.bincount(bins))[bins].var() / y.var()
        redrawn = study.truth(study.inputs.redraw(A, B, [name]))[:, 1]
        cases = [
            (first, found.first[k], found.first_interval[:, k]),
            (
                np.mean((y - redrawn) ** 2) / (2 * y.var()),
                found.total[k],
                found.total_interval[:, k],
            ),
            (shapley[study.names.index(name)], found.shapley[k], found.shapley_interval[:, k]),
        ]
        for truth, estimate, (lower, upper) in cases:
            misses.append(max(lower - truth, truth - upper) - 0.01 * truth)
            errors.append(abs(estimate - truth))
    return Verdict(
        holds=bool(np.mean(np.array(misses) <= 1e-3) >= 0.8),
        is_close=max(errors) < 0.03,
        is_wrong=not is_allowed or max(misses) > 0.05,
        warnings=warned if is_allowed else [],
        what=f"largest error {max(errors):.3f}, and miss beyond an interval {max(misses):.3f}",
    )


KINDS = (risk, optimize, risk, robust, sensitivity)


def ask(seed: int, number: int, **options: Any) -> tuple[str, list[str], Verdict]:
    """One question's kind, its features and its verdict. `options` are those of the fits."""
    rng = np.random.default_rng([seed, number])
    kind = KINDS[number % len(KINDS)]
    while True:
        features = random_features(rng)
        with warnings.catch_warnings(action="ignore", category=emulator.EmulatorWarning):
            verdict = kind(RandomStudy(features, rng), **options)
        if verdict:
            return kind.__name__, features, verdict


def main(count: int, seed: int, first: int = 0) -> None:
    """Print each wrong answer, and then a summary for each kind of question."""
    tallies: dict[str, Counter[str]] = {}
    start = time.process_time()
    for number in range(first, first + count):
        kind, features, verdict = ask(seed, number)
        is_silent = verdict.is_wrong and not verdict.warnings
        tallies.setdefault(kind, Counter()).update(
            asked=1,
            hold=int(verdict.holds),
            close=int(verdict.is_close),
            close_but_warned=int(verdict.is_close and bool(verdict.warnings)),
            wrong=int(verdict.is_wrong),
            silent=int(is_silent),
        )
        if verdict.is_wrong:
            note = "SILENT" if is_silent else f"warned ({verdict.warnings[0][:60]})"
            print(f"{number:4} {kind}, {' + '.join(features)}: {note} {verdict.what}", flush=True)
    for kind, tally in tallies.items():
        print(f"{kind}: {', '.join(f'{name} {value}' for name, value in tally.items())}")
    print(f"{(time.process_time() - start) / count:.1f} s each")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
