"""Users' conditions, such as `width <= 2 * height`. They are parsed, and never run as Python."""

from __future__ import annotations

import ast
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError, suggestion
from emulator.formulas import logic
from emulator.formulas.expressions import Term, formula_of, names_in, syntax_tree
from emulator.formulas.logic import AllOf, AnyOf, Clause, Comparison, LevelTest, Values
from emulator.numerics.arrays import Array

# The levels of each categorical input, by its name.
Levels = Mapping[str, Sequence[str]]

# What is said of each sort of term where it cannot be used.
MISPLACED = {
    "condition": "is not arithmetic. Use numbers, inputs, + - * / ^ and functions.",
    "reduction": (
        "is taken over a series, which only a formula under `derived` can do, unless its output"
        " says `field: true`. Over the scatter,"
        " `optimization` takes expected(...), sd(...) and quantile(..., 0.99)."
    ),
    "statistic": (
        "is taken over the scatter at a design, so it goes only in an objective or a limit, and"
        " not within another such."
    ),
}


@dataclass(frozen=True)
class Condition:
    """A user's logical condition on named values, such as a constraint or an event.

    It is made of comparisons of formulas, or of a categorical input with a level in quotes, joined
    by `and`, `or` and `not`.

    Attributes
    ----------
    text
        The condition as written. It is parsed on first use.
    """

    text: str

    @cached_property
    def clause(self) -> Clause:
        """The parsed condition."""
        return clause_of(syntax_tree(self.text))

    @property
    def names(self) -> set[str]:
        """The names of the inputs and outputs that the condition uses, without the constant pi."""
        return logic.names_of(self.clause) - {"pi"}

    def split(self, joiner: type[ast.boolop] = ast.And) -> list[Condition]:
        """The conditions that this one joins with `and`, or with `or`; or itself, if none."""
        tree = syntax_tree(self.text)
        if not (isinstance(tree, ast.BoolOp) and isinstance(tree.op, joiner)):
            return [self]
        return [part for node in tree.values for part in Condition(ast.unparse(node)).split(joiner)]

    def check(
        self, names: Collection[str], levels: Levels, kinds: str, terms: Collection[str] = ()
    ) -> None:
        """Raise `EmulatorError` if the condition is malformed, or misuses a name or a level.

        Parameters
        ----------
        names
            The names that it may use.
        levels
            The levels of those that are categorical.
        kinds
            What the names are, for the message: "an input", for example.
        terms
            The sorts of `Term` that it may hold: "condition", "reduction" or "statistic".
        """
        check_names(self.clause, self.text, names, levels, kinds, terms)


def check_names(
    clause: Clause,
    text: str,
    names: Collection[str],
    levels: Levels,
    kinds: str,
    terms: Collection[str],
) -> None:
    """`Condition.check`, for a clause within a user's `text`."""
    for name, level in _name_uses(clause):
        if isinstance(name, Term) and level is None:
            _check_term(name, text, names, levels, kinds, terms)
            continue
        if name not in names and name != "pi":
            is_level = any(name in known for known in levels.values())
            hint = f'A level goes in quotes: "{name}".' if is_level else suggestion(name, names)
            raise EmulatorError(f"in '{text}', '{name}' is not {kinds}. {hint}")
        if level is not None and level not in levels.get(name, ()):
            hint = "Compare it with a number."
            if name in levels:
                hint = suggestion(level, levels[name])
            raise EmulatorError(f"in '{text}', {name} has no level '{level}'. {hint}")
        if level is None and name in levels and np.isnan(level_numbers(levels[name])).any():
            hint = f'Write {name} == "{levels[name][0]}".'
            raise EmulatorError(f"in '{text}', the levels of {name} are not numbers. {hint}")


def _check_term(
    term: Term,
    text: str,
    names: Collection[str],
    levels: Levels,
    kinds: str,
    terms: Collection[str],
) -> None:
    """Refuse a term of a sort that is not among `terms`, or that misuses a name within it."""
    sort = "statistic" if term.is_statistic else "reduction"
    if term.kind == "condition":
        sort = "condition"
    if sort not in terms:
        raise EmulatorError(f"in '{text}', '{term}' {MISPLACED[sort]}")
    inner = clause_of(term.node) if sort == "condition" else Comparison("<", term.operand, 0.0)
    within = [each for each in terms if each != "statistic" or not term.is_statistic]
    check_names(inner, text, names, levels, kinds, within)


def values_of(coded: Mapping[str, Any], levels: Levels) -> Values:
    """The values on which clauses are evaluated, from an array or a number for each name.

    A categorical input is given by the position of its level. A name hides the constant pi.
    """
    numbers = {"pi": np.pi, **coded}
    for name in levels.keys() & coded.keys():
        numbers[name] = level_numbers(levels[name])[np.asarray(coded[name], int)]
    return Values(numbers, coded, levels)


def level_numbers(levels: Sequence[str]) -> Array:
    """A categorical input's levels as floats, for arithmetic: all NaN unless all are numbers."""
    try:
        return np.array(levels, dtype=float)
    except ValueError:
        return np.full(len(levels), np.nan)


def _name_uses(clause: Clause) -> Iterator[tuple[str, str | None]]:
    """Each use of a name in a clause: (name, level), or (name, None) in a formula."""
    match clause:
        case LevelTest(name, level):
            yield name, level
        case Comparison(_, left, right):
            for name in (*sorted(names_in(left)), *sorted(names_in(right))):
                yield name, None
        case AllOf(parts) | AnyOf(parts):
            for part in parts:
                yield from _name_uses(part)


def clause_of(node: ast.expr) -> Clause:
    """Convert Python's syntax tree of a condition to a clause."""
    match node:
        case ast.BoolOp(ast.And(), parts):
            return AllOf(tuple(map(clause_of, parts)))
        case ast.BoolOp(ast.Or(), parts):
            return AnyOf(tuple(map(clause_of, parts)))
        case ast.UnaryOp(ast.Not(), part):
            return logic.negated(clause_of(part))
        case ast.Compare(left, [operator], [right]):
            return _comparison_of(operator, left, right)
        case ast.Compare(first, operators, rest):
            # A chain a < b < c means a < b and b < c.
            links = zip(operators, itertools.pairwise([first, *rest]), strict=True)
            return AllOf(tuple(_comparison_of(operator, *sides) for operator, sides in links))
    raise EmulatorError(f"'{ast.unparse(node)}' compares nothing. Write it as in `a <= 2 * b`.")


def _comparison_of(operator: ast.cmpop, left: ast.expr, right: ast.expr) -> Clause:
    """One comparison as a clause. The operators > and >= swap its sides."""
    match operator, left, right:
        case ast.NotEq(), _, _:
            return logic.negated(_comparison_of(ast.Eq(), left, right))
        case ast.Eq(), _, ast.Constant(str(level)):
            name = formula_of(left)
            if isinstance(name, str):
                return LevelTest(name, level)
        case ast.Eq(), ast.Constant(str()), _:
            return _comparison_of(operator, right, left)
        case ast.Eq(), _, _:
            return Comparison("==", formula_of(left), formula_of(right))
        case ast.Lt(), _, _:
            return Comparison("<", formula_of(left), formula_of(right))
        case ast.LtE(), _, _:
            return Comparison("<=", formula_of(left), formula_of(right))
        case ast.Gt(), _, _:
            return Comparison("<", formula_of(right), formula_of(left))
        case ast.GtE(), _, _:
            return Comparison("<=", formula_of(right), formula_of(left))
    raise EmulatorError("compare numbers with <, <=, >, >=, == or !=, and levels with == or !=.")
