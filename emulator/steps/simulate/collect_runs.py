"""Collecting what the runs gave into the runs tables."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from emulator.checks.errors import EmulatorError, counted, show_warning
from emulator.models.data.runs import Failure, Runs
from emulator.outputs.spec import OutputSpec
from emulator.simulate.batch import AllRunsFailed, describe_failure, failure_advice, retry_crashed
from emulator.simulate.builtin import BUILTINS
from emulator.simulate.lookup import StoredResults, look_up
from emulator.steps import intermediate
from emulator.steps.simulate.points import (
    Points,
    planned,
)
from emulator.steps.snapshot import FrozenStudy
from emulator.study.tables import read_existing
from emulator.tables.writing import write_table


def gather(frozen: FrozenStudy, name: str, groups: list[Points], fewest: int) -> Runs:
    """The training or the test runs: some groups' from the store, and any from the study's tables.

    At least `fewest` runs must have worked.
    """
    study = frozen.study
    at = int(name == "test")
    tables = read_existing(study, Path(frozen.folder))[at : at + 1] if study.data else []
    if tables and not sum(map(len, groups)):
        return replace(tables[0], constraints=study.distribution.constraints)
    runs = from_store(frozen, groups, fewest - sum(int(old.worked.sum()) for old in tables))
    return runs.joined(tables[0]) if tables else runs


def from_store(frozen: FrozenStudy, groups: list[Points], fewest: int) -> Runs:
    """Some groups' runs, of which at least `fewest` must have worked."""
    study = frozen.study
    settings = frozen.simulator
    simulator_store = frozen.simulator_store
    X, ids, keys, source, level = (
        np.concatenate([getattr(g, name) for g in groups])
        for name in ("X", "run_id", "keys", "source", "level")
    )
    grids = None
    if frozen.chooses_grids:
        grids = look_up(
            planned(frozen, "train").keys, settings, simulator_store, frozen.attempt
        ).grids
    found = look_up(keys, settings, simulator_store, frozen.attempt, grids)
    if lost := int(found.due.sum()) + len(found.awaiting_post):
        frozen.plan_afresh()
        raise EmulatorError(
            f"{simulator_store.root} lacks {counted(lost, 'run')} that it had. Run the study again"
            " to make them."
        )
    if found.worked.sum() < fewest:
        row, reason = next(iter(found.failures.items()), (0, ""))
        record = found.records.get(row) if reason else None
        lines = [
            f"Too few runs to go on: {found.worked.sum()} of {len(X):,} worked, and {fewest} are"
            " needed."
        ]
        lines += [describe_failure(record, settings, simulator_store) if record else reason] * bool(
            reason
        )
        if record and not found.worked.any():
            retry_crashed(found.records.values(), simulator_store)
            raise AllRunsFailed("\n".join([*lines, failure_advice(record)]))
        lines.append("Ask for more runs; or mend the cause, and use `emulator run --retry-failed`.")
        raise EmulatorError("\n".join(lines))
    columns = {
        column: values[:, k]
        for name, values in zip(settings.outputs, found.values, strict=True)
        for k, column in enumerate(OutputSpec.column_names(name, values.shape[1]))
    }
    # Any derivatives come after the outputs.
    Y = np.hstack(found.values[: len(study.output_names)])
    outputs = list(columns)[: Y.shape[1]]
    truth = np.full_like(Y, np.nan)
    if settings.builtin:
        truth[:, 0] = BUILTINS[settings.builtin](study.distribution.namespace(X))
    failures = []
    for row, reason in sorted(found.failures.items()):
        record = found.records.get(row)
        folder = (
            os.path.relpath(simulator_store.root / record.folder, frozen.results)
            if record and record.folder
            else ""
        )
        failures.append(Failure(row, reason, record.log if record else "", folder))
    notes = []
    sizes = groups[0].sizes
    if len(sizes) > 1:
        notes.append(
            f"The design was extended from {' to '.join(f'{n:,}' for n in sizes)} points, keeping"
            " every run."
        )
    inputs = {name: variable.declared for name, variable in study.varying_inputs.items()}
    rounds = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    warnings = (*found.warnings, *_gaps_in_words(found))
    return (
        Runs(
            inputs,
            X,
            tuple(outputs),
            Y,
            truth,
            ids,
            rounds,
            source,
            tuple(failures),
            notes=tuple(notes),
            warnings=warnings,
            grids=found.grids,
            constraints=study.distribution.constraints,
            fidelity=study.fidelity,
            level=level if study.fidelity else None,
        )
        .declaring(study.declared_outputs)
        .with_gradients(columns)
    )


def _gaps_in_words(found: StoredResults) -> Iterator[str]:
    for name, rows in found.gaps.items():
        if rows:
            reason = Counter(rows.values()).most_common(1)[0][0]
            yield (
                f"{name} is missing from {len(rows):,} of the {found.worked.sum():,} runs that"
                f" worked, whose other outputs are used: {reason}."
            )


def collect_runs(frozen: FrozenStudy, name: str) -> None:
    """Write the table of the training or the test runs, from the store or from the user's files."""
    fewest = 1 if name == "test" else frozen.study.fewest_runs
    runs = gather(frozen, name, [planned(frozen, group) for group in frozen.groups[name]], fewest)
    for note in runs.notes if frozen.study.data else ():
        print(note)
    if frozen.study.simulator and frozen.study.data and name == "train":
        from emulator.analysis.validation.agreement import disagreements

        runs = replace(runs, warnings=(*runs.warnings, *disagreements(runs.nested())))
    if frozen.study.simulator:
        folder = Path(frozen.results) / "runs"
        (folder / f"{name}_failures.csv").unlink(missing_ok=True)
        if runs.failures:
            rows = ([runs.run_id[f.row], f.reason, f.folder] for f in runs.failures)
            write_table(folder / f"{name}_failures.csv", ["run_id", "reason", "folder"], rows)
            print(
                f"{name}: {len(runs.failures):,} of {len(runs):,} runs failed. `emulator status`"
                " says why."
            )
        if runs.grids and name == "train":
            grids = runs.grids.items()
            at = ([output, k, x] for output, grid in grids for k, x in enumerate(grid.tolist()))
            write_table(folder / "grids.csv", ["output", "index", "at"], at)
    for warning in runs.warnings:
        show_warning(f"{name}: {warning}")
    runs.write(Path(frozen.results) / "runs" / f"{name}.csv")
    if not (runs := runs.nested()).worked.any():
        raise EmulatorError(f"No {name} run at the last fidelity has a value. Add some.")
    intermediate.put(frozen.work / f"{name}.npz", runs)
