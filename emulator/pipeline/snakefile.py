"""What the Snakefile and its rules call."""

from __future__ import annotations

import json
import os
import shlex
import sys
import sysconfig
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emulator.checks.errors import EmulatorError, show_warning
from emulator.pipeline.analysis_rules import AnalysisRule, analysis_rules
from emulator.pipeline.guard import exit_with_error, guard
from emulator.simulate.store.records import digest
from emulator.steps.snapshot import CONFIRMATION_GROUP, FrozenStudy
from emulator.storage.files import write_text

# `emulator run` names the study here, out of reach of Snakemake's own YAML reader.
STUDY_VARIABLE = "EMULATOR_STUDY"


@dataclass(frozen=True)
class WorkflowFiles:
    """A frozen study, and the names of its files."""

    frozen: FrozenStudy

    def command(self, wildcards: Any, input: Any) -> str:
        """The start of every rule's shell command, as a param.

        Snakemake does not rerun a rule for a param that takes `input`. That suits this one, which
        changes with every edit to the study and with the interpreter's path.
        """
        words = [sys.executable, "-P", "-m", "emulator.pipeline.job", str(self.frozen.path)]
        home = Path(__file__).parents[2]
        if home != Path(sysconfig.get_path("purelib")):
            path = os.pathsep.join(filter(None, [str(home), os.environ.get("PYTHONPATH")]))
            words = ["env", f"PYTHONPATH={path}", *words]
        return shlex.join(words)

    @property
    def batch_resources(self) -> dict[str, Any]:
        """Those of `run_batch`, as functions of the batch where they differ between fidelities."""
        levels = [job["resources"] for job in self.frozen.levels]

        def of_batch(name: str) -> Any:
            if all(own.get(name) == levels[0].get(name) for own in levels):
                return levels[0][name]
            return lambda wildcards: self.frozen.job_of(wildcards.batch)["resources"].get(name)

        return {name: of_batch(name) for own in levels for name in own}

    def result(self, name: str) -> str:
        """A file in the results folder."""
        return f"{self.frozen.results}/{name}"

    def work(self, name: str) -> str:
        """A file that only passes between steps."""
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
        """The plans of some groups and, once those are made, the marks of their batches."""
        files = []
        for group in ["train"] * (
            groups in (["test"], [CONFIRMATION_GROUP]) and self.frozen.chooses_grids
        ) + groups:
            folder = Path(checkpoint.get(group=group, stamp=self.frozen.stamps[group]).output.plan)
            numbers = sorted(
                int(path.name.removeprefix("batch-")) for path in folder.glob("batch-*")
            )
            files += [str(folder), *(self.work(f"done/{folder.name}/{k}") for k in numbers)]
        return files


def open_study(workflow: Any, config: Mapping[str, Any]) -> WorkflowFiles:
    """Validate and freeze the study; or in a cluster job, read the copy that was frozen."""
    is_module = len(workflow.included_stack) > 1
    variable = "EMULATOR_FROZEN" + (
        f"_{digest(json.dumps(config, default=str))}" if is_module else ""
    )
    if not workflow.is_main_process:
        return WorkflowFiles(FrozenStudy.read(os.environ[variable]))
    try:
        frozen, for_slurm = _prepare(workflow, config, is_module)
    except (EmulatorError, OSError) as error:
        exit_with_error(error)
    os.environ[variable] = str(frozen.path)
    workflow.register_envvars(variable)
    if not is_module:
        workflow.config_settings.configfiles = ()
        workflow.config_settings.config_args = None
    guard(workflow, frozen, is_module, for_slurm)
    return WorkflowFiles(frozen)


def _prepare(
    workflow: Any, config: Mapping[str, Any], is_module: bool
) -> tuple[FrozenStudy, Callable[[], None]]:
    """The study's snapshot, and the check that it needs if it goes to Slurm."""
    from emulator.pipeline.digests import freeze
    from emulator.simulate.store.run_store import RunStore
    from emulator.study.loading import load_study
    from emulator.study.mistakes import check_resources, warnings_about

    changes = dict(config if is_module else workflow.config_settings.config)
    files = [] if is_module else [os.path.relpath(path) for path in workflow.overwrite_configfiles]
    if len(files) > 1:
        raise EmulatorError(
            "A study is one file. Give one --configfile, and change keys with --config."
        )
    default = None if is_module else Path(workflow.basedir) / "config.yaml"
    if not is_module and Path("config.yaml").exists():
        default = Path("config.yaml")
    named = (
        changes.pop("study", None)
        or os.environ.pop(STUDY_VARIABLE, None)
        or next(iter(files), default)
    )
    loaded = load_study(Path(named) if named else None, changes)
    if "{" in str(loaded.results) or "}" in str(loaded.results):
        raise EmulatorError(
            f"{loaded.results}: Snakemake cannot write to a path with braces. Rename it."
        )
    for warning in warnings_about(loaded):
        show_warning(warning)
    if loaded.simulator and not RunStore(loaded.results / "store").check():
        loaded.check_tables()
        RunStore(loaded.results / "store").create()
    frozen = freeze(loaded)
    if not frozen.path.exists():
        loaded.check_tables()
    for step in frozen.stamps:
        if not os.path.exists(frozen.stamp(step)):
            write_text(frozen.stamp(step), "")
    if not frozen.path.exists():
        frozen.write()
    return frozen, lambda: check_resources(loaded)
