"""Users' conditions, such as `width <= 2 * height`. They are parsed, and never run as Python."""

from __future__ import annotations

import ast
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError, suggestion
from emulator.formulas.expressions import evaluate, formula_of, names_in, syntax_tree
from emulator.numerics.arrays import Array

# The levels of each categorical input, by its name.
Levels = Mapping[str, Sequence[str]]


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
    def tree(self) -> Any:
        """The parsed condition, as nested tuples.

        A node is ("and", *nodes), ("or", *nodes), ("not", node), ("is", name, level), or a
        comparison of two parsed formulas: ("<", left, right), and likewise "<=" and "==".
        """
        return _condition_tree(syntax_tree(self.text))

    @property
    def names(self) -> set[str]:
        """The names of the inputs and outputs that the condition uses, without the constant pi."""
        return {name for name, _ in _name_uses(self.tree)} - {"pi"}

    def check(self, names: Collection[str], levels: Levels, kinds: str) -> None:
        """Raise `EmulatorError` if the condition is malformed, or misuses a name or a level.

        Parameters
        ----------
        names
            The names that it may use.
        levels
            The levels of those that are categorical.
        kinds
            What the names are, for the message: "an input", for example.
        """
        for name, level in _name_uses(self.tree):
            if name not in names and name != "pi":
                is_level = any(name in known for known in levels.values())
                hint = f'A level goes in quotes: "{name}".' if is_level else suggestion(name, names)
                raise EmulatorError(f"in '{self.text}', '{name}' is not {kinds}. {hint}")
            if level is not None and level not in levels.get(name, ()):
                if name in levels:
                    hint = suggestion(level, levels[name])
                else:
                    hint = "Compare it with a number."
                raise EmulatorError(f"in '{self.text}', {name} has no level '{level}'. {hint}")
            if level is None and name in levels and np.isnan(level_numbers(levels[name])).any():
                hint = f'Write {name} == "{levels[name][0]}".'
                raise EmulatorError(
                    f"in '{self.text}', the levels of {name} are not numbers. {hint}"
                )

    def holds_and_margin(self, values: Mapping[str, Any], levels: Levels) -> tuple[Array, Array]:
        """Evaluate the condition at some points: whether it holds, and its signed margin.

        Parameters
        ----------
        values
            An array or a number for each name. A categorical input is given by its level's index.
        levels
            The levels of each categorical input.

        Returns
        -------
        holds
            True where the condition holds. A comparison with NaN does not, nor does its negation.
        margin
            Positive where the condition holds with room to spare, and negative where it is
            violated. It is b - a for a < b, the minimum over `and` and the maximum over `or`. A
            test of a level gives ±inf, an equality that holds +inf, and NaN becomes -inf.
        """
        numbers: dict[str, Any] = {"pi": np.pi}
        names = self.names
        if "pi" in values:
            # A value of that name hides the constant.
            names.add("pi")
        for name in names:
            if name in levels:
                numbers[name] = level_numbers(levels[name])[np.asarray(values[name], int)]
            else:
                numbers[name] = values[name]

        def judge_node(tree: Any) -> tuple[Any, Any]:
            """Whether one node of the tree holds, and its margin, which may be NaN."""
            match tree:
                case ("is", name, level):
                    holds = values[name] == levels[name].index(level)
                    return holds, np.where(holds, np.inf, -np.inf)
                case ("not", part):
                    holds, margin = judge_node(part)
                    return ~holds & ~np.isnan(margin), -margin
                case ("and", *parts):
                    holds, margins = zip(*map(judge_node, parts), strict=True)
                    return reduce(np.logical_and, holds), reduce(np.minimum, margins)
                case ("or", *parts):
                    holds, margins = zip(*map(judge_node, parts), strict=True)
                    # fmax passes over NaN, since one part that holds is enough.
                    return reduce(np.logical_or, holds), reduce(np.fmax, margins)
            operator, left, right = tree
            margin = np.subtract(evaluate(right, numbers), evaluate(left, numbers))
            if operator == "==":
                return margin == 0, np.where(margin == 0, np.inf, -np.abs(margin))
            if operator == "<":
                return margin > 0, margin
            return margin >= 0, margin

        with np.errstate(all="ignore"):
            holds, margin = judge_node(self.tree)
        return holds, np.where(np.isnan(margin), -np.inf, margin)


def level_numbers(levels: Sequence[str]) -> Array:
    """A categorical input's levels as floats, for arithmetic: all NaN unless all are numbers."""
    try:
        return np.array(levels, dtype=float)
    except ValueError:
        return np.full(len(levels), np.nan)


def _name_uses(tree: Any) -> Iterator[tuple[str, str | None]]:
    """Each use of a name in a parsed condition: (name, level), or (name, None) in a formula."""
    match tree:
        case ("is", name, level):
            yield name, level
        case ("<" | "<=" | "==", *formulas):
            for formula in formulas:
                for name in sorted(names_in(formula)):
                    yield name, None
        case (_, *parts):
            for part in parts:
                yield from _name_uses(part)


def _condition_tree(node: ast.expr) -> Any:
    """Convert Python's syntax tree of a condition to the tuples of `Condition.tree`."""
    match node:
        case ast.BoolOp(ast.And(), parts):
            return "and", *map(_condition_tree, parts)
        case ast.BoolOp(ast.Or(), parts):
            return "or", *map(_condition_tree, parts)
        case ast.UnaryOp(ast.Not(), part):
            return "not", _condition_tree(part)
        case ast.Compare(first, operators, rest):
            # A chain a < b < c means a < b and b < c.
            comparisons = zip(operators, itertools.pairwise([first, *rest]), strict=True)
            return "and", *(_comparison_tree(operator, *sides) for operator, sides in comparisons)
    raise EmulatorError(f"'{ast.unparse(node)}' compares nothing. Write it as in `a <= 2 * b`.")


def _comparison_tree(operator: ast.cmpop, left: ast.expr, right: ast.expr) -> Any:
    """One comparison as a node of `Condition.tree`: > and >= swap sides, and != negates ==."""
    match operator, left, right:
        case ast.NotEq(), _, _:
            return "not", _comparison_tree(ast.Eq(), left, right)
        case ast.Eq(), _, ast.Constant(str(level)):
            name = formula_of(left)
            if isinstance(name, str):
                return "is", name, level
        case ast.Eq(), ast.Constant(str()), _:
            return _comparison_tree(operator, right, left)
        case ast.Eq(), _, _:
            return "==", formula_of(left), formula_of(right)
        case ast.Lt(), _, _:
            return "<", formula_of(left), formula_of(right)
        case ast.LtE(), _, _:
            return "<=", formula_of(left), formula_of(right)
        case ast.Gt(), _, _:
            return "<", formula_of(right), formula_of(left)
        case ast.GtE(), _, _:
            return "<=", formula_of(right), formula_of(left)
    raise EmulatorError("compare numbers with <, <=, >, >=, == or !=, and levels with == or !=.")
