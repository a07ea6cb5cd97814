"""A simulator as jobs see it: resolved, and with no path that depends on where the study is."""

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
_OF_THE_MACHINE = re.compile(
    r".*(THREADS|NPROC.*|LICEN[CS]E.*|LIBRARY_PATH|VISIBLE_DEVICES)|PATH|TMPDIR|NUMBER_OF_CPUS"
    r"|(OMP|OMPI|PRTE|I_MPI|MPICH|UCX|KMP|SLURM)_.*"
)


@dataclass(frozen=True)
class Settings:
    """One of `builtin`, `python` and `command` is set.

    templates: the text of each, by the name it is written to.
    sources: the digest of each file that the results depend on, by its path from the study.
    levels: the value of each level, for inputs whose levels are all numbers or all true or false.
    dakota: the inputs in order, if the command is a Dakota analysis driver.
    post_sources: as `sources`, for the files that `post` names.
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

    def given(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """A run's inputs as the simulator gets them."""
        return {k: self.levels[k][x] if k in self.levels else x for k, x in inputs.items()}

    @property
    def identity(self) -> dict[str, str]:
        """Everything that decides a run's result, by the name under which a change is reported."""
        parts = {
            "the built-in": self.builtin,
            "noise_sd": repr(self.noise_sd) if self.noise_sd else "",
            "the function": self.python,
            "vectorised": "true" * self.vectorised,
            "the command": self.command,
            "version": self.version,
            "the order of the inputs": ", ".join(self.dakota),
            **{
                f"env {name}": digest(value)
                for name, value in self.env.items()
                if not _OF_THE_MACHINE.fullmatch(name)
            },
            **{f"template {name}": digest(text) for name, text in self.templates.items()},
            **{f"file {name}": content for name, content in self.sources.items()},
        }
        return {name: part for name, part in parts.items() if part}

    @property
    def fingerprint(self) -> str:
        """The name of this simulator's part of the store."""
        return digest(self.identity)

    @property
    def post_digest(self) -> str:
        """What decides the result of `post`, if there is one."""
        return digest([self.post, self.post_sources]) if self.post else ""

    @property
    def in_blocks(self) -> bool:
        """Whether it makes many runs in one call."""
        return bool(self.builtin or self.vectorised)


def _members(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(p for p in path.rglob("*") if p.is_file() and "__pycache__" not in p.parts)


def content_digest(path: Path) -> str:
    """The digest of a file, or of a folder's files and their names."""
    parts = []
    try:
        for member in _members(path):
            if member.suffix == ".py":  # Line endings change with checkouts, and mean nothing here.
                content = digest(member.read_bytes().replace(b"\r\n", b"\n"))
            else:
                with member.open("rb") as file:
                    content = hashlib.file_digest(file, "sha256").hexdigest()
            parts.append([member.relative_to(path).as_posix(), content])
    except OSError as error:
        raise cannot_open(path, error) from None
    return digest(parts)


def python_sources(path: Path) -> list[Path]:
    """A Python file, and the modules beside it that it imports, directly or not."""
    found = [path]
    for source in found:
        for member in (m for m in _members(source) if m.suffix == ".py" or m == path):
            for name in _imports(member):
                for local in (path.parent / f"{name}.py", path.parent / name):
                    is_module = local.is_file() if local.suffix else any(local.rglob("*.py"))
                    if is_module and local not in found and name != "emulator":
                        found.append(local)
    return found


def parse_python(path: Path) -> ast.Module:
    """A Python file's syntax tree."""
    try:
        return ast.parse(path.read_bytes())
    except OSError as error:
        raise cannot_open(path, error) from None
    except (SyntaxError, ValueError) as error:
        raise EmulatorError(f"{path} is not valid Python: {error}.") from None


def _imports(path: Path) -> Iterator[str]:
    for node in ast.walk(parse_python(path)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


class SourceWatch:
    """Stops a job whose simulator's files are edited, before it stores a run under the old key."""

    def __init__(self, settings: Settings, study_dir: Path) -> None:
        sources = settings.sources | settings.post_sources
        self._expected = {study_dir / name: content for name, content in sources.items()}
        self._stamps: dict[Path, list[tuple[int, int]]] = {}

    def check(self) -> None:
        """Raise if any file's content is no longer what the study started with."""
        for path, content in self._expected.items():
            stats = [member.stat() for member in _members(path) if member.exists()]
            stamp = [(stat.st_size, stat.st_mtime_ns) for stat in stats]
            if stamp != self._stamps.get(path) and content_digest(path) != content:
                raise EmulatorError(
                    f"{path} changed while the study was running, so no more runs were started. "
                    "Undo the change to keep the runs so far, then run the study again."
                )
            self._stamps[path] = stamp
