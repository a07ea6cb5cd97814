"""What the commands share: reading their arguments, and printing."""

from __future__ import annotations

import argparse
import contextlib
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from emulator.checks.errors import EmulatorError

if TYPE_CHECKING:
    from emulator.study.loading import LoadedStudy


def seed(text: str) -> int:
    """Parse the value of --seed, a whole number from 0."""
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"should be a whole number from 0, but got '{text}'")
    return int(text)


def say(lines: Iterable[str]) -> None:
    """Print lines of results to standard output, each as soon as it is made."""
    for line in lines:
        print(line, flush=True)


def note(lines: Iterable[str]) -> None:
    """Print remarks, warnings or errors to standard error."""
    for line in lines:
        print(line, file=sys.stderr)


def study_path(given: str | None) -> Path:
    """The study file that a path, a folder or nothing stands for."""
    path = Path(given or ".")
    if not path.is_dir():
        return path
    for name in ("study.yaml", "config.yaml"):
        if (path / name).exists():
            return path / name
    raise EmulatorError(
        f"There is no study.yaml in {path.resolve()}. Name the file, or use `emulator init DIR`."
    )


def load(given: str | None) -> LoadedStudy:
    """Load the study that a path, a folder or nothing stands for."""
    from emulator.study.loading import load_study

    return load_study(study_path(given))


def structured(text: str, flag: str) -> Any:
    """A flag's value: parsed as YAML if it starts with a bracket or brace, or else as text."""
    from emulator.study.yaml_text import parse

    return parse(text, flag).content if text.lstrip().startswith(("{", "[")) else text


def names(words: Sequence[str]) -> list[str]:
    """A flag's words as names, stripped, and without those that are blank or only commas.

    Words are not split at commas: only the table can tell whether a comma is part of a name.
    """
    return [str(word).strip() for word in words if str(word).strip(", ")]


def destination(path: Path | None) -> contextlib.AbstractContextManager[IO[bytes]]:
    """Open a binary file that is written whole or not at all; with no path, standard output."""
    from emulator.storage.files import atomic

    return atomic(path) if path else contextlib.nullcontext(sys.stdout.buffer)


def add_study(parser: argparse.ArgumentParser) -> None:
    """Add the optional argument that names a study."""
    parser.add_argument(
        "study", nargs="?", help="the study file or its folder (default: study.yaml)"
    )
