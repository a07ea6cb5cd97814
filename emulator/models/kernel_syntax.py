"""The grammar of kernel expressions. They are parsed, and never run as Python."""

from __future__ import annotations

import ast
from dataclasses import dataclass
from typing import Any

from emulator.checks.errors import EmulatorError, suggestion
from emulator.formulas.expressions import names_in, parse_formula, syntax_tree
from emulator.models.catalogue import NAMED_KERNELS, SWITCHES


@dataclass(frozen=True)
class Leaf:
    """One named kernel: the inputs it sees (none named means all) and its arguments."""

    name: str
    inputs: tuple[str, ...]
    arguments: dict[str, Any]
    formulas: tuple[str, ...]


@dataclass(frozen=True)
class Branch:
    """A sum or a product of terms, times a number."""

    operator: str
    terms: tuple[Leaf | Branch, ...]
    scale: float | None = None


def leaves(tree: Leaf | Branch) -> list[Leaf]:
    """The named kernels of an expression."""
    return [tree] if isinstance(tree, Leaf) else [x for term in tree.terms for x in leaves(term)]


def inputs_in(tree: Leaf | Branch) -> set[str]:
    """The inputs that a kernel expression names."""
    formulas = (parse_formula(text) for leaf in leaves(tree) for text in leaf.formulas)
    return {name for leaf in leaves(tree) for name in leaf.inputs}.union(*map(names_in, formulas))


def parse_kernel(text: str) -> Leaf | Branch:
    """A kernel expression, such as `linear + periodic(t, period=12) * gaussian`, as a tree."""

    def convert(node: ast.expr) -> Leaf | Branch:
        match node:
            case ast.Name(name):
                return _leaf(name, [], [])
            case ast.Call(ast.Name(name), positional, keywords):
                return _leaf(name, positional, keywords)
            case ast.BinOp(ast.Constant(), ast.Mult(), other):
                return Branch("*", (convert(other),), _positive(node.left))
            case ast.BinOp(other, ast.Mult(), ast.Constant()):
                return Branch("*", (convert(other),), _positive(node.right))
            case ast.BinOp(left, ast.Add() | ast.Mult() as operator, right):
                sign = "+" if isinstance(operator, ast.Add) else "*"
                return Branch(sign, (convert(left), convert(right)))
        raise EmulatorError(
            f"'{ast.unparse(node)}' is not a kernel. Combine kernels with + and *, and numbers"
            " by *."
        )

    return convert(syntax_tree(text))


def _leaf(name: str, positional: list[ast.expr], keywords: list[ast.keyword]) -> Leaf:
    if name not in NAMED_KERNELS:
        raise EmulatorError(
            f"no kernel '{name}'. {suggestion(name, [*NAMED_KERNELS, 'auto', 'none'])}"
        )
    if name == "basis":
        if keywords or not positional:
            raise EmulatorError("basis takes formulas alone, as in basis(sin(t), cos(t)).")
        formulas = tuple(ast.unparse(node) for node in positional)
        for formula in formulas:
            parse_formula(formula)
        return Leaf(name, (), {}, formulas)
    arguments: dict[str, Any] = {}
    for keyword in keywords:
        key = str(keyword.arg)
        value = keyword.value
        items = value.elts if isinstance(value, ast.List | ast.Tuple) else [value]
        if key == "inputs":
            positional = positional + items
        elif key not in NAMED_KERNELS[name]:
            known = suggestion(key, [*NAMED_KERNELS[name], "inputs"])
            raise EmulatorError(f"{name} has no argument '{key}'. {known}")
        elif key in SWITCHES:
            word = ast.unparse(value).lower()
            if word not in ("true", "false"):
                raise EmulatorError(f"{key} should be true or false, but got {word}.")
            arguments[key] = word == "true"
        else:
            arguments[key] = [_positive(item) for item in items]
    if any(not 1 <= power <= 2 for power in arguments.get("power", ())):
        raise EmulatorError("a power should be from 1 to 2.")
    return Leaf(name, tuple(dict.fromkeys(map(_name, positional))), arguments, ())


def _positive(node: ast.expr) -> float:
    match node:
        case ast.Constant(int() | float() as value) if 0 < value < 1e300:
            return float(value)
    raise EmulatorError(f"'{ast.unparse(node)}' should be a positive number.")


def _name(node: ast.expr) -> str:
    match node:
        case ast.Name(name) | ast.Constant(str(name)):
            return name
    raise EmulatorError(f"'{ast.unparse(node)}' should be the name of an input.")
