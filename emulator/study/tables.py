"""The tables of runs and of points that a study names."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError, counted, listed
from emulator.checks.spelling import composed
from emulator.models.data.field_files import FieldFiles
from emulator.models.data.from_tables import level_hints, read_input, read_runs
from emulator.models.data.runs import Runs
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
from emulator.study.types import Study
from emulator.tables.joining import read_side_by_side
from emulator.tables.reading import read_table
from emulator.tables.table import TextTable


def read_existing(study: Study, folder: Path, wanted: Collection[str] = ()) -> list[Runs]:
    """The runs under `data`: the training runs, and then the test runs if there are any.

    Fields in a file for each run are read in full only for the sets that are `wanted`, "train" or
    "test". In any other they are only checked, and the first run's values stand for all.
    """
    assert study.data is not None
    train_paths = [folder / name for name in study.data.train]
    test_paths = [folder / name for name in study.data.test]
    train_fields, test_fields = (
        FieldFiles(study.data.fields, folder, is_test=name == "test", is_check=name not in wanted)
        for name in ("train", "test")
    )
    if study.simulator:
        sets = ((train_paths, train_fields), (test_paths, test_fields))
        return [_runs_within_study(study, paths, fields) for paths, fields in sets if paths]
    declared = _declared_inputs(study)
    noise_columns = [options.noise_column for options in study.models.values()]
    noise = list(dict.fromkeys(filter(None, noise_columns)))
    train = read_runs(
        train_paths, declared, study.declared_outputs, noise, study.fewest_runs, fields=train_fields
    )
    run_sets = [train]
    if test_paths:
        # The test table must have the inputs and outputs that were found in the training table.
        outputs = {
            name: train.declared.get(name, {})
            for name in (*train.without_fields().outputs, *train.fields)
        }
        fidelity = {name: keys for name, keys in declared.items() if "fidelities" in keys}
        inputs = train.inputs | fidelity
        run_sets.append(
            read_runs(test_paths, inputs, outputs, (), 1, further=True, fields=test_fields)
        )
    return [replace(runs, constraints=study.distribution.constraints) for runs in run_sets]


def own_points(study: Study, folder: Path, level: int) -> Array:
    """The user's `design.points` to run at one fidelity level, coded; shape (points, inputs).

    That is all of them, unless the table has a column for the fidelity. A point outside the study's
    region is an error.
    """
    inputs = study.varying_inputs
    if not study.design.points:
        return np.empty((0, len(inputs)))
    table = _read_points_table(study, folder / study.design.points)
    X = np.column_stack(
        [read_input(table.column(name), variable.declared) for name, variable in inputs.items()]
    )
    if outside := _rows_outside_study(study, table, X):
        reason, mask = next(iter(outside.items()))
        row = table.columns[0].lines[int(mask.argmax())]
        raise EmulatorError(f"{table.source}, row {row}: {reason}. Correct the row, or the study.")
    fidelity = study.fidelity
    if fidelity and table.matching(fidelity.name):
        levels = read_input(table.column(fidelity.name), {"levels": fidelity.levels})
        return X[levels == level]
    return X


def table_warnings(study: Study, folder: Path) -> list[str]:
    """Sentences on what may have been misread in `design.points`, `samples` and analyses' tables.

    Those on the tables under `data` come with their runs.
    """
    tables = []
    if study.design.points:
        tables.append(_read_points_table(study, folder / study.design.points))
    expected = [*study.inputs, *study.declared_outputs]
    measured = {entry.samples.table for entry in study.inputs.values() if entry.samples}
    tables += [read_table(folder / name, expected) for name in sorted(measured)]
    for analysis in study.analyses.values():
        names = [name for name in analysis.files.values() if not name.lower().endswith(".npy")]
        tables += [read_table(folder / name, expected) for name in names]
    return [warning for table in tables for warning in table.warnings]


def _read_points_table(study: Study, path: Path) -> TextTable:
    """Read a table of points, finding its header by the names of the study's inputs."""
    inputs = study.varying_inputs
    level_names = [name for variable in inputs.values() for name in variable.levels or ()]
    return read_table(path, [*study.inputs, *level_hints(level_names)])


def _declared_inputs(study: Study) -> dict[str, dict[str, Any]]:
    """The keys that the study gives for each input that is not constant, the fidelity included."""
    if study.fidelity:
        inputs = {name: entry for name, entry in study.inputs.items() if entry.value is None}
    else:
        inputs = study.varying_inputs
    return {name: variable.declared for name, variable in inputs.items()}


def _runs_within_study(study: Study, paths: list[Path], fields: FieldFiles) -> Runs:
    """Existing runs that may join a simulator's, with whichever of its outputs the tables have.

    Rows outside the study's region are left out, and a note says why.
    """
    table = read_side_by_side(paths, [*study.inputs, *study.output_names])
    owners = {composed(OutputSpec.owner_of(name)) for name in table.names}
    present = {
        name: keys
        for name, keys in study.declared_outputs.items()
        if table.matching(name) or composed(name) in owners or name in fields.names
    }
    # With none present all are asked for, so that the reader says which column is missing.
    outputs = present or study.declared_outputs
    runs = read_runs(paths, _declared_inputs(study), outputs, (), 1, further=True, fields=fields)
    outside = _rows_outside_study(study, table, runs.X)
    if not outside:
        return runs
    left_out = np.logical_or.reduce(list(outside.values()))
    rows = counted(int(left_out.sum()), "row")
    note = f"{table.source}: {rows} left out, where {listed(outside, 4)}."
    return replace(runs.take(~left_out), notes=(*runs.notes, note))


def _rows_outside_study(study: Study, table: TextTable, X: Array) -> dict[str, Array]:
    """Masks (rows,) of the rows that the study would not run, by each reason that applies.

    X holds the table's varying inputs (rows, inputs). Constants are read from the table itself.
    """
    masks = {}
    for (name, variable), x in zip(study.varying_inputs.items(), X.T, strict=True):
        if not variable.levels:
            masks[f"{name} is outside its range"] = np.isnan(variable.coded(x))
    for name, value in study.constants.items():
        if study.inputs[name].fidelities:
            continue
        for column in table.matching(name):
            if isinstance(value, str):
                same = np.array(list(map(composed, column.checked().text))) == composed(value)
            else:
                same = np.isclose(column.checked().numbers(), value, rtol=1e-9, atol=0)
            masks[f"{name} is not {value}"] = ~same
    masks["a constraint is broken"] = ~study.distribution.allows(X)
    return {reason: mask for reason, mask in masks.items() if mask.any()}
