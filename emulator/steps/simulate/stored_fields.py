"""Gathering the fields of a simulator's runs from the store."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.models.data.field_runs import FieldRuns
from emulator.numerics.arrays import Array
from emulator.outputs.fields.layout import Coordinate, Field, Layout
from emulator.simulate.lookup import StoredResults
from emulator.simulate.store.fields import FieldLoader
from emulator.simulate.store.records import Value, is_field
from emulator.steps.snapshot import FrozenStudy


def stored_fields(
    frozen: FrozenStudy, found: StoredResults, run_ids: Array
) -> dict[str, FieldRuns]:
    """Those of a study's outputs that are fields, in the runs that were `found`."""
    settings = frozen.simulator
    fields = {}
    for name, values in zip(frozen.study.output_names, found.values, strict=False):
        present = np.asarray(np.isfinite(values).any(axis=1))
        shape = found.shapes.get(name, values.shape[1:])
        if name in found.fields:
            each = _loaded(found.fields[name], FieldLoader(frozen.simulator_store))
            fields[name] = FieldRuns.stacked(name, run_ids.tolist(), present, each)
        elif present.any() and (name in settings.fields or (settings.in_blocks and len(shape) > 1)):
            layout = Layout.of_array(shape)
            if name in found.grids:
                axis = str(settings.read[name]["against"])
                coordinates = {axis: Coordinate((axis,), found.grids[name])}
                layout = replace(layout, axes=(axis,), coordinates=coordinates)
            fields[name] = FieldRuns(layout, values, np.where(present, np.arange(len(values)), -1))
    return fields


def _loaded(by_row: dict[int, Value], load: FieldLoader) -> Iterator[Field]:
    """Yield each run's field in order. One stored as a series takes the shape of the others."""
    layout = next(load.layout(value["layout"]) for value in by_row.values() if is_field(value))
    for row in sorted(by_row):
        value = by_row[row]
        if is_field(value):
            yield load(value)
            continue
        series = np.array(value)
        yield Field(layout if series.size == layout.size else Layout.of_array(series.shape), series)


def check_some_run_has(
    frozen: FrozenStudy, found: StoredResults, fields: dict[str, FieldRuns]
) -> None:
    """Refuse to go on without a field that the study names, if none of its runs gave it."""
    for name in frozen.study.field_names:
        if name not in fields:
            reason = next(iter(found.gaps.get(name, {}).values()), "every run failed")
            raise EmulatorError(
                f"No run gave the field {name}: {reason}. If `read` is wrong, correct it: that"
                " costs no runs."
            )


def flattening_notes(
    frozen: FrozenStudy, found: StoredResults, fields: dict[str, FieldRuns]
) -> list[str]:
    """A sentence for each output that a function gave with several axes, but that is a series."""
    return [
        f"{name} has the shape {shape}, and is taken as one long series. For maps, give it"
        " `field: true` under `outputs`, which costs no runs."
        for name, shape in found.shapes.items()
        if name in frozen.study.output_names and name not in fields and len(shape) > 1
    ]
