"""A simulator that is a program: each run gets a folder, its decks and its files."""

from __future__ import annotations

import functools
import os
import shutil
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from emulator.simulate import processes
from emulator.simulate.program import dakota
from emulator.simulate.program.rereading import log_of, read_again
from emulator.simulate.program.templates import Command, Deck, as_typed
from emulator.simulate.readers.outputs import (
    POST_STDERR,
    POST_STDOUT,
    STDERR,
    STDOUT,
)
from emulator.simulate.settings import Settings
from emulator.simulate.store.records import Record, Run
from emulator.simulate.store.run_store import SimulatorStore, cannot_store

# Smaller files are copied, so that a run may change its own. Larger ones are linked.
COPIED_BYTES = 10_000_000

# `module` is a shell function, which does not reach a job through sbatch's own /bin/sh. A line of
# the setup that fails stops the run, but one inside a file that it sources does not.
_SETUP_FAILED = 125
_WITH_SETUP = f"""\
for script in "$MODULESHOME/init/bash" /etc/profile.d/{{modules,lmod,z00_lmod}}.sh; do
  type module > /dev/null 2>&1 || [ ! -r "$script" ] || . "$script"
done
shopt -s expand_aliases
trap '[ ${{#BASH_SOURCE[@]}} != 0 ] || exit {_SETUP_FAILED}' ERR
"""


def place_of(name: str) -> Path:
    """Where in a run's folder a listed file goes: at its own path, if that stays inside."""
    path = Path(name)
    return Path(path.name) if path.is_absolute() or ".." in path.parts else path


class CommandSimulator:
    """Makes runs in a shelf's folder."""

    def __init__(
        self, settings: Settings, study_dir: Path, simulator_store: SimulatorStore
    ) -> None:
        self._settings = settings
        self._study_dir = study_dir.resolve()
        self._shelf = simulator_store
        self._commands = {
            key: Command(getattr(settings, key)) for key in ("command", "setup", "post")
        }
        self._decks = {name: Deck(text) for name, text in settings.templates.items()}
        self._variables = {name: Deck(text) for name, text in settings.env.items()}
        self._launcher: processes.Launcher | None = None

    def _names(self, run: Run | Record) -> dict[str, Any]:
        inputs = self._settings.given(run.inputs)
        inputs |= {
            k: as_typed(v, run.inputs[k]) for k, v in inputs.items() if k in self._settings.levels
        }
        extra = {"run_id": run.run_id, "run_seed": run.seed, "study_dir": str(self._study_dir)}
        return {"inputs": inputs} | inputs | extra

    def texts(self, run: Run) -> tuple[str, dict[str, str]]:
        """A run's command, and its decks by name."""
        names = self._names(run)
        settings = self._settings
        decks = {name: deck.render(names) for name, deck in self._decks.items()}
        if settings.dakota:
            inputs = {name: run.inputs[name] for name in settings.dakota}
            decks[dakota.PARAMETERS] = dakota.parameters_file(inputs, settings.outputs, run.run_id)
        return self._commands["command"].render(names), decks

    def _execute(self, key: str, run: Run | Record, folder: Path, logs: tuple[str, str]) -> str:
        """Run the command or `post` in a folder. Returns what went wrong, or nothing."""
        self._launcher = launcher = self._launcher or processes.Launcher()
        names = self._names(run)
        settings = self._settings
        words = ["/bin/sh", "-c", self._commands[key].render(names)]
        if settings.setup:
            setup = self._commands["setup"].render(names)
            words = ["bash", "-c", f"{_WITH_SETUP}set -a\n{setup}\nset +a; trap - ERR\n{words[2]}"]
        variables = {name: value.render(names) for name, value in self._variables.items()}
        if settings.dakota:
            path = variables.get("PATH", os.environ.get("PATH", os.defpath))
            variables |= {
                "PATH": os.pathsep.join([".", str(self._study_dir), path]),
                "DAKOTA_PARAMETERS_FILE": dakota.PARAMETERS,
                "DAKOTA_RESULTS_FILE": dakota.RESULTS,
            }
        with (folder / logs[0]).open("wb", 0) as out, (folder / logs[1]).open("wb", 0) as err:
            process = launcher.start(words, folder, variables, stdout=out, stderr=err)
            ended = functools.partial(processes.has_ended, process)
            problem = processes.wait_for(ended, settings.timeout, [out, err])
        if problem:
            launcher.kill()
        elif settings.setup and process.returncode == _SETUP_FAILED:
            problem = "`setup` failed"
        elif process.returncode:
            problem = processes.explain_exit(process.returncode)
            # Dakota goes by the results file alone.
            if settings.dakota and key == "command" and problem.startswith("exit code"):
                problem *= not (folder / dakota.RESULTS).exists()
        launcher.forget()
        return problem

    def run(self, run: Run) -> Record:
        """Make one run, in a fresh folder. Any `post` is left to `finish`."""
        place = f"runs/{run.run_id // 1000}/{run.run_id}-{run.key[:6]}-{os.urandom(3).hex()}"
        # An even second, which every file system can hold, and before any that the run can write.
        folder = self._shelf.root / place
        placed = int(time.time()) // 2 * 2 - 600
        try:
            self._furnish(folder, self.texts(run)[1], placed)
            problem = self._execute("command", run, folder, (STDOUT, STDERR))
        except OSError as error:
            raise cannot_store(folder, error) from None
        record = Record(
            **vars(run), finished=not problem, problem=problem, folder=place, placed=placed
        )
        if problem:
            return replace(record, log=log_of(folder))
        return read_again(record, self._settings, self._shelf)

    def finish(self, record: Record) -> Record:
        """Run `post` in a stored run's folder, without what an earlier `post` made there."""
        folder = self._shelf.root / record.folder
        problem = ""
        try:
            for name in (*record.post_files, POST_STDOUT, POST_STDERR):
                (folder / name).unlink(missing_ok=True)
            before = _files_in(folder)
            if self._settings.post:
                problem = self._execute("post", record, folder, (POST_STDOUT, POST_STDERR))
        except OSError as error:
            raise cannot_store(folder, error) from None
        record = replace(
            record,
            post=self._settings.post_digest,
            post_files=sorted(_files_in(folder) - before),
            post_problem=problem and f"post: {problem}",
        )
        return read_again(record, self._settings, self._shelf)

    def _furnish(self, folder: Path, decks: dict[str, str], placed: int) -> None:
        folder.mkdir(parents=True)
        for name in self._settings.files:
            source = self._study_dir / name
            target = folder / place_of(name)
            target.parent.mkdir(parents=True, exist_ok=True)
            if source.is_dir():
                shutil.copytree(source, target, copy_function=_provide, dirs_exist_ok=True)
            else:
                _provide(source, target)
        for name, text in decks.items():
            if "/" in name:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).unlink(missing_ok=True)
            (folder / name).write_bytes(text.encode())
            if name in self._settings.executable:
                (folder / name).chmod(0o755)
        for name in _files_in(folder) if self._settings.files else decks:
            os.utime(folder / name, (placed, placed), follow_symlinks=False)

    def close(self) -> None:
        """End any run in flight."""
        if self._launcher is not None:
            self._launcher.close()


def _files_in(folder: Path) -> set[str]:
    found = (os.path.join(root, name) for root, _, names in os.walk(folder) for name in names)
    return {os.path.relpath(path, folder) for path in found}


def _provide(source: str | Path, target: str | Path) -> None:
    if os.path.getsize(source) <= COPIED_BYTES:
        shutil.copy(source, target)
    else:
        os.symlink(os.path.relpath(Path(source).resolve(), Path(target).parent.resolve()), target)
