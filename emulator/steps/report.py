"""The step that writes the report."""

from __future__ import annotations

import os
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from emulator.checks.errors import EmulatorError, listed
from emulator.export.explorer import refusal
from emulator.export.formats import export
from emulator.models.data.runs import Runs
from emulator.models.fidelity_router import FidelityRouter
from emulator.models.surrogate import Surrogate
from emulator.report.findings import Answer, Findings, RunSet
from emulator.report.page import write_page
from emulator.steps import intermediate
from emulator.steps.fit import model_path
from emulator.steps.snapshot import FrozenStudy
from emulator.storage.files import write_text
from emulator.tables.writing import write_table
from emulator.version import __version__

LIBRARIES = ("numpy", "scipy", "numba", "matplotlib", "snakemake")


def resolved_study(frozen: FrozenStudy) -> str:
    """The study as YAML, with the defaults that decide its numbers written out."""
    study = frozen.study
    resolved: dict[str, Any] = {"seed": study.seed} | frozen.config
    resolved["models"] = {
        name: {"type": o.type} | frozen.config["models"][name] for name, o in study.models.items()
    }
    if study.simulator:
        resolved["inputs"] = {
            name: v.declared for name, v in (study.varying_inputs | study.inputs).items()
        }
        resolved["design"] = study.design.model_dump() | {
            "runs": dict(zip(f.levels, study.runs_by_level, strict=True))
            if (f := study.fidelity)
            else study.runs
        }
    outputs = study.declared_outputs
    resolved["outputs"] = outputs if any(outputs.values()) else list(outputs)
    if resolved.get("sensitivity") == {}:
        resolved["sensitivity"] = True
    ordered = {key: resolved[key] for key in type(study).model_fields if key in resolved}
    return yaml.safe_dump(ordered, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _run_set(name: str, runs: Runs) -> RunSet:
    rows = [failure.row for failure in runs.failures]
    where = list(zip(*runs.typed_inputs(rows), strict=True))
    failures = [
        RunSet.Failed(int(runs.run_id[f.row]), inputs, f.reason, f.log, f.folder)
        for f, inputs in zip(runs.failures, where, strict=True)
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
    )


def _answer(frozen: FrozenStudy, key: str) -> Answer:
    """What one analysis's step left for the report, with its options."""
    model, result = intermediate.get(frozen.work / f"{key}.npz")
    return Answer(model, frozen.study.analyses[key], result)


def _axis(frozen: FrozenStudy, output: str) -> str:
    """The name of what a series is resampled against."""
    against = str(frozen.simulator.read[output]["against"])
    return f"Column {against}" if against.lstrip("-").isdigit() else against


def _write_explorer(model: Surrogate, path: Path) -> None:
    """The page with sliders that the report links to, or one that says why there is none."""
    failed = {model.outputs[k] for block in model.blocks if block.failed for k in block.columns}
    try:
        export(model.select([name for name in model.outputs if name not in failed]), path)
    except EmulatorError as error:
        write_text(path, refusal(str(error)).decode())


def write_report(frozen: FrozenStudy) -> None:
    """Write report.html, its figures, the explorer, suspects.csv and the resolved study."""
    study = frozen.study
    results = Path(frozen.results)
    resolved = resolved_study(frozen)
    versions = {"emulator": __version__, "Python": platform.python_version()}
    runs = {name: intermediate.get(frozen.work / f"{name}.npz") for name in frozen.groups}
    findings = Findings(
        title=study.report.title,
        runs=[_run_set(name, made) for name, made in runs.items()],
        models={name: Surrogate.load(model_path(frozen, name)) for name in frozen.models},
        gps=study.gps(),
        held={
            name: intermediate.get(frozen.work / "held" / f"{name}.npz") for name in frozen.models
        },
        method=study.design.method if study.simulator else None,
        study=resolved,
        seed=study.seed,
        versions=versions | {name: metadata.version(name) for name in LIBRARIES},
        design_runs=study.runs if study.simulator else 0,
        has_gradients=runs["train"].G is not None,
        folder=Path(os.path.relpath(results.resolve(), Path(frozen.folder).resolve())).as_posix(),
        grids={name: (_axis(frozen, name), grid) for name, grid in runs["train"].grids.items()},
        answers={key: _answer(frozen, key) for key in frozen.analyses},
    )
    write_text(results / "resolved.yaml", resolved)
    rows = [
        (s.output, runs["train"].run_id[s.row], s.value, s.expected, s.sd)
        for s in findings.suspects
    ]
    model = findings.models[findings.chosen]
    for (level, _), made in zip(
        FidelityRouter(model).levels_with_rows(), runs["train"].lower_fidelities, strict=False
    ):
        found = (s for block in level.blocks if block.suspects for s in level.suspects_of(block))
        rows += [(s.output, made.run_id[s.row], s.value, s.expected, s.sd) for s in found]
    _write_explorer(model, results / "explorer.html")
    write_table(results / "suspects.csv", ["output", "run_id", "value", "expected", "sd"], rows)
    if stale := sorted({path.stem for path in results.glob("models/*.npz")} - set(frozen.models)):
        print(
            f"Saved models that are no longer in the study, and were not refitted: {listed(stale)}."
        )
    for line in write_page(findings, results):
        print(line)
