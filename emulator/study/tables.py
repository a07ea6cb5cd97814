"""The tables of runs and of points that a study names."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError, counted, listed
from emulator.models.data.from_tables import read_input, read_runs
from emulator.models.data.runs import Runs
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
from emulator.study.types import Study
from emulator.tables.reading import read_side_by_side, read_table
from emulator.tables.table import TextTable


def _declared(study: Study) -> dict[str, dict[str, Any]]:
    """What is said of each input that a table has a column for."""
    varied = {name: v for name, v in study.inputs.items() if v.value is None}
    return {k: v.declared for k, v in (varied if study.fidelity else study.varying_inputs).items()}


def read_existing(study: Study, folder: Path) -> list[Runs]:
    """A study's training runs, and then its test runs if it has any."""
    assert study.data is not None
    noise = list(dict.fromkeys(filter(None, (o.noise_column for o in study.models.values()))))
    declared = _declared(study)
    train, test = (
        [folder / name for name in names] for names in (study.data.train, study.data.test)
    )
    if study.simulator:
        return [_beside_simulator(study, paths) for paths in (train, test) if paths]
    found = [read_runs(train, declared, study.declared_outputs, noise, study.fewest_runs)]
    if test:
        outputs = {name: found[0].declared.get(name, {}) for name in found[0].outputs}
        level = {k: said for k, said in declared.items() if "fidelities" in said}
        found.append(read_runs(test, found[0].inputs | level, outputs, (), 1, further=True))
    return [replace(runs, constraints=study.distribution.constraints) for runs in found]


def _misfits(study: Study, table: TextTable, X: Array) -> dict[str, Array]:
    """Masks of the points that the study would not run, by the reason."""
    found = {
        f"{name} is outside its range": np.isnan(variable.coded(x))
        for (name, variable), x in zip(study.varying_inputs.items(), X.T, strict=True)
        if not variable.levels
    }
    for name, value in study.constants.items():
        for column in () if study.inputs[name].fidelities else table.matching(name):
            is_word = isinstance(value, str)
            same = (
                np.array(column.text) == value
                if is_word
                else np.isclose(column.numbers(), value, 1e-9, 0)
            )
            found[f"{name} is not {value}"] = ~same
    found["a constraint is broken"] = ~study.distribution.allows(X)
    return {reason: mask for reason, mask in found.items() if mask.any()}


def _beside_simulator(study: Study, paths: list[Path]) -> Runs:
    """The rows of a table that lie in the study's region, with those outputs that it has."""
    declared = _declared(study)
    table = read_side_by_side(paths, [*study.inputs, *study.output_names])
    stems = {OutputSpec.owner_of(name) for name in table.names}
    outputs = {k: v for k, v in study.declared_outputs.items() if table.matching(k) or k in stems}
    runs = read_runs(paths, declared, outputs or study.declared_outputs, (), 1, further=True)
    if not (misfits := _misfits(study, table, runs.X)):
        return runs
    out = np.logical_or.reduce(list(misfits.values()))
    note = f"{table.source}: {counted(int(out.sum()), 'row')} left out, where {listed(misfits, 4)}."
    return replace(runs.take(~out), notes=(*runs.notes, note))


def own_points(study: Study, folder: Path, level: int) -> Array:
    """The points of `design.points` that are run at a level: all, unless they name theirs."""
    if not study.design.points:
        return np.empty((0, len(study.varying_inputs)))
    levels = [
        level for variable in study.varying_inputs.values() for level in variable.levels or ()
    ]
    table = read_table(folder / study.design.points, [*study.inputs, *levels])
    X = np.column_stack(
        [read_input(table.column(k), v.declared) for k, v in study.varying_inputs.items()]
    )
    for reason, mask in _misfits(study, table, X).items():
        row = table.columns[0].lines[int(mask.argmax())]
        raise EmulatorError(f"{table.source}, row {row}: {reason}. Correct the row, or the study.")
    if (f := study.fidelity) and table.matching(f.name):
        return X[read_input(table.column(f.name), {"levels": f.levels}) == level]
    return X
