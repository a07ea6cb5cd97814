"""From a parsed kernel expression to a kernel on the encoded inputs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from emulator import gp
from emulator.checks.errors import EmulatorError, counted
from emulator.gp.kernels.base import Scaled
from emulator.models.catalogue import SWITCHES, kernel_type
from emulator.models.data.encoding import Input
from emulator.models.kernel_syntax import Branch, Leaf
from emulator.models.regressors.formulas import Formula
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import root_mean_square
from emulator.numerics.arrays import Array


class BuiltKernel(NamedTuple):
    """The kernel that an expression stands for.

    Attributes
    ----------
    kernel
        The kernel, at its starting hyperparameters.
    fixed
        For each entry of its theta, whether the expression gave a number that fixes it.
    """

    kernel: gp.Kernel
    fixed: list[bool]


def build_kernel(tree: Leaf | Branch, problem: Problem, in_product: bool = False) -> BuiltKernel:
    """Build the kernel of a parsed expression, such as `linear + periodic * gaussian`.

    Numbers in the expression fix their hyperparameters. In a sum where neither term has a numeric
    factor, the second term gets a scale that is fitted. `in_product` says that `tree` lies within a
    product of kernels.
    """
    if isinstance(tree, Leaf):
        if tree.name == "basis":
            return _basis_kernel(tree, problem)
        return _named_kernel(tree, problem, in_product)
    in_product = in_product or (tree.operator == "*" and tree.scale is None)
    left, left_fixed = build_kernel(tree.terms[0], problem, in_product)
    if tree.scale is not None:
        return BuiltKernel(Scaled(left, tree.scale), [*left_fixed, True])
    right, right_fixed = build_kernel(tree.terms[1], problem, in_product)
    if tree.operator == "*":
        return BuiltKernel(left * right, left_fixed + right_fixed)
    if not any(map(_has_numeric_factor, tree.terms)):
        right = Scaled(right)
        right_fixed = [*right_fixed, False]
    return BuiltKernel(left + right, left_fixed + right_fixed)


def _has_numeric_factor(tree: Leaf | Branch) -> bool:
    """Whether a kernel expression is a product with a number as a factor, like `0.1 * linear`."""
    if isinstance(tree, Leaf) or tree.operator == "+":
        return False
    return tree.scale is not None or any(map(_has_numeric_factor, tree.terms))


def _basis_kernel(leaf: Leaf, problem: Problem) -> BuiltKernel:
    """Build the kernel `basis(...)`, each formula scaled to a root mean square of 1 at the runs."""
    functions = []
    for text in leaf.formulas:
        size = root_mean_square(Formula(text, problem.encoding)(problem.U)) or 1.0
        functions.append(Formula(text, problem.encoding, 1 / size))
    return BuiltKernel(gp.Basis(tuple(functions)), [False])


def _encoded_arguments(
    leaf: Leaf, names: Sequence[str], column_inputs: list[Input], isotropic: bool
) -> dict[str, Any]:
    """Convert a named kernel's arguments to one value for each encoded column, on the unit cube.

    `names` are the inputs that the kernel sees, and `column_inputs` the input behind each of its
    columns. Lengthscales and periods are divided by their input's span. On/off switches pass
    unchanged, and so does a single number for an isotropic kernel of several columns.
    """
    arguments: dict[str, Any] = {}
    for key, value in leaf.arguments.items():
        if key in SWITCHES:
            arguments[key] = value
            continue
        if len(value) not in (1, len(names)):
            raise EmulatorError(
                f"kernel: {key} has {len(value)} values for {counted(len(names), 'input')}."
            )
        if isotropic and len(value) == 1 and len(column_inputs) > 1:
            arguments[key] = value[0]
            continue
        by_name = dict(zip(names, np.broadcast_to(value, len(names)), strict=True))
        has_units = key in ("lengthscale", "period")
        arguments[key] = np.array(
            [by_name[entry.name] / (entry.span if has_units else 1) for entry in column_inputs]
        )
    return arguments


def _kernel_origin(kernel_name: str, column_inputs: list[Input], mean_has_constant: bool) -> Array:
    """The encoded point at which a linear or Brownian kernel has zero variance; shape (columns,).

    If the mean has no constant, it is where each input is 0, or 1 for an input on a log scale.
    Otherwise the origin means little: a linear kernel is then best conditioned about the middle of
    the cube, and Brownian motion starts before the runs.
    """
    if mean_has_constant:
        return np.full(len(column_inputs), -1.0 if kernel_name == "brownian" else 0.5)
    origin = np.zeros(len(column_inputs))
    for column, entry in enumerate(column_inputs):
        if not entry.levels:
            zero = 1.0 if entry.log else 0.0
            origin[column] = entry.encode(np.array([zero]))[0, 0]
    return origin


def _named_kernel(leaf: Leaf, problem: Problem, in_product: bool) -> BuiltKernel:
    """Build one named kernel, such as `matern52(a, b)`, on the encoded columns of its inputs.

    It sees all the inputs if it names none. `in_product` says that it multiplies another kernel.
    """
    encoding = problem.encoding
    options = problem.options
    names = leaf.inputs or encoding.names
    input_of_column = [encoding.inputs[k] for k in encoding.owners]
    columns = [k for name in names for k, entry in enumerate(input_of_column) if entry.name == name]
    if not columns:
        raise EmulatorError(f"kernel: no input of {leaf.name} varies. Remove it.")
    if leaf.name == "spherical" and len(columns) > 3:
        raise EmulatorError("kernel: spherical is valid up to three inputs, and each level is one.")
    column_inputs = [input_of_column[k] for k in columns]
    arguments = _encoded_arguments(leaf, names, column_inputs, options.isotropic)
    origin = _kernel_origin(leaf.name, column_inputs, options.mean_has_constant)
    if options.mean_has_constant and leaf.name == "linear" and in_product:
        # The mean's constant cannot reach inside a product, which would vanish in the middle.
        arguments["offset"] = 1.0
    ones = 1.0 if options.isotropic and len(columns) > 1 else np.ones(len(columns))
    kernel = kernel_type(leaf.name).kind.start(ones, origin, **arguments)
    if columns != list(range(len(input_of_column))):
        kernel = gp.Subset(kernel, tuple(columns))
    fixed_kinds = set(arguments) - set(SWITCHES)
    return BuiltKernel(kernel, [entry.kind in fixed_kinds for entry in kernel.hyperparameters])
