"""`emulator init`: start a study from a template."""

from __future__ import annotations

import argparse
import shlex
import shutil
from pathlib import Path

from emulator.checks.errors import EmulatorError, listed, suggestion
from emulator.cli.arguments import say
from emulator.pipeline.launch import shipped_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    add = parser.add_argument
    add("folder", type=Path)
    add(
        "--template",
        default="friedman",
        help="friedman (the default), calculix, design, fidelities, field, gradients, ngspice,"
        " ode, series, calibration or table",
    )


def main(asked: argparse.Namespace) -> None:
    """Write a commented study, ready to run."""
    say(f"Wrote {path}" for path in start_study(asked.folder, asked.template))
    say([f"Next: emulator run {shlex.quote(str(asked.folder / 'study.yaml'))}"])


def templates() -> dict[str, dict[str, Path]]:
    """The paths of each template's files, by the template's name and then the name of the copy."""
    found = {"friedman": {"study.yaml": shipped_folder() / "config.yaml"}}
    for study in sorted(shipped_folder().glob("examples/*/study.yaml")):
        found[study.parent.name] = {
            path.name: path
            for path in sorted(study.parent.iterdir())
            if path.is_file() and not path.name.startswith(".")
        }
    return found


def start_study(folder: Path, template: str) -> list[Path]:
    """Copy a template into a folder, without replacing anything, and return the new paths."""
    known = templates()
    if template not in known:
        raise EmulatorError(f"There is no template '{template}'. {suggestion(template, known)}")
    sources = known[template]
    if taken := [name for name in sources if (folder / name).exists()]:
        raise EmulatorError(f"{folder} already has {listed(taken)}. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    # Content alone: the package's files may be read-only, and these are for editing.
    return [Path(shutil.copyfile(source, folder / name)) for name, source in sources.items()]
