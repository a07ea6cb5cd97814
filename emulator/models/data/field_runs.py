"""`FieldRuns`: one field's values in many runs, and the sample of its cells that stands for it.

A million cells cannot each be a named column. So a field's columns among the outputs are an even
sample of its cells, on which all that works for a series works for it. The whole field is kept
beside them, and a fit ends by extending its principal components to every cell.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, counted, listed
from emulator.models.memory import require_memory
from emulator.numerics.arrays import Array
from emulator.outputs.declarations import CODE_TOLERANCE
from emulator.outputs.fields.layout import Field, Layout, check_size

# At most this many cells of a field are columns.
SAMPLED_CELLS = 2000
# A pass over a whole field takes about this many values at a time.
CHUNK_VALUES = 2**20
# Its multiples, less their whole parts, are spread evenly, and share no period with any grid.
GOLDEN_RATIO = (5**0.5 - 1) / 2


def chunks(cells: int, values_per_cell: int) -> Iterator[slice]:
    """Slices that take a field's cells a few at a time."""
    size = max(CHUNK_VALUES // max(values_per_cell, 1), 1)
    return (slice(start, min(start + size, cells)) for start in range(0, cells, size))


def spread_evenly(count: int, most: int) -> Array:
    """Up to `most` indices below `count`: one from each of so many equal strata, in order."""
    if count <= most:
        return np.arange(count)
    edges = np.arange(most + 1) * count // most
    return edges[:-1] + (np.diff(edges) * (np.arange(most) * GOLDEN_RATIO % 1)).astype(int)


@dataclass(frozen=True, eq=False)
class FieldRuns:
    """One field in each of some runs.

    Attributes
    ----------
    layout
        The cells, which all the runs share. A mesh's nodes are at their mean positions.
    values
        (fields, cells), with NaN where a cell has no value. Subsets of the runs share this array.
    rows
        (runs,): each run's row in `values`, or -1 if it has no such field.
    """

    layout: Layout
    values: Array
    rows: Array

    @classmethod
    def of(cls, field: Field, run_axis: int = 0) -> FieldRuns:
        """The runs in one array, which has an axis for them."""
        layout = field.layout.without_axis(run_axis)
        runs = field.layout.shape[run_axis]
        check_size(field.layout.shape, runs)
        values = np.moveaxis(field.values, run_axis, 0).reshape(runs, -1)
        return cls(layout, values, np.arange(runs))

    @classmethod
    def stacked(
        cls, name: str, run_ids: Sequence[object], present: Array, fields: Iterable[Field]
    ) -> FieldRuns:
        """Gather the `fields` of the runs in the mask `present`, reading them one at a time.

        A run whose grid or mesh differs from the first's is an error, which gives their `run_ids`.
        """
        indices = np.flatnonzero(present).tolist()
        for row, (index, field) in enumerate(zip(indices, fields, strict=True)):
            if not row:
                layout = field.layout
                values = _room_for(name, len(indices), field)
                movement = 0.0
                moves = False
            elif difference := field.layout.difference_from(layout):
                raise differing_grid(name, run_ids[index], run_ids[indices[0]], difference)
            if field.values.itemsize > values.itemsize:
                values = values.astype(float)
            values[row] = field.values.ravel()
            if layout.mesh and field.layout.mesh:
                movement = movement + (field.layout.mesh.points - layout.mesh.points)
                moves |= bool(np.any(movement))
        if layout.mesh:
            points = layout.mesh.points + movement / len(indices)
            mesh = replace(layout.mesh, points=points, moves=moves)
            layout = replace(layout, mesh=mesh)
        return cls(layout, values, np.where(present, np.cumsum(present) - 1, -1))

    def take(self, runs: Array | slice) -> FieldRuns:
        """Some of the runs. No values are copied."""
        return replace(self, rows=self.rows[runs])

    def at(self, cells: Array | slice) -> Array:
        """The values (runs, cells) at some cells, in double precision."""
        if isinstance(cells, slice):
            values = self.values[self.rows, cells]
        else:
            values = self.values[np.ix_(self.rows, cells)]
        values = np.asarray(values, dtype=float)
        values[self.rows < 0] = np.nan
        return values

    def followed_by(self, name: str, other: FieldRuns | None, runs: int) -> FieldRuns:
        """These runs, and then so many `other` runs, which may lack the field."""
        if other is None:
            return replace(self, rows=np.append(self.rows, np.full(runs, -1)))
        if difference := other.layout.difference_from(self.layout):
            raise differing_grid(name, "1 under `data`", "1 of the simulator", difference)
        rows = np.where(other.rows < 0, -1, other.rows + len(self.values))
        values = np.vstack([self.values, other.values])
        return FieldRuns(self.layout, values, np.append(self.rows, rows))

    def without_codes(self, codes: Sequence[float]) -> FieldRuns:
        """These runs with NaN for each value that is one of the `codes` for a missing one."""
        if not codes:
            return self
        values = np.array(self.values)
        for row in values:
            for code in codes:
                row[np.isclose(row, code, rtol=CODE_TOLERANCE, atol=0)] = np.nan
        return replace(self, values=values)

    def sampled_cells(self, name: str) -> Array:
        """The cells that become columns: an even sample of those that most runs have."""
        counts, _ = self._counts
        common = np.flatnonzero(2 * counts > counts.max())
        if len(common) < 2:
            raise EmulatorError(
                f"{name} has values in fewer than two cells, so it is no field. Check its variable"
                " and its fill value."
            )
        return common[spread_evenly(len(common), SAMPLED_CELLS)]

    def gap_warnings(self, name: str, run_ids: Array) -> list[str]:
        """A sentence that names the runs which lack values in cells that other runs have."""
        by_cell, by_run = self._counts
        lacking = np.where(by_run > 0, np.count_nonzero(by_cell) - by_run, 0)
        if not lacking.any():
            return []
        runs = run_ids[lacking > 0].tolist()
        return [
            f"{name} is missing or infinite in up to {counted(int(lacking.max()), 'cell')} that"
            f" other runs have, in run{'s' * (len(runs) > 1)} {listed(runs, 6)}. Those cells are"
            " predicted from the others. If such a run blew up, leave it out."
        ]

    @cached_property
    def _counts(self) -> tuple[Array, Array]:
        """How many values each cell has (cells,), and each run (runs,)."""
        by_cell = np.zeros(self.layout.size, dtype=int)
        by_run = np.zeros(len(self.rows), dtype=int)
        for run in np.flatnonzero(self.rows >= 0):
            has_value = np.isfinite(self.values[self.rows[run]])
            by_cell += has_value
            by_run[run] = np.count_nonzero(has_value)
        return by_cell, by_run

    def extreme_cells(self, most_runs: int) -> Array:
        """The cells where some of the runs peak, either way, which a sample may well miss."""
        cells = []
        rows = self.rows[self.rows >= 0]
        for row in rows[spread_evenly(len(rows), most_runs)]:
            values = self.values[row]
            if not np.isnan(values).all():
                cells += [np.nanargmin(values), np.nanargmax(values)]
        return np.unique(np.array(cells, dtype=int))


def _room_for(name: str, runs: int, field: Field) -> Array:
    """An empty array for so many runs of a field, once it is known to be within the limits."""
    size = runs * field.layout.size
    if size > limits.FIELD_VALUES:
        raise EmulatorError(
            f"{name}: {runs:,} runs of {field.layout.size_in_words} pass the limit of"
            f" {limits.FIELD_VALUES:,} values. Use a part of the field, or a coarser grid."
        )
    numbers = size * field.values.itemsize // 8
    require_memory(numbers, f"{name}, in {runs:,} runs,", "Use a part of it, or a coarser grid.")
    return np.empty((runs, field.layout.size), field.values.dtype)


def differing_grid(name: str, run: object, first_run: object, difference: str) -> EmulatorError:
    """The error for a run whose field is not on the grid or mesh of the others."""
    return EmulatorError(
        f"{name}: the grid or mesh of run {run} is not that of run {first_run}: {difference}. Every"
        " run needs the same cells, though a mesh's nodes may move. Interpolate the runs to one"
        " grid; a command's `post` can do that at no cost in runs."
    )
