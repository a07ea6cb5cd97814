"""A whole surrogate's predictions at one point, recorded in an expression graph for the exports.

Each function mirrors a part of `Surrogate.predict`. The point is the graph's inputs, as `Coded`
values, and each result is a node of the graph, or a float where it is constant.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from emulator.formulas import logic
from emulator.formulas.conditions import level_numbers
from emulator.formulas.expressions import evaluate
from emulator.models.expression_graph.graph import (
    Graph,
    Inexpressible,
    clip,
    dependencies,
    linear_combination,
)
from emulator.models.expression_graph.regressors import marginals_of, mean_of
from emulator.models.expression_graph.scales import censored_sd_ratio, encoded
from emulator.models.regressors.components import Components
from emulator.models.regressors.interface import half_width
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# The advice that goes with a model that is too large to export.
SMALLER = "Export fewer outputs, or fit with `solver: inducing` and a few hundred `inducing_points`"


def means(model: Surrogate, graph: Graph) -> list[Any]:
    """Record each output's predictive mean, cut off at its bounds."""
    u = encoded(model.encoding, graph.inputs)
    by_column: dict[int, Any] = {}
    for block in model.blocks:
        block_means = [mean_of(graph, regressor, u) for regressor in block.part.scalar_regressors]
        if isinstance(block.part, Components):
            expansion = block.part.expansion
            block_means = [
                centre + linear_combination(block_means, loadings)
                for centre, loadings in zip(expansion.centre, expansion.basis.T, strict=True)
            ]
        by_column.update(zip(block.columns, block_means, strict=True))
    return [clip(by_column[k], *bounds) for k, bounds in enumerate(model.ends.T)]


def marginals(model: Surrogate, graph: Graph) -> list[list[Any]]:
    """Record the predictions of a new run, noise included, censored at the outputs' bounds.

    Returns four lists, each with an entry for every output: the means, the sds, and the lower and
    upper ends of the 95% intervals.
    """
    u = encoded(model.encoding, graph.inputs)
    by_column: dict[int, Any] = {}
    for block in model.blocks:
        part = block.part
        predictions = [marginals_of(graph, regressor, u) for regressor in part.scalar_regressors]
        if isinstance(part, Components):
            predictions = _expand_components(part, predictions)
        by_column.update(zip(block.columns, predictions, strict=True))
    for k, bounds in enumerate(model.ends.T):
        if np.isfinite(bounds).any():
            by_column[k] = _censored(by_column[k], bounds)
    return [[by_column[k][field] for k in range(len(model.outputs))] for field in range(4)]


def _expand_components(part: Components, scores: list[list[Any]]) -> list[list[Any]]:
    """Record [mean, sd, lower, upper] of each output, from the same of each component's score."""
    expansion = part.expansion
    width = half_width(0.95, part.scores[0].dof)
    outputs = []
    for centre, loadings, remainder in zip(
        expansion.centre, expansion.basis.T, expansion.remainder, strict=True
    ):
        mean = centre + linear_combination((score[0] for score in scores), loadings)
        # Scaled before squaring, so that extreme units do not overflow.
        unit = max(np.abs(loadings).max(), remainder, 1e-300)
        variance = linear_combination((score[1] ** 2 for score in scores), (loadings / unit) ** 2)
        sd = unit * np.sqrt(variance + (remainder / unit) ** 2)
        outputs.append([mean, sd, mean - width * sd, mean + width * sd])
    return outputs


def _censored(prediction: list[Any], bounds: Array) -> list[Any]:
    """Record one output's [mean, sd, lower, upper] after censoring at its `bounds` (2,)."""
    mean, sd, lower, upper = prediction
    clipped_mean = clip(mean, *bounds)
    lower = clip(lower, *bounds)
    upper = clip(upper, *bounds)
    return [clipped_mean, sd * censored_sd_ratio(mean, sd, bounds), lower, upper]


def outside(model: Surrogate, graph: Graph) -> Any:
    """Record a flag: 1 beyond the design's range, at an unrun level or against a constraint, or 0.

    Unlike `Domain.outside`, it does not flag points among failed runs. A graph has no logic, so
    truth values are 0 and 1, and "and" is their product.
    """
    point: dict[str, Any] = dict(zip(model.inputs, graph.inputs, strict=True))
    levels = {entry.name: entry.levels for entry in model.encoding.inputs if entry.levels}
    for name, value in model.constraints.constants.items():
        if isinstance(value, str):
            # A constant that is text acts as a categorical input, at its only level.
            levels[name] = (value,)
            point[name] = 0.0
        else:
            point[name] = float(value)
    indicators = {
        name: [abs(point[name] - k) < 0.5 for k in range(len(input_levels))]
        for name, input_levels in levels.items()
    }
    # In a formula, a categorical input stands for its level's number, and not its index.
    numbers = {
        name: linear_combination(indicators[name], level_numbers(input_levels))
        for name, input_levels in levels.items()
    }
    variables = {"pi": np.pi} | point | numbers

    def is_at_level(name: str, level: str) -> Any:
        return indicators[name][levels[name].index(level)]

    inside = [
        _truth_of(condition.clause, variables, is_at_level)
        for condition in model.constraints.conditions
    ]
    for entry in model.encoding.inputs:
        if entry.levels:
            inside.append(sum(indicators[entry.name][k] for k in entry.levels_run))
        else:
            x = point[entry.name]
            low, high = entry.bounds
            inside.append(1 - (x < low) - (x > high))
    return 1 - math.prod(inside)


def _truth_of(
    clause: logic.Clause, variables: dict[str, Any], is_at_level: Callable[[str, str], Any]
) -> Any:
    """Record whether a clause holds, as 1 or 0.

    `variables` has the value of each name in its formulas. `is_at_level` takes a categorical
    input's name and a level, and gives 1 if the point is at that level, or 0.
    """
    match clause:
        case logic.LevelTest(name, level, is_at):
            return is_at_level(name, level) if is_at else 1 - is_at_level(name, level)
        case logic.AllOf(parts):
            return math.prod(_truth_of(part, variables, is_at_level) for part in parts)
        case logic.AnyOf(parts):
            return 1 - math.prod(1 - _truth_of(part, variables, is_at_level) for part in parts)
    left = evaluate(clause.left, variables)
    right = evaluate(clause.right, variables)
    if clause.operator == "<":
        return 1.0 * (left < right)
    if clause.operator == "<=":
        return 1 - 1.0 * (right < left)
    size = logic.size_of_terms(clause, variables)
    differs = 1.0 * (logic.EQUALITY_TOLERANCE * size < abs(left - right))
    return differs if clause.operator == "!=" else 1 - differs


def check_size(results: Sequence[Any], most: int) -> None:
    """Raise `Inexpressible` if the constant arrays that `results` need hold over `most` numbers.

    An array that is shared counts once. A matrix counts by half, as it is triangular.
    """
    arrays = {
        id(operand): operand
        for node in dependencies(results)
        for operand in node.operands
        if isinstance(operand, np.ndarray)
    }
    count = sum(array.size // array.ndim for array in arrays.values())
    if count > most:
        raise Inexpressible(f"it needs {count:,} numbers, and the limit is {most:,}. {SMALLER}")
