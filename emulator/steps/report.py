"""The step that writes the report."""

from __future__ import annotations

import os
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from emulator.models.data.runs import Runs
from emulator.models.fidelity_router import FidelityRouter
from emulator.numerics.threads import thread_count
from emulator.report.explorer import write_explorer
from emulator.report.findings import Answer, Findings, RunSet
from emulator.report.page import write_page
from emulator.steps import intermediate
from emulator.steps.fit import load_runs, update_model
from emulator.steps.simulate.times import RunTimes
from emulator.steps.snapshot import FrozenStudy
from emulator.storage.files import write_text
from emulator.tables.writing import write_table
from emulator.version import __version__

# The libraries whose versions the report gives.
LIBRARIES = ("numpy", "scipy", "numba", "matplotlib", "snakemake")


def resolved_study(frozen: FrozenStudy) -> str:
    """The study as YAML, with the defaults that decide its numbers written out."""
    study = frozen.study
    resolved: dict[str, Any] = {"seed": study.seed} | frozen.config
    resolved["models"] = {
        name: {"type": options.type} | frozen.config["models"][name]
        for name, options in study.models.items()
    }
    if study.simulator:
        inputs = study.varying_inputs | study.inputs
        resolved["inputs"] = {name: variable.declared for name, variable in inputs.items()}
        design = study.design.model_dump()
        if study.fidelity:
            design["runs"] = dict(zip(study.fidelity.levels, study.runs_by_level, strict=True))
        else:
            design["runs"] = study.runs
        resolved["design"] = design
    for name, variable in study.inputs.items():
        if variable.samples:
            keys = variable.declared | {"samples": variable.samples.table}
            resolved["inputs"] = resolved["inputs"] | {name: keys}
    outputs = study.declared_outputs
    resolved["outputs"] = outputs if any(outputs.values()) else list(outputs)
    if resolved.get("sensitivity") == {}:
        resolved["sensitivity"] = True
    ordered = {key: resolved[key] for key in type(study).model_fields if key in resolved}
    return yaml.safe_dump(ordered, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _run_set(name: str, runs: Runs) -> RunSet:
    """The training or the test runs as the report takes them, with each failure's inputs."""
    levels = (*runs.lower_fidelities, runs)
    failures = []
    for level in levels:
        rows = [failure.row for failure in level.failures]
        failed_inputs = zip(*level.typed_inputs(rows), strict=True)
        failures += [
            RunSet.Failed(
                int(level.run_id[failure.row]), inputs, failure.reason, failure.log, failure.folder
            )
            for failure, inputs in zip(level.failures, failed_inputs, strict=True)
        ]
    return RunSet(
        name,
        runs.X,
        runs.Y,
        runs.run_id,
        runs.rounds,
        runs.source,
        failures,
        runs.notes,
        runs.warnings,
        failed_points=np.vstack([level.X[~level.worked] for level in levels]),
        count=sum(map(len, levels)),
        fields=runs.fields,
    )


def _answer(frozen: FrozenStudy, key: str) -> Answer:
    """What one analysis's step left for the report, with its options."""
    model, result = intermediate.get(frozen.work / f"{key}.npz")
    return Answer(model, frozen.study.analyses[key], result)


def _axis(frozen: FrozenStudy, output: str) -> str:
    """The name of what a series is resampled against."""
    against = str(frozen.simulator.read[output]["against"])
    return f"Column {against}" if against.lstrip("-").isdigit() else against


def _findings(frozen: FrozenStudy, run_sets: dict[str, Runs], resolved: str) -> Findings:
    """All that the report shows, from the runs, the resolved study and the other steps' files."""
    study = frozen.study
    train = run_sets["train"]
    versions = {"emulator": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in LIBRARIES}
    results = os.path.relpath(Path(frozen.results).resolve(), Path(frozen.folder).resolve())
    times = None
    if study.simulator and not study.simulator.builtin:
        times = RunTimes.of_study(frozen)
    return Findings(
        title=study.report.title,
        runs=[_run_set(name, runs) for name, runs in run_sets.items()],
        models={name: update_model(frozen, name) for name in frozen.models},
        gps=study.gps(),
        held={
            name: intermediate.get(frozen.work / "held" / f"{name}.npz") for name in frozen.models
        },
        method=study.design.method if study.simulator else None,
        study=resolved,
        seed=study.seed,
        versions=versions,
        design_runs=study.runs if study.simulator else 0,
        has_gradients=train.G is not None,
        folder=Path(results).as_posix(),
        grids={name: (_axis(frozen, name), grid) for name, grid in train.grids.items()},
        figure_format=study.report.figures,
        answers={key: _answer(frozen, key) for key in frozen.analyses},
        cost=times.spent if times else None,
        point_cost=times.next_point if times else None,
    )


def _outlier_rows(findings: Findings, train: Runs) -> list[tuple[str, int, float, float, float]]:
    """The rows of suspects.csv: the chosen model's outliers, then those of its lower fidelities."""
    outliers = [(suspect, train) for suspect in findings.suspects]
    levels = FidelityRouter(findings.models[findings.chosen]).levels
    # `levels` ends with the finest, whose outliers are listed already.
    for level, runs in zip(levels, train.lower_fidelities, strict=False):
        for block in level.blocks:
            if block.suspects:
                outliers += [(suspect, runs) for suspect in level.suspects_of(block)]
    return [
        (suspect.output, runs.run_id[suspect.row], suspect.value, suspect.expected, suspect.sd)
        for suspect, runs in outliers
    ]


def write_report(frozen: FrozenStudy) -> None:
    """Write report.html, its figures, the explorer, suspects.csv and the resolved study."""
    results = Path(frozen.results)
    resolved = resolved_study(frozen)
    run_sets = load_runs(frozen)
    findings = _findings(frozen, run_sets, resolved)
    write_text(results / "resolved.yaml", resolved)
    outliers = _outlier_rows(findings, run_sets["train"])
    write_explorer(findings, results / "explorer.html")
    write_table(results / "suspects.csv", ["output", "run_id", "value", "expected", "sd"], outliers)
    for line in write_page(findings, results, thread_count()):
        print(line)
