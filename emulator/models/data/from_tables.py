"""Reading table files: finished runs to fit a model to, and points at which to predict."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, counted, listed
from emulator.models.data.encoding import Encoding, is_log, level_position
from emulator.models.data.fidelity import Fidelity
from emulator.models.data.field_files import FieldFiles
from emulator.models.data.runs import Runs
from emulator.numerics.arrays import Array
from emulator.outputs.gradient_columns import gradient_name
from emulator.outputs.spec import OutputSpec
from emulator.tables.joining import read_side_by_side
from emulator.tables.layout import fold_name
from emulator.tables.numbers import could_be_number
from emulator.tables.status import failed_rows, is_status
from emulator.tables.table import Column, TextTable

# What is declared of some inputs or outputs, by name, under the study file's keys.
Declarations = Mapping[str, Mapping[str, Any]]
# A column is an input if it multiplies the number of distinct points by at least this.
_VARIED_ON_PURPOSE = 1.5


def read_runs(
    paths: Sequence[Path],
    declared: Declarations,
    outputs: Declarations,
    noise: Collection[str],
    fewest: int,
    *,
    further: bool = False,
    fields: FieldFiles | None = None,
) -> Runs:
    """Read finished simulator runs from table files.

    Parameters
    ----------
    paths
        Files of equal length, whose columns are put side by side.
    declared
        The inputs. If there are none, or only a fidelity, every column with no other role is one.
    outputs
        The outputs, each by its name, its series or a wildcard.
    noise
        The names of the columns that hold known noise sds.
    fewest
        How many runs must have an output.
    further
        Whether these runs supplement others, as test runs do. They may then lack the declared
        derivatives, and the fidelity level, which is taken to be the highest.
    fields
        What reads those of the `outputs` that are fields, and so are not in the table.

    Returns
    -------
    Runs
        Every row, with NaN outputs for those that a status column marks as failed.
    """
    of_fields = {name: outputs.get(name, {}) for name in (fields.names if fields else ())}
    outputs = {name: keys for name, keys in outputs.items() if name not in of_fields}
    for name, keys in outputs.items():
        if keys.get("field"):
            raise EmulatorError(f"outputs: {name} is a field. Name its files under `data.fields`.")
    table = read_side_by_side(paths, _expected_words_in_runs(declared, outputs))
    output_columns = {name: table.column(name) for name in table.expand(list(outputs))}
    noise_columns = {name: table.column(name) for name in noise}
    results = [*output_columns.values(), *noise_columns.values()]
    statuses = [column for column in table.columns if column not in results and is_status(column)]

    names, input_notes = _choose_inputs(table, declared, outputs, [*results, *statuses], further)
    input_columns = _checked_input_columns(table, names, results)
    inputs, level_warnings = _complete_declarations(table, input_columns, declared)
    X = np.column_stack([read_input(input_columns[name], keys) for name, keys in inputs.items()])

    statuses = [
        column.checked()
        for column in statuses
        if column not in input_columns.values() and not column.is_empty
    ]
    Y, failed, status_warnings = _read_outputs(output_columns.values(), statuses, len(X))
    worked = np.asarray(np.isfinite(Y).any(axis=1))
    field_runs = fields(table, failed) if fields else {}
    for each in field_runs.values():
        worked = worked | (each.rows >= 0)
    failure_notes = _check_enough_runs(table, worked, fewest, len(inputs))

    runs = Runs.from_user_data(
        inputs,
        X,
        list(output_columns),
        Y,
        noise=_read_noise(noise_columns, worked),
        notes=(*table.notes, *input_notes, *failure_notes),
        warnings=(*table.warnings, *level_warnings, *status_warnings),
    )
    runs = runs.declaring(outputs).with_fidelity_separated()
    runs = _with_derivatives(runs, table, required=not further)
    runs = _with_output_units(runs, output_columns)
    return runs.with_fields(field_runs, of_fields) if field_runs else runs


def _declared_levels(declared: Mapping[str, Any]) -> Sequence[str]:
    """The `levels` or `fidelities` in an input's declaration, or none if it is numeric."""
    return declared.get("levels") or declared.get("fidelities") or ()


def _expected_words_in_runs(inputs: Declarations, outputs: Declarations) -> list[str]:
    """The names and levels that a table of runs should hold, which help to find its header."""
    names = [*inputs, *outputs]
    # One key may list several names, with commas between them.
    listed_names = [part for name in names for part in name.split(",")]
    levels = [level for keys in inputs.values() for level in _declared_levels(keys)]
    return [*names, *listed_names, *level_hints(levels)]


def level_hints(levels: Iterable[str]) -> list[str]:
    """The levels that the table reader may expect: not numbers, which it would take for names."""
    return [level for level in levels if not could_be_number(level)]


def _choose_inputs(
    table: TextTable,
    declared: Declarations,
    outputs: Declarations,
    taken: Collection[Column],
    fidelity_is_optional: bool,
) -> tuple[list[str], list[str]]:
    """Decide which of a table's columns are inputs. Returns their names, and notes for the user.

    They are the `declared` ones, with wildcards expanded. If none but a fidelity is declared, they
    are inferred from the columns that are neither `taken` nor derivatives of the `outputs`.
    """
    fidelity = Fidelity.among(declared)
    ordinary = [name for name in declared if fidelity is None or name != fidelity.name]
    names = list(declared)
    if fidelity and fidelity_is_optional and not table.matching(fidelity.name):
        names = ordinary
    if ordinary:
        return table.expand(names), []
    excluded = [*taken, *map(table.column, names), *_derivative_columns(table, outputs)]
    inferred, notes = _infer_inputs(table, excluded)
    return inferred + names, notes


def _derivative_columns(table: TextTable, outputs: Declarations) -> list[Column]:
    """The columns whose names match an output's `gradient` pattern, for some other column."""
    patterns = [keys["gradient"] for keys in outputs.values() if "gradient" in keys]
    derivative_names = {
        fold_name(gradient_name(pattern, name)) for pattern in patterns for name in table.names
    }
    return [
        column
        for column in table.columns
        if fold_name(column.name) in derivative_names
        or fold_name(OutputSpec.owner_of(column.name)) in derivative_names
    ]


def _infer_inputs(table: TextTable, excluded: Collection[Column]) -> tuple[list[str], list[str]]:
    """Take as inputs all the columns that are not `excluded`, empty, or only about the runs.

    Returns the inputs' names, and notes on the columns that were passed over.
    """
    available = [column for column in table.columns if column not in excluded]
    # A column in doubt is refused as an input, which is needless if it never varies.
    filled = [
        column
        for column in available
        if not column.is_empty and not (column.doubt and len(set(column.text)) == 1)
    ]
    inputs = [column for column in filled if column.doubt or not column.is_label]
    commentary = _commentary_among(inputs)
    filled = [column for column in filled if column not in commentary]
    inputs = [column for column in inputs if column not in commentary]
    if not inputs:
        # A lone input may well run 1, 2, 3.
        inputs = [column for column in filled if not column.is_named_as_label][-1:]
    if not inputs:
        raise EmulatorError(f"{table.source}: no column is left to be an input. Name the inputs.")
    labels = [column for column in filled if column not in inputs]
    for column in labels:
        if not column.is_text:
            # This raises at a word among row numbers, which marks a total or a remark, not a run.
            column.numbers()
    notes = []
    empty = [f"'{column.name}'" for column in available if column.name and column.is_empty]
    if empty:
        notes.append(f"Not used as inputs, since they are empty: {listed(empty)}.")
    # The two labels that `Runs.write` adds need no remark.
    skipped = [f"'{column.name}'" for column in labels if column.name not in ("run_id", "status")]
    if skipped:
        notes.append(
            f"Not used as inputs, since they only label the runs: {listed(skipped)}. To use one,"
            " name it."
        )
    if commentary:
        quoted = listed(f"'{column.name}'" for column in commentary)
        notes.append(
            f"Not used as inputs, since they judge the runs or say how each was picked: {quoted}."
            " To use one, name it."
        )
    return [column.name for column in inputs], notes


def _commentary_among(columns: Sequence[Column]) -> list[Column]:
    """Those candidate inputs that give verdicts on the runs, or say how they were picked.

    A column that only looks so is kept if it was varied on purpose: that is, if it tells apart many
    runs which agree in all the other inputs.
    """
    suspects = [column for column in columns if column.is_commentary]
    others = [column.cells for column in columns if column not in suspects]
    if not (suspects and others):
        return []
    points = len(set(zip(*others, strict=True)))
    return [
        column
        for column in suspects
        if len(set(zip(column.cells, *others, strict=True))) < _VARIED_ON_PURPOSE * points
    ]


def _checked_input_columns(
    table: TextTable, names: Sequence[str], results: Collection[Column]
) -> dict[str, Column]:
    """The inputs' columns by name. Too many, or one that is also among `results`, is an error."""
    count = len(set(names))
    if count > limits.INPUTS:
        raise EmulatorError(
            f"{table.source}: {count:,} inputs pass the limit of {limits.INPUTS:,}. Name those"
            " that are."
        )
    columns = {name: table.column(name) for name in names}
    if len(set(columns.values())) < len(columns):
        raise EmulatorError(
            f"{table.source}: two of the inputs' names match one column. Remove one."
        )
    for column in columns.values():
        if column in results:
            raise EmulatorError(
                f"{table.source}: '{column.name}' is both an input and an output. Choose one."
            )
    return columns


def _complete_declarations(
    table: TextTable, columns: Mapping[str, Column], declared: Declarations
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Add to each input's declaration what its column shows: a unit, and levels if it is text.

    Levels are inferred only where nothing but a unit is declared. Returns the declarations by name,
    and warnings of levels that look like numbers with units.
    """
    inputs = {}
    warnings = []
    for name, column in columns.items():
        keys = dict(declared.get(name, {}))
        if keys.keys() <= {"unit"} and column.is_text:
            keys["levels"] = column.levels()
            if len(keys["levels"]) > limits.LEVELS:
                raise column.error(
                    0, f"it has more than {limits.LEVELS} levels. Leave it out of the inputs."
                )
            quantities = column.quantities
            if quantities:
                warnings.append(
                    f"{table.source}: '{column.name}' is taken as categorical, though it has values"
                    f" such as '{quantities[0]}'. If they are numbers, move the unit to the header."
                )
        if column.unit:
            keys.setdefault("unit", column.unit)
        inputs[name] = keys
    return inputs, warnings


def _read_outputs(
    columns: Collection[Column], statuses: Sequence[Column], rows: int
) -> tuple[Array, Array, list[str]]:
    """The outputs (runs, outputs), a mask of the failed runs, and warnings of unknown statuses.

    Missing and infinite values become NaN, as do the rows that any status column marks as failed.
    """
    Y = np.column_stack([np.empty((rows, 0)), *(column.numbers() for column in columns)])
    Y[~np.isfinite(Y)] = np.nan
    warnings = []
    failed = np.zeros(rows, dtype=bool)
    for status in statuses:
        marked, status_warnings = failed_rows(status)
        failed[marked] = True
        warnings += status_warnings
    Y[failed] = np.nan
    return Y, failed, warnings


def _check_enough_runs(table: TextTable, worked: Array, fewest: int, input_count: int) -> list[str]:
    """Raise unless the mask `worked` has `fewest` runs. Returns a note if any run did not work."""
    if worked.sum() < fewest:
        raise EmulatorError(
            f"{table.source}: too few runs. It has {counted(int(worked.sum()), 'run')} with an"
            f" output, and needs at least {fewest}. About {10 * input_count} is a good start."
        )
    if worked.all():
        return []
    rows = counted(int((~worked).sum()), "row")
    return [f"{table.source}: {rows} with no output or a failed status left out."]


def _read_noise(columns: Mapping[str, Column], worked: Array) -> dict[str, Array]:
    """Read columns of known noise sds. Each run that `worked` needs an sd of zero or more."""
    sds = {name: column.numbers() for name, column in columns.items()}
    for name, sd in sds.items():
        invalid = worked & ~(sd >= 0)
        if invalid.any():
            raise columns[name].error(int(invalid.argmax()), "a noise sd must be zero or more.")
    return sds


def _with_derivatives(runs: Runs, table: TextTable, *, required: bool) -> Runs:
    """The runs with those declared derivatives that the table has.

    If they are `required`, an output that declares a `gradient` must have at least one.
    """
    names = runs.gradient_columns
    present = {at: name for at, name in names.items() if table.matching(name)}
    derivatives = {name: table.column(name).numbers() for name in present.values()}
    outputs_with_one = {output for output, _ in present}
    for (output, _), name in names.items():
        if required and output not in outputs_with_one:
            raise EmulatorError(
                f"{table.source} has no derivative of {runs.outputs[output]}, such as '{name}'."
                " Correct its `gradient`, or remove it."
            )
    return runs.with_gradients(derivatives)


def _with_output_units(runs: Runs, columns: Mapping[str, Column]) -> Runs:
    """The runs with the unit of each output's column added to its declaration, if that has none."""
    declared = {name: {"unit": column.unit} for name, column in columns.items() if column.unit}
    for name, keys in runs.declared.items():
        declared[name] = declared.get(name, {}) | keys
    return replace(runs, declared=declared)


def read_input(column: Column, declared: Mapping[str, Any]) -> Array:
    """Read an input's column as `Coded` values (rows,), checking them against its declaration.

    An unknown level, a missing number, a fraction in an integer input, or a value of zero or less
    on a log scale, raises an error that names the cell.
    """
    levels = _declared_levels(declared)
    if levels:
        text = column.text
        positions = {}
        for word in dict.fromkeys(text):
            try:
                positions[word] = level_position(word or None, column.name, levels)
            except EmulatorError as error:
                raise column.error(text.index(word), str(error)) from None
        return np.array([positions[word] for word in text], dtype=float)
    x = column.finite_numbers()
    if is_log(declared) and x.min() <= 0:
        raise column.error(int(x.argmin()), "an input on a log scale must be above zero.")
    if declared.get("type") == "integer":
        fractional = x != x.round()
        if fractional.any():
            raise column.error(int(fractional.argmax()), "an integer input must be a whole number.")
    return x


def read_points(encoding: Encoding, table: TextTable) -> Array:
    """Read a table of points at which to predict, as `Coded` values (points, inputs).

    Columns are matched to the model's inputs by name, or in order if the table has no header.
    """
    if not table.has_header and len(table.columns) == len(encoding.names):
        columns = table.columns
    else:
        columns = [table.column(name) for name in encoding.names]
    pairs = zip(columns, encoding.inputs, strict=True)
    # With no `type`, a model may be asked between the whole values of an integer input.
    return np.column_stack(
        [read_input(column, dict(entry.declared or {}, type=None)) for column, entry in pairs]
    )


def expected_words(encoding: Encoding) -> list[str]:
    """The names and levels of a model's inputs, which help to find a table of points' header."""
    return [word for entry in encoding.inputs for word in (entry.name, *level_hints(entry.levels))]
