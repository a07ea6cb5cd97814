"""`data.fields`: the fields of existing runs, from a file for each run or from one for all."""

from __future__ import annotations

import glob
import re
import string
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from emulator.checks.errors import EmulatorError, listed, suggestion
from emulator.models.data.field_runs import FieldRuns
from emulator.numerics.arrays import Array
from emulator.numerics.progress import tracked
from emulator.outputs.fields.layout import Field, Layout
from emulator.outputs.fields.reading import read_field
from emulator.outputs.fields.source import FieldFile
from emulator.tables.table import TextTable


@dataclass(frozen=True)
class FieldFiles:
    """The reader of the fields that go with a table of runs.

    Attributes
    ----------
    rules, folder
        The entries of `data.fields`, and the study's folder.
    is_test
        Whether the table is that of the test runs.
    is_check
        Whether only to see that the files are there, and read one, which then stands for all.
    """

    rules: Mapping[str, FieldFile]
    folder: Path
    is_test: bool = False
    is_check: bool = False

    @property
    def names(self) -> list[str]:
        """The fields' names."""
        return list(self.rules)

    def __call__(self, table: TextTable, failed: Array) -> dict[str, FieldRuns]:
        """Each field in the table's runs, but for those in the mask `failed`."""
        fields = {}
        for name, rule in self.rules.items():
            pattern = (self.is_test and rule.test) or rule.file
            try:
                if placeholders(pattern):
                    fields[name] = self._from_each(name, rule, pattern, table, failed)
                else:
                    fields[name] = self._from_one(rule, pattern, table, failed)
            except EmulatorError as error:
                cause = str(error).removeprefix(f"{name}: ").rstrip(".")
                stop = "" if cause.endswith(("?", "'")) else "."
                raise EmulatorError(f"data.fields.{name}: {cause}{stop}") from None
        return fields

    def _from_one(self, rule: FieldFile, file: str, table: TextTable, failed: Array) -> FieldRuns:
        """The runs in one file, which lie along an axis in the order of the table's rows."""
        if self.is_test and not rule.test:
            raise EmulatorError("give the file of the test runs, as `test`")
        try:
            field = read_field(self.folder / file, rule.variable, len(table))
            runs = FieldRuns.of(field, _run_axis(field.layout, rule.axis, table))
        except EmulatorError as error:
            raise EmulatorError(f"{file}: {error}") from None
        return FieldRuns(runs.layout, runs.values, np.where(failed, -1, runs.rows))

    def _from_each(
        self, name: str, rule: FieldFile, pattern: str, table: TextTable, failed: Array
    ) -> FieldRuns:
        """The runs in a file each, whose names `pattern` makes of the table's columns."""
        is_by_row = not any(table.matching(key) for key in placeholders(pattern))
        if self.is_test and is_by_row and not rule.test:
            raise EmulatorError(
                f"{table.source} has no column run_id, so its runs would get the training runs'"
                " files. Add that column, or give their own files as `test`"
            )
        files = _file_names(pattern, table)
        run_ids = (
            table.column("run_id").text if table.matching("run_id") else range(1, len(table) + 1)
        )
        rows = np.flatnonzero(~failed).tolist()
        if not rows:
            raise EmulatorError(f"every run in {table.source} is marked as failed")
        seen: dict[str, int] = {}
        for row in rows:
            if not (self.folder / files[row]).is_file():
                raise EmulatorError(
                    f"run {run_ids[row]} has no file {files[row]}. Correct `file`; or if the run"
                    f" failed, say so in a column `status` of {table.source}"
                )
            if (other := seen.setdefault(files[row], row)) != row:
                raise EmulatorError(
                    f"rows {other + 1} and {row + 1} of {table.source} both give {files[row]}. Name"
                    " a column in `file` that tells the runs apart"
                )

        def fields(rows: list[int]) -> Iterator[Field]:
            for row in tracked(rows, f"Files of {name}", len(rows)):
                try:
                    yield read_field(self.folder / files[row], rule.variable)
                except EmulatorError as error:
                    raise EmulatorError(f"run {run_ids[row]}, {files[row]}: {error}") from None

        if self.is_check:
            for row in rows:
                (first,) = fields([row])
                if np.isfinite(first.values).sum() > 1:
                    break
            return FieldRuns(first.layout, first.values.reshape(1, -1), np.where(failed, -1, 0))
        return FieldRuns.stacked(name, run_ids, ~failed, fields(rows))


def placeholders(pattern: str) -> list[str]:
    """The names in braces in a file's pattern."""
    return [name for _, name, _, _ in string.Formatter().parse(pattern) if name is not None]


def _file_names(pattern: str, table: TextTable) -> list[str]:
    """Each row's file. `{run_id}` is the row's number, from 1, if the table has no such column."""
    names = [""] * len(table)
    for literal, key, spec, _ in string.Formatter().parse(pattern):
        cells = [""] * len(table)
        if key == "run_id" and not table.matching(key):
            cells = [str(row) for row in range(1, len(table) + 1)]
        elif key is not None:
            cells = table.column(key).text
        if spec:
            cells = [_formatted(cell, spec) for cell in cells]
        names = [name + literal + cell for name, cell in zip(names, cells, strict=True)]
    return names


def _formatted(cell: str, spec: str) -> str:
    """A table's cell as a number, in a format such as `03d` or `.2f`."""
    try:
        return format(int(cell) if re.fullmatch(r"[-+]?\d+", cell) else float(cell), spec)
    except ValueError:
        raise EmulatorError(f"'{cell}' cannot be written in the format '{spec}'") from None


def _run_axis(layout: Layout, axis: str | None, table: TextTable) -> int:
    """The position of the runs' axis: as named, or else the one that is as long as the table."""
    lengths = listed(
        f"{name} ({size:,})" for name, size in zip(layout.axes, layout.shape, strict=True)
    )
    if layout.mesh:
        raise EmulatorError("a mesh file holds one run. Put {run_id} in `file`, for a file each")
    if axis is None:
        positions = [k for k, size in enumerate(layout.shape) if size == len(table)]
    elif axis in layout.axes:
        positions = [layout.axes.index(axis)]
    elif axis.isdigit() and int(axis) < len(layout.axes):
        positions = [int(axis)]
    else:
        raise EmulatorError(f"it has no axis '{axis}'. {suggestion(axis, layout.axes)}")
    if not positions or layout.shape[positions[0]] != len(table):
        raise EmulatorError(
            f"{table.source} has {len(table):,} runs, but the axes are {lengths}. The runs need an"
            " axis, in the table's order; or put {run_id} in `file`, for a file each"
        )
    if len(positions) > 1:
        raise EmulatorError(f"its axes are {lengths}. Say which is that of the runs, with `axis`")
    return positions[0]


def file_stamps(rules: Mapping[str, FieldFile], folder: Path) -> list[object]:
    """The rules, and the size and time of each file that they may name: too big to hash."""
    stamps: list[object] = [[name, rule.model_dump()] for name, rule in rules.items()]
    for pattern in sorted({x for rule in rules.values() for x in (rule.file, rule.test) if x}):
        parts = string.Formatter().parse(pattern)
        wildcard = "".join(glob.escape(text) + "*" * (key is not None) for text, key, _, _ in parts)
        for name in sorted(glob.glob(wildcard, root_dir=folder)):
            if (folder / name).is_file():
                status = (folder / name).stat()
                stamps.append([name, status.st_size, status.st_mtime_ns])
    return stamps
