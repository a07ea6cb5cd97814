"""The `emulator` command: arguments in, text out."""

from __future__ import annotations

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Collection, Sequence

from emulator.checks.errors import EmulatorError, tolerate_any_text
from emulator.cli.arguments import note
from emulator.version import __version__

# Each is a module with `add_arguments` and `main`, imported only when it is asked for.
COMMANDS = {
    "init": "Write a commented study, ready to run.",
    "run": "Run a study, or finish one.",
    "check": "Validate a study, and count the runs that it needs.",
    "status": "Count the runs that are done, failed (and why), and still to run.",
    "fit": "Fit an emulator to a table of runs, and save it.",
    "predict": "Add predictions to a table of points.",
    "export": "Write a saved model as C, ONNX, a workbook, or a page with sliders.",
    "propose": "Propose the next points to run, from a saved model.",
    "schema": "Print the JSON Schema of the study file, for editors.",
}


def build_parser(asked: Collection[str]) -> argparse.ArgumentParser:
    """The parser of all commands, with the arguments of those that are asked for."""
    parser = argparse.ArgumentParser(
        prog="emulator",
        description="Gaussian-process emulators of slow simulators.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"emulator {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for name, text in COMMANDS.items():
        sub = commands.add_parser(name, help=text, allow_abbrev=False)
        if name in asked:
            module = importlib.import_module(f"emulator.cli.{name}")
            sub.description = module.main.__doc__
            sub.set_defaults(action=module.main)
            module.add_arguments(sub)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    tolerate_any_text()
    arguments = sys.argv[1:] if arguments is None else arguments
    parser = build_parser(arguments[:1])
    asked, rest = parser.parse_known_args(arguments)
    action = getattr(asked, "action", None)
    if rest and asked.command != "run":
        parser.error(f"unrecognised arguments: {' '.join(rest)}")
    asked.rest = rest
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *details, **more: note([f"Warning: {message}"])
            action(asked) if action else parser.print_help()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (EmulatorError, OSError) as error:
        note([f"Error: {error}"])
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
