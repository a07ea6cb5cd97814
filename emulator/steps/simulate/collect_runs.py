"""Collecting what the runs gave into the runs tables."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from emulator.checks.errors import EmulatorError, counted, show_warning
from emulator.models.data.runs import Failure, Runs
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
from emulator.simulate.batch import AllRunsFailed, describe_failure, failure_advice, retry_crashed
from emulator.simulate.builtin import BUILTINS
from emulator.simulate.lookup import StoredResults, look_up
from emulator.steps import intermediate
from emulator.steps.simulate.points import Points, planned, stop_warnings
from emulator.steps.simulate.stored_fields import (
    check_some_run_has,
    flattening_notes,
    stored_fields,
)
from emulator.steps.snapshot import FrozenStudy
from emulator.study.tables import read_existing
from emulator.tables.writing import write_table


def collect_runs(frozen: FrozenStudy, name: str) -> None:
    """Write the "train" or the "test" runs as a table for the user, and as `Runs` for the fits."""
    study = frozen.study
    fewest = 1 if name == "test" else study.fewest_runs
    groups = [planned(frozen, group) for group in frozen.groups[name]]
    runs = gather(frozen, name, groups, fewest)
    if study.data:
        for note in runs.notes:
            print(note)
    if study.simulator and study.data and name == "train":
        from emulator.analysis.validation.agreement import disagreements

        runs = replace(runs, warnings=(*runs.warnings, *disagreements(runs.nested())))
    if name == "train":
        runs = replace(runs, warnings=(*runs.warnings, *stop_warnings(frozen)))
    folder = Path(frozen.results) / "runs"
    if study.simulator:
        _write_failures(folder, name, runs)
        if runs.grids and name == "train":
            _write_grids(folder, runs)
    for warning in runs.warnings:
        show_warning(f"{name}: {warning}")
    runs.write(folder / f"{name}.csv")
    (folder / f"{name}.nc").unlink(missing_ok=True)
    if runs.fields:
        from emulator.export.field_files import write_runs

        write_runs(folder / f"{name}.nc", runs)
    finest = runs.nested()
    if not finest.worked.any():
        raise EmulatorError(f"No {name} run at the last fidelity has a value. Add some.")
    intermediate.put(frozen.work / f"{name}.npz", finest)


def _write_failures(folder: Path, name: str, runs: Runs) -> None:
    """Write the table of a set's failed runs and say how many they are, or remove an old one."""
    path = folder / f"{name}_failures.csv"
    path.unlink(missing_ok=True)
    if not runs.failures:
        return
    rows = ([runs.run_id[failure.row], failure.reason, failure.folder] for failure in runs.failures)
    write_table(path, ["run_id", "reason", "folder"], rows)
    print(
        f"{name}: {len(runs.failures):,} of {len(runs):,} runs failed. `emulator status` says why."
    )


def _write_grids(folder: Path, runs: Runs) -> None:
    """Write grids.csv: the time or place of each element of each resampled series."""
    rows = (
        [output, index, at]
        for output, grid in runs.grids.items()
        for index, at in enumerate(grid.tolist())
    )
    write_table(folder / "grids.csv", ["output", "index", "at"], rows)


def gather(frozen: FrozenStudy, name: str, groups: list[Points], fewest: int) -> Runs:
    """The "train" or the "test" runs: some groups' from the store, then any under `data`.

    If the groups have any runs, it is an error unless at least `fewest` worked in all.
    """
    existing = _existing_runs(frozen, name)
    if existing is None:
        return from_store(frozen, groups, fewest)
    if not sum(map(len, groups)):
        return replace(existing, constraints=frozen.study.distribution.constraints)
    return from_store(frozen, groups, fewest - int(existing.worked.sum())).joined(existing)


def _existing_runs(frozen: FrozenStudy, name: str) -> Runs | None:
    """The runs in the tables under `data.train` or `data.test`, or None if there are none."""
    if not frozen.study.data:
        return None
    run_sets = read_existing(frozen.study, Path(frozen.folder), [name])
    return dict(zip(("train", "test"), run_sets, strict=False)).get(name)


def from_store(frozen: FrozenStudy, groups: list[Points], fewest: int) -> Runs:
    """Some groups' runs with their stored outputs. At least `fewest` of them must have worked."""
    study = frozen.study
    settings = frozen.simulator
    found = _look_up_finished(frozen, np.concatenate([group.keys for group in groups]))
    if found.worked.sum() < fewest:
        raise _too_few_error(frozen, found, fewest)
    run_id = np.concatenate([group.run_id for group in groups])
    fields = stored_fields(frozen, found, run_id)
    if fewest > 0:
        check_some_run_has(frozen, found, fields)
    is_plain = [name not in {*fields, *study.field_names} for name in settings.outputs]
    columns = {
        column: values[:, k]
        for name, values in compress(zip(settings.outputs, found.values, strict=True), is_plain)
        for k, column in enumerate(OutputSpec.column_names(name, values.shape[1]))
    }
    X = np.concatenate([group.X for group in groups])
    # Any derivatives come after the outputs.
    Y = np.hstack([X[:, :0], *compress(found.values[: len(study.output_names)], is_plain)])
    truth = np.full_like(Y, np.nan)
    if settings.builtin:
        truth[:, 0] = BUILTINS[settings.builtin](study.distribution.namespace(X))
    runs = Runs(
        inputs={name: variable.declared for name, variable in study.varying_inputs.items()},
        X=X,
        outputs=tuple(columns)[: Y.shape[1]],
        Y=Y,
        truth=truth,
        run_id=run_id,
        rounds=np.repeat(np.arange(len(groups)), [len(group) for group in groups]),
        source=np.concatenate([group.source for group in groups]),
        failures=tuple(_failures(frozen, found)),
        notes=(*_extension_notes(groups[0].sizes), *flattening_notes(frozen, found, fields)),
        warnings=(*found.warnings, *_missing_output_warnings(found)),
        grids={name: grid for name, grid in found.grids.items() if name not in fields},
        constraints=study.distribution.constraints,
        fidelity=study.fidelity,
        level=np.concatenate([group.level for group in groups]) if study.fidelity else None,
    )
    declared = study.declared_outputs
    runs = runs.declaring(dict(compress(declared.items(), is_plain))).with_gradients(columns)
    return runs.with_fields(fields, declared) if fields else runs


def _look_up_finished(frozen: FrozenStudy, keys: Array) -> StoredResults:
    """The stored results of runs that should all have been made. It is an error if any is not."""
    settings = frozen.simulator
    simulator_store = frozen.simulator_store
    grids = None
    if frozen.chooses_grids:
        # Every group's curves are resampled on the grids that the initial design's runs decide.
        train_keys = planned(frozen, "train").keys
        grids = look_up(train_keys, settings, simulator_store, frozen.attempt).grids
    found = look_up(keys, settings, simulator_store, frozen.attempt, grids)
    lost = int(found.due.sum()) + len(found.awaiting_post)
    if lost:
        frozen.plan_afresh()
        raise EmulatorError(
            f"{simulator_store.root} lacks {counted(lost, 'run')} that it had. Run the study again"
            " to make them."
        )
    return found


def _too_few_error(frozen: FrozenStudy, found: StoredResults, fewest: int) -> EmulatorError:
    """The error for too few successful runs, which describes the first failure.

    If none worked the set-up is likely at fault, so the crashed runs are marked to be made again.
    """
    worked = found.worked
    lines = [
        f"Too few runs to go on: {worked.sum()} of {len(worked):,} worked, and {fewest} are needed."
    ]
    row, reason = next(iter(found.failures.items()), (0, ""))
    record = found.records.get(row) if reason else None
    if record:
        lines.append(describe_failure(record, frozen.simulator, frozen.simulator_store))
    elif reason:
        lines.append(reason)
    if record and not worked.any():
        retry_crashed(found.records.values(), frozen.simulator_store)
        return AllRunsFailed("\n".join([*lines, failure_advice(record)]))
    lines.append("Ask for more runs; or mend the cause, and use `emulator run --retry-failed`.")
    return EmulatorError("\n".join(lines))


def _failures(frozen: FrozenStudy, found: StoredResults) -> Iterator[Failure]:
    """Yield the failed runs in order, each with its log and its folder's path from the results."""
    for row, reason in sorted(found.failures.items()):
        record = found.records.get(row)
        if record is None:
            yield Failure(row, reason)
            continue
        folder = ""
        if record.folder:
            folder = os.path.relpath(frozen.simulator_store.root / record.folder, frozen.results)
        yield Failure(row, reason, record.log, folder)


def _extension_notes(sizes: Array) -> Iterator[str]:
    """Yield a sentence if the design has grown through several `sizes`."""
    if len(sizes) > 1:
        history = " to ".join(f"{size:,}" for size in sizes)
        yield f"The design was extended from {history} points, keeping every run."


def _missing_output_warnings(found: StoredResults) -> Iterator[str]:
    """Yield a sentence, with the commonest reason, for each output that some good runs lack."""
    for name, reasons in found.gaps.items():
        if reasons:
            reason, _ = Counter(reasons.values()).most_common(1)[0]
            yield (
                f"{name} is missing from {len(reasons):,} of the {found.worked.sum():,} runs that"
                f" worked, whose other outputs are used: {reason}."
            )
