"""Choosing a format by a file's ending."""

from __future__ import annotations

from pathlib import Path

from emulator.checks.errors import EmulatorError, listed
from emulator.models.expression_graph.graph import Inexpressible
from emulator.models.model import Model
from emulator.storage.archive import at_place
from emulator.storage.files import atomic

# Each module has `files`, from a model and a path to the bytes of each file to write.
FORMATS = {".c": "c_source", ".onnx": "onnx_graph", ".xlsx": "workbook", ".html": "explorer"}


def export(model: Model, path: Path) -> list[Path]:
    """Write a model in the format that the path ends with, and return the files written."""
    if (ending := path.suffix.lower()) not in FORMATS:
        raise EmulatorError(f"{path}: its ending names the format. Use one of {listed(FORMATS)}.")
    try:
        files = at_place(f"export.{FORMATS[ending]}:files")(model, path)
    except Inexpressible as reason:
        raise EmulatorError(
            f"{path.name} cannot hold this model: {reason}. `emulator predict` takes any model."
        ) from None
    for target, content in files.items():
        with atomic(target) as file:
            file.write(content)
    return list(files)
