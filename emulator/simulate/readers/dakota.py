"""The output reader for a Dakota analysis driver's results file, as Dakota 6.16 reads it."""

from __future__ import annotations

import re
from collections.abc import Sequence

from emulator.checks.errors import EmulatorError
from emulator.simulate.readers.source import OutputFile
from emulator.tables.numbers import parse_number


def read_dakota_result(source: OutputFile, name: str, outputs: Sequence[str]) -> str:
    """Read the output `name` from a Dakota results file, and return its number as text.

    The file has values in the order of `outputs`, each with an optional label after it. Gradients,
    which follow in brackets, are skipped. A file that starts with `fail` is an error, and so is a
    value that is labelled as another output.
    """
    if source.text.lstrip()[:4].casefold() == "fail":
        raise EmulatorError(f"the driver reported a failure: '{source.text.strip()[:60]}'")
    values: list[re.Match[str]] = []
    labels: list[str] = []
    before_gradients = source.text.partition("[")[0]
    for word in re.finditer(r"\S+", before_gradients):
        if parse_number(word[0]) is not None:
            values.append(word)
            labels.append("")
        elif labels and not labels[-1]:
            labels[-1] = word[0]
        else:
            raise EmulatorError(f"'{word[0][:60]}' is neither a value nor its label")
    if len(values) < len(outputs):
        raise EmulatorError(f"it has values for {len(values)} of the {len(outputs)} outputs")
    position = outputs.index(name)
    value = values[position]
    label = labels[position]
    if label != name and label in outputs:
        raise EmulatorError(f"its place holds '{label}'. List `outputs` in the order of the file")
    source.note_match(*value.span())
    return value[0]
