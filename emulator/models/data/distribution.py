"""The distribution of the inputs of some runs, from what was declared of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.design.constraints import Constraints
from emulator.design.dependence.copula import Correlations
from emulator.design.distribution import InputDistribution
from emulator.design.marginals import Variable, parse_inputs
from emulator.numerics.arrays import Array


def distribution_of_runs(
    declared: Mapping[str, Any], X: Array, constraints: Constraints, correlations: Correlations
) -> InputDistribution:
    """The checked distribution of the inputs that are `declared` by name, with runs at X.

    An input whose range was not declared is uniform over that of the runs.
    """
    columns = zip(parse_inputs(declared).items(), X.T, strict=True)
    marginals = {name: _marginal(name, keys, x) for (name, keys), x in columns}
    distribution = InputDistribution(marginals, constraints, correlations=correlations)
    for key, check in distribution.checks.items():
        try:
            check()
        except EmulatorError as error:
            raise EmulatorError(f"{key}: {error}") from None
    return distribution


def _marginal(name: str, keys: dict[str, Any], runs: Array) -> Variable:
    """One input's distribution, from its keys and its values in the runs."""
    marginal = Variable(**keys)
    if not marginal.is_open:
        return marginal
    low, high = float(runs.min()), float(runs.max())
    if marginal.tolerance:
        return Variable(**parse_inputs({name: keys | {"min": low, "max": high}})[name])
    is_binary = high == low + 1 and (runs == np.round(runs)).all()
    kind = "integer" if is_binary else marginal.type
    return marginal.model_copy(update={"min": low, "max": high, "type": kind})
