"""Conditions in negation normal form, and their margins.

A margin is a signed distance from a condition's boundary: at least zero where it holds, negative
where it does not, and NaN where a formula is undefined and the outcome depends on it.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from emulator.formulas.expressions import evaluate, names_in
from emulator.numerics.arrays import Array

# Two sides are equal if they differ by this share of the size of their terms. That lets fractions
# sum to one after they have been written to six digits.
EQUALITY_TOLERANCE = 1e-6
# Beyond this size, a rounded value is a whole number without being a count.
LARGEST_WHOLE = 1e10
# The margin of a strict inequality whose sides are equal.
JUST_BROKEN = -1e-300
# A clause with more alternatives than this is left whole.
MOST_ALTERNATIVES = 8


@dataclass(frozen=True)
class Comparison:
    """`left operator right`, for two parsed formulas. The operator is "<", "<=", "==" or "!="."""

    operator: str
    left: Any
    right: Any


@dataclass(frozen=True)
class LevelTest:
    """That a categorical input is at a level; or if `is_at` is false, that it is at another."""

    name: str
    level: str
    is_at: bool = True


@dataclass(frozen=True)
class AllOf:
    """A conjunction. With no parts, it always holds."""

    parts: tuple[Clause, ...]


@dataclass(frozen=True)
class AnyOf:
    """A disjunction. With no parts, it never holds."""

    parts: tuple[Clause, ...]


Clause = Comparison | LevelTest | AllOf | AnyOf
# What each comparison's margin is divided by, so that margins in different units can be compared.
Scales = Mapping[Comparison, float]


@dataclass(frozen=True, eq=False)
class Values:
    """What the names in a clause stand for. Arrays must broadcast together.

    Attributes
    ----------
    numbers
        The value of each name in arithmetic.
    positions
        For each categorical input, the positions of its values among its `levels`.
    levels
        The levels of each categorical input.
    exact
        Names, such as outputs, whose equalities have no tolerance. It would give them a chance.
    """

    numbers: Mapping[str, Any]
    positions: Mapping[str, Any]
    levels: Mapping[str, Any]
    exact: frozenset[str] = frozenset()


def negated(clause: Clause) -> Clause:
    """The clause that holds wherever this one is defined and does not."""
    match clause:
        case AllOf(parts):
            return AnyOf(tuple(map(negated, parts)))
        case AnyOf(parts):
            return AllOf(tuple(map(negated, parts)))
        case LevelTest(name, level, is_at):
            return LevelTest(name, level, not is_at)
        case Comparison("<" | "<=" as operator, left, right):
            return Comparison("<=" if operator == "<" else "<", right, left)
    return Comparison("!=" if clause.operator == "==" else "==", clause.left, clause.right)


def conjuncts(clause: Clause) -> list[Clause]:
    """The parts of a clause that must all hold, however its `and`s are nested."""
    if isinstance(clause, AllOf) or (isinstance(clause, AnyOf) and len(clause.parts) == 1):
        return [part for nested in clause.parts for part in conjuncts(nested)]
    return [clause]


def alternatives(clause: Clause) -> list[Clause]:
    """The ways in which a clause can hold: the terms of its disjunctive normal form.

    Each may hold in a separate region, which a search for the whole clause could miss.
    """
    match clause:
        case Comparison("!=", left, right):
            ways: list[Clause] = [Comparison("<", left, right), Comparison("<", right, left)]
        case AnyOf(parts):
            ways = [way for part in parts for way in alternatives(part)]
        case AllOf(parts):
            products = itertools.product(*map(alternatives, parts))
            ways = [AllOf(way) for way in itertools.islice(products, MOST_ALTERNATIVES + 1)]
        case _:
            ways = [clause]
    return ways if 0 < len(ways) <= MOST_ALTERNATIVES else [clause]


def comparisons(clause: Clause) -> list[Comparison]:
    """Every comparison of formulas within a clause."""
    if isinstance(clause, AllOf | AnyOf):
        return [found for part in clause.parts for found in comparisons(part)]
    return [clause] if isinstance(clause, Comparison) else []


def names_of(clause: Clause) -> set[str]:
    """Every name that a clause uses."""
    match clause:
        case AllOf(parts) | AnyOf(parts):
            return set().union(*map(names_of, parts))
        case LevelTest(name):
            return {name}
    return names_in(clause.left) | names_in(clause.right)


def difference(comparison: Comparison, values: Values) -> Array:
    """A comparison's right side less its left."""
    with np.errstate(all="ignore"):
        right = evaluate(comparison.right, values.numbers)
        return np.subtract(right, evaluate(comparison.left, values.numbers))


def margin(clause: Clause, values: Values, scales: Scales | None = None) -> Array:
    """A clause's margin: the least of a conjunction's, and the greatest of a disjunction's.

    That of a < b is (b - a) / scale. A test of a level gives ±inf, and an equality that holds +inf.
    """
    match clause:
        case LevelTest(name, level, is_at):
            is_there = values.positions[name] == values.levels[name].index(level)
            return np.where(is_there == is_at, np.inf, -np.inf)
        case AllOf(parts):
            margins = (margin(part, values, scales) for part in parts)
            return reduce(_both, margins) if parts else np.array(np.inf)
        case AnyOf(parts):
            margins = (margin(part, values, scales) for part in parts)
            return reduce(_either, margins) if parts else np.array(-np.inf)
    scale = scales.get(_unsigned(clause), 1.0) if scales else 1.0
    gap = difference(clause, values)
    with np.errstate(all="ignore"):
        if clause.operator == "<=":
            return gap / scale
        if clause.operator == "<":
            return np.where(gap == 0, JUST_BROKEN, gap / scale)
        is_equal = np.abs(gap) <= _tolerance(clause, values, gap)
        if clause.operator == "==":
            return np.where(is_equal, np.inf, -np.abs(gap) / scale)
        return np.where(is_equal, JUST_BROKEN, np.abs(gap) / scale)


def scales_of(clause: Clause, values: Values) -> dict[Comparison, float]:
    """The spread of each comparison's `difference` over a sample, for use as its scale.

    It is the mean absolute deviation. A difference that does not vary is scaled by its own size.
    """
    scales = {}
    for comparison in comparisons(clause):
        gaps = np.ravel(difference(comparison, values))
        gaps = gaps[np.isfinite(gaps)]
        if len(gaps):
            spread = np.abs(gaps - np.median(gaps)).mean()
            scales[_unsigned(comparison)] = float(spread or abs(gaps[0]) or 1.0)
    return scales


def scale_of(comparison: Comparison, scales: Scales) -> float:
    """The scale that `margin` divides a comparison's difference by."""
    return scales.get(_unsigned(comparison), 1.0)


def with_scale_at_most(
    scales: Scales, comparison: Comparison, greatest: float
) -> dict[Comparison, float]:
    """Some scales, with that of one comparison lowered to `greatest` if it is above it."""
    return {**scales, _unsigned(comparison): min(scale_of(comparison, scales), greatest)}


def _unsigned(comparison: Comparison) -> Comparison:
    """A key that is the same for all comparisons of the same two formulas."""
    return Comparison("==", *sorted((comparison.left, comparison.right), key=repr))


def _both(a: Array, b: Array) -> Array:
    """The margin of `a and b`. One part that is broken decides, even if the other is undefined."""
    least = np.fmin(a, b)
    return np.where(least < 0, least, np.minimum(a, b))


def _either(a: Array, b: Array) -> Array:
    """The margin of `a or b`. One part that holds decides, even if the other is undefined."""
    greatest = np.fmax(a, b)
    return np.where(greatest >= 0, greatest, np.maximum(a, b))


def _tolerance(comparison: Comparison, values: Values, gap: Array) -> Array:
    """How far apart two sides may be and still be equal. Whole numbers must match exactly."""
    if not values.exact.isdisjoint(names_of(comparison)):
        return np.zeros(())
    size = size_of_terms(comparison, values.numbers)
    is_whole = (gap == np.round(gap)) & (size < LARGEST_WHOLE)
    return np.where(is_whole, 0.0, EQUALITY_TOLERANCE * size)


def size_of_terms(comparison: Comparison, numbers: Mapping[str, Any]) -> Any:
    """The sum of the absolute values of both sides' terms, which sets their rounding error."""

    def size(formula: Any) -> Any:
        if isinstance(formula, tuple) and formula[0] in ("add", "subtract", "negative", "positive"):
            return sum(map(size, formula[1:]))
        return abs(evaluate(formula, numbers))

    return size(comparison.left) + size(comparison.right)
