"""What the Snakefile and its rules call."""

from __future__ import annotations

import json
import os
import shlex
import sys
import sysconfig
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulator.checks.errors import EmulatorError, show_warning
from emulator.pipeline.analysis_rules import AnalysisRule, analysis_rules
from emulator.pipeline.fork_server import client, control
from emulator.pipeline.guard import exit_with_error, guard
from emulator.simulate.store.records import digest
from emulator.steps.snapshot import CONFIRMATION_GROUP, FrozenStudy
from emulator.storage.files import write_text

if TYPE_CHECKING:
    from emulator.study.loading import LoadedStudy

# `emulator run` names the study here, out of reach of Snakemake's own YAML reader.
STUDY_VARIABLE = "EMULATOR_STUDY"


def _job_variables() -> dict[str, str]:
    """The environment variables by which a job finds the package, if it is run from a checkout."""
    package_parent = Path(__file__).parents[2]
    if package_parent == Path(sysconfig.get_path("purelib")):
        return {}
    folders = filter(None, [str(package_parent), os.environ.get("PYTHONPATH")])
    return {"PYTHONPATH": os.pathsep.join(folders)}


@dataclass(frozen=True)
class WorkflowFiles:
    """A frozen study and the paths of its files, which the rules know as `FILES`.

    Users' copies of the rule files call its methods, so their names must stay.
    """

    frozen: FrozenStudy

    def command(self, wildcards: Any, input: Any) -> str:
        """The start of every rule's shell command, as a param.

        Snakemake does not rerun a rule for a param that takes `input`. That suits this one, which
        changes with every edit to the study and with the interpreter's path.
        """
        words = [sys.executable, "-P", "-m", client.__name__, str(self.frozen.path)]
        if variables := _job_variables():
            words = ["env", *(f"{name}={value}" for name, value in variables.items()), *words]
        return shlex.join(words)

    @property
    def batch_resources(self) -> dict[str, Any]:
        """The resources of `run_batch`. One that differs by fidelity is a function of the batch."""
        levels = [job["resources"] for job in self.frozen.levels]

        def of_batch(name: str) -> Any:
            if all(resources.get(name) == levels[0].get(name) for resources in levels):
                return levels[0][name]
            return lambda wildcards: self.frozen.job_of(wildcards.batch)["resources"].get(name)

        return {name: of_batch(name) for resources in levels for name in resources}

    @property
    def times(self) -> list[str]:
        """The path of the table of the runs' durations, if the study has a simulator."""
        return [self.result("runs/times.csv")] if self.frozen.settings else []

    def result(self, name: str) -> str:
        """The path of a file in the results folder."""
        return f"{self.frozen.results}/{name}"

    def work(self, name: str) -> str:
        """The path of an intermediate file, which only passes between steps."""
        return f"{self.frozen.work}/{name}"

    def models_for(self, analysis: str) -> list[str]:
        """The saved models that an analysis chooses from. Copies of older rules call this."""
        return [self.result(f"models/{name}.npz") for name in self.frozen.analyses[analysis]]

    def analysis_rules(self, checkpoints: Any) -> list[AnalysisRule]:
        """The rules of the study's analyses, given the workflow's `checkpoints`."""

        def confirming_runs(wildcards: Any) -> list[str]:
            if not self.frozen.settings:
                return []
            return self.batches_done(checkpoints.plan_runs, [CONFIRMATION_GROUP])

        return list(analysis_rules(self.frozen, confirming_runs))

    def batches_done(self, checkpoint: Any, groups: list[str]) -> list[str]:
        """The inputs of a rule that needs some groups' runs: plans, and their batches' marks.

        Until a group is planned its `checkpoint` raises, and Snakemake then asks again later.
        """
        # Held-out curves are resampled on the grids that the training runs decide.
        if groups in (["test"], [CONFIRMATION_GROUP]) and self.frozen.chooses_grids:
            groups = ["train", *groups]
        files = []
        for group in groups:
            folder = Path(checkpoint.get(group=group, stamp=self.frozen.stamps[group]).output.plan)
            numbers = sorted(
                int(path.name.removeprefix("batch-")) for path in folder.glob("batch-*")
            )
            files.append(str(folder))
            files += [self.work(f"done/{folder.name}/{number}") for number in numbers]
        return files


def open_study(workflow: Any, config: Mapping[str, Any]) -> WorkflowFiles:
    """Validate and freeze the study; or in a cluster job, read the copy that was frozen.

    `workflow` and `config` are the Snakefile's globals. A mistake ends the process with a message.
    """
    is_module = len(workflow.included_stack) > 1
    # This variable tells jobs where the frozen copy is. A workflow may include several studies.
    variable = "EMULATOR_FROZEN"
    if is_module:
        variable += f"_{digest(json.dumps(config, default=str))}"
    if not workflow.is_main_process:
        return WorkflowFiles(FrozenStudy.read(os.environ[variable]))
    # Its imports go on beside those of this process.
    control.start(_job_variables())
    # Only the main process pays for importing the numerical stack.
    from emulator.study.mistakes import check_resources

    try:
        loaded = _load(workflow, config, is_module)
        frozen = _freeze_to_disk(loaded)
    except (EmulatorError, OSError) as error:
        exit_with_error(error)
    os.environ[variable] = str(frozen.path)
    workflow.register_envvars(variable)
    if not is_module:
        # Jobs read the frozen copy, so they are not passed the study file, which may change.
        workflow.config_settings.configfiles = ()
        workflow.config_settings.config_args = None
    guard(workflow, frozen, is_module, lambda: check_resources(loaded))
    return WorkflowFiles(frozen)


def _load(workflow: Any, config: Mapping[str, Any], is_module: bool) -> LoadedStudy:
    """Load the study with the keys of --config, or of a module's `config`, laid over it.

    Its file is named by the key `study`, by `emulator run`, or as `_config_file` says, in that
    order. A module that names no file has the whole study in its `config`.
    """
    from emulator.study.loading import load_study

    if is_module:
        changes = dict(config)
        default = None
    else:
        changes = dict(workflow.config_settings.config)
        default = _config_file(workflow)
    named = changes.pop("study", None) or os.environ.pop(STUDY_VARIABLE, None) or default
    return load_study(Path(named) if named else None, changes)


def _config_file(workflow: Any) -> Path:
    """The --configfile, or else config.yaml in the working directory or beside the Snakefile."""
    given = workflow.overwrite_configfiles
    if len(given) > 1:
        raise EmulatorError(
            "A study is one file. Give one --configfile, and change keys with --config."
        )
    if given:
        return Path(os.path.relpath(given[0]))
    if Path("config.yaml").exists():
        return Path("config.yaml")
    return Path(workflow.basedir) / "config.yaml"


def _freeze_to_disk(loaded: LoadedStudy) -> FrozenStudy:
    """Finish checking a study, and write whichever of its store, stamps and frozen copy are new."""
    from emulator.pipeline.digests import freeze
    from emulator.simulate.store.run_store import RunStore
    from emulator.study.mistakes import warnings_about

    if "{" in str(loaded.results) or "}" in str(loaded.results):
        raise EmulatorError(
            f"{loaded.results}: Snakemake cannot write to a path with braces. Rename it."
        )
    for warning in warnings_about(loaded):
        show_warning(warning)
    # The stamps depend on the store's id, so it is made first, but not for a study with a mistake.
    store = RunStore(loaded.results / "store")
    if loaded.simulator and not store.check():
        loaded.check_tables()
        store.create()
    frozen = freeze(loaded)
    # A study that was frozen before has had these same tables checked.
    if not frozen.path.exists():
        loaded.check_tables()
    for step in frozen.stamps:
        if not os.path.exists(frozen.stamp(step)):
            write_text(frozen.stamp(step), "")
    if not frozen.path.exists():
        frozen.write()
    return frozen
