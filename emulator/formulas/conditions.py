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

Levels = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Condition:
    """Comparisons of formulas, or of an input with a level in quotes, joined by and, or and not.

    Values are given by name. One that has `levels` is given as positions among them.
    """

    text: str

    @cached_property
    def tree(self) -> Any:
        """(word, *parts), down to comparisons of parsed formulas."""
        return _condition_of(syntax_tree(self.text))

    @property
    def names(self) -> set[str]:
        """Those that it uses."""
        return {name for name, _ in _uses(self.tree)} - {"pi"}

    def check(self, names: Collection[str], levels: Levels, kinds: str) -> None:
        """Refuse a condition that is malformed, or names what is not among some `kinds`."""
        for name, level in _uses(self.tree):
            if name not in names and name != "pi":
                is_level = any(name in known for known in levels.values())
                hint = f'A level goes in quotes: "{name}".' if is_level else suggestion(name, names)
                raise EmulatorError(f"in '{self.text}', '{name}' is not {kinds}. {hint}")
            if level is not None and level not in levels.get(name, ()):
                hint = (
                    suggestion(level, levels[name])
                    if name in levels
                    else "Compare it with a number."
                )
                raise EmulatorError(f"in '{self.text}', {name} has no level '{level}'. {hint}")
            if level is None and name in levels and np.isnan(level_numbers(levels[name])).any():
                hint = f'Write {name} == "{levels[name][0]}".'
                raise EmulatorError(
                    f"in '{self.text}', the levels of {name} are not numbers. {hint}"
                )

    def judge(self, values: Mapping[str, Any], levels: Levels) -> tuple[Array, Array]:
        """Where it holds, and by how much: a margin that is negative where it does not."""
        numbers = {"pi": np.pi} | {
            name: level_numbers(levels[name])[np.asarray(values[name], int)]
            if name in levels
            else values[name]
            for name in self.names | ({"pi"} & values.keys())
        }

        def walk(tree: Any) -> tuple[Any, Any]:
            match tree:
                case ("is", name, level):
                    holds = values[name] == levels[name].index(level)
                    return holds, np.where(holds, np.inf, -np.inf)
                case ("not", part):
                    holds, margin = walk(part)
                    return ~holds & ~np.isnan(margin), -margin
                case ("and" | "or" as word, *parts):
                    holds, margins = zip(*map(walk, parts), strict=True)
                    both, least = (
                        (np.logical_and, np.minimum) if word == "and" else (np.logical_or, np.fmax)
                    )
                    return reduce(both, holds), reduce(least, margins)
            margin = np.subtract(evaluate(tree[2], numbers), evaluate(tree[1], numbers))
            if tree[0] == "==":
                return margin == 0, np.where(margin == 0, np.inf, -np.abs(margin))
            return (margin > 0 if tree[0] == "<" else margin >= 0), margin

        with np.errstate(all="ignore"):
            holds, margin = walk(self.tree)
        return holds, np.where(np.isnan(margin), -np.inf, margin)


def level_numbers(levels: Sequence[str]) -> Array:
    """What levels count as in arithmetic: NaN unless all are numbers."""
    try:
        return np.array(levels, dtype=float)
    except ValueError:
        return np.full(len(levels), np.nan)


def _uses(tree: Any) -> Iterator[tuple[str, str | None]]:
    """Each name, with the level that it is compared with, if any."""
    if tree[0] == "is":
        yield tree[1], tree[2]
    for part in tree[1:] if tree[0] != "is" else ():
        is_formula = tree[0] in ("<", "<=", "==")
        yield from ((name, None) for name in sorted(names_in(part))) if is_formula else _uses(part)


def _condition_of(node: ast.expr) -> Any:
    match node:
        case ast.BoolOp(word, parts):
            return "and" if isinstance(word, ast.And) else "or", *map(_condition_of, parts)
        case ast.UnaryOp(ast.Not(), part):
            return "not", _condition_of(part)
        case ast.Compare(first, signs, rest):
            pairs = zip(signs, itertools.pairwise([first, *rest]), strict=True)
            return "and", *(_comparison(sign, *pair) for sign, pair in pairs)
    raise EmulatorError(f"'{ast.unparse(node)}' compares nothing. Write it as in `a <= 2 * b`.")


def _comparison(sign: ast.cmpop, left: ast.expr, right: ast.expr) -> Any:
    match sign, left, right:
        case ast.NotEq(), _, _:
            return "not", _comparison(ast.Eq(), left, right)
        case (ast.Eq(), other, ast.Constant(str(level))) | (
            ast.Eq(),
            ast.Constant(str(level)),
            other,
        ):
            if isinstance(name := formula_of(other), str):
                return "is", name, level
        case ast.Lt() | ast.LtE() | ast.Eq(), _, _:
            word = "<" if isinstance(sign, ast.Lt) else "<=" if isinstance(sign, ast.LtE) else "=="
            return word, formula_of(left), formula_of(right)
        case ast.Gt() | ast.GtE(), _, _:
            return "<" if isinstance(sign, ast.Gt) else "<=", formula_of(right), formula_of(left)
    raise EmulatorError("compare numbers with <, <=, >, >=, == or !=, and levels with == or !=.")
