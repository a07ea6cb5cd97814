"""Reading and checking what a user adds to a model: derived quantities and correlations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.checks.spelling import spelt_as
from emulator.design.constraints import Constraints
from emulator.design.dependence.copula import Correlations, read_correlations
from emulator.formulas.conditions import Levels
from emulator.formulas.derived import Derived
from emulator.models.data.formula_spelling import formula_spelt_as
from emulator.outputs.spec import OutputSpec


def adding_derived(
    derived: Derived, given: Any, inputs: Levels, constraints: Constraints, outputs: Sequence[str]
) -> Derived:
    """Some derived quantities and a user's others by name, checked against a model's names.

    `inputs` has each input's levels, or none if it is numeric. `outputs` are the columns' names,
    and those of any fields.
    """
    if given is None:
        return derived
    if not isinstance(given, Mapping) or not all(isinstance(x, str) for x in given.values()):
        raise EmulatorError("derived: give each formula by name, as in {'peak': 'max(curve)'}.")
    specs = OutputSpec.from_columns(outputs)
    series = {spec.name: len(spec.columns) for spec in specs if spec.shape}
    names = [*inputs, *constraints.constants, *outputs]
    for name in OutputSpec.fields_among(outputs):
        # Whether two fields share their cells is checked where they are reduced.
        series[name] = limits.FIELD_CELLS
        names += OutputSpec.elements_named_in(
            " ".join([*derived.formulas.values(), *given.values()]), name
        )
    levels = constraints.levels(inputs)
    words = [*names, *series, *derived.formulas, *map(str, given)]
    words += [level for of_input in levels.values() for level in of_input]
    formulas = {str(name): formula_spelt_as(text, words) for name, text in given.items()}
    shown = tuple(dict.fromkeys([*derived.shown, *formulas])) if derived.shown else ()
    derived = replace(derived, formulas=derived.formulas | formulas, shown=shown)
    try:
        derived.check(names, levels, series)
    except EmulatorError as error:
        raise EmulatorError(f"derived: {error}") from None
    return derived


def adding_correlations(
    correlations: Correlations, given: Any, inputs: Sequence[str]
) -> Correlations:
    """Some correlations and a user's others, which replace any of the same pair. Zero is none."""
    try:
        added = read_correlations(() if given is None else given)
    except EmulatorError as error:
        raise EmulatorError(f"correlations: {error}") from None
    added = tuple((spelt_as(a, inputs), spelt_as(b, inputs), rho) for a, b, rho in added)
    by_pair = {frozenset(pair[:2]): pair for pair in (*correlations, *added)}
    return tuple(pair for pair in by_pair.values() if pair[2] or not {*pair[:2]} <= {*inputs})
