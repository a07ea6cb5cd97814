"""The distribution of the inputs under which a fitted emulator is analysed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from emulator.checks.errors import EmulatorError, suggestion
from emulator.checks.spelling import spelt_as
from emulator.design.distribution import InputDistribution
from emulator.design.marginals import Variable, parse_inputs
from emulator.models.data.encoding import Input
from emulator.models.data.formula_spelling import with_constraints
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# Ranges or distributions by input, with the keys of the study file.
DeclaredInputs = Mapping[str, Mapping[str, Any]]


def input_distribution(
    surrogate: Surrogate,
    inputs: DeclaredInputs | None = None,
    constraints: str | Sequence[str] | None = None,
) -> InputDistribution:
    """The joint distribution of an emulator's inputs, under its own constraints and any others.

    Each marginal is as `inputs` gives it, or else as it was declared for the fit, or else uniform
    over the range of the training runs.
    """
    inputs = {spelt_as(name, surrogate.inputs): keys for name, keys in (inputs or {}).items()}
    for name in inputs:
        if name not in surrogate.inputs:
            raise EmulatorError(
                f"inputs: the model has no input '{name}'. {suggestion(name, surrogate.inputs)}"
            )
    columns = zip(surrogate.encoding.inputs, surrogate.X.T, strict=True)
    marginals = {entry.name: _marginal(entry, x, inputs) for entry, x in columns}
    levels = {entry.name: entry.levels for entry in surrogate.encoding.inputs}
    return InputDistribution(
        marginals, with_constraints(surrogate.constraints, constraints, levels)
    )


def _marginal(entry: Input, runs: Array, inputs: DeclaredInputs) -> Variable:
    """The distribution of one input, given its values in the training runs."""
    at_fit = dict(entry.declared or {})
    keys = inputs.get(entry.name, at_fit)
    if isinstance(keys, Mapping) and "distribution" not in keys:
        # A new range keeps the input's type and scale.
        keys = {key: at_fit[key] for key in ("type", "scale") if key in at_fit} | dict(keys)
    marginal = Variable(**parse_inputs({entry.name: keys})[entry.name])
    if marginal.levels:
        levels = [spelt_as(level, entry.levels) for level in marginal.levels]
        marginal = marginal.model_copy(update={"levels": levels})
    if tuple(marginal.levels or ()) != entry.levels:
        raise EmulatorError(f"inputs.{entry.name}: its levels must be the model's, in order.")
    if not marginal.is_open:
        return marginal
    is_binary = entry.high == entry.low + 1 and (runs == runs.round()).all()
    kind = "integer" if is_binary else marginal.type
    return marginal.model_copy(update={"min": entry.low, "max": entry.high, "type": kind})
