"""Checking the data that `emulator.fit` is given, and converting them to `Runs`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, counted, suggestion
from emulator.checks.spelling import composed, distinct_words, spelt_as
from emulator.design.marginals import level_text, parse_inputs
from emulator.models.data import frames
from emulator.models.data.encoding import is_log, read_column
from emulator.models.data.fidelity import Fidelity
from emulator.models.data.frames import Frame
from emulator.models.data.python_fields import split_fields
from emulator.models.data.runs import Runs, too_few_runs_message
from emulator.numerics.arrays import Array
from emulator.outputs.declarations import by_column, parse_outputs


class _InputData(NamedTuple):
    """What was read from X.

    Attributes
    ----------
    declared
        What is declared of each input, by name and in order, with any levels that were inferred.
    X
        (runs, inputs): `Coded` values.
    noise
        The column of known noise sds under its name, if X has one.
    """

    declared: dict[str, dict[str, Any]]
    X: Array
    noise: dict[str, Array]


class _OutputData(NamedTuple):
    """What was read from y.

    Attributes
    ----------
    names
        The name of each column.
    Y
        (runs, outputs), with NaN for missing and infinite values.
    declared
        What is declared of each output that has a declaration, by name.
    """

    names: list[str]
    Y: Array
    declared: dict[str, dict[str, Any]]


def read_runs(
    X: Any, y: Any, inputs: Any, outputs: Any, gradients: Any, noise_column: str | None
) -> Runs:
    """Check the data arguments of `emulator.fit`, and convert them to `Runs`.

    `noise_column` names a column of X that holds each run's known noise sd, and is not an input.
    """
    X_frame = frames.as_frame(X, "X")
    input_data = _read_inputs(X_frame, inputs, noise_column)
    y, outputs, fields, of_fields = split_fields(y, outputs, len(input_data.X))
    output_data = _OutputData([], np.empty((len(input_data.X), 0)), {})
    y_is_matrix = True
    if y is not None or not fields:
        y_frame = frames.as_frame(y, "y")
        output_data = _read_outputs(y_frame, outputs, len(input_data.X))
        y_is_matrix = not y_frame.flat
    if gradients is not None and not output_data.names:
        raise EmulatorError("gradients: a field's derivatives cannot be used. Leave them out.")
    G = None
    if gradients is not None:
        G = _read_gradients(gradients, input_data.declared, *output_data.Y.shape)
    runs = Runs.from_user_data(
        input_data.declared,
        input_data.X,
        output_data.names,
        output_data.Y,
        noise=input_data.noise,
        declared=output_data.declared,
        named=X_frame.names is not None or inputs is not None,
        y_is_matrix=y_is_matrix,
        G=G,
    )
    if fields:
        runs = runs.with_fields(fields, of_fields)
    return runs.with_fidelity_separated()


def _read_inputs(frame: Frame, inputs: Any, noise_column: str | None) -> _InputData:
    """Read the inputs, and any column of noise sds, from X. `inputs` is as for `emulator.fit`."""
    declared = parse_inputs(inputs) if isinstance(inputs, Mapping) else {}
    positions = list(range(len(frame.columns)))
    noise = {}
    if noise_column is not None:
        position = frame.position(noise_column, "X")
        positions.remove(position)
        noise[noise_column] = frames.numbers(frame.columns[position], f"Column '{noise_column}'")
    if frame.names:
        declared = {spelt_as(name, frame.names): keys for name, keys in declared.items()}
    names, positions = _match_inputs(frame, positions, inputs, declared)
    _check_sizes(len(frame.columns[0]), names)
    declarations = {}
    columns = []
    for name, position in zip(names, positions, strict=True):
        keys = dict(declared.get(name, {}))
        levels = _levels_of(frame, position, name, keys)
        if levels:
            keys["levels"] = levels
        declarations[name] = keys
        columns.append(read_column(frame.columns[position], name, levels, is_log(keys)))
    return _InputData(declarations, np.column_stack(columns), noise)


def _match_inputs(
    frame: Frame, positions: list[int], inputs: Any, declared: Mapping[str, Any]
) -> tuple[list[str], list[int]]:
    """Decide the inputs' names, and the index of each one's column in X.

    `positions` are the columns that may be inputs. If X has no names, `inputs` names them in order.
    Otherwise a list picks columns by name, and a mapping only describes some: it is parsed in
    `declared`.
    """
    names = [frame.names[k] if frame.names else f"x{k + 1}" for k in positions]
    if inputs is None:
        return names, positions
    if frame.names is None and len(inputs) == len(names):
        return [str(name) for name in inputs], positions
    if declared:
        for name in declared:
            if name not in names:
                raise EmulatorError(f"inputs: X has no column '{name}'. {suggestion(name, names)}")
        return names, positions
    if frame.names is None:
        raise EmulatorError(f"inputs has {counted(len(inputs), 'name')} for {len(names)} columns.")
    names = [str(name) for name in inputs]
    return names, [frame.position(name, "X") for name in names]


def _check_sizes(runs: int, names: Sequence[str]) -> None:
    """Raise `EmulatorError` for too few or too many runs or inputs, or for a repeated name."""
    if runs < limits.FEWEST_RUNS:
        raise EmulatorError(too_few_runs_message(runs))
    if runs > limits.RUNS or not 0 < len(names) <= limits.INPUTS:
        raise EmulatorError(
            f"X has {runs:,} rows and {len(names):,} columns, but the limits are {limits.RUNS:,} "
            f"runs and 1 to {limits.INPUTS:,} inputs. Each row should be one run."
        )
    if len(set(map(composed, names))) < len(names):
        raise EmulatorError("Two inputs have the same name. Rename one.")


def _levels_of(frame: Frame, position: int, name: str, declared: Mapping[str, Any]) -> list[str]:
    """The levels of the input in one column of X, or none if it is numeric.

    They are those declared, or else a data frame's categories, or else a text column's distinct
    values in sorted order.
    """
    column = frame.columns[position]
    given = declared.get("levels") or declared.get("fidelities") or frame.levels.get(position, ())
    levels = [level_text(level) for level in given]
    if not levels and frames.is_text(column):
        present = (value for value in column.tolist() if not frames.is_missing(value))
        levels = sorted(distinct_words(map(level_text, present)))
    if len(levels) > limits.LEVELS:
        raise EmulatorError(
            f"Input '{name}' has {len(levels):,} levels, and the limit is {limits.LEVELS}. "
            "If it only labels the runs, leave it out."
        )
    return levels


def _read_outputs(frame: Frame, outputs: Any, runs: int) -> _OutputData:
    """Read the outputs from y, which must have `runs` rows. `outputs` is as for `emulator.fit`."""
    declared = parse_outputs(outputs) if isinstance(outputs, Mapping) else {}
    names, columns = _match_outputs(frame, outputs)
    count = len(frame.columns)
    if len(names) != len(columns) or len(set(names)) < len(names):
        raise EmulatorError(f"outputs must give a different name to each of y's {count} columns.")
    if len(columns[0]) != runs:
        raise EmulatorError(
            f"X has {runs:,} rows but y has {len(columns[0]):,}. Each row is one run."
        )
    if count > limits.OUTPUTS:
        raise EmulatorError(
            f"y has {count:,} columns, and the limit is {limits.OUTPUTS:,}. Thin them."
        )
    pairs = zip(columns, names, strict=True)
    Y = np.column_stack([frames.numbers(column, f"Output '{name}'") for column, name in pairs])
    declarations = {names[k]: output.declared for k, output in by_column(names, declared).items()}
    return _OutputData(names, np.where(np.isfinite(Y), Y, np.nan), declarations)


def _match_outputs(frame: Frame, outputs: Any) -> tuple[list[str], list[Array]]:
    """Decide the outputs' names, and the columns of y that hold them.

    If y is a table with names, a list in `outputs` picks from its columns. Otherwise a list names
    them in order, and so does a mapping with a key for each. Any other mapping only describes them.
    """
    count = len(frame.columns)
    is_named_table = bool(frame.names) and not frame.flat
    only_describes = isinstance(outputs, Mapping) and (is_named_table or len(outputs) != count)
    if outputs is None or only_describes:
        default_names = ["y"] if count == 1 else [f"y[{k}]" for k in range(count)]
        return frame.names or default_names, frame.columns
    names = [outputs] if isinstance(outputs, str) else [str(name) for name in outputs]
    if is_named_table:
        return names, [frame.columns[frame.position(name, "y")] for name in names]
    return names, frame.columns


def _read_gradients(gradients: Any, inputs: Mapping[str, Any], runs: int, outputs: int) -> Array:
    """Convert the `gradients` of `emulator.fit` to (runs, outputs, inputs), with NaN where unknown.

    The user may leave out an axis of length one, and the column of a fidelity input.
    """
    if frames.is_keyed_table(gradients):
        gradients = _gradient_matrix(frames.as_frame(gradients, "gradients"), inputs)
    try:
        G: Array = np.array(np.ma.filled(np.ma.asarray(gradients, dtype=float), np.nan))
    except (TypeError, ValueError):
        raise EmulatorError("gradients must be numbers, with NaN where one is unknown.") from None
    G = np.where(np.isfinite(G), G, np.nan)
    shape = (runs, outputs, len(inputs))
    fidelity = Fidelity.among(inputs)
    if _has_squeezed_shape(G, shape):
        return G.reshape(shape)
    shape_without_fidelity = (runs, outputs, len(inputs) - 1)
    if fidelity and _has_squeezed_shape(G, shape_without_fidelity):
        return np.insert(G.reshape(shape_without_fidelity), fidelity.position, np.nan, axis=2)
    wanted = (runs, len(inputs)) if outputs == 1 else shape
    axes = "runs, inputs" if outputs == 1 else "runs, outputs, inputs"
    raise EmulatorError(f"gradients has shape {G.shape}, but needs {wanted}: ({axes}).")


def _gradient_matrix(frame: Frame, inputs: Mapping[str, Any]) -> Array:
    """A table of derivatives as a matrix with a row for each run.

    If every column is named after an input, they are put in the inputs' order, with NaN for any
    input that has none. Otherwise they are taken in their own order.
    """
    names = [spelt_as(name, inputs) for name in frame.names or ()]
    by_name = dict(zip(names, frame.columns, strict=False))
    if not (by_name and by_name.keys() <= inputs.keys()):
        return np.transpose(frame.columns)
    unknown = np.full(len(frame.columns[0]), np.nan)
    return np.transpose([by_name.get(name, unknown) for name in inputs])


def _has_squeezed_shape(array: Array, shape: tuple[int, ...]) -> bool:
    """Whether an array has this shape, ignoring axes of length one after the first."""
    squeezed = tuple(length for length in shape if length != 1)
    return array.shape[:1] == shape[:1] and array.squeeze().shape == squeezed
