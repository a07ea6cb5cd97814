"""From a parsed kernel expression to a kernel on encoded inputs."""

from __future__ import annotations

from typing import Any

import numpy as np

from emulator import gp
from emulator.checks.errors import EmulatorError, counted
from emulator.gp.kernels.base import Scaled
from emulator.models.catalogue import SWITCHES, kernel_type
from emulator.models.kernel_syntax import Branch, Leaf
from emulator.models.regressors.formulas import Formula
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import size_of

# A kernel, and which entries of its theta the expression fixes.
Built = tuple[gp.Kernel, list[bool]]


def build(tree: Leaf | Branch, problem: Problem, in_product: bool = False) -> Built:
    """The kernel of an expression. Numbers in it are fixed; a sum's shares are otherwise fitted."""
    if isinstance(tree, Leaf):
        return _basis(tree, problem) if tree.name == "basis" else _leaf(tree, problem, in_product)
    in_product = in_product or (tree.operator == "*" and tree.scale is None)
    left, left_fixed = build(tree.terms[0], problem, in_product)
    if tree.scale is not None:
        return Scaled(left, tree.scale), [*left_fixed, True]
    right, right_fixed = build(tree.terms[1], problem, in_product)
    if tree.operator == "*":
        return left * right, left_fixed + right_fixed
    if not any(map(_has_number, tree.terms)):
        right = Scaled(right)
        right_fixed = [*right_fixed, False]
    return left + right, left_fixed + right_fixed


def _has_number(tree: Leaf | Branch) -> bool:
    if isinstance(tree, Leaf) or tree.operator == "+":
        return False
    return tree.scale is not None or any(map(_has_number, tree.terms))


def _basis(leaf: Leaf, problem: Problem) -> Built:
    sizes = [size_of(Formula(text, problem.encoding)(problem.U)) or 1.0 for text in leaf.formulas]
    pairs = zip(leaf.formulas, sizes, strict=True)
    return gp.Basis(tuple(Formula(text, problem.encoding, 1 / s) for text, s in pairs)), [False]


def _leaf(leaf: Leaf, problem: Problem, in_product: bool) -> Built:
    encoding = problem.encoding
    options = problem.options
    names = leaf.inputs or encoding.names
    owners = [encoding.inputs[k] for k in encoding.owners]
    columns = [k for name in names for k, entry in enumerate(owners) if entry.name == name]
    if not columns:
        raise EmulatorError(f"kernel: no input of {leaf.name} varies. Remove it.")
    if leaf.name == "spherical" and len(columns) > 3:
        raise EmulatorError("kernel: spherical is valid up to three inputs, and each level is one.")
    entries = [owners[k] for k in columns]
    given: dict[str, Any] = {}
    for key, value in leaf.arguments.items():
        if key in SWITCHES:
            given[key] = value
            continue
        if len(value) not in (1, len(names)):
            raise EmulatorError(
                f"kernel: {key} has {len(value)} values for {counted(len(names), 'input')}."
            )
        by_name = dict(zip(names, np.broadcast_to(value, len(names)), strict=True))
        has_units = key in ("lengthscale", "period")
        given[key] = np.array([by_name[e.name] / (e.span if has_units else 1) for e in entries])
        if options.isotropic and len(value) == 1 and len(entries) > 1:
            given[key] = value[0]
    # Where the mean has a constant the origin means little. A plane is then best conditioned about
    # the middle, and a walk starts before the runs.
    origin = np.full(len(columns), -1.0 if leaf.name == "brownian" else 0.5)
    if not options.mean_has_constant:
        origin = np.array(
            [0.0 if e.levels else e.encode(np.array([1.0 * e.log]))[0, 0] for e in entries]
        )
    elif leaf.name == "linear" and in_product:
        # The mean's constant cannot reach inside a product, which would vanish in the middle.
        given["offset"] = 1.0
    ones = 1.0 if options.isotropic and len(columns) > 1 else np.ones(len(columns))
    kernel = kernel_type(leaf.name).kind.start(ones, origin, **given)
    if columns != list(range(len(owners))):
        kernel = gp.Subset(kernel, tuple(columns))
    return kernel, [h.kind in given and h.kind not in SWITCHES for h in kernel.hyperparameters]
