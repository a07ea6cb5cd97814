"""From a loaded study to its frozen copy, with a digest of what each step depends on."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from emulator.analysis.common.options import AnalysisOptions
from emulator.analysis.table import ANALYSES
from emulator.pipeline import slurm
from emulator.simulate.store.records import digest
from emulator.simulate.store.run_store import RunStore
from emulator.steps.snapshot import CONFIRMATION_GROUP, FrozenStudy
from emulator.study.loading import LoadedStudy
from emulator.version import __version__

FIT_THREADS = 8


def freeze(loaded: LoadedStudy) -> FrozenStudy:
    """The frozen study. Nothing is written."""
    study = loaded.study
    settings = loaded.simulator
    config = study.model_dump(mode="json", exclude_defaults=True)
    # The default models in another order would be left out as equal to the default.
    config["models"] = {
        k: o.model_dump(mode="json", exclude_defaults=True) for k, o in study.models.items()
    }
    space: list[Any] = [
        [name, variable.declared]
        for name, variable in (study.varying_inputs | study.inputs).items()
    ]
    space.append(["constraints", study.constraints])
    tables = {
        key: loaded.file_digests(getattr(study.data, key, []), "data", key)
        for key in ("train", "test")
    }
    outputs = study.declared_outputs
    slices: dict[str, Any] = {}
    groups: dict[str, list[str]] = {"train": [], **({"test": []} if study.has_test_runs else {})}
    attempt = 0
    if settings is not None and study.simulator is not None:
        store = RunStore(loaded.results / "store")
        attempt = store.simulator_store(settings.fingerprint).attempt
        common = [store.check(), attempt, settings.fingerprint, settings.outputs, settings.read]
        common += [
            space,
            study.seed,
            study.simulator.runs_per_job,
            settings.post_digest,
            study.design.reuse,
        ]
        slices["train"] = [
            common,
            study.design.method,
            study.runs_by_level,
            study.design.replicates,
        ]
        slices["train"] += loaded.file_digests(
            list(filter(None, [study.design.points])), "design", "points"
        )
        groups["train"].append("train")
        if study.design.test_runs:
            slices["test"] = [common, study.design.test_runs]
            groups["test"] = ["test"]
        for number in range(1, study.sequential.rounds + 1) if study.sequential else ():
            aim = study.sequential and study.sequential.model_dump(exclude={"rounds", "model"})
            slices[f"round{number}"] = [slices["train"], aim, tables["train"], study.question]
            groups["train"].append(f"round{number}")
        slices |= {
            f"runs {name}": [outputs, space, tables[name], *(slices[group] for group in members)]
            for name, members in groups.items()
        }
    elif study.data is not None:
        noise = sorted({options.noise_column or "" for options in study.models.values()} - {""})
        slices["runs train"] = [
            space,
            list(outputs.items()),
            noise,
            tables["train"],
        ]
        slices["runs test"] = [
            slices["runs train"],
            tables["test"],
        ]
    for name, options in study.models.items():
        slices[f"fit {name}"] = [options.model_dump(mode="json"), study.seed]
    analyses = {key: study.gps(analysis) for key, analysis in study.analyses.items()}
    for key, analysis in study.analyses.items():
        slices[key] = [analysis.model_dump(), analyses[key], study.seed, study.has_test_runs]
        for file_key, name in analysis.files.items():
            slices[key] += loaded.file_digests([name], key, file_key)
        if ANALYSES[key].confirmation and settings is not None:
            slices[CONFIRMATION_GROUP] = [slices["train"], slices[key]]
    slices |= {
        "validate": [study.seed, study.has_test_runs, study.gps()[:1]],
        "score": list(study.models),
        "report": config,
    }
    stamps = {step: digest([__version__, step, part]) for step, part in slices.items()}
    serial = settings is not None and settings.builtin and study.runs <= 2500
    jobs = {
        "fit": _job(
            study.fitting.threads or (1 if serial else FIT_THREADS), study.fitting.resources, True
        )
    }
    if study.simulator:
        command = study.simulator.command or ""
        levels = []
        for level in study.fidelity.levels if study.fidelity else [""]:
            threads, resources = study.simulator.job_at(level)
            resources = slurm.mpi_resources(command, threads, resources)
            levels.append(_job(threads, resources, bool(study.simulator.builtin)))
        jobs["simulate"] = levels[-1] | {"levels": levels}
    return FrozenStudy(
        folder=str(loaded.folder),
        results=str(loaded.results),
        config=config,
        settings=asdict(settings) if settings else None,
        attempt=attempt,
        stamps=stamps,
        groups=groups,
        models=list(study.models),
        analyses=analyses,
        analysis_rows={key: _row(key, options) for key, options in study.analyses.items()},
        jobs=jobs,
    )


def _row(key: str, options: AnalysisOptions) -> dict[str, Any]:
    """What an analysis's rules need of its row and its options, as plain JSON."""
    analysis = ANALYSES[key]
    return {
        "rule": analysis.rule,
        "confirmation": analysis.confirmation.rule if analysis.confirmation else None,
        "tables": list(analysis.tables.items()),
        "category": analysis.category,
        "reads_runs": analysis.reads_runs,
        "is_threaded": analysis.is_threaded,
        "needs": list(options.needs),
    }


def _job(threads: int, resources: dict[str, Any], cheap: bool) -> dict[str, Any]:
    return {"threads": threads, "resources": resources, "local": cheap and not resources}
