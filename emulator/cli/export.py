"""`emulator export`: write a saved model in another format."""

from __future__ import annotations

import argparse
from pathlib import Path

from emulator.checks.errors import listed
from emulator.cli.arguments import names, say
from emulator.export.formats import export
from emulator.models.model import load, surrogate_of
from emulator.outputs.declarations import Output, by_column
from emulator.outputs.spec import OutputSpec


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    add = parser.add_argument
    add("model", type=Path)
    add("-o", "--output", type=Path, required=True, help="NAME.c, .onnx, .xlsx or .html")
    add("--outputs", nargs="+", help="names, series or patterns to keep (default: all)")


def main(asked: argparse.Namespace) -> None:
    """Write a saved model as C, ONNX, a workbook, or a page with sliders."""
    model = load(asked.model)
    if asked.outputs:
        # `by_column` is used only to match names, series and patterns to columns.
        wanted = names(asked.outputs)
        fields = surrogate_of(model).fields
        cells = [name for name in wanted if OutputSpec.owner_of(name) in fields.keys() - {name}]
        known = [*model.outputs, *cells]
        columns = by_column(known, dict.fromkeys(wanted, Output()))
        model = model.select([known[k] for k in sorted(columns)])
    written = export(surrogate_of(model), asked.output)
    say([f"Wrote {listed(map(str, written))}"])
