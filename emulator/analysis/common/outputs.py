"""Taking an emulator's outputs one at a time, with each series counted as one output."""

from __future__ import annotations

from emulator.checks.errors import EmulatorError, suggestion
from emulator.checks.spelling import spelt_as
from emulator.models.surrogate import Surrogate


def split_by_output(surrogate: Surrogate, most_elements: int) -> dict[str, Surrogate]:
    """The surrogate of each output or series that could be fitted, by name.

    To bound the cost, a longer series keeps `most_elements` of its elements, evenly spaced.
    """
    parts = {}
    for spec in surrogate.output_specs:
        columns = spec.unmasked_columns
        count = len(columns)
        if count > most_elements:
            columns = [
                columns[int((k + 0.5) * count / most_elements)] for k in range(most_elements)
            ]
        if columns:
            parts[spec.name] = surrogate.select([surrogate.outputs[k] for k in columns])
    return parts


def choose_output(
    surrogate: Surrogate, output: str | None, most_elements: int
) -> tuple[str, Surrogate]:
    """The name and surrogate of the output that a user asks for.

    `output` names a scalar, a series or one of its elements. It may be None if there is only one.
    A series is cut down as by `split_by_output`.
    """
    if output is not None:
        series = [spec.name for spec in surrogate.output_specs]
        output = spelt_as(output, [*surrogate.outputs, *series])
    if output is not None and output in surrogate.outputs:
        surrogate = surrogate.select([output])
    parts = split_by_output(surrogate, most_elements)
    if output is None and len(parts) == 1:
        return next(iter(parts.items()))
    if output not in parts:
        cause = "Name an output." if output is None else f"No output '{output}' was fitted."
        raise EmulatorError(f"{cause} {suggestion(output or '', parts)}")
    return output, parts[output]
