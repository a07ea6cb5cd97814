"""Running an external program: each run gets a folder, with its input decks and its files."""

from __future__ import annotations

import os
import shutil
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from emulator.simulate import disk, processes
from emulator.simulate.program import dakota
from emulator.simulate.program.rereading import log_tail, read_again
from emulator.simulate.program.templates import CommandTemplate, FileTemplate, as_typed
from emulator.simulate.readers.outputs import (
    POST_STDERR,
    POST_STDOUT,
    STDERR,
    STDOUT,
)
from emulator.simulate.settings import SimulatorSettings
from emulator.simulate.store.records import Record, Run
from emulator.simulate.store.run_store import SimulatorStore, cannot_store
from emulator.simulate.watch import SourceWatch

# Smaller files are copied, so that a run may change its own. Larger ones are linked.
MAX_COPIED_BYTES = 10_000_000

# The exit status by which bash reports that a line of `setup` failed.
_SETUP_FAILED = 125
# `module` is a shell function, which does not reach a job through sbatch's own /bin/sh. A line of
# the setup that fails stops the run, but one inside a file that it sources does not.
_SETUP_PRELUDE = f"""\
for script in "$MODULESHOME/init/bash" /etc/profile.d/{{modules,lmod,z00_lmod}}.sh; do
  type module > /dev/null 2>&1 || [ ! -r "$script" ] || . "$script"
done
shopt -s expand_aliases
trap '[ ${{#BASH_SOURCE[@]}} != 0 ] || exit {_SETUP_FAILED}' ERR
"""


def path_in_run_folder(name: str) -> Path:
    """The path in a run's folder of an entry of `files`.

    That is the path as listed, or only its last part if it is absolute or has `..` in it.
    """
    path = Path(name)
    return Path(path.name) if path.is_absolute() or ".." in path.parts else path


class CommandSimulator:
    """A `Simulator` that runs a shell command, in a new folder of the store for each run."""

    def __init__(
        self, settings: SimulatorSettings, study_dir: Path, simulator_store: SimulatorStore
    ) -> None:
        self._settings = settings
        self._study_dir = study_dir.resolve()
        self._store = simulator_store
        self._commands = {
            key: CommandTemplate(getattr(settings, key)) for key in ("command", "setup", "post")
        }
        if settings.dakota:
            # Done here, so that the fingerprint is of the command as the user wrote it.
            self._commands["command"] = CommandTemplate(dakota.with_file_names(settings.command))
        self._decks = {name: FileTemplate(text) for name, text in settings.templates.items()}
        self._environment = {name: FileTemplate(text) for name, text in settings.env.items()}
        self._launcher: processes.Launcher | None = None
        self._watch = SourceWatch(settings, study_dir, simulator_store)

    def _template_variables(self, run: Run | Record) -> dict[str, Any]:
        """The variables that a run's templates may use: its inputs, and the `RUN_VARIABLES`."""
        inputs = self._settings.given(run.inputs)
        for name in inputs:
            if name in self._settings.levels:
                inputs[name] = as_typed(inputs[name], run.inputs[name])
        extra = {"run_id": run.run_id, "run_seed": run.seed, "study_dir": str(self._study_dir)}
        return {"inputs": inputs} | inputs | extra

    def texts(self, run: Run) -> tuple[str, dict[str, str]]:
        """Render a run's templates: returns its shell command, and its input decks by file name."""
        variables = self._template_variables(run)
        settings = self._settings
        decks = {name: deck.render(variables) for name, deck in self._decks.items()}
        if settings.dakota:
            inputs = {name: run.inputs[name] for name in settings.dakota}
            responses = dakota.responses(settings.outputs, settings.read)
            decks[dakota.PARAMETERS] = dakota.parameters_file(inputs, responses, run.run_id)
        return self._commands["command"].render(variables), decks

    def _shell_arguments(self, stage: str, variables: dict[str, Any]) -> list[str]:
        """The argument list that runs the stage "command" or "post" in a shell, after `setup`."""
        script = self._commands[stage].render(variables)
        if not self._settings.setup:
            return ["/bin/sh", "-c", script]
        setup = self._commands["setup"].render(variables)
        return ["bash", "-c", f"{_SETUP_PRELUDE}set -a\n{setup}\nset +a; trap - ERR\n{script}"]

    def _extra_environment(self, variables: dict[str, Any]) -> dict[str, str]:
        """The environment variables to add for a run: this Python, `env`, and any of Dakota's."""
        environment = {"EMULATOR_PYTHON": sys.executable}
        environment |= {name: value.render(variables) for name, value in self._environment.items()}
        if self._settings.dakota:
            path = environment.get("PATH", os.environ.get("PATH", os.defpath))
            environment |= {
                "PATH": os.pathsep.join([".", str(self._study_dir), path]),
                "DAKOTA_PARAMETERS_FILE": dakota.PARAMETERS,
                "DAKOTA_RESULTS_FILE": dakota.RESULTS,
            }
        return environment

    def _sources_read_in_place(self, folder: Path) -> list[str]:
        """The sources of which the command may read the original, and not its copy in `folder`."""
        settings = self._settings
        texts = [settings.command, settings.setup]
        texts += [*settings.env.values(), *settings.templates.values()]
        if any("study_dir" in text or str(self._study_dir) in text for text in texts):
            return list(settings.sources)
        names = []
        for name in settings.sources:
            copy = folder / path_in_run_folder(name)
            has_link = any(path.is_symlink() for path in (copy, *copy.rglob("*")))
            if has_link or os.path.isabs(name):
                names.append(name)
        return names

    def _execute(self, stage: str, run: Run | Record, folder: Path, logs: tuple[str, str]) -> str:
        """Run the stage "command" or "post" in a run's folder, and return why it failed, or "".

        `logs` names the files there that take its standard output and its standard error. Raises
        if the result cannot be trusted, because of an edit to the study's files or a full disk.
        """
        self._watch.check()
        watched = self._watch.names if stage == "post" else self._sources_read_in_place(folder)
        if self._launcher is None:
            self._launcher = processes.Launcher()
        launcher = self._launcher
        settings = self._settings
        variables = self._template_variables(run)
        arguments = self._shell_arguments(stage, variables)
        environment = self._extra_environment(variables)
        with (folder / logs[0]).open("wb", 0) as out, (folder / logs[1]).open("wb", 0) as err:
            process = launcher.start(arguments, folder, environment, stdout=out, stderr=err)

            def has_ended(seconds: float) -> bool:
                self._watch.poll(watched)
                return processes.has_ended(process, seconds)

            problem = processes.wait_for(has_ended, settings.timeout, [out, err])
        if problem:
            launcher.kill()
        elif settings.setup and process.returncode == _SETUP_FAILED:
            problem = "`setup` failed"
        elif process.returncode:
            problem = processes.explain_exit(process.returncode)
            # Dakota goes by the results file alone.
            is_driver = settings.dakota and stage == "command"
            if is_driver and problem.startswith("exit code") and (folder / dakota.RESULTS).exists():
                problem = ""
        launcher.forget()
        self._watch.check_ended(watched)
        disk.require_room(folder)
        return problem

    def run(self, run: Run) -> Record:
        """Run the command in a fresh folder, and read its outputs. `post` is left to `finish`."""
        relative = f"runs/{run.run_id // 1000}/{run.run_id}-{run.key[:6]}-{os.urandom(3).hex()}"
        folder = self._store.root / relative
        # An even second, which every file system can hold, and before any that the run can write.
        placed = int(time.time()) // 2 * 2 - 600
        _, decks = self.texts(run)

        def prepare() -> None:
            self._watch.check()
            self._prepare_folder(folder, decks, placed)
            self._watch.check_ended(self._settings.sources)

        def execute() -> str:
            self._watch.undisturbed(prepare, discard)
            return self._execute("command", run, folder, (STDOUT, STDERR))

        def discard() -> None:
            shutil.rmtree(folder)

        try:
            problem = self._watch.undisturbed(execute, discard)
        except OSError as error:
            raise cannot_store(folder, error) from None
        record = Record(
            **vars(run), finished=not problem, problem=problem, folder=relative, placed=placed
        )
        if problem:
            return replace(record, log=log_tail(folder))
        return read_again(record, self._settings, self._store)

    def finish(self, record: Record) -> Record:
        """Run `post` in a stored run's folder, and return the record with its outputs read.

        Files that an earlier `post` made there are deleted first, even if `post` is now unset.
        """
        folder = self._store.root / record.folder
        problem = ""
        self._watch.check()
        try:
            for name in (*record.post_files, POST_STDOUT, POST_STDERR):
                (folder / name).unlink(missing_ok=True)
            before = _files_in(folder)
            if self._settings.post:
                problem = self._post(record, folder, before)
        except OSError as error:
            raise cannot_store(folder, error) from None
        record = replace(
            record,
            post=self._settings.post_digest,
            post_files=sorted(_files_in(folder) - before),
            post_problem=f"post: {problem}" if problem else "",
        )
        return read_again(record, self._settings, self._store)

    def _post(self, record: Record, folder: Path, before: set[str]) -> str:
        """Run `post` in a folder that has the files `before`, and return why it failed, or "".

        If it is broken off or spoilt, no record will list the files that it made, so they go.
        """

        def execute() -> str:
            return self._execute("post", record, folder, (POST_STDOUT, POST_STDERR))

        def discard() -> None:
            for name in _files_in(folder) - before:
                (folder / name).unlink(missing_ok=True)

        try:
            return self._watch.undisturbed(execute, discard)
        except BaseException:
            self.close()
            discard()
            raise

    def _prepare_folder(self, folder: Path, decks: dict[str, str], placed: int) -> None:
        """Create a run's folder, with the study's `files` and the rendered `decks` in it.

        Each file gets the modification time `placed`, to tell it from files that the run writes.
        """
        folder.mkdir(parents=True)
        for name in self._settings.files:
            source = self._study_dir / name
            target = folder / path_in_run_folder(name)
            target.parent.mkdir(parents=True, exist_ok=True)
            if source.is_dir():
                shutil.copytree(source, target, copy_function=_copy_or_link, dirs_exist_ok=True)
            else:
                _copy_or_link(source, target)
        for name, text in decks.items():
            target = folder / name
            if "/" in name:
                target.parent.mkdir(parents=True, exist_ok=True)
            # A link of the same name must not be written through.
            target.unlink(missing_ok=True)
            target.write_bytes(text.encode())
            if name in self._settings.executable:
                target.chmod(0o755)
        placed_files = _files_in(folder) if self._settings.files else decks
        for name in placed_files:
            os.utime(folder / name, (placed, placed), follow_symlinks=False)

    def close(self) -> None:
        """End the processes of any run that is still going."""
        if self._launcher is not None:
            self._launcher.close()
            self._launcher = None


def _files_in(folder: Path) -> set[str]:
    """The relative paths of all the files under a folder."""
    paths = (os.path.join(root, name) for root, _, names in os.walk(folder) for name in names)
    return {os.path.relpath(path, folder) for path in paths}


def _copy_or_link(source: str | Path, target: str | Path) -> None:
    """Copy a file, or make a relative symbolic link to it if it passes `MAX_COPIED_BYTES`."""
    if os.path.getsize(source) <= MAX_COPIED_BYTES:
        shutil.copy(source, target)
    else:
        os.symlink(os.path.relpath(Path(source).resolve(), Path(target).parent.resolve()), target)
