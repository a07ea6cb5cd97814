"""Taking an emulator's outputs one at a time, with each series counted as one output."""

from __future__ import annotations

from emulator.checks.errors import EmulatorError, suggestion
from emulator.checks.spelling import spelt_as
from emulator.models.derived.ingredients import Ingredients
from emulator.models.surrogate import Surrogate
from emulator.outputs.spec import OutputSpec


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


def only_output(surrogate: Surrogate) -> str | None:
    """The name of the one output that `Model.select` has left, where it hides others."""
    shown = surrogate.derived.shown
    return shown[0] if len(shown) == 1 else None


def choose_output(
    surrogate: Surrogate, output: str | None, most_elements: int
) -> tuple[str, Surrogate]:
    """The name and surrogate of the output that a user asks for.

    `output` names a scalar, a series or one of its elements. It may be None if there is only one.
    A series is cut down as by `split_by_output`. For a derived quantity, the surrogate is that of
    all that it is computed from.
    """
    output = output or only_output(surrogate)
    if output is not None:
        series = [spec.name for spec in surrogate.output_specs]
        output = spelt_as(output, [*surrogate.quantities, *series])
    if output is not None and output in surrogate.derived.formulas:
        ingredients = Ingredients(surrogate, [output])
        if not ingredients.outputs:
            raise EmulatorError(f"{output} rests on no output, so it needs no runs. Name another.")
        return output, ingredients.surrogate
    is_cell = OutputSpec.owner_of(output or "") in surrogate.fields.keys() - {output}
    if output is not None and (is_cell or output in surrogate.outputs):
        surrogate = surrogate.select([output])
    parts = split_by_output(surrogate, most_elements)
    if output is None and len(parts) == 1:
        return next(iter(parts.items()))
    if output not in parts:
        cause = "Name an output." if output is None else f"No output '{output}' was fitted."
        hint = suggestion(output or "", [*parts, *surrogate.derived.formulas])
        raise EmulatorError(f"{cause} {hint}")
    return output, parts[output]
