"""Parsing kernel expressions, such as `linear + periodic(t) * gaussian`. None is run as Python."""

from __future__ import annotations

import ast
from dataclasses import dataclass
from typing import Any

from emulator.checks.errors import EmulatorError, suggestion
from emulator.formulas.expressions import names_in, parse_formula, syntax_tree
from emulator.models.catalogue import NAMED_KERNELS, SWITCHES


@dataclass(frozen=True)
class Leaf:
    """One named kernel in a parsed kernel expression.

    Attributes
    ----------
    name
        A key of `NAMED_KERNELS`.
    inputs
        The names of the inputs that the kernel acts on. None named means all.
    arguments
        Its keyword arguments: a bool for a switch, and otherwise a list of positive numbers.
    formulas
        The text of each basis function of a `basis` kernel. Empty for other kernels.
    """

    name: str
    inputs: tuple[str, ...]
    arguments: dict[str, Any]
    formulas: tuple[str, ...]


@dataclass(frozen=True)
class Branch:
    """A sum, a product or a multiple of kernels in a parsed kernel expression.

    Attributes
    ----------
    operator
        "+" or "*".
    terms
        The two kernels that are combined, or the one that is scaled.
    scale
        The positive number that multiplies a single term, or None.
    """

    operator: str
    terms: tuple[Leaf | Branch, ...]
    scale: float | None = None


def leaves(tree: Leaf | Branch) -> list[Leaf]:
    """The named kernels in a parsed kernel expression, from left to right."""
    if isinstance(tree, Leaf):
        return [tree]
    return [leaf for term in tree.terms for leaf in leaves(term)]


def inputs_in(tree: Leaf | Branch) -> set[str]:
    """The names that a parsed kernel expression uses, as kernels' inputs or in basis formulas."""
    names: set[str] = set()
    for leaf in leaves(tree):
        names.update(leaf.inputs)
        for formula in leaf.formulas:
            names |= names_in(parse_formula(formula))
    return names


def parse_kernel(text: str) -> Leaf | Branch:
    """Parse a kernel expression, such as `linear + periodic(t, period=12) * gaussian`, to a tree.

    Mistakes raise `EmulatorError`. The inputs' names are not checked here.
    """
    return _kernel_tree(syntax_tree(text))


def _kernel_tree(node: ast.expr) -> Leaf | Branch:
    """Convert Python's syntax tree of a kernel expression to leaves and branches."""
    match node:
        case ast.Name(name):
            return _leaf(name, [], [])
        case ast.Call(ast.Name(name), positional, keywords):
            return _leaf(name, positional, keywords)
        case ast.BinOp(ast.Constant(), ast.Mult(), other):
            return Branch("*", (_kernel_tree(other),), _positive_number(node.left))
        case ast.BinOp(other, ast.Mult(), ast.Constant()):
            return Branch("*", (_kernel_tree(other),), _positive_number(node.right))
        case ast.BinOp(left, ast.Add(), right):
            return Branch("+", (_kernel_tree(left), _kernel_tree(right)))
        case ast.BinOp(left, ast.Mult(), right):
            return Branch("*", (_kernel_tree(left), _kernel_tree(right)))
    raise EmulatorError(
        f"'{ast.unparse(node)}' is not a kernel. Combine kernels with + and *, and numbers by *."
    )


def _leaf(name: str, positional: list[ast.expr], keywords: list[ast.keyword]) -> Leaf:
    """Check one named kernel and the arguments of its call, and return them as a `Leaf`.

    Its inputs may be given as positional arguments, or under the keyword `inputs`.
    """
    if name not in NAMED_KERNELS:
        raise EmulatorError(
            f"no kernel '{name}'. {suggestion(name, [*NAMED_KERNELS, 'auto', 'none'])}"
        )
    if name == "basis":
        return _basis_leaf(positional, keywords)
    input_nodes = list(positional)
    arguments: dict[str, Any] = {}
    for keyword in keywords:
        key = str(keyword.arg)
        value = keyword.value
        items = value.elts if isinstance(value, ast.List | ast.Tuple) else [value]
        if key == "inputs":
            input_nodes += items
        elif key not in NAMED_KERNELS[name]:
            hint = suggestion(key, [*NAMED_KERNELS[name], "inputs"])
            raise EmulatorError(f"{name} has no argument '{key}'. {hint}")
        elif key in SWITCHES:
            arguments[key] = _switch_value(key, value)
        else:
            arguments[key] = [_positive_number(item) for item in items]
    if any(not 1 <= power <= 2 for power in arguments.get("power", ())):
        raise EmulatorError("a power should be from 1 to 2.")
    distinct_inputs = tuple(dict.fromkeys(map(_input_name, input_nodes)))
    return Leaf(name, distinct_inputs, arguments, ())


def _basis_leaf(positional: list[ast.expr], keywords: list[ast.keyword]) -> Leaf:
    """The `Leaf` of a call such as `basis(sin(t), cos(t))`, whose arguments must be formulas."""
    if keywords or not positional:
        raise EmulatorError("basis takes formulas alone, as in basis(sin(t), cos(t)).")
    formulas = tuple(ast.unparse(node) for node in positional)
    for formula in formulas:
        parse_formula(formula)
    return Leaf("basis", (), {}, formulas)


def _switch_value(key: str, node: ast.expr) -> bool:
    """The value of the switch `key`, which must be written as true or false, in any letter case."""
    word = ast.unparse(node).lower()
    if word not in ("true", "false"):
        raise EmulatorError(f"{key} should be true or false, but got {word}.")
    return word == "true"


def _positive_number(node: ast.expr) -> float:
    """The value of a node that must be a positive numeric literal."""
    match node:
        case ast.Constant(int() | float() as value) if 0 < value < 1e300:
            return float(value)
    raise EmulatorError(f"'{ast.unparse(node)}' should be a positive number.")


def _input_name(node: ast.expr) -> str:
    """The input's name in a node that must be a bare name or a quoted one."""
    match node:
        case ast.Name(name) | ast.Constant(str(name)):
            return name
        case ast.Constant(None):
            return "None"
        case ast.Call(ast.Name("input"), [ast.Constant(str(name))], []):
            return name
    raise EmulatorError(f"'{ast.unparse(node)}' should be the name of an input.")
