"""The measured values of one input, and reading them from a user's table."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, counted, suggestion
from emulator.checks.schema import option_error
from emulator.checks.spelling import spelt_as
from emulator.numerics.arrays import Array

FEWEST_SAMPLES = 5
# The keys under which a frozen study and a model file hold the values that were read.
_STORED_KEYS = {"table", "column"}
_GIVE_A_TABLE = (
    "should be a table with a column of this input's name: a file, or in Python a data frame or a"
    " dict of columns. Give the same table to all the inputs that were measured together."
)


@dataclass(frozen=True)
class Samples:
    """One column of a table of measurements.

    Attributes
    ----------
    table
        What the table is called. Inputs with the same one share its rows.
    digest
        A digest of the values, by which two columns are compared.
    column, ordered
        (rows,): the values in the table's order, and in rising order.
    """

    table: str
    digest: str
    column: Array = field(compare=False, repr=False)
    ordered: Array = field(compare=False, repr=False)

    @classmethod
    def parse(cls, given: Any) -> Samples | None:
        """The samples that `stored` or `read_samples` gave as plain data."""
        if given is None or isinstance(given, Samples):
            return given
        if not _is_stored(given):
            raise option_error(_GIVE_A_TABLE)
        column = np.array(given["column"], dtype=float)
        if not FEWEST_SAMPLES <= column.size <= limits.SAMPLES:
            raise option_error(
                f"has {counted(column.size, 'row')}. Give {FEWEST_SAMPLES} to {limits.SAMPLES:,}."
            )
        if not np.isfinite(column).all():
            row = int(np.isfinite(column).argmin()) + 1
            raise option_error(f"row {row} has no finite number. Fill it in, or drop the row.")
        if not np.ptp(column):
            raise option_error(f"every row has {column[0]:g}, so it does not scatter.")
        return cls(str(given["table"]), _digest(column.tobytes()), column, np.sort(column))

    def stored(self) -> dict[str, Any]:
        """These samples as plain data."""
        return {"table": self.table, "column": self.column.tolist()}

    def inverse_cdf(self, u: Array) -> Array:
        """The measured values at probabilities u. Every row is equally likely."""
        count = len(self.ordered)
        return self.ordered[np.minimum((u * count).astype(int), count - 1)]


def read_samples(name: str, given: Any, folder: Path) -> Any:
    """An input's column of a user's table, as the plain data that `Samples.parse` takes.

    The table is a path from `folder`, a data frame or a mapping of columns. Anything else is passed
    on, to be refused there.
    """
    if isinstance(given, str | os.PathLike):
        from emulator.tables.reading import read_table

        table = read_table(folder / given, [name])
        column = table.column(name).finite_numbers()
        return {"table": os.path.normpath(given), "column": column.tolist()}
    if _is_stored(given) or not (isinstance(given, Mapping) or hasattr(given, "columns")):
        return given
    keys = list(getattr(given, "columns", given))
    columns = {str(key): np.asarray(given[key]) for key in keys}
    key = spelt_as(name, columns)
    if key not in columns:
        raise EmulatorError(f"its table has no column '{name}'. {suggestion(name, columns)}")
    if any(x.ndim != 1 or x.shape != columns[key].shape for x in columns.values()):
        raise EmulatorError("its table's columns must be vectors of one length.")
    try:
        column = columns[key].astype(float)
    except (TypeError, ValueError):
        raise EmulatorError(f"its column '{name}' must hold only numbers, with no gaps.") from None
    content = repr(sorted((key, x.tolist()) for key, x in columns.items()))
    return {"table": f"table {_digest(content.encode())}", "column": column.tolist()}


def _is_stored(given: Any) -> bool:
    """Whether something is the plain data of `Samples.stored`."""
    return (
        isinstance(given, Mapping)
        and given.keys() == _STORED_KEYS
        and isinstance(given["table"], str)
    )


def _digest(content: bytes) -> str:
    """A short name for some content."""
    return hashlib.sha256(content).hexdigest()[:12]
