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
# The docstring of its `main` is the description that --help prints.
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


def build_parser(wanted: Collection[str]) -> argparse.ArgumentParser:
    """A parser of all commands, in which only the `wanted` are imported and given arguments."""
    parser = argparse.ArgumentParser(
        prog="emulator",
        description="Gaussian-process emulators of slow simulators.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"emulator {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for name, text in COMMANDS.items():
        command = commands.add_parser(name, help=text, allow_abbrev=False)
        if name in wanted:
            module = importlib.import_module(f"emulator.cli.{name}")
            command.description = module.main.__doc__
            command.set_defaults(action=module.main)
            module.add_arguments(command)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0, 1 after an error, or 130 if interrupted."""
    tolerate_any_text()
    arguments = sys.argv[1:] if arguments is None else arguments
    parser = build_parser(arguments[:1])
    asked, rest = parser.parse_known_args(arguments)
    action = getattr(asked, "action", None)
    # `run` passes the arguments that it does not know on to Snakemake.
    if rest and asked.command != "run":
        parser.error(f"unrecognised arguments: {' '.join(rest)}")
    asked.rest = rest
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *details, **more: note([f"Warning: {message}"])
            if action:
                action(asked)
            else:
                parser.print_help()
    except BrokenPipeError:
        # The reader has gone, as `head` does. Without this, the flush at exit would fail too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (EmulatorError, OSError) as error:
        note([f"Error: {error}"])
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
