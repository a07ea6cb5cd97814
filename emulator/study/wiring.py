"""What the Snakefile needs. This and `launch` are the only modules that know Snakemake.

`_guard` relies on parts of Snakemake that are not public. The end-to-end tests pin them.
"""

from __future__ import annotations

import contextlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import emulator
from emulator.errors import EmulatorError
from emulator.files import write_text
from emulator.simulate.records import digest
from emulator.study.frozen import Frozen

# `emulator run` names the study here, out of reach of Snakemake's own YAML reader.
STUDY_VARIABLE = "EMULATOR_STUDY"


@dataclass(frozen=True)
class Wiring:
    """A frozen study, and the names of its files."""

    frozen: Frozen

    def command(self, wildcards: Any, input: Any) -> str:
        """The start of every rule's shell command, as a param.

        Snakemake does not rerun a rule for a param that takes `input`. That suits this one, which
        changes with every edit to the study and with the interpreter's path.
        """
        words = [sys.executable, "-P", "-m", "emulator.study.job", str(self.frozen.path)]
        home = Path(emulator.__file__).parent.parent
        if home != Path(sysconfig.get_path("purelib")):
            path = os.pathsep.join(filter(None, [str(home), os.environ.get("PYTHONPATH")]))
            words = ["env", f"PYTHONPATH={path}", *words]
        return shlex.join(words)

    def result(self, name: str) -> str:
        """A file in the results folder."""
        return f"{self.frozen.results}/{name}"

    def work(self, name: str) -> str:
        """A file that only passes between steps."""
        return f"{self.frozen.work}/{name}"

    def models_for(self, analysis: str) -> list[str]:
        """The saved models that an analysis chooses from."""
        return [self.result(f"models/{name}.npz") for name in self.frozen.analyses[analysis]]

    def batches_done(self, checkpoint: Any, groups: list[str]) -> list[str]:
        """The plans of some groups and, once those are made, the marks of their batches."""
        files = []
        for group in groups:
            folder = Path(checkpoint.get(group=group, stamp=self.frozen.stamps[group]).output.plan)
            count = sum(path.name.startswith("batch-") for path in folder.iterdir())
            files += [str(folder), *(self.work(f"done/{folder.name}/{k}") for k in range(count))]
        return files


def open_study(workflow: Any, config: Mapping[str, Any]) -> Wiring:
    """Validate and freeze the study; or in a cluster job, read the copy that was frozen."""
    is_module = len(workflow.included_stack) > 1
    variable = "EMULATOR_FROZEN" + (
        f"_{digest(json.dumps(config, default=str))}" if is_module else ""
    )
    if not workflow.is_main_process:
        return Wiring(Frozen.read(os.environ[variable]))
    try:
        frozen = _prepare(workflow, config, is_module)
    except (EmulatorError, OSError) as error:
        _refuse(error)
    os.environ[variable] = str(frozen.path)
    workflow.register_envvars(variable)
    if not is_module:
        workflow.config_settings.configfiles, workflow.config_settings.config_args = (), None
    _guard(workflow, frozen, is_module)
    return Wiring(frozen)


def _refuse(error: Exception) -> Any:
    """Stop with a message alone. Snakemake would bury an exception's under a trace."""
    print(f"Error: {error}", file=sys.stderr, flush=True)
    sys.stdout.flush()
    os._exit(1)


def _prepare(workflow: Any, config: Mapping[str, Any], is_module: bool) -> Frozen:
    from emulator.simulate.store import Store
    from emulator.study.freezing import freeze
    from emulator.study.loading import load_study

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
    if loaded.simulator and not Store(loaded.results / "store").check():
        loaded.check_tables()
        Store(loaded.results / "store").create()
    frozen = freeze(loaded)
    if not frozen.path.exists():
        loaded.check_tables()
    for step in frozen.stamps:
        if not os.path.exists(frozen.stamp(step)):
            write_text(frozen.stamp(step), "")
    if not frozen.path.exists():
        frozen.write()
    return frozen


def _guard(workflow: Any, frozen: Frozen, is_module: bool) -> None:
    """Run the workflow under our own lock, with progress, and with jobs' errors at the end.

    Whether this is a dry run is not yet known while the Snakefile is read, hence the wrapper.
    """
    from emulator.study import lock, progress

    execute = workflow.execute

    def guarded(*, executor_plugin: Any, executor_settings: Any, **rest: Any) -> Any:
        # Every step writes atomically or works from the store, so it is safe to start it again.
        workflow.dag_settings.force_incomplete = True
        with contextlib.ExitStack() as stack:
            if not executor_plugin.common_settings.dryrun_exec:
                try:
                    stack.enter_context(lock.exclusive(Path(frozen.results)))
                    _renew_stamps(frozen)
                except (EmulatorError, OSError) as error:
                    _refuse(error)
                shutil.rmtree(frozen.work / "errors", ignore_errors=True)
                stack.callback(_show_errors, frozen)
                stack.enter_context(progress.shown(frozen))
            if not is_module:
                workflow.execution_settings.lock = False
            if executor_plugin.name == "slurm" and not _has_accounting():
                executor_settings.status_command, executor_settings.no_account = "squeue", True
            return execute(
                executor_plugin=executor_plugin, executor_settings=executor_settings, **rest
            )

    workflow.execute = guarded


def _renew_stamps(frozen: Frozen) -> None:
    """Make new again each stamp that the last workflow did not use, as after undoing an edit."""
    record = frozen.stamps_in_use
    last = record.read_text().split() if record.exists() else []
    for step, stamp in frozen.stamps.items():
        if stamp not in last:
            # Snakemake would see through a new time on the same content.
            write_text(frozen.stamp(step), os.urandom(8).hex())
    if set(last) != set(frozen.stamps.values()):
        write_text(record, "\n".join(frozen.stamps.values()))


def _show_errors(frozen: Frozen) -> None:
    paths = sorted(frozen.work.glob("errors/*.txt"), key=os.path.getmtime)
    by_opening = {
        text.partition("\n")[0]: text for text in (path.read_text() for path in reversed(paths))
    }
    for message in list(by_opening.values())[-3:]:
        print(f"\nError: {message}", file=sys.stderr)


def _has_accounting() -> bool:
    """Whether Slurm's `sacct` works. The plugin would poll it for ever if it did not."""
    try:
        return (
            subprocess.run(
                ["sacct", "--noheader", "--jobs=1"], capture_output=True, timeout=60
            ).returncode
            == 0
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
