"""Picking out the fields among the outputs that `emulator.fit` is given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, listed
from emulator.models.data.field_runs import FieldRuns
from emulator.outputs.declarations import parse_outputs
from emulator.outputs.fields.labelled import field_of, is_instance
from emulator.outputs.fields.layout import Field
from emulator.outputs.fields.meshes import data_names, field_on


class SplitOutputs(NamedTuple):
    """The arguments `y` and `outputs` less their fields; and those, with their declarations.

    `y` is None if there is nothing but fields.
    """

    y: Any
    outputs: Any
    fields: dict[str, FieldRuns]
    declared: dict[str, dict[str, Any]]


def split_fields(y: Any, outputs: Any, runs: int) -> SplitOutputs:
    """Take the fields out of `y`, which has so many runs, and their names out of `outputs`."""
    names = [outputs] if isinstance(outputs, str) else list(() if outputs is None else outputs)
    keys = outputs if isinstance(outputs, Mapping) else {}
    if is_instance(y, "xarray", "Dataset"):
        y = {str(name): values for name, values in y.data_vars.items()}
    if isinstance(y, Mapping):
        picked = y if keys or outputs is None else names
        given = {str(name): y[name] for name in picked if name in y and _axes(y[name]) > 1}
        others = {name: y[name] for name in y if str(name) not in given}
    elif _is_field(y, keys, len(names)):
        if len(names) > 1:
            raise EmulatorError(f"y is one field, but outputs names {listed(names, 4)}. Give one.")
        own_name = getattr(y, "name", None)
        given = {str(names[0]) if names else str(own_name or "y"): y}
        others = {}
    else:
        given = {}
    for name, declaration in parse_outputs(keys).items():
        if declaration.field and name not in given:
            raise EmulatorError(f"outputs: {name} is to be a field, so give it as (runs, cells).")
    if not given:
        return SplitOutputs(y, outputs, {}, {})
    declared = parse_outputs({name: keys.get(name) for name in given})
    rest = [name for name in names if name not in given]
    if rest and not others:
        raise EmulatorError(f"outputs: y has no '{rest[0]}'. It has {listed(given)}.")
    if outputs is not None and not keys and not rest:
        others = {}
    return SplitOutputs(
        others or None,
        ({name: keys[name] for name in rest} if keys else rest) or None,
        {name: _read_field(name, values, runs) for name, values in given.items()},
        {name: declaration.declared for name, declaration in declared.items()},
    )


def _is_list_of_fields(values: Any) -> bool:
    """Whether `values` is a list of runs that each have axes of their own, or a mesh."""
    return isinstance(values, list | tuple) and any(
        is_instance(each, "meshio", "Mesh")
        or (is_instance(each, "xarray", "DataArray") and each.ndim > 0)
        or getattr(each, "ndim", 0) > 1
        for each in values[:100]
    )


def _axes(values: Any) -> int:
    """How many axes some runs have, their own included; 0 if they make no array."""
    if _is_list_of_fields(values):
        return 3
    try:
        return np.ndim(values)
    except ValueError:
        return 0


def _is_field(y: Any, declarations: Mapping[Any, Any], names: int) -> bool:
    """Whether a `y` that is no mapping is one field, given so many `names` for its outputs.

    A matrix is a table of outputs if it can be, unless its labels show it to be a profile.
    """
    axes = _axes(y)
    if axes != 2:
        return axes > 2
    is_declared = any(each.field for each in parse_outputs(declarations).values())
    is_profile = False
    if is_instance(y, "xarray", "DataArray") and names < 2 and y.shape[1] > 1:
        ticks = y[y.dims[1]] if y.dims[1] in y.coords else None
        is_profile = (
            y.shape[1] > limits.FEW_OUTPUTS if ticks is None else ticks.dtype.kind in "fiuM"
        )
    return is_declared or is_profile or np.shape(y)[1] > limits.OUTPUTS


def _read_field(name: str, values: Any, runs: int) -> FieldRuns:
    """One field's runs: an array whose first axis is theirs, or a list with None for a failure."""
    if len(values) != runs:
        raise EmulatorError(
            f"X has {runs:,} rows but {name} has {len(values):,} along its first axis, which must"
            " be that of the runs."
        )

    def read(value: Any) -> Field:
        try:
            if is_instance(value, "meshio", "Mesh"):
                is_unnamed = name not in data_names(value) and len(data_names(value)) == 1
                return field_on(value, None if is_unnamed else name)
            return field_of(value)
        except EmulatorError as error:
            raise EmulatorError(f"{name}: {error}.") from None

    if _is_list_of_fields(values):
        present = np.array([value is not None for value in values])
        fields = (read(value) for value in values if value is not None)
        return FieldRuns.stacked(name, range(1, runs + 1), present, fields)
    field = read(values)
    try:
        return FieldRuns.of(field)
    except EmulatorError as error:
        raise EmulatorError(f"{name}: {error}.") from None
