"""What users may declare of an output, and which of its values that rules out."""

from __future__ import annotations

import fnmatch
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError, model_validator

from emulator.checks.errors import EmulatorError, counted, listed, suggestion
from emulator.checks.schema import Section, explain, option_error
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec

# Rounding or noise may carry a run past a bound by this share of the output's range.
OVERSHOOT = 0.01


def _as_list(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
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

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.gradient is not None and "{input}" not in self.gradient:
            raise option_error(
                'needs {input} where the input\'s name goes: "d_y_d_{input}".', "gradient"
            )
        if self.ends[0] >= self.ends[1]:
            raise option_error("min must be below max.")
        return self

    @property
    def ends(self) -> tuple[float, float]:
        """min and max, infinite where there is none."""
        return -np.inf if self.min is None else self.min, np.inf if self.max is None else self.max

    @property
    def declared(self) -> dict[str, Any]:
        """The keys that matter, as in the study file."""
        return self.model_dump(exclude_defaults=True)


def parse_outputs(given: Mapping[Any, Any]) -> dict[str, Output]:
    """Validate outputs given by name outside a study file."""
    parsed = {}
    for name, keys in given.items():
        try:
            parsed[str(name)] = Output.model_validate(
                dict(keys) if isinstance(keys, Mapping) else keys or {}
            )
        except ValidationError as error:
            where, message = explain(error)
            place = ".".join(map(str, ["outputs", name, *where]))
            raise EmulatorError(f"{place}: {message}") from None
    return parsed


def by_column(names: Sequence[str], declared: Mapping[str, Output]) -> dict[int, Output]:
    """What is declared of each output, by position. A key is a name, a series or a pattern."""
    series = {group.name: group.columns for group in OutputSpec.from_columns(names)}
    exact = {name: k for k, name in enumerate(names)}
    found: dict[int, Output] = {}
    # An output's own name has the last word.
    for key in sorted(declared, key=lambda key: key in exact):
        columns = [exact[key]] if key in exact else list(series.get(key, ()))
        columns = columns or [
            k
            for k, name in enumerate(names)
            if fnmatch.fnmatchcase(name.strip().casefold(), key.strip().casefold())
        ]
        if not columns:
            raise EmulatorError(f"outputs: there is no output '{key}'. {suggestion(key, series)}")
        found |= dict.fromkeys(columns, declared[key])
    return found


def without_codes(Y: Array, declared: Mapping[int, Output]) -> Array:
    """Y, with NaN for the values that mean failure."""
    Y = Y.copy() if declared else Y
    for column, output in declared.items():
        for code in output.missing:
            # A code may have passed through single precision, or been printed with few digits.
            Y[np.abs(Y[:, column] / 2 - code / 2) <= 1e-6 * abs(code / 2), column] = np.nan
    return Y


def usable(
    Y: Array, names: Sequence[str], declared: Mapping[int, Output]
) -> tuple[Array, list[str]]:
    """Y without codes or values beyond a bound, and sentences on the latter."""
    Y = without_codes(Y, declared)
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
        y[rows] = np.nan
    return Y, warnings[:10]
