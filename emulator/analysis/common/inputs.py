"""The distribution of the inputs under which a fitted emulator is analysed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from emulator.checks.errors import EmulatorError, suggestion
from emulator.checks.spelling import spelt_as
from emulator.design.distribution import InputDistribution
from emulator.design.marginals import parse_inputs
from emulator.models.data.distribution import distribution_of_runs
from emulator.models.data.encoding import Input
from emulator.models.data.formula_spelling import with_constraints
from emulator.models.derived.declaring import adding_correlations, adding_derived
from emulator.models.surrogate import Surrogate

# Ranges or distributions by input, with the keys of the study file.
DeclaredInputs = Mapping[str, Mapping[str, Any]]
# Two inputs and their Pearson correlation, for each pair that has one.
DeclaredCorrelations = Sequence[tuple[str, str, float]]


def declaring(
    surrogate: Surrogate,
    correlations: DeclaredCorrelations | None,
    derived: Mapping[str, str] | None,
) -> Surrogate:
    """An emulator with further correlations and derived quantities, which replace any namesakes."""
    if not correlations and not derived:
        return surrogate
    levels = {entry.name: entry.levels for entry in surrogate.encoding.inputs}
    return replace(
        surrogate,
        flat=surrogate.flat and not derived,
        correlations=adding_correlations(surrogate.correlations, correlations, surrogate.inputs),
        derived=adding_derived(
            surrogate.derived,
            derived,
            levels,
            surrogate.constraints,
            [*surrogate.outputs, *surrogate.fields],
        ),
    )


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
    entries = surrogate.encoding.inputs
    declared = {entry.name: _keys(entry, inputs) for entry in entries}
    levels = {entry.name: entry.levels for entry in entries}
    conditions = with_constraints(surrogate.constraints, constraints, levels)
    return distribution_of_runs(declared, surrogate.X, conditions, surrogate.correlations)


def _keys(entry: Input, inputs: DeclaredInputs) -> dict[str, Any]:
    """What is declared of one input: in `inputs`, or else for the fit."""
    at_fit = dict(entry.declared or {})
    keys = inputs.get(entry.name, at_fit)
    if isinstance(keys, Mapping) and keys.keys() == {"tolerance"}:
        keys = at_fit | dict(keys)
    elif isinstance(keys, Mapping) and keys.keys().isdisjoint(["distribution", "samples"]):
        # A new range keeps the input's type, step, tolerance and log scale.
        kept = ["tolerance"]
        if keys.keys().isdisjoint(["values", "step"]):
            kept += ["type", "step"] if "min" in keys else ["type"]
        if at_fit.get("scale") == "log":
            kept.append("scale")
        keys = {key: at_fit[key] for key in kept if key in at_fit} | dict(keys)
    parsed = parse_inputs({entry.name: keys})[entry.name]
    if "levels" in parsed:
        parsed["levels"] = [spelt_as(level, entry.levels) for level in parsed["levels"]]
    if tuple(parsed.get("levels", ())) != entry.levels:
        raise EmulatorError(f"inputs.{entry.name}: its levels must be the model's, in order.")
    return parsed
