"""`emulator export`."""

from __future__ import annotations

import argparse
from pathlib import Path

from emulator.checks.errors import listed
from emulator.cli.arguments import names, say
from emulator.export.formats import export
from emulator.models.model import load, surrogate_of
from emulator.outputs.declarations import Output, by_column


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's arguments."""
    add = parser.add_argument
    add("model", type=Path)
    add("-o", "--output", type=Path, required=True, help="NAME.c, .onnx, .xlsx or .html")
    add("--outputs", nargs="+", help="names, series or patterns to keep (default: all)")


def main(asked: argparse.Namespace) -> None:
    """Write a saved model as C, ONNX, a workbook, or a page with sliders."""
    model = load(asked.model)
    if asked.outputs:
        kept = by_column(model.outputs, dict.fromkeys(names(asked.outputs), Output()))
        model = model.select([model.outputs[k] for k in sorted(kept)])
    say([f"Wrote {listed(map(str, export(surrogate_of(model), asked.output)))}"])
