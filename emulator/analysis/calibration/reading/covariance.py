"""Reading and checking the covariance of the measurements' errors."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError, counted
from emulator.numerics.arrays import Array
from emulator.storage.files import cannot_open
from emulator.tables.layout import fold_name
from emulator.tables.reading import read_table

# Correlations on either side of the diagonal may differ by this much, as rounding makes them.
SYMMETRY_TOLERANCE = 1e-4
# A correlation matrix with an eigenvalue under this is singular but for rounding.
LEAST_EIGENVALUE = 1e-12
# An sd in the table of observations may differ from the covariance's by this share.
SD_TOLERANCE = 0.02


def read_covariance(given: Any, outputs: Sequence[str], stated_sd: Array) -> tuple[Array, Array]:
    """The sds (measurements,) and the correlation matrix in a file, an array or a data frame.

    `outputs` names the output of each measurement, and `stated_sd` holds the sds that the table of
    observations gave, or NaN. If the matrix names its columns after those outputs, the names are
    followed. Otherwise it is in the measurements' order.
    """
    source, C, header = _load(given, outputs)
    count = len(outputs)
    if C.shape != (count, count):
        size = " by ".join(f"{n:,}" for n in C.shape) if C.ndim == 2 else "not a matrix"
        raise EmulatorError(
            f"{source}: it is {size}, but there are {counted(count, 'measurement')}. Give a row"
            " and a column for each, in their order."
        )
    if not np.isfinite(C).all():
        i, j = np.argwhere(~np.isfinite(C))[0] + 1
        raise EmulatorError(f"{source}: entry ({i}, {j}) has no finite value. Give every entry.")
    if C.diagonal().min() <= 0:
        k = C.diagonal().argmin() + 1
        raise EmulatorError(
            f"{source}: it is not positive definite, as the variance ({k}, {k}) is not above zero."
        )
    sd = np.sqrt(C.diagonal())
    R = C / sd / sd[:, None]
    i, j = np.unravel_index(np.abs(R - R.T).argmax(), R.shape)
    if abs(R[i, j] - R[j, i]) > SYMMETRY_TOLERANCE:
        raise EmulatorError(
            f"{source}: it is not symmetric. Entry ({i + 1}, {j + 1}) is {C[i, j]:.6g}, but"
            f" ({j + 1}, {i + 1}) is {C[j, i]:.6g}. Give both halves alike."
        )
    R = (R + R.T) / 2
    least = np.linalg.eigvalsh(R)[0]
    if least < LEAST_EIGENVALUE:
        raise EmulatorError(
            f"{source}: it is not positive definite: its correlations' least eigenvalue is"
            f" {least:.2g}. Save it with more digits, or add independent errors to its diagonal."
        )
    order = _order(source, header, outputs)
    sd = sd[order]
    differs = np.abs(stated_sd - sd) > SD_TOLERANCE * sd
    if differs.any():
        k = differs.argmax()
        raise EmulatorError(
            f"{source}: it gives measurement {k + 1}, of {outputs[k]}, the sd {sd[k]:.4g}, but the"
            f" observations give {stated_sd[k]:.4g}. Give the whole covariance, in their order; or"
            " remove their errors."
        )
    return sd, R[np.ix_(order, order)]


def _load(given: Any, outputs: Sequence[str]) -> tuple[str, Array, list[str]]:
    """What to call a matrix in messages, its numbers, and its columns' names if it has any."""
    if not isinstance(given, str | os.PathLike):
        header = [str(name) for name in getattr(given, "columns", ())]
        return "covariance", _as_floats("covariance", given), header
    path = Path(given)
    if path.suffix.lower() == ".npy":
        try:
            return str(path), _as_floats(str(path), np.load(path, allow_pickle=False)), []
        except OSError as error:
            raise cannot_open(path, error) from None
        except (ValueError, EOFError):
            raise EmulatorError(f"{path}: it is no array of numbers. Use numpy.save.") from None
    table = read_table(path, outputs)
    columns = table.columns
    has_row_names = columns[0].is_text or (table.has_header and columns[0].is_named_as_label)
    if has_row_names and len(columns) > 1:
        columns = columns[1:]
    C = np.column_stack([column.checked().finite_numbers() for column in columns])
    if len(C) == len(C.T) + 1 and np.array_equal(C[0], np.arange(len(C.T))):
        C = C[1:]  # pandas numbers the columns that have no names.
    return str(path), C, [column.name for column in columns] if table.has_header else []


def _as_floats(source: str, given: Any) -> Array:
    """An array of real numbers."""
    try:
        return np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise EmulatorError(f"{source}: it should be a square matrix of numbers.") from None


def _order(source: str, header: Sequence[str], outputs: Sequence[str]) -> Array:
    """The matrix's row for each measurement: by name if its columns are named after outputs."""
    given = [fold_name(name) for name in header]
    wanted = [fold_name(name) for name in outputs]
    if given == wanted or set(given).isdisjoint(wanted):
        return np.arange(len(outputs))
    if len(set(wanted)) == len(wanted) and set(given) == set(wanted):
        position = {name: k for k, name in enumerate(given)}
        return np.array([position[name] for name in wanted])
    for k, (name, output) in enumerate(zip(given, wanted, strict=True)):
        # A repeated heading may have been numbered, as in y, y.1, y.2.
        if name != output and (name in wanted or not name.startswith(output)):
            raise EmulatorError(
                f"{source}: column {k + 1} is named '{header[k]}', but measurement {k + 1} is of"
                f" {outputs[k]}. Put them in the same order."
            )
    return np.arange(len(outputs))
