"""The grammar of users' formulas. They are parsed, and never run as Python."""

from __future__ import annotations

import ast
import keyword
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, suggestion
from emulator.outputs.spec import OutputSpec

FUNCTIONS = (
    "sin", "cos", "tan", "exp", "log", "log10", "log1p", "sqrt", "abs", "tanh", "sinh", "cosh",
    "arctan", "sign",
)  # fmt: skip

# Each takes a series to one number.
REDUCTIONS = ("max", "min", "mean", "sum")
# Each is taken over the scatter of the inputs, at a design.
STATISTICS = ("expected", "sd", "quantile")
# A quantile is at least this far from either end.
FARTHEST_QUANTILE = 1e-3

OPERATORS = {
    ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"
}  # fmt: skip

# Python's keywords that are names in a formula. The parser reads True, False and None as constants.
_KEYWORD_NAMES = frozenset(keyword.kwlist) - {"and", "or", "not", "True", "False", "None"}
_QUOTED_OR_WORD = re.compile(r"""(["'])(?:\\.|(?!\1)[^\\])*+\1|(?:\w|[^\x00-\x7f\s])+""")
_FULL_WIDTH_OFFSET = ord("\N{FULLWIDTH LATIN SMALL LETTER A}") - ord("a")


class Term(str):
    """A part of a formula that is not arithmetic, which stands in its tree as a name: its text.

    Attributes
    ----------
    kind
        One of `REDUCTIONS` or `STATISTICS`; or "condition", which counts as 0 or 1.
    node
        Its syntax tree.
    operand, probability
        The parsed formula that a reduction or a statistic is taken of, and a quantile's level.
    """

    kind: str
    node: ast.expr
    operand: Any = None
    probability: float = 0.5

    @classmethod
    def of(cls, node: ast.expr, kind: str, operand: ast.expr | None = None) -> Term:
        """The term for a part of a syntax tree."""
        term = cls(ast.unparse(node))
        term.kind = kind
        term.node = node
        if operand is not None:
            term.operand = formula_of(operand)
        return term

    @property
    def is_statistic(self) -> bool:
        """Whether it is taken over the scatter."""
        return self.kind in STATISTICS


def syntax_tree(text: str) -> ast.expr:
    """Python's tree of an expression that is within the limits.

    A keyword such as `lambda` is a name in it, and `ast.unparse` writes that as it was typed.
    """
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise EmulatorError(f"an expression may have {limits.EXPRESSION_CHARACTERS} characters.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = _parse(text.strip().replace("^", "**"))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise EmulatorError(f"cannot read '{text}'. Check its brackets and operators.") from None
    level: list[ast.AST] = [tree]
    for _ in range(limits.EXPRESSION_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise EmulatorError(f"an expression may nest {limits.EXPRESSION_DEPTH} deep. Simplify it.")
    return tree


def _parse(source: str) -> ast.expr:
    """Parse an expression with its keywords as names; or failing that, as Python would."""
    try:
        return ast.parse(_QUOTED_OR_WORD.sub(_as_name, source), mode="eval").body
    except SyntaxError:
        # With the tree of `x in [1, 2]`, the caller can say what to write instead.
        return ast.parse(source, mode="eval").body


def _as_name(match: re.Match[str]) -> str:
    """The matched text, with a full-width first letter if it is a keyword that stands for a name.

    Python looks for keywords before it puts names in form NFKC, which restores that letter.
    """
    word = match[0]
    if word not in _KEYWORD_NAMES:
        return word
    return chr(ord(word[0]) + _FULL_WIDTH_OFFSET) + word[1:]


def parse_formula(text: str) -> Any:
    """A formula as a tree: a number, a name, a `Term`, or (NumPy function's name, *operands)."""
    return formula_of(syntax_tree(text))


def formula_of(node: ast.expr) -> Any:
    """`parse_formula`, of part of a syntax tree."""
    match node:
        case ast.Constant(int() | float() as value) if abs(value) < 1e308:
            return float(value)
        case ast.Name(name) | ast.Call(ast.Name("input" | "output"), [ast.Constant(str(name))], []):
            return name
        case ast.Constant(None):
            return "None"
        case ast.Subscript(ast.Name(name), ast.Constant(int(index))):
            return OutputSpec.element_name(name, index)
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return "negative" if isinstance(sign, ast.USub) else "positive", formula_of(operand)
        case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
            return OPERATORS[type(operator)], formula_of(left), formula_of(right)
        case ast.Call(ast.Name("min" | "max" as name), [left, right], []):
            return f"{name}imum", formula_of(left), formula_of(right)
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()):
            return Term.of(node, "condition")
        case ast.Call(ast.Name("quantile"), operands, []):
            return _quantile(node, operands)
        case ast.Call(ast.Name(name), [operand], []) if name in (*REDUCTIONS, *STATISTICS):
            return Term.of(node, name, operand)
        case ast.Call(ast.Name(name), [operand], []):
            if name not in FUNCTIONS:
                hint = suggestion(name, (*STATISTICS, *REDUCTIONS, *FUNCTIONS))
                raise EmulatorError(f"no function '{name}'. {hint}")
            return name, formula_of(operand)
    raise EmulatorError(
        f"'{ast.unparse(node)}' is not arithmetic. Use numbers, inputs, + - * / ^ and functions."
    )


def _quantile(node: ast.expr, operands: list[ast.expr]) -> Term:
    """The term `quantile(formula, probability)`."""
    probability = formula_of(operands[1]) if len(operands) == 2 else None
    if not (isinstance(probability, float) and 0 < probability < 1):
        raise EmulatorError(
            f"'{ast.unparse(node)}' needs a formula and a probability, as in quantile(y, 0.99)."
        )
    if min(probability, 1 - probability) < FARTHEST_QUANTILE * (1 - 1e-9):
        raise EmulatorError(
            f"'{ast.unparse(node)}' must lie from {FARTHEST_QUANTILE:g} to"
            f" {1 - FARTHEST_QUANTILE:g}. For rarer failures, state a limit and a `reliability`."
        )
    term = Term.of(node, "quantile", operands[0])
    term.probability = probability
    return term


def names_in(tree: Any) -> set[str]:
    """The names in a parsed formula."""
    if isinstance(tree, tuple):
        return set().union(*map(names_in, tree[1:]))
    return {tree} if isinstance(tree, str) else set()


def extrema_in(tree: Any) -> list[tuple[Any, Any]]:
    """The operands of each max(a, b) and min(a, b) in a parsed formula, but for those in terms."""
    if not isinstance(tree, tuple):
        return []
    within = [pair for operand in tree[1:] for pair in extrema_in(operand)]
    return [tree[1:], *within] if tree[0] in ("maximum", "minimum") else within


def evaluate(tree: Any, inputs: Mapping[str, Any]) -> Any:
    """A parsed formula's value."""
    if isinstance(tree, tuple):
        return getattr(np, tree[0])(*(evaluate(operand, inputs) for operand in tree[1:]))
    return inputs[tree] if isinstance(tree, str) else tree
