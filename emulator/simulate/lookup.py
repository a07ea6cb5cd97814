"""What the store has for a list of runs, however they were made."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from emulator.numerics.arrays import Array
from emulator.simulate.batch import is_due
from emulator.simulate.program.rereading import axes_of, needs_post, read_again
from emulator.simulate.readers import curves
from emulator.simulate.settings import Settings
from emulator.simulate.store.blocks import read_blocks
from emulator.simulate.store.records import Record, Value
from emulator.simulate.store.run_store import SimulatorStore


@dataclass(frozen=True, eq=False)
class Results:
    """A row for each run asked about.

    values: for each output, (runs, length), with NaN where the run did not give it.
    due: which runs have yet to be made. unposted: the rows whose `post` has yet to run.
    failures: the reason, by row, for runs that gave nothing, even if they are due again.
    gaps: the reason, by output and row, for an output missing from a run that gave others.
    records, reread: by row, the records of single runs; and those that new `read` rules changed.
    grids: where each output with `against` was resampled. doubts: sentences for the user.
    """

    values: list[Array]
    due: Array
    failures: dict[int, str]
    records: dict[int, Record] = field(default_factory=dict)
    reread: list[Record] = field(default_factory=list)
    unposted: list[int] = field(default_factory=list)
    gaps: dict[str, dict[int, str]] = field(default_factory=dict)
    grids: dict[str, Array] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def worked(self) -> Array:
        """Which runs gave any output."""
        return np.logical_or.reduce([np.isfinite(v).any(axis=1) for v in self.values])


def look_up(
    keys: Array,
    settings: Settings,
    simulator_store: SimulatorStore,
    attempt: int,
    grids: Mapping[str, Array] | None = None,
) -> Results:
    """The results for some keys, given as bytes, on any grids given. Nothing is written."""
    if settings.in_blocks:
        return _from_blocks(keys, settings, simulator_store, attempt)
    return _from_records(keys, settings, simulator_store, dict(grids or {}))


def count_stored(keys: Array, simulator_store: SimulatorStore) -> int:
    """How many of these runs a shelf has, whatever became of them."""
    stored = [
        np.array(list(simulator_store.records()), dtype="S24"),
        *(block.keys for block in read_blocks(simulator_store)),
    ]
    return int(np.isin(keys, np.concatenate(stored)).sum())


def _from_records(
    keys: Array, settings: Settings, simulator_store: SimulatorStore, grids: dict[str, Array]
) -> Results:
    names = keys.astype(str).tolist()
    stored = simulator_store.records(set(names))
    records = {}
    reread = []
    for row, key in enumerate(names):
        if key in stored:
            record = read_again(stored[key], settings, simulator_store)
            if record is not stored[key]:
                reread.append(record := replace(record, revision=record.revision + 1))
            records[row] = record
    unposted = [
        row for row, record in records.items() if needs_post(record, settings, simulator_store)
    ]
    given = {row: records[row].outputs(settings.outputs) for row in records.keys() - unposted}
    values = []
    gaps = {}
    for k, name in enumerate(settings.outputs):
        found = {row: outputs[k] for row, outputs in sorted(given.items())}
        if own := [value for value in found.values() if isinstance(value, dict)]:
            grids.setdefault(name, curves.common_grid(own))
        elif "at" in settings.read.get(name, {}):
            grids[name] = np.array(settings.read[name]["at"])
        column, gaps[name] = _column(name, found, len(names), grids.get(name), settings)
        values.append(column)
    failed = [row for row in sorted(given) if all(row in rows for rows in gaps.values())]
    failures = {row: gaps[settings.outputs[0]][row] for row in failed}
    gaps = {name: {k: rows[k] for k in rows if k not in failures} for name, rows in gaps.items()}
    due = np.array([is_due(records.get(k), settings.outputs) for k in range(len(names))], bool)
    axes = {pair for r in list(records.values())[:2000] for pair in axes_of(r, settings).items()}
    warnings = [
        f"The table that {name} is read from has a first column that differs between runs, yet its"
        f" values are matched by row. If that column is a time or a place, give `against: 1`."
        for name, count in sorted(Counter(name for name, _ in axes).items())
        if count > 1
    ]
    return Results(values, due, failures, records, reread, unposted, gaps, grids, warnings)


def _column(
    name: str, found: dict[int, Value | str], runs: int, grid: Array | None, settings: Settings
) -> tuple[Array, dict[int, str]]:
    """One output's values (runs, length), and by row the reason where it has none."""
    gaps = {row: value for row, value in found.items() if isinstance(value, str)}
    vectors = {
        row: curves.resampled(np.array(value["x"]), np.array(value["y"]), grid)
        if isinstance(value, dict) and grid is not None
        else np.atleast_1d(np.array(value))
        for row, value in found.items()
        if row not in gaps
    }
    lengths = Counter(map(len, vectors.values()))
    usual = len(grid) if grid is not None else lengths.most_common(1)[0][0] if lengths else 1
    column = np.full((runs, usual), np.nan)
    for row, vector in vectors.items():
        if len(vector) != usual:
            fix = "Give it `against` under `read`" if settings.command else "Use one grid for all"
            span = f"{min(lengths):,} to {max(lengths):,}"
            gaps[row] = f"'{name}' has from {span} values, by the run. {fix}, to resample it"
        elif np.isfinite(vector).any():
            column[row] = np.where(np.isfinite(vector), vector, np.nan)
        else:
            gaps[row] = f"'{name}' lies outside the other runs' range of `against`"
    return column, gaps


def _from_blocks(
    keys: Array, settings: Settings, simulator_store: SimulatorStore, attempt: int
) -> Results:
    n = len(keys)
    order = np.argsort(keys)
    ranked = keys[order]
    made = np.full(n, -1)
    values = [np.full((n, 1), np.nan) for _ in settings.outputs]
    for block in read_blocks(simulator_store) if n else ():
        places = np.minimum(np.searchsorted(ranked, block.keys), n - 1)
        inside = np.flatnonzero(
            (ranked[places] == block.keys) & (block.attempt > made[order[places]])
        )
        rows = order[places[inside]]
        found = block.outputs(settings.outputs)
        if found is not None and len(rows):
            made[rows] = block.attempt
            for k, column in enumerate(found):
                column = column[inside].reshape(len(rows), -1)
                if column.shape[1] != values[k].shape[1]:
                    values[k] = np.full((n, column.shape[1]), np.nan)
                values[k][rows] = column
    for column in values:
        column[~np.isfinite(column)] = np.nan
    lacking = np.array([(made >= 0) & np.isnan(column).all(axis=1) for column in values])
    failed = lacking.all(axis=0)
    failures = dict.fromkeys(np.flatnonzero(failed).tolist(), "an output is not finite")
    gaps = {
        name: dict.fromkeys(np.flatnonzero(rows & ~failed).tolist(), "it is not finite")
        for name, rows in zip(settings.outputs, lacking, strict=True)
    }
    due = (made < 0) | (lacking.any(axis=0) & (made < attempt))
    return Results(values, due, failures, gaps=gaps)
