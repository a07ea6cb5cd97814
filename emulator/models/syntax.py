"""The grammar of formulas and kernel expressions. They are parsed, and never run as Python."""

from __future__ import annotations

import ast
import warnings
from dataclasses import dataclass
from typing import Any

from emulator import limits
from emulator.errors import EmulatorError, suggestion

FUNCTIONS = (
    "sin", "cos", "tan", "exp", "log", "log10", "log1p", "sqrt", "abs", "tanh", "sinh", "cosh",
    "arctan", "sign",
)  # fmt: skip
OPERATORS = {
    ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"
}  # fmt: skip

_FUSED = ("lengthscale", "radial", "weights", "warps", "envelope")
# Each kernel's arguments. All take `inputs` as well.
KERNELS = {
    "gaussian": _FUSED,
    "matern52": _FUSED,
    "matern32": _FUSED,
    "exponential": _FUSED,
    "power_exponential": ("lengthscale", "power"),
    "periodic": ("period", "smoothness"),
    "brownian": (),
    "spherical": ("lengthscale",),
    "linear": (),
    "basis": (),
}
SWITCHES = _FUSED[1:]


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


def _tree(text: str) -> ast.expr:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise EmulatorError(f"an expression may have {limits.EXPRESSION_CHARACTERS} characters.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text.strip().replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise EmulatorError(f"cannot read '{text}'. Check its brackets and operators.") from None
    level: list[ast.AST] = [tree]
    for _ in range(limits.EXPRESSION_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise EmulatorError(f"an expression may nest {limits.EXPRESSION_DEPTH} deep. Simplify it.")
    return tree


def parse_formula(text: str) -> Any:
    """A formula as a tree: a number, an input's name, or (NumPy function's name, *operands)."""

    def convert(node: ast.expr) -> Any:
        match node:
            case ast.Constant(int() | float() as value) if abs(value) < 1e308:
                return float(value)
            case ast.Name(name) | ast.Call(ast.Name("input"), [ast.Constant(str(name))], []):
                return name
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return "negative" if isinstance(sign, ast.USub) else "positive", convert(operand)
            case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
                return OPERATORS[type(operator)], convert(left), convert(right)
            case ast.Call(ast.Name("min" | "max" as name), [left, right], []):
                return f"{name}imum", convert(left), convert(right)
            case ast.Call(ast.Name(name), [operand], []):
                if name not in FUNCTIONS:
                    raise EmulatorError(f"no function '{name}'. {suggestion(name, FUNCTIONS)}")
                return name, convert(operand)
        raise EmulatorError(
            f"'{ast.unparse(node)}' is not arithmetic. Use numbers, inputs, + - * / ^ and"
            " functions."
        )

    return convert(_tree(text))


def names_in(tree: Any) -> set[str]:
    """The inputs that a parsed formula or kernel expression names."""
    if isinstance(tree, Leaf):
        return set(tree.inputs).union(*(names_in(parse_formula(f)) for f in tree.formulas))
    if isinstance(tree, Branch):
        return set().union(*map(names_in, tree.terms))
    if isinstance(tree, tuple):
        return set().union(*map(names_in, tree[1:]))
    return {tree} if isinstance(tree, str) else set()


def leaves(tree: Leaf | Branch) -> list[Leaf]:
    """The named kernels of an expression."""
    return [tree] if isinstance(tree, Leaf) else [x for term in tree.terms for x in leaves(term)]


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

    return convert(_tree(text))


def _leaf(name: str, positional: list[ast.expr], keywords: list[ast.keyword]) -> Leaf:
    if name not in KERNELS:
        raise EmulatorError(f"no kernel '{name}'. {suggestion(name, [*KERNELS, 'auto', 'none'])}")
    if name == "basis":
        if keywords or not positional:
            raise EmulatorError("basis takes formulas alone, as in basis(sin(t), cos(t)).")
        formulas = tuple(ast.unparse(node) for node in positional)
        for formula in formulas:
            parse_formula(formula)
        return Leaf(name, (), {}, formulas)
    arguments: dict[str, Any] = {}
    for keyword in keywords:
        key, value = str(keyword.arg), keyword.value
        items = value.elts if isinstance(value, ast.List | ast.Tuple) else [value]
        if key == "inputs":
            positional = positional + items
        elif key not in KERNELS[name]:
            known = suggestion(key, [*KERNELS[name], "inputs"])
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
