"""The output reader for a Dakota analysis driver's results file, as Dakota 6.16 reads it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from emulator.checks.errors import EmulatorError, counted, listed
from emulator.simulate.readers.source import OutputFile
from emulator.tables.numbers import parse_number

# The file beside the results in which the driver was given its inputs, and asked for responses.
PARAMETERS = "params.in"


def read_dakota_result(source: OutputFile, name: str, outputs: Sequence[str]) -> str:
    """Read the output `name` from a Dakota results file, and return its number as text.

    The file has values, each with an optional label after it. The one labelled `name` is taken,
    and failing that the one at its place among `outputs`. Gradients, which follow in brackets, are
    skipped. A file that starts with `fail` is an error.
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
    position = _labelled_position(name, labels)
    if position is None:
        if len(values) != len(outputs):
            # `outputs` may have been edited since the run.
            asked = _responses_asked(source.path.with_name(PARAMETERS))
            if len(asked) == len(values) and name in asked:
                outputs = asked
        position = _position_by_order(name, labels, outputs)
    source.note_match(*values[position].span())
    return values[position][0]


def _labelled_position(name: str, labels: list[str]) -> int | None:
    """The position of the only label that is `name`, exactly or else but for case; or None."""
    for spelling in (str, str.casefold):
        positions = [k for k, label in enumerate(labels) if spelling(label) == spelling(name)]
        if len(positions) == 1:
            return positions[0]
    return None


def _position_by_order(name: str, labels: list[str], outputs: Sequence[str]) -> int:
    """The position of `name` among `outputs`, if the file's values can be in that order.

    `labels` has each value's label, or "". As in Dakota, the counts must agree.
    """
    if len(labels) != len(outputs):
        found = f" ({listed(filter(None, labels), 6)})" if any(labels) else ""
        raise EmulatorError(
            f"it has {counted(len(labels), 'value')}{found} for {counted(len(outputs), 'output')},"
            f" and no one value is labelled '{name}'. List all its values under `outputs`, in the"
            " order of the file"
        )
    for label, output in zip(labels, outputs, strict=True):
        if label != output and label in outputs:
            raise EmulatorError(
                f"the place of '{output}' holds '{label}'. List `outputs` in the order of the file"
            )
    return outputs.index(name)


def _responses_asked(parameters: Path) -> list[str]:
    """The responses that a run's parameters file asked for, in order; none if it is gone."""
    if not parameters.is_file():
        return []
    return re.findall(r" ASV_\d+:(\S+)", OutputFile(parameters).text)
