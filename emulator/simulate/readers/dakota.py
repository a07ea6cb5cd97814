"""A Dakota analysis driver's results file, as Dakota 6.16 reads it."""

from __future__ import annotations

import re
from collections.abc import Sequence

from emulator.checks.errors import EmulatorError
from emulator.simulate.readers.source import Source
from emulator.tables.numbers import parse_number


def read_result(source: Source, name: str, outputs: Sequence[str]) -> str:
    """Values come in the order of the outputs, each with a label or none. Gradients are skipped."""
    if source.text.lstrip()[:4].casefold() == "fail":
        raise EmulatorError(f"the driver reported a failure: '{source.text.strip()[:60]}'")
    values: list[tuple[re.Match[str], str]] = []
    for word in re.finditer(r"\S+", source.text.partition("[")[0]):
        if parse_number(word[0]) is not None:
            values.append((word, ""))
        elif values and not values[-1][1]:
            values[-1] = values[-1][0], word[0]
        else:
            raise EmulatorError(f"'{word[0][:60]}' is neither a value nor its label")
    if len(values) < len(outputs):
        raise EmulatorError(f"it has values for {len(values)} of the {len(outputs)} outputs")
    value, label = values[outputs.index(name)]
    if label != name and label in outputs:
        raise EmulatorError(f"its place holds '{label}'. List `outputs` in the order of the file")
    source.quote(*value.span())
    return value[0]
