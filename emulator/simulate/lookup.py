"""Looking up the stored results of a list of runs, whether in journals or in blocks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from emulator.checks.errors import EmulatorError, counted
from emulator.numerics.arrays import Array
from emulator.simulate.batch import is_due
from emulator.simulate.disk import reports_full_disk
from emulator.simulate.program.rereading import axis_signatures, needs_post, read_again
from emulator.simulate.readers import curves
from emulator.simulate.settings import SimulatorSettings
from emulator.simulate.store.blocks import read_blocks
from emulator.simulate.store.records import Record, Value, is_field, shape_key
from emulator.simulate.store.run_store import SimulatorStore

# At most this many runs are compared, to see whether a series' time steps differ between runs.
_AXIS_CHECK_RUNS = 2000


@dataclass(frozen=True, eq=False)
class StoredResults:
    """What the store holds for a list of runs. A row is a run's index in that list.

    Attributes
    ----------
    values
        For each output, an array (runs, length), with NaN where the run did not give it. A scalar
        output has length 1.
    due
        True for runs that have yet to be made, or are to be made again; shape (runs,).
    failures
        By row, the reason for each run that gave no output, even if it is due again.
    records
        By row, each stored run's record. Empty for a simulator whose runs are kept in blocks.
    reread
        The records that the current `read` rules changed, as new revisions not yet stored.
    unposted
        The rows whose `post` command has yet to run.
    gaps
        By output and then row, why the output is missing from a run that gave others.
    grids
        By output, the grid on which a curve read with `against` was resampled.
    warnings
        Sentences for the user.
    fields
        By output and then row, the values of an output that is stored as a field. Its entry in
        `values` is only a column of ones, with NaN where it is missing.
    shapes
        By output, the shape in which a function gave it, if it had several axes.
    """

    values: list[Array]
    due: Array
    failures: dict[int, str]
    records: dict[int, Record] = field(default_factory=dict)
    reread: list[Record] = field(default_factory=list)
    awaiting_post: list[int] = field(default_factory=list)
    gaps: dict[str, dict[int, str]] = field(default_factory=dict)
    grids: dict[str, Array] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    fields: dict[str, dict[int, Value]] = field(default_factory=dict)
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)

    @property
    def worked(self) -> Array:
        """True for each run that gave a finite value of any output; shape (runs,)."""
        return np.logical_or.reduce([np.isfinite(v).any(axis=1) for v in self.values])


def look_up(
    keys: Array,
    settings: SimulatorSettings,
    simulator_store: SimulatorStore,
    attempt: int,
    grids: Mapping[str, Array] | None = None,
) -> StoredResults:
    """Look up the stored outputs and the status of some runs. Nothing is run or written.

    Parameters
    ----------
    keys
        The runs' keys as bytes; shape (runs,).
    attempt
        The store's attempt number. In blocks, runs that lack an output and come from an earlier
        attempt are due again.
    grids
        By output, the grid on which to resample its curves. By default one is chosen from these
        runs.
    """
    if settings.in_blocks:
        return _from_blocks(keys, settings, simulator_store, attempt)
    return _from_records(keys, settings, simulator_store, dict(grids or {}))


def count_stored(keys: Array, simulator_store: SimulatorStore) -> int:
    """Count the run keys, given as bytes, that a simulator's store has, failed runs included."""
    stored = [
        np.array(list(simulator_store.records()), dtype="S24"),
        *(block.keys for block in read_blocks(simulator_store)),
    ]
    return int(np.isin(keys, np.concatenate(stored)).sum())


def count_failed(settings: SimulatorSettings, simulator_store: SimulatorStore) -> int:
    """Count a simulator's stored runs that gave no output, whichever design they belong to."""
    if not settings.in_blocks:
        records = simulator_store.records().values()
        return sum(bool(record.failure(settings.outputs)) for record in records)
    keys = [block.keys for block in read_blocks(simulator_store)]
    if not keys:
        return 0
    found = _from_blocks(np.unique(np.concatenate(keys)), settings, simulator_store, 0)
    return len(found.failures)


def _from_records(
    keys: Array,
    settings: SimulatorSettings,
    simulator_store: SimulatorStore,
    grids: dict[str, Array],
) -> StoredResults:
    """Look up runs in the journals, as `look_up` does. The grids chosen are added to `grids`."""
    run_count = len(keys)
    records, reread = _current_records(keys, settings, simulator_store)
    awaiting_post = [
        row for row, record in records.items() if needs_post(record, settings, simulator_store)
    ]
    complete = sorted(records.keys() - awaiting_post)
    outputs_by_row = {row: records[row].outputs(settings.outputs) for row in complete}

    values = []
    missing = {}
    fields = {}
    shapes = {}
    for k, name in enumerate(settings.outputs):
        by_row = {row: outputs[k] for row, outputs in outputs_by_row.items()}
        if any(map(is_field, by_row.values())):
            fields[name] = {row: x for row, x in by_row.items() if not isinstance(x, str)}
            by_row |= dict.fromkeys(fields[name], 1.0)
        noted = (records[row].read.get(shape_key(name)) for row in complete)
        distinct = {tuple(map(int, shape)) for shape in noted if isinstance(shape, list)}
        if len(distinct) == 1:
            shapes[name] = distinct.pop()
        run_curves = [value for value in by_row.values() if isinstance(value, dict)]
        if run_curves:
            grids.setdefault(name, curves.common_grid(run_curves))
        elif "at" in settings.read.get(name, {}):
            grids[name] = np.array(settings.read[name]["at"])
        matrix, missing[name] = _stack_output(name, by_row, run_count, grids.get(name), settings)
        values.append(matrix)

    # A run that lacks every output has failed. One that lacks only some has gaps.
    failed = [row for row in complete if all(row in reasons for reasons in missing.values())]
    failures = {row: missing[settings.outputs[0]][row] for row in failed}
    gaps = {
        name: {row: reason for row, reason in reasons.items() if row not in failures}
        for name, reasons in missing.items()
    }
    due = np.array([is_due(records.get(row), settings.outputs) for row in range(run_count)], bool)
    warnings = _unequal_axis_warnings(list(records.values()), settings)
    warnings += _full_disk_warnings([records[row] for row in complete if not due[row]], settings)
    return StoredResults(
        values, due, failures, records, reread, awaiting_post, gaps, grids, warnings, fields, shapes
    )


def _current_records(
    keys: Array, settings: SimulatorSettings, simulator_store: SimulatorStore
) -> tuple[dict[int, Record], list[Record]]:
    """Read the stored records of some runs, and apply the current `read` rules to them.

    Returns the records by their index in `keys`, and a list of those that the rules changed, which
    have their revision raised.
    """
    text_keys = keys.astype(str).tolist()
    stored = simulator_store.records(set(text_keys))
    records = {}
    changed = []
    for row, key in enumerate(text_keys):
        if key not in stored:
            continue
        record = read_again(stored[key], settings, simulator_store)
        if record is not stored[key]:
            record = replace(record, revision=record.revision + 1)
            changed.append(record)
        records[row] = record
    return records, changed


def _full_disk_warnings(records: list[Record], settings: SimulatorSettings) -> list[str]:
    """Warn of the runs that lack an output and blame a full disk, if there are any."""
    incomplete = [record for record in records if record.log and record.lacks(settings.outputs)]
    count = sum(map(reports_full_disk, incomplete))
    if not count:
        return []
    return [f"{counted(count, 'run')} met a full disk. Make room, then use `--retry-failed`."]


def _unequal_axis_warnings(records: list[Record], settings: SimulatorSettings) -> list[str]:
    """Warn of each series that is matched by position, though its runs' time steps differ."""
    distinct_axes: set[tuple[str, str]] = set()
    for record in records[:_AXIS_CHECK_RUNS]:
        distinct_axes.update(axis_signatures(record, settings).items())
    axis_counts = Counter(name for name, _ in distinct_axes)
    return [
        f"The table that {name} is read from has a first column that differs between runs, yet its"
        f" values are matched by row. If that column is a time or a place, give `against: 1`."
        for name, count in sorted(axis_counts.items())
        if count > 1
    ]


def _stack_output(
    name: str,
    by_row: dict[int, Value | str],
    run_count: int,
    grid: Array | None,
    settings: SimulatorSettings,
) -> tuple[Array, dict[int, str]]:
    """Stack one output's values from many runs into a matrix, resampling curves on `grid`.

    `by_row` holds each stored run's value, or a string that says why it has none.

    Returns
    -------
    matrix
        Shape (run_count, length), with NaN where there is no finite value. The length is the
        grid's, or else the commonest among the runs.
    reasons
        By row, why a stored run has no value. A series of another length counts as none.
    """
    reasons = {}
    vectors = {}
    for row, value in by_row.items():
        if isinstance(value, str):
            reasons[row] = value
        elif isinstance(value, dict) and grid is not None:
            vectors[row] = curves.resampled(np.array(value["x"]), np.array(value["y"]), grid)
        else:
            vectors[row] = np.atleast_1d(np.array(value))
    lengths = Counter(map(len, vectors.values()))
    if grid is not None:
        length = len(grid)
    elif lengths:
        length = lengths.most_common(1)[0][0]
    else:
        length = 1
    matrix = np.full((run_count, length), np.nan)
    for row, vector in vectors.items():
        if len(vector) != length:
            fix = "Give it `against` under `read`" if settings.command else "Use one grid for all"
            reasons[row] = _unequal_lengths(name, lengths, fix)
        elif np.isfinite(vector).any():
            matrix[row] = np.where(np.isfinite(vector), vector, np.nan)
        else:
            reasons[row] = f"'{name}' lies outside the other runs' range of `against`"
    return matrix, reasons


def _unequal_lengths(name: str, lengths: Collection[int], fix: str) -> str:
    """The reason why a series of an unusual length counts as missing, given all its `lengths`."""
    span = f"{min(lengths):,} to {max(lengths):,}"
    return f"'{name}' has from {span} values, by the run. {fix}, to resample it"


def _from_blocks(
    keys: Array, settings: SimulatorSettings, simulator_store: SimulatorStore, attempt: int
) -> StoredResults:
    """Look up the runs of a built-in or vectorised simulator in its blocks, as `look_up` does."""
    by_length, run_attempts, shapes = _gather_blocks(keys, settings, simulator_store)
    is_stored = run_attempts >= 0
    values = []
    missing = {}
    is_retryable = np.zeros(len(keys), bool)
    for name, matrices in zip(settings.outputs, by_length, strict=True):
        has_value = {length: np.isfinite(x).any(axis=1) for length, x in matrices.items()}
        counts = {length: rows.sum() for length, rows in has_value.items() if rows.any()}
        commonest = max(counts or matrices, key=lambda length: counts.get(length, length))
        values.append(matrices[commonest])
        lacking = is_stored & ~has_value[commonest]
        is_retryable |= lacking
        missing[name] = dict.fromkeys(np.flatnonzero(lacking).tolist(), "it is not finite")
        for length in counts.keys() - {commonest}:
            reason = _unequal_lengths(name, counts, "Use one grid for all")
            missing[name] |= dict.fromkeys(np.flatnonzero(has_value[length]).tolist(), reason)
    first, *others = missing.values()
    failures = {
        row: "an output is not finite" if reason == "it is not finite" else reason
        for row, reason in first.items()
        if all(row in reasons for reasons in others)
    }
    gaps = {
        name: {row: reason for row, reason in reasons.items() if row not in failures}
        for name, reasons in missing.items()
    }
    due = ~is_stored | (is_retryable & (run_attempts < attempt))
    return StoredResults(values, due, failures, gaps=gaps, shapes=shapes)


def _gather_blocks(
    keys: Array, settings: SimulatorSettings, simulator_store: SimulatorStore
) -> tuple[list[dict[int, Array]], Array, dict[str, tuple[int, ...]]]:
    """Collect each run's values from the attempt that gave most outputs, or the latest such.

    Returns
    -------
    values
        For each output, and by each length that it has in some block, an array (runs, length).
        It has NaN for values that are not finite, and for runs not stored at that length.
    run_attempts
        Each run's latest attempt, or -1 if it is not stored; shape (runs,).
    shapes
        By output, the shape of one run's value, if that has several axes.
    """
    n = len(keys)
    shapes: dict[str, tuple[int, ...]] = {}
    values = [{1: np.full((n, 1), np.nan)} for _ in settings.outputs]
    run_attempts = np.full(n, -1)
    kept_attempts = np.full(n, -1)
    kept_outputs = np.zeros(n, int)
    if n == 0:
        return values, run_attempts, shapes
    order = np.argsort(keys)
    sorted_keys = keys[order]
    for block in read_blocks(simulator_store):
        positions = np.minimum(np.searchsorted(sorted_keys, block.keys), n - 1)
        is_wanted = sorted_keys[positions] == block.keys
        block_rows = np.flatnonzero(is_wanted)
        rows = order[positions[block_rows]]
        outputs = block.outputs(settings.outputs)
        if outputs is None or not len(rows):
            continue
        run_attempts[rows] = np.maximum(run_attempts[rows], block.attempt)
        for name, output in zip(settings.outputs, outputs, strict=True):
            if output.ndim > 2 and shapes.setdefault(name, output.shape[1:]) != output.shape[1:]:
                raise EmulatorError(
                    f"{settings.python} gave {name} the shape {shapes[name]} in some runs, and"
                    f" {output.shape[1:]} in others. Use one grid for all."
                )
        new = [output[block_rows].reshape(len(rows), -1) for output in outputs]
        given = np.sum([np.isfinite(matrix).any(axis=1) for matrix in new], axis=0)
        # A new try that gives less must not cost the outputs of an earlier one.
        is_newer = block.attempt > kept_attempts[rows]
        is_kept = np.where(given == kept_outputs[rows], is_newer, given > kept_outputs[rows])
        rows = rows[is_kept]
        kept_outputs[rows] = given[is_kept]
        kept_attempts[rows] = block.attempt
        for matrices, all_rows in zip(values, new, strict=True):
            for earlier in matrices.values():
                earlier[rows] = np.nan
            matrix = all_rows[is_kept]
            length = matrix.shape[1]
            if length not in matrices:
                matrices[length] = np.full((n, length), np.nan)
            matrices[length][rows] = np.where(np.isfinite(matrix), matrix, np.nan)
    return values, run_attempts, shapes
