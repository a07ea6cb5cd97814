"""What users may declare of an output, and which of its values that rules out."""

from __future__ import annotations

import fnmatch
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError, model_validator

from emulator.checks.errors import EmulatorError, counted, listed, suggestion
from emulator.checks.schema import Section, explain, option_error
from emulator.checks.spelling import caseless, spelt_as
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec

# Rounding or noise may carry a run past a bound by this share of the output's range.
OVERSHOOT = 0.01
# The relative tolerance to which a value matches a failure code, since a code may have passed
# through single precision, or been printed with few digits.
CODE_TOLERANCE = 1e-6
# At most this many outputs get a warning of values beyond their bounds.
MOST_BOUND_WARNINGS = 10


def _as_list(value: Any) -> Any:
    """Convert an array to a list, and wrap a single value in one."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if isinstance(value, list | tuple | dict) else [value]


class Output(Section):
    """One output, or every element of a series."""

    min: float | None = None
    """A value that it cannot go below. No mean, interval or draw does."""
    max: float | None = None
    """A value that it cannot go above."""
    missing: Annotated[
        list[float], BeforeValidator(_as_list, json_schema_input_type=float | list[float])
    ] = []
    """Values that mean that the run failed, such as -999. They are neither fitted nor scored."""
    unit: Annotated[str, Field(max_length=40)] = ""
    """A label for the report and exports. Nothing is converted."""
    gradient: str | None = None
    """The name of its derivative by each input, such as `d_mass_d_{input}`. Any may be missing."""
    field: bool = False
    """It is a [field](fields.md). A Python function's plain array is otherwise a series."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse a `gradient` pattern with no place for the input's name, and crossed bounds."""
        if self.gradient is not None and "{input}" not in self.gradient:
            raise option_error(
                'needs {input} where the input\'s name goes: "d_y_d_{input}".', "gradient"
            )
        if self.field and self.gradient:
            raise option_error("a field's derivatives cannot be used. Remove it.", "gradient")
        if self.ends[0] >= self.ends[1]:
            raise option_error("min must be below max.")
        return self

    @property
    def ends(self) -> tuple[float, float]:
        """The lower and upper bounds: `min` and `max`, or infinite where there is none."""
        lower = -np.inf if self.min is None else self.min
        upper = np.inf if self.max is None else self.max
        return lower, upper

    @property
    def declared(self) -> dict[str, Any]:
        """The settings that differ from their defaults, under the study file's keys."""
        return self.model_dump(exclude_defaults=True)


def parse_outputs(given: Mapping[Any, Any]) -> dict[str, Output]:
    """Validate a mapping from outputs' names to their declarations, of which None is an empty one.

    An invalid declaration raises `EmulatorError`, which names the output and the key.
    """
    parsed = {}
    for name, keys in given.items():
        declaration = dict(keys) if isinstance(keys, Mapping) else keys
        try:
            parsed[str(name)] = Output.model_validate(declaration or {})
        except ValidationError as error:
            where, message = explain(error)
            place = ".".join(map(str, ["outputs", name, *where]))
            raise EmulatorError(f"{place}: {message}") from None
    return parsed


def by_column(names: Sequence[str], declared: Mapping[str, Output]) -> dict[int, Output]:
    """Match declarations to the output columns `names`, and return them by column index.

    A key of `declared` is a column's name, a series, or a wildcard that ignores case and padding.
    A column's own name overrides the other two. A key that matches nothing raises `EmulatorError`.
    """
    series = {spec.name: spec.columns for spec in OutputSpec.from_columns(names)}
    position = {name: k for k, name in enumerate(names)}
    known = position.keys() | series.keys()
    declared = {spelt_as(key, known): output for key, output in declared.items()}
    declarations: dict[int, Output] = {}
    # Columns' own names sort last, so that they overwrite.
    for key in sorted(declared, key=lambda key: key in position):
        if key in position:
            columns = [position[key]]
        elif key in series:
            columns = list(series[key])
        else:
            wildcard = caseless(key)
            columns = [
                k for k, name in enumerate(names) if fnmatch.fnmatchcase(caseless(name), wildcard)
            ]
        if not columns:
            raise EmulatorError(f"outputs: there is no output '{key}'. {suggestion(key, series)}")
        declarations |= dict.fromkeys(columns, declared[key])
    return declarations


def without_failure_codes(Y: Array, declared: Mapping[int, Output]) -> Array:
    """Y (runs, outputs) with NaN for each value that its column declares under `missing`.

    The result is a copy, unless `declared` is empty.
    """
    if not declared:
        return Y
    Y = Y.copy()
    for column, output in declared.items():
        for code in output.missing:
            # Halving keeps the difference from overflowing.
            is_code = np.abs(Y[:, column] / 2 - code / 2) <= CODE_TOLERANCE * abs(code / 2)
            Y[is_code, column] = np.nan
    return Y


def without_invalid_values(
    Y: Array, names: Sequence[str], declared: Mapping[int, Output]
) -> tuple[Array, list[str]]:
    """Y (runs, outputs) with NaN for failure codes and for values beyond their declared bounds.

    Also returns a warning for each output that passes a bound by more than `OVERSHOOT`. If more of
    its values do so than lie within the bounds, that raises `EmulatorError` instead.
    """
    Y = without_failure_codes(Y, declared)
    warnings = []
    for column, output in declared.items():
        y = Y[:, column]
        low, high = output.ends
        inside = y[(low <= y) & (y <= high)]
        slack = OVERSHOOT * np.ptp(inside) if len(inside) else 0.0
        rows = np.flatnonzero((y < low - slack) | (y > high + slack))
        if not len(rows):
            continue
        bound = f"its min of {low:g}" if y[rows[0]] < low else f"its max of {high:g}"
        fact = f"{names[column]} passes {bound} in {counted(len(rows), 'run')}"
        if len(rows) > len(inside):
            raise EmulatorError(
                f"outputs: {fact}, more than half of them. Correct the bound; or if "
                f"{y[rows[0]]:g} means that a run failed, list it under `missing`."
            )
        warnings.append(f"{fact} ({listed(rows + 1, 6)}), left out. Check them, or the bound.")
        Y[rows, column] = np.nan
    return Y, warnings[:MOST_BOUND_WARNINGS]
