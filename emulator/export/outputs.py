"""A whole model's predictions at one point, as recorded arithmetic."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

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

SMALLER = "Export fewer outputs, or fit with `solver: inducing` and a few hundred `inducing_points`"


def means(model: Surrogate, graph: Graph) -> list[Any]:
    """Each output's mean."""
    u = encoded(model.encoding, graph.inputs)
    found = dict[int, Any]()
    for block in model.blocks:
        own = [mean_of(graph, score, u) for score in block.part.scalar_regressors]
        if isinstance(block.part, Components):
            e = block.part.expansion
            own = [c + linear_combination(own, b) for c, b in zip(e.centre, e.basis.T, strict=True)]
        found |= dict(zip(block.columns, own, strict=True))
    return [clip(found[k], *ends) for k, ends in enumerate(model.ends.T)]


def _expanded(part: Components, scores: list[list[Any]]) -> list[list[Any]]:
    e = part.expansion
    width = half_width(0.95, part.scores[0].dof)
    found = []
    for centre, basis, remainder in zip(e.centre, e.basis.T, e.remainder, strict=True):
        unit = max(np.abs(basis).max(), remainder, 1e-300)
        mean = centre + linear_combination((score[0] for score in scores), basis)
        variance = linear_combination((score[1] ** 2 for score in scores), (basis / unit) ** 2)
        sd = unit * np.sqrt(variance + (remainder / unit) ** 2)
        found.append([mean, sd, mean - width * sd, mean + width * sd])
    return found


def marginals(model: Surrogate, graph: Graph) -> list[list[Any]]:
    """The means, the sds, and the lower and upper ends of the 95% intervals."""
    u = encoded(model.encoding, graph.inputs)
    found = dict[int, Any]()
    for block in model.blocks:
        part = block.part
        own = [marginals_of(graph, score, u) for score in part.scalar_regressors]
        own = _expanded(part, own) if isinstance(part, Components) else own
        found |= dict(zip(block.columns, own, strict=True))
    for k, ends in enumerate(model.ends.T):
        if np.isfinite(ends).any():
            mean, sd, *interval = found[k]
            cut = [clip(value, *ends) for value in (mean, *interval)]
            found[k] = [cut[0], sd * censored_sd_ratio(mean, sd, ends), *cut[1:]]
    return [[found[k][part] for k in range(len(model.outputs))] for part in range(4)]


def outside(model: Surrogate, graph: Graph) -> Any:
    """One beyond the design's range, at a level never run, or against a constraint; else zero."""
    at: dict[str, Any] = dict(zip(model.inputs, graph.inputs, strict=True))
    levels = {e.name: e.levels for e in model.encoding.inputs if e.levels}
    for name, value in model.constraints.constants.items():
        at[name] = 0.0 if isinstance(value, str) else float(value)
        levels |= {name: (value,)} if isinstance(value, str) else {}
    flags = {name: [abs(at[name] - k) < 0.5 for k in range(len(s))] for name, s in levels.items()}
    numbers = {
        name: linear_combination(flags[name], level_numbers(s)) for name, s in levels.items()
    }

    def holds(tree: Any) -> Any:
        match tree:
            case ("is", name, level):
                return flags[name][levels[name].index(level)]
            case ("not", part):
                return 1 - holds(part)
            case ("and", *parts):
                return math.prod(map(holds, parts))
            case ("or", *parts):
                return 1 - math.prod(1 - holds(part) for part in parts)
        left, right = (evaluate(side, {"pi": np.pi} | at | numbers) for side in tree[1:])
        below = 1.0 * (left < right)
        above = 1.0 * (right < left)
        return {"<": below, "<=": 1 - above, "==": 1 - below - above}[tree[0]]

    inside = [holds(condition.tree) for condition in model.constraints.conditions]
    for e in model.encoding.inputs:
        if e.levels:
            inside.append(sum(flags[e.name][k] for k in e.levels_run))
        else:
            inside.append(1 - (at[e.name] < e.bounds[0]) - (at[e.name] > e.bounds[1]))
    return 1 - math.prod(inside)


def check_size(results: Sequence[Any], most: int) -> None:
    """Refuse results whose constants are more numbers than a format should hold."""
    arrays = {
        id(x): x for v in dependencies(results) for x in v.operands if isinstance(x, np.ndarray)
    }
    count = sum(x.size // x.ndim for x in arrays.values())
    if count > most:
        raise Inexpressible(f"it needs {count:,} numbers, and the limit is {most:,}. {SMALLER}")
