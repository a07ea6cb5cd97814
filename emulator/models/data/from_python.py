"""Runs from the X, y and names that `emulator.fit` is given."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, counted, suggestion
from emulator.design.marginals import level_text, parse_inputs
from emulator.models.data import frames
from emulator.models.data.encoding import is_log, read_column
from emulator.models.data.fidelity import Fidelity
from emulator.models.data.runs import Runs, too_few
from emulator.numerics.arrays import Array
from emulator.outputs.declarations import by_column, parse_outputs


def read_runs(
    X: Any, y: Any, inputs: Any, outputs: Any, gradients: Any, noise_column: str | None
) -> Runs:
    """The arguments of `emulator.fit`, checked and as arrays."""
    frame = frames.as_frame(X, "X")
    said, values, noise = _read_inputs(frame, inputs, noise_column)
    names, Y, flat, declared = _read_outputs(y, outputs, len(values))
    named = frame.names is not None or inputs is not None
    G = None if gradients is None else _read_gradients(gradients, said, Y.shape)
    return Runs.numbered(
        said, values, names, Y, noise=noise, declared=declared, named=named, stacked=not flat, G=G
    ).with_level_apart()


def _read_gradients(given: Any, inputs: Mapping[str, Any], shape: tuple[int, ...]) -> Array:
    """(runs, outputs, inputs). Named columns are matched to the inputs, and any may be left out."""
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        frame = frames.as_frame(given, "gradients")
        named = dict(zip(frame.names or (), frame.columns, strict=False))
        absent = np.full(len(frame.columns[0]), np.nan)
        by_name = bool(named) and named.keys() <= inputs.keys()
        given = np.transpose([named.get(k, absent) for k in inputs] if by_name else frame.columns)
    try:
        G: Array = np.array(np.ma.filled(np.ma.asarray(given, dtype=float), np.nan))
    except (TypeError, ValueError):
        raise EmulatorError("gradients must be numbers, with NaN where one is unknown.") from None
    whole = (*shape, len(inputs))
    level = Fidelity.among(inputs)
    for d in (len(inputs), len(inputs) - 1)[: 1 + bool(level)]:
        # An axis of length one may be left out.
        if G.shape[:1] == shape[:1] and G.squeeze().shape == np.empty((*shape, d)).squeeze().shape:
            G = np.where(np.isfinite(G), G, np.nan).reshape(*shape, d)
            return np.insert(G, level.position, np.nan, axis=2) if level and d < whole[2] else G
    wanted = (whole[0], whole[2]) if shape[1] == 1 else whole
    axes = "runs, inputs" if shape[1] == 1 else "runs, outputs, inputs"
    raise EmulatorError(f"gradients has shape {G.shape}, but needs {wanted}: ({axes}).")


def _read_inputs(
    frame: frames.Frame, inputs: Any, noise_column: str | None
) -> tuple[dict[str, dict[str, Any]], Array, dict[str, Array]]:
    """What is declared of each input, their `Coded` values, and the column of noise sds."""
    declared = parse_inputs(inputs) if isinstance(inputs, Mapping) else {}
    positions = list(range(len(frame.columns)))
    runs = len(frame.columns[0])
    noise = {}
    if noise_column is not None:
        positions.remove(at := frame.position(noise_column, "X"))
        noise[noise_column] = frames.numbers(frame.columns[at], f"Column '{noise_column}'")
    names = [frame.names[k] if frame.names else f"x{k + 1}" for k in positions]
    if inputs is not None and frame.names is None and len(inputs) == len(names):
        names = [str(name) for name in inputs]
    elif declared:
        for name in declared.keys() - set(names):
            raise EmulatorError(f"inputs: X has no column '{name}'. {suggestion(name, names)}")
    elif inputs is not None and frame.names is None:
        raise EmulatorError(f"inputs has {counted(len(inputs), 'name')} for {len(names)} columns.")
    elif inputs is not None:
        names = [str(name) for name in inputs]
        positions = [frame.position(name, "X") for name in names]
    _check_sizes(runs, names)
    entries = {}
    columns = []
    for name, position in zip(names, positions, strict=True):
        said = declared.get(name, {})
        column = frame.columns[position]
        own = said.get("levels") or said.get("fidelities") or frame.levels.get(position, ())
        levels = [level_text(level) for level in own]
        if not levels and frames.is_text(column):
            levels = sorted({level_text(v) for v in column.tolist() if not frames.is_missing(v)})
        if len(levels) > limits.LEVELS:
            raise EmulatorError(
                f"Input '{name}' has {len(levels):,} levels, and the limit is {limits.LEVELS}. "
                "If it only labels the runs, leave it out."
            )
        columns.append(read_column(column, name, levels, is_log(said)))
        entries[name] = said | ({"levels": levels} if levels else {})
    return entries, np.column_stack(columns), noise


def _check_sizes(runs: int, names: Sequence[str]) -> None:
    if runs < limits.FEWEST_RUNS:
        raise EmulatorError(too_few(runs))
    if runs > limits.RUNS or not 0 < len(names) <= limits.INPUTS:
        raise EmulatorError(
            f"X has {runs:,} rows and {len(names):,} columns, but the limits are {limits.RUNS:,} "
            f"runs and 1 to {limits.INPUTS:,} inputs. Each row should be one run."
        )
    if len(set(names)) < len(names):
        raise EmulatorError("Two inputs have the same name. Rename one.")


def _read_outputs(
    y: Any, outputs: Any, runs: int
) -> tuple[tuple[str, ...], Array, bool, dict[str, dict[str, Any]]]:
    """The names, the values (runs, outputs), whether y is a vector, and what is declared."""
    frame = frames.as_frame(y, "y")
    columns, k = frame.columns, len(frame.columns)
    names = frame.names or (["y"] if k == 1 else [f"y[{j}]" for j in range(k)])
    declared = parse_outputs(outputs) if isinstance(outputs, Mapping) else {}
    has_names = bool(frame.names) and not frame.flat
    if outputs is not None and not (
        isinstance(outputs, Mapping) and (has_names or len(outputs) != k)
    ):
        names = [outputs] if isinstance(outputs, str) else [str(name) for name in outputs]
        if has_names:
            columns = [columns[frame.position(name, "y")] for name in names]
    if len(names) != len(columns) or len(set(names)) < len(names):
        raise EmulatorError(f"outputs must give a different name to each of y's {k} columns.")
    if len(columns[0]) != runs:
        raise EmulatorError(
            f"X has {runs:,} rows but y has {len(columns[0]):,}. Each row is one run."
        )
    if k > limits.OUTPUTS:
        raise EmulatorError(f"y has {k:,} columns, and the limit is {limits.OUTPUTS:,}. Thin them.")
    pairs = zip(columns, names, strict=True)
    Y = np.column_stack([frames.numbers(column, f"Output '{name}'") for column, name in pairs])
    said = {names[k]: output.declared for k, output in by_column(names, declared).items()}
    return tuple(names), np.where(np.isfinite(Y), Y, np.nan), frame.flat, said
