"""From a loaded study to its frozen copy, with a digest of what each step depends on."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from emulator.analysis.common.options import AnalysisOptions
from emulator.analysis.table import ANALYSES
from emulator.models.data.field_files import file_stamps
from emulator.pipeline import slurm
from emulator.simulate.store.records import digest
from emulator.simulate.store.run_store import RunStore
from emulator.steps.snapshot import CONFIRMATION_GROUP, FrozenStudy
from emulator.study.loading import LoadedStudy
from emulator.study.types import Study
from emulator.version import __version__

# The default cores for each fit.
FIT_THREADS = 8
# A study of a built-in with at most this many runs gives each fit one core instead.
MOST_SERIAL_RUNS = 2500


def freeze(loaded: LoadedStudy) -> FrozenStudy:
    """The copy of a study that its jobs read, with a stamp for each step. Nothing is written.

    A stamp is a digest of the release, the step's name and the settings that the step depends on.
    """
    study = loaded.study
    settings = loaded.simulator
    config = _config(study)
    attempt = 0
    if settings is not None:
        attempt = RunStore(loaded.results / "store").simulator_store(settings.fingerprint).attempt
    dependencies = _dependencies(loaded, attempt) | {"report": config}
    return FrozenStudy(
        folder=str(loaded.folder),
        results=str(loaded.results),
        config=config,
        settings=asdict(settings) if settings else None,
        attempt=attempt,
        stamps={step: digest([__version__, step, values]) for step, values in dependencies.items()},
        groups=_groups(study),
        models=list(study.models),
        analyses={key: study.gps(options) for key, options in study.analyses.items()},
        analysis_rows={key: _row(key, options) for key, options in study.analyses.items()},
        jobs=_jobs(study),
    )


def _config(study: Study) -> dict[str, Any]:
    """The study as plain JSON, without the keys that are at their defaults."""
    config = study.model_dump(mode="json", exclude_defaults=True)
    # The default models in another order would be left out as equal to the default.
    config["models"] = {
        name: options.model_dump(mode="json", exclude_defaults=True)
        for name, options in study.models.items()
    }
    return config


def _rounds(study: Study) -> list[str]:
    """The names of the groups of runs that sequential design adds, in order."""
    count = study.sequential.rounds if study.sequential else 0
    return [f"round{number}" for number in range(1, count + 1)]


def _groups(study: Study) -> dict[str, list[str]]:
    """The groups of simulator runs in the training set, and in the test set if there is one."""
    groups = {"train": ["train", *_rounds(study)] if study.simulator else []}
    if study.has_test_runs:
        groups["test"] = ["test"] if study.design.test_runs else []
    return groups


def _dependencies(loaded: LoadedStudy, attempt: int) -> dict[str, Any]:
    """By step, the settings and the digests of the user's files that it depends on, as plain JSON.

    Planning is a step for each group of runs, and has the group's name. The report is not included.
    """
    study = loaded.study
    tables = {
        name: loaded.file_digests(getattr(study.data, name, []), "data", name)
        for name in ("train", "test")
    }
    if study.data and study.data.fields:
        stamps = digest(file_stamps(study.data.fields, loaded.folder))
        tables = {name: [*digests, stamps] for name, digests in tables.items()}
    if study.simulator:
        steps = _simulation_dependencies(loaded, attempt, tables)
    else:
        steps = _table_dependencies(study, tables)
    for name, model in study.models.items():
        steps[f"fit {name}"] = [model.model_dump(mode="json"), study.seed]
    for key, options in study.analyses.items():
        steps[key] = [options.model_dump(), study.gps(options), study.seed, study.has_test_runs]
        steps[key] += [study.correlations, study.derived]
        for file_key, name in options.files.items():
            steps[key] += loaded.file_digests([name], key, file_key)
        if ANALYSES[key].confirmation and study.simulator:
            steps[CONFIRMATION_GROUP] = [steps["train"], steps[key]]
    # The first GP is the one that gets a learning curve.
    steps["validate"] = [study.seed, study.has_test_runs, study.gps()[:1]]
    steps["score"] = list(study.models)
    return steps


def _input_space(study: Study) -> list[Any]:
    """The name and keys of each input in order, constants included, and then the constraints."""
    inputs = study.varying_inputs | study.inputs
    declared = [[name, variable.declared] for name, variable in inputs.items()]
    return [*declared, ["constraints", study.constraints]]


def _simulation_dependencies(
    loaded: LoadedStudy, attempt: int, tables: dict[str, list[str]]
) -> dict[str, Any]:
    """What planning each group of runs and collecting each set depend on, given a simulator.

    `tables` holds the digests of the files under `data`, by set.
    """
    study = loaded.study
    settings = loaded.simulator
    assert settings is not None
    assert study.simulator is not None
    design = study.design
    space = _input_space(study)
    store_id = RunStore(loaded.results / "store").check()
    common = [
        store_id,
        attempt,
        settings.fingerprint,
        settings.outputs,
        settings.read,
        space,
        study.seed,
        study.simulator.runs_per_job,
        settings.post_digest,
        design.reuse,
        study.correlations,
    ]
    steps: dict[str, Any] = {
        "train": [common, design.method, study.runs_by_level, design.replicates]
    }
    if design.points:
        steps["train"] += loaded.file_digests([design.points], "design", "points")
    if design.test_runs:
        steps["test"] = [common, design.test_runs]
    if study.sequential:
        # Without `rounds`, so that asking for more leaves the earlier ones as they are.
        sequential = study.sequential.model_dump(exclude={"rounds", "model"})
        for group in _rounds(study):
            steps[group] = [steps["train"], sequential, tables["train"], study.question]
    for name, groups in _groups(study).items():
        plans = [steps[group] for group in groups]
        steps[f"runs {name}"] = [study.declared_outputs, space, tables[name], *plans]
    return steps


def _table_dependencies(study: Study, tables: dict[str, list[str]]) -> dict[str, Any]:
    """What collecting each set depends on, without a simulator. `tables` has the files' digests."""
    noise_columns = {model.noise_column for model in study.models.values() if model.noise_column}
    outputs = list(study.declared_outputs.items())
    train = [_input_space(study), outputs, sorted(noise_columns), tables["train"]]
    return {"runs train": train, "runs test": [train, tables["test"]]}


def _row(key: str, options: AnalysisOptions) -> dict[str, Any]:
    """What an analysis's rules need of its row and its options, as plain JSON."""
    analysis = ANALYSES[key]
    return {
        "rule": analysis.rule,
        "confirmation": analysis.confirmation.rule if analysis.confirmation else None,
        "tables": [
            pair for pair in analysis.tables.items() if pair[0] not in options.unasked_tables
        ],
        "category": analysis.category,
        "reads_runs": analysis.reads_runs,
        "is_threaded": analysis.is_threaded,
        "needs": list(options.needs),
    }


def _jobs(study: Study) -> dict[str, dict[str, Any]]:
    """The threads and resources of the fitting jobs and any simulation jobs: `FrozenStudy.jobs`."""
    simulator = study.simulator
    is_builtin = bool(simulator and simulator.builtin)
    default_threads = 1 if is_builtin and study.runs <= MOST_SERIAL_RUNS else FIT_THREADS
    fitting = study.fitting
    jobs = {"fit": _job(fitting.threads or default_threads, fitting.resources, is_cheap=True)}
    if simulator is None:
        return jobs
    level_names = study.fidelity.levels if study.fidelity else [""]
    levels = []
    for name in level_names:
        threads, resources = simulator.job_at(name)
        resources = slurm.mpi_resources(simulator.command or "", threads, resources)
        levels.append(_job(threads, resources, is_cheap=is_builtin))
    jobs["simulate"] = levels[-1] | {"levels": levels}
    return jobs


def _job(threads: int, resources: dict[str, Any], *, is_cheap: bool) -> dict[str, Any]:
    """One kind of job's settings. A cheap job stays off the cluster unless it has resources."""
    return {"threads": threads, "resources": resources, "local": is_cheap and not resources}
