"""A simulator's resolved settings, its fingerprint, and the digests of its source files."""

from __future__ import annotations

import ast
import hashlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from emulator.checks.errors import EmulatorError
from emulator.simulate.store.records import digest
from emulator.storage.files import cannot_open

# Variables that say where and on how many cores a simulator runs, and not what it computes.
_MACHINE_VARIABLE = re.compile(
    r".*(THREADS|NPROC.*|LICEN[CS]E.*|LIBRARY_PATH|VISIBLE_DEVICES)|PATH|TMPDIR|NUMBER_OF_CPUS"
    r"|(OMP|OMPI|PRTE|I_MPI|MPICH|UCX|KMP|SLURM)_.*"
)


@dataclass(frozen=True)
class SimulatorSettings:
    """A simulator as jobs see it: resolved, and with no path that depends on where the study is.

    Exactly one of `builtin`, `python` and `command` is set. The fields are a released format.

    Attributes
    ----------
    outputs
        The names of the outputs to get from each run, with any derivatives last.
    builtin
        The name of a built-in test function.
    noise_sd
        The sd of the Gaussian noise that is added to a built-in's output.
    python
        A Python function, as `file.py:name`.
    vectorised
        Whether that function takes arrays, and makes many runs in one call.
    command
        The template of a shell command.
    templates
        The text of each input deck's template, by the file name that it is written to.
    executable
        The names of the decks that are made executable.
    files
        The files and folders to put in each run's folder.
    sources
        The digest of each file that the results depend on, by its path from the study's folder.
    read
        By output name, the rule for reading it from a run's folder.
    version
        The user's label, changed to have every run repeated.
    timeout
        The seconds allowed for a run or a vectorised call, or None for no limit.
    retries
        How many more times a run that lacks an output is tried at once.
    levels
        By input and then by level as typed, its value: for inputs whose levels are all numbers, or
        all true or false.
    setup
        The template of shell lines that bash runs before the command and before `post`.
    env
        Environment variables for the simulator. For a command, the values are templates.
    post
        The template of a post-processing command, which runs next in the run's folder.
    post_sources
        As `sources`, for the files that `post` names.
    dakota
        The inputs' names in order, if the command is a Dakota analysis driver.
    fields
        The outputs that the study says are fields.
    """

    outputs: list[str]
    builtin: str = ""
    noise_sd: float = 0.0
    python: str = ""
    vectorised: bool = False
    command: str = ""
    templates: dict[str, str] = field(default_factory=dict)
    executable: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)
    read: dict[str, dict[str, Any]] = field(default_factory=dict)
    version: str = ""
    timeout: float | None = None
    retries: int = 0
    levels: dict[str, dict[str, float]] = field(default_factory=dict)
    setup: str = ""
    env: dict[str, str] = field(default_factory=dict)
    post: str = ""
    post_sources: dict[str, str] = field(default_factory=dict)
    dakota: list[str] = field(default_factory=list)
    fields: list[str] = field(default_factory=list)

    def given(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """Copy a run's inputs, with numeric and boolean levels turned from text into values."""
        return {
            name: self.levels[name][value] if name in self.levels else value
            for name, value in inputs.items()
        }

    @property
    def identity(self) -> dict[str, str]:
        """The settings that decide a run's result, as text or digests, for the fingerprint.

        Each key is the phrase by which a change is reported to the user. Keys and values are
        hashed, so rewording either would orphan every stored run.
        """
        parts = {
            "the built-in": self.builtin,
            "noise_sd": repr(self.noise_sd) if self.noise_sd else "",
            "the function": self.python,
            "vectorised": "true" if self.vectorised else "",
            "the command": self.command,
            "version": self.version,
            "the order of the inputs": ", ".join(self.dakota),
            **{
                f"env {name}": digest(value)
                for name, value in self.env.items()
                if not _MACHINE_VARIABLE.fullmatch(name)
            },
            **{f"template {name}": digest(text) for name, text in self.templates.items()},
            **{f"file {name}": content for name, content in self.sources.items()},
        }
        return {name: part for name, part in parts.items() if part}

    @property
    def fingerprint(self) -> str:
        """The digest of `identity`, which names this simulator version's folder in the store."""
        return digest(self.identity)

    @property
    def post_digest(self) -> str:
        """The digest of the `post` command and the files that it names, or "" with no `post`."""
        return digest([self.post, self.post_sources]) if self.post else ""

    @property
    def in_blocks(self) -> bool:
        """Whether the simulator is built-in or vectorised, so that runs are stored in blocks."""
        return bool(self.builtin or self.vectorised)


def files_at(path: Path) -> list[Path]:
    """A list of just `path`, or if it is a folder, of all its files outside `__pycache__`."""
    if not path.is_dir():
        return [path]
    return sorted(p for p in path.rglob("*") if p.is_file() and "__pycache__" not in p.parts)


def file_digest(path: Path) -> str:
    """Hash one file's content. Raises `OSError` if it cannot be read."""
    if path.suffix == ".py":  # Line endings change with checkouts, and mean nothing here.
        return digest(path.read_bytes().replace(b"\r\n", b"\n"))
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def joined_digest(path: Path, digests: Mapping[Path, str]) -> str:
    """The digest of a file or a folder, from the `file_digest` of each of its `files_at`."""
    return digest([[file.relative_to(path).as_posix(), part] for file, part in digests.items()])


def content_digest(path: Path) -> str:
    """Hash the content of a file, or the contents and relative names of a folder's files."""
    try:
        return joined_digest(path, {file: file_digest(file) for file in files_at(path)})
    except OSError as error:
        raise cannot_open(path, error) from None


def python_sources(path: Path) -> list[Path]:
    """List a Python file, and the modules and packages beside it that it imports, at any depth."""
    sources = [path]
    # The list grows as it is walked, so imports are followed to any depth.
    for source in sources:
        for file in files_at(source):
            if file.suffix != ".py" and file != path:
                continue
            for name in _imported_names(file):
                for candidate in (path.parent / f"{name}.py", path.parent / name):
                    if _is_module(candidate) and candidate not in sources and name != "emulator":
                        sources.append(candidate)
    return sources


def _is_module(path: Path) -> bool:
    """Whether a path is an existing module's file, or a folder with Python files in it."""
    return path.is_file() if path.suffix else any(path.rglob("*.py"))


def parse_python(path: Path) -> ast.Module:
    """Parse a Python file to its syntax tree, or raise a user's error if that cannot be done."""
    try:
        return ast.parse(path.read_bytes())
    except OSError as error:
        raise cannot_open(path, error) from None
    except (SyntaxError, ValueError) as error:
        raise EmulatorError(f"{path} is not valid Python: {error}.") from None


def _imported_names(path: Path) -> Iterator[str]:
    """Yield the top-level module name of each absolute import in a Python file."""
    for node in ast.walk(parse_python(path)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
