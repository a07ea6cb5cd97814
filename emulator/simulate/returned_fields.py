"""The arrays that a Python simulator returns: which are fields, and which are series."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.outputs.fields.labelled import field_of, is_instance
from emulator.outputs.fields.layout import Field, check_size
from emulator.outputs.fields.meshes import data_names, field_on
from emulator.simulate.settings import SimulatorSettings
from emulator.simulate.store.fields import add_field
from emulator.simulate.store.records import Record, shape_key
from emulator.simulate.store.run_store import SimulatorStore


def fields_on_mesh(name: str, value: Any) -> dict[str, Field] | None:
    """The fields of a `meshio.Mesh` that was returned under a name, or under ""; else None."""
    if not is_instance(value, "meshio", "Mesh"):
        return None
    names = data_names(value)
    if name:
        return {name: field_on(value, name if name in names or len(names) != 1 else None)}
    return {each: field_on(value, each) for each in names}


def with_fields_stored(
    record: Record, settings: SimulatorSettings, simulator_store: SimulatorStore
) -> Record:
    """A function's record with each field in the store, and every other array as a flat list.

    An array is a field if the study says so, if it has named axes or a mesh, or if no series could
    hold it. The shape of any other is kept, in case the study says so later.
    """
    values = dict(record.values)
    shapes: dict[str, Any] = {}
    gaps = {}
    for name, value in record.values.items():
        output = name or (settings.outputs[0] if len(settings.outputs) == 1 else "")
        is_declared = output in settings.fields
        if not isinstance(value, Field) and not (is_declared and isinstance(value, list)):
            continue
        field = value if isinstance(value, Field) else field_of(value)
        layout = field.layout
        is_map = layout.mesh or (layout.is_labelled and np.squeeze(field.values).ndim > 1)
        if not (is_declared or is_map or layout.size > limits.OUTPUTS):
            values[name] = field.values.ravel().tolist()
            if np.squeeze(field.values).ndim > 1:
                shapes[shape_key(output)] = list(layout.shape)
            continue
        try:
            check_size(layout.shape)
        except EmulatorError as error:
            del values[name]
            gaps[output] = f"output '{output}': {error}"
        else:
            values[name] = add_field(simulator_store, field)
    return replace(record, values=values, read=shapes, gaps=gaps)
