"""A whole surrogate's predictions at one point, recorded in an expression graph for the exports.

Each function mirrors a part of `Surrogate.predict`. The point is the graph's inputs, as `Coded`
values, and each result is a node of the graph, or a float where it is constant.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emulator.export.derived import RecordedFormulas
from emulator.formulas.derived import Derived
from emulator.gp.solvers.classifier import LEVEL_VARIANCE
from emulator.models.derived.quantities import as_seen
from emulator.models.expression_graph.graph import (
    Graph,
    Inexpressible,
    clip,
    dependencies,
    dot,
    linear_combination,
    squared_norm,
)
from emulator.models.expression_graph.kernels import covariances
from emulator.models.expression_graph.regressors import marginals_of, mean_of
from emulator.models.expression_graph.scales import censored_sd_ratio, encoded, normal_cdf
from emulator.models.regressors.components import Components
from emulator.models.regressors.interface import half_width
from emulator.models.surrogate import Block, Surrogate
from emulator.numerics.arrays import Array

# The advice that goes with a model that is too large to export.
SMALLER = "Export fewer outputs, or fit with `solver: inducing` and a few hundred `inducing_points`"


def means(model: Surrogate, graph: Graph) -> list[Any]:
    """Record each output's predictive mean, cut off at its bounds, and each derived quantity."""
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
    values = [clip(by_column[k], *bounds) for k, bounds in enumerate(model.ends.T)]
    return _shown(model, [*values, *RecordedFormulas(model, graph).derived(values).values()])


def _shown(model: Surrogate, of_quantities: list[Any]) -> list[Any]:
    """Those of some values, one for each of the model's `quantities`, that its user sees."""
    by_name = dict(zip(model.quantities, of_quantities, strict=True))
    return [by_name[name] for name in as_seen(model).outputs]


def marginals(model: Surrogate, graph: Graph) -> list[list[Any]]:
    """Record the predictions of a new run, noise included, censored at the outputs' bounds.

    Returns four lists, each with an entry for every output and derived quantity: the means, the
    sds, and the lower and upper ends of the 95% intervals. A derived quantity's is a normal's.
    """
    u = encoded(model.encoding, graph.inputs)
    by_column: dict[int, Any] = {}
    shifts = []
    for block in model.blocks:
        part = block.part
        predictions = [marginals_of(graph, regressor, u) for regressor in part.scalar_regressors]
        if model.derived.formulas:
            shifts += _error_shifts(block, [sd for _, sd, _, _ in predictions])
        if isinstance(part, Components):
            predictions = _expand_components(part, predictions)
        by_column.update(zip(block.columns, predictions, strict=True))
    for k, bounds in enumerate(model.ends.T):
        if np.isfinite(bounds).any():
            by_column[k] = _censored(by_column[k], bounds)
    rows = [by_column[k] for k in range(len(model.outputs))]
    formulas = RecordedFormulas(model, graph)
    central = [mean for mean, _, _, _ in rows]
    sds = formulas.derived_sds(central, shifts)
    for name, mean in formulas.derived(central).items():
        reach = half_width(0.95, math.inf) * sds[name]
        rows.append([mean, sds[name], mean - reach, mean + reach])
    return [_shown(model, list(field)) for field in zip(*rows, strict=True)]


def _error_shifts(block: Block, sds: list[Any]) -> list[dict[int, Any]]:
    """What one sd of each of a block's sources of error adds to its outputs, by column.

    `sds` are those of its regressors. What principal components leave out counts as one source.
    """
    if not isinstance(block.part, Components):
        return [dict(zip(block.columns, sds, strict=True))]
    expansion = block.part.expansion
    by_source = [[sd * x for x in row] for sd, row in zip(sds, expansion.basis, strict=True)]
    by_source.append(list(expansion.remainder))
    return [dict(zip(block.columns, row, strict=True)) for row in by_source]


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

    Unlike `Domain.outside`, it does not flag points among failed runs.
    """
    formulas = RecordedFormulas(model, graph)
    inside = [
        formulas.truth_of(condition.clause, formulas.variables)
        for condition in model.constraints.conditions
    ]
    for entry in model.encoding.inputs:
        if entry.levels:
            inside.append(sum(formulas.indicators[entry.name][k] for k in entry.levels_run))
        else:
            x = formulas.point[entry.name]
            low, high = entry.bounds
            inside.append(1 - (x < low) - (x > high))
    return 1 - math.prod(inside)


def truth_values(model: Surrogate, graph: Graph, conditions: Sequence[str]) -> list[Any]:
    """Record whether each condition on inputs and outputs holds at the means, as 1 or 0."""
    if not conditions:
        return []
    # A comparison is a formula too. No user's name has a line break, so none is shadowed.
    formulas = {f"\n{k}": f"({text})" for k, text in enumerate(conditions)}
    derived = Derived(model.derived.formulas | formulas)
    return means(replace(model, derived=derived), graph)[-len(conditions) :]


def crash_probability(model: Surrogate, graph: Graph) -> Any:
    """Record the probability that a run gives no output, as `CrashClassifier.probability`."""
    crashes = model.domain.crash_classifier
    classifier = crashes.classifier
    if classifier is None:
        return crashes.crash_rate
    u = [clip(x - 0.5, -10, 10) for x in encoded(model.encoding, graph.inputs)]
    process = classifier.process
    b, whiten = classifier.expansion
    k = covariances(process.kernel, u, classifier.X) * process.variance + LEVEL_VARIANCE
    prior = covariances(process.kernel, u, None) * process.variance + LEVEL_VARIANCE
    variance = np.maximum(prior - squared_norm(k, whiten), 0)
    p = normal_cdf(dot(k, b) / np.sqrt(1 + variance))
    return p * crashes.odds_correction / (p * crashes.odds_correction + 1 - p)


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
