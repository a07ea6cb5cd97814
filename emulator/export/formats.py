"""Exporting a model, in the format that a file's ending names."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from emulator.checks.errors import EmulatorError, listed
from emulator.models.derived.ingredients import focused
from emulator.models.expression_graph.graph import Inexpressible
from emulator.models.fields.shaped import Shaped
from emulator.models.surrogate import Surrogate
from emulator.outputs.spec import OutputSpec
from emulator.storage.archive import import_object
from emulator.storage.files import atomic

# The module of this package for each ending, which is imported only when used. Each has `files`,
# from a model and a path to the bytes of each file to write.
FORMATS = {".c": "c_source", ".onnx": "onnx_graph", ".xlsx": "workbook", ".html": "explorer.page"}


def export(model: Surrogate, path: Path) -> list[Path]:
    """Write a model in the format that the path ends with, and return the files written."""
    ending = path.suffix.lower()
    if ending not in FORMATS:
        raise EmulatorError(f"{path}: its ending names the format. Use one of {listed(FORMATS)}.")
    if model.fields and ending != ".html":
        model = _without_whole_fields(model, path)
    files_of = import_object(f"export.{FORMATS[ending]}:files")
    try:
        files = files_of(model, path)
    except Inexpressible as reason:
        raise EmulatorError(
            f"{path.name} cannot hold this model: {reason}. `emulator predict` takes any model."
        ) from None
    for target, content in files.items():
        with atomic(target) as file:
            file.write(content)
    return list(files)


def _without_whole_fields(model: Surrogate, path: Path) -> Surrogate:
    """A model with columns for just the cells that it derives from. A whole field is refused."""
    view = Shaped(model)
    for name in view.outputs:
        if name in model.fields:
            cell = OutputSpec.element_name(name, int(model.fields[name].cells[0]))
            raise EmulatorError(
                f"{path.name} cannot hold the field {name}. A .html page can, and"
                " `emulator predict` writes it as .nc or .vtu. Or select other outputs, derived"
                f" quantities, or cells such as {cell}."
            )
    part = focused(model, view.outputs)
    shown = tuple(column for name in view.outputs for column in view.columns_of(name))
    return replace(part, derived=replace(part.derived, shown=shown))
