"""Random questions that each combine three or more features, checked by brute force.

    python -m benchmarks.questions COUNT SEED [FIRST]

An answer is wrong if acting on it would mislead, and silent if it is wrong and has no warning.
"""

from __future__ import annotations

import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import emulator
from benchmarks.random_studies import Columns, RandomStudy, random_features
from emulator.numerics.arrays import Array

BRUTE_FORCE_POINTS = 400_000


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
    """A probability, with `load` held in some questions. It is judged on the rarer outcome."""
    X = study.draw(BRUTE_FORCE_POINTS)
    at = {"load": float(X["load"][0])} if study.rng.random() < 0.25 else {}
    X |= {name: np.full(BRUTE_FORCE_POINTS, value) for name, value in at.items()}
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


def optimize(study: RandomStudy, **options: Any) -> Verdict | None:
    """The least `y1` within a limit on `y2`: at the median load, or with some reliability."""
    rng = study.rng
    Y = study.truth(study.draw(20_000))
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
        size = len(designs["a"])
        nominal = designs | {"load": np.full(size, study.load.median())}
        loads = (
            study.load.ppf((np.arange(count) + 0.5) / count)
            if reliability
            else [study.load.median()]
        )
        X = {name: np.repeat(x, len(loads)) for name, x in designs.items()}
        y2 = study.truth(X | {"load": np.tile(loads, size)}, noisy=bool(reliability))[:, 1]
        breaks = ((y2 < low) | (y2 > high)).reshape(size, -1).mean(axis=1)
        return study.truth(nominal)[:, 0], np.where(study.crashes(nominal), 1, breaks)

    allowed = 1 - reliability if reliability else 0
    costs, breaks = judge(study.draw(600), 1000)
    if np.mean(breaks <= allowed) < 0.03:
        return None
    question: dict[str, Any] = {
        "minimize": ["y1"],
        "subject_to": limits,
        "reliability": reliability or None,
    }
    model, is_allowed = study.emulate(["y1", "y2"], "optimization", question, **options)
    found, warned = _asked(lambda: emulator.optimize(model, **question))
    design = {name: np.array(found[name]) for name in study.declared}
    (cost,), (broken,) = judge(design, 40_000)
    regret = max(cost - costs[breaks <= allowed].min(), 0) / Y[:, 0].std()
    is_allowed &= bool(study.allows(design).all())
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


def sensitivity(study: RandomStudy, **options: Any) -> Verdict | None:
    """Every first-order index of `y2`, and the total index of each unconstrained input."""
    A, B = study.draw(BRUTE_FORCE_POINTS), study.draw(BRUTE_FORCE_POINTS)
    y = study.truth(A)[:, 1]
    model, is_allowed = study.emulate(["y2"], "accuracy", None, **options)
    found, warned = _asked(lambda: emulator.sensitivity(model))
    misses = []
    errors = []
    for k, name in enumerate(found.inputs):
        x = A[name]
        if x.dtype.kind == "f":
            x = np.argsort(np.argsort(x)) * 200 // len(x)
        bins = np.unique(x, return_inverse=True)[1]
        first = (np.bincount(bins, y) / np.bincount(bins))[bins].var() / y.var()
        cases = [(first, found.first[k], found.first_interval[:, k])]
        if name not in "abc" or not study.constraints:
            total = np.mean((y - study.truth(A | {name: B[name]})[:, 1]) ** 2) / (2 * y.var())
            cases.append((total, found.total[k], found.total_interval[:, k]))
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


KINDS = (risk, optimize, risk, optimize, sensitivity)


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
