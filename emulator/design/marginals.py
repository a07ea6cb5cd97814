"""What varies: each input's range, levels or distribution."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, PositiveFloat, ValidationError, model_validator

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, listed
from emulator.checks.schema import Section, explain, problem
from emulator.numerics.arrays import Array

# The keys that each kind of input needs, and those that it may have.
KEYS = {
    "range": (("min", "max"), ("scale", "type")),
    "levels": (("levels",), ()),
    "fidelities": (("fidelities",), ("cost",)),
    "value": (("value",), ()),
    "uniform": (("distribution", "min", "max"), ("scale", "type")),
    "normal": (("distribution", "mean", "sd"), ("min", "max")),
    "lognormal": (("distribution", "median", "sigma"), ("min", "max")),
    "triangular": (("distribution", "min", "max"), ("mode",)),
}


def label(value: Any) -> str:
    """A level as text. Whole numbers lose their point, so that 2 and 2.0 are one level."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def _constant(given: Any) -> int | float | str | None:
    """A number where it is written as one. 010 is a code, and stays text."""
    if isinstance(given, dict | list):
        raise problem("should be one number or word. For several, use `levels`.")
    if given is None or re.fullmatch(r"[+-]?(0|[1-9]\d{0,14})", text := str(given)):
        return given and int(given)
    is_number = re.fullmatch(r"[+-]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][+-]?\d+)?", text)
    return float(text) if is_number and np.isfinite(float(text)) else text


class Variable(Section):
    """One input: a range, a list of levels, a distribution, or a constant."""

    min: float | None = None
    """The lowest value. With a normal or log-normal distribution, where it is cut off."""
    max: float | None = None
    """The highest value."""
    scale: Literal["linear", "log"] = "linear"
    """`log` spreads runs evenly over orders of magnitude, and models the logarithm."""
    type: Literal["continuous", "integer"] = "continuous"
    """`integer` takes whole numbers, both ends included."""
    levels: Annotated[list[str], Field(min_length=1, max_length=limits.LEVELS)] | None = None
    """The values of a categorical input. They stay as typed, and have no order."""
    distribution: Literal["uniform", "normal", "lognormal", "triangular"] | None = None
    """Where runs are placed, and what sensitivity and calibration take the input to follow."""
    mean: float | None = None
    """Of a normal input; or of a log-normal one, with `sd`, in place of `median` and `sigma`."""
    sd: PositiveFloat | None = None
    """Its sd, in the input's own units."""
    median: PositiveFloat | None = None
    """Of a log-normal input."""
    sigma: PositiveFloat | None = None
    """The sd of the natural logarithm of a log-normal input."""
    mode: float | None = None
    """The peak of a triangular input: the middle, if left out."""
    value: Annotated[
        int | float | str | None,
        PlainValidator(_constant, json_schema_input_type=float | str | bool),
    ] = None
    """A constant: given to the simulator, and not modelled. A bare value means the same."""
    fidelities: Annotated[list[str], Field(min_length=2, max_length=limits.FIDELITIES)] | None = (
        None
    )
    """Levels of the simulator, such as meshes, cheapest first. The last is the one emulated."""
    cost: list[PositiveFloat] | None = None
    """What a run at each fidelity costs, in any unit. Left out, ten times the one before."""
    unit: Annotated[str, Field(max_length=40)] = ""
    """A label for the report and exports. Nothing is converted."""

    @model_validator(mode="before")
    @classmethod
    def _levels_as_text(cls, data: Any) -> Any:
        if isinstance(data, str | int | float):
            return {"value": data}
        for key in ("levels", "fidelities") if isinstance(data, dict) else ():
            if isinstance(levels := data.get(key), Iterable) and not isinstance(levels, str | dict):
                data = data | {key: [x if isinstance(x, dict | list) else label(x) for x in levels]}
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = set(self.identity)
        kinds = [key for key in ("fidelities", "levels", "value") if key in given] + ["range"]
        needed, optional = KEYS[self.distribution or kinds[0]]
        if self.distribution == "lognormal" and given & {"mean", "sd"}:
            needed = KEYS["normal"][0]
        if given <= {"scale", "type"}:
            return self  # Its range is left to the runs, which only a study with `data` allows.
        if missing := [key for key in needed if key not in given]:
            raise problem(
                f"needs {listed(missing)}. Give a range, levels or a distribution in full."
            )
        if extra := sorted(given - {*needed, *optional}):
            raise problem(f"has no use beside {listed(needed)}. Remove it.", extra[0])
        low, high = self.ends
        if low >= high:
            fix = "Swap them." if low > high else "To hold it fixed, give `value`."
            raise problem(f"min ({low:g}) must be below max ({high:g}). {fix}")
        if self.min is not None and self.max is not None and not np.isfinite(high - low):
            raise problem("its range overflows. Give it in larger units.")
        if self.scale == "log" and low <= 0:
            raise problem(f"must be above 0 on a log scale, but is {low:g}.", "min")
        if self.distribution == "lognormal" and (
            high <= 0 or (self.mean is not None and self.mean <= 0)
        ):
            raise problem("a log-normal input is positive, so its mean and max must be above 0.")
        if self.type == "integer" and not (low.is_integer() and high.is_integer()):
            raise problem("an integer input needs whole numbers for min and max.")
        if self.mode is not None and not low <= self.mode <= high:
            raise problem("must lie between min and max.", "mode")
        for key in given & {"levels", "fidelities"}:
            if len(set(levels := getattr(self, key))) < len(levels):
                raise problem("a level is listed twice. Remove one.", key)
        if self.cost is not None and len(self.cost) != len(self.fidelities or ()):
            raise problem("needs one number for each of the fidelities.", "cost")
        if self.cost and self.cost != sorted(self.cost):
            raise problem("must not fall. List the fidelities from the cheapest up.", "cost")
        return self

    @property
    def declared(self) -> dict[str, Any]:
        """The keys that matter, as in the study file."""
        return self.model_dump(exclude_defaults=True)

    @property
    def identity(self) -> dict[str, Any]:
        """The keys that decide where runs are made."""
        return self.model_dump(exclude_defaults=True, exclude={"unit"})

    @property
    def ends(self) -> tuple[float, float]:
        """min and max, infinite where there is none."""
        return -np.inf if self.min is None else self.min, np.inf if self.max is None else self.max

    @property
    def is_open(self) -> bool:
        """Whether its range is yet to be taken from the runs."""
        return self.min is None and not self.levels and not self.distribution

    @property
    def is_log(self) -> bool:
        """Whether it is best seen on a log scale."""
        return self.scale == "log" or self.distribution == "lognormal"

    @property
    def is_discrete(self) -> bool:
        """Whether it takes levels or whole numbers."""
        return bool(self.levels) or self.type == "integer"

    def _normal(self) -> tuple[float, float, float, float]:
        """The mean and sd of the input or its logarithm, and its cuts in sds from that mean."""
        mean = self.mean or 0.0
        sd = self.sd or 1.0
        low, high = self.ends
        if self.distribution == "lognormal":
            sd = self.sigma or float(np.sqrt(np.log1p((sd / mean) ** 2)))
            mean = np.log(self.median) if self.median else np.log(mean) - sd**2 / 2
            low = np.log(low) if low > 0 else -np.inf
            high = np.log(high)
        return mean, sd, (low - mean) / sd, (high - mean) / sd

    def from_unit(self, u: Array) -> Array:
        """The quantiles at u in (0, 1). A level is given by its position."""
        low, high = self.ends
        if self.levels:
            return np.minimum(np.floor(u * len(self.levels)), len(self.levels) - 1)
        if self.distribution in ("normal", "lognormal"):
            from scipy.special import ndtr, ndtri

            mean, sd, a, b = self._normal()
            u = np.clip(u, 1e-12, 1 - 1e-12)
            # Work in the lower tail, where probabilities keep their precision.
            sign = -1 if a > 0 else 1
            x = mean + sd * sign * ndtri((1 - u) * ndtr(sign * a) + u * ndtr(sign * b))
            return np.clip(np.exp(x) if self.distribution == "lognormal" else x, low, high)
        if self.distribution == "triangular":
            peak = 0.5 if self.mode is None else (self.mode - low) / (high - low)
            u = np.where(u < peak, np.sqrt(u * peak), 1 - np.sqrt((1 - u) * (1 - peak)))
        pad = 0.5 * (self.type == "integer")
        a = low - pad
        b = high + pad
        x = a * (b / a) ** u if self.scale == "log" else a + u * (b - a)
        return np.clip(np.floor(x + 0.5) if pad else x, low, high)

    def coded(self, values: Array) -> Array:
        """The inverse of `typed`, with NaN for a value that this input cannot take."""
        if self.levels:
            places = {level: k for k, level in enumerate(self.levels)}
            return np.array([places.get(x, np.nan) for x in values.tolist()], dtype=float)
        if values.dtype.kind not in "fiu":
            return np.array(
                [
                    self.coded(np.array([x]))[0] if not isinstance(x, str) else np.nan
                    for x in values.tolist()
                ]
            )
        x = values.astype(float)
        low, high = self.ends
        possible = (low <= x) & (x <= high) & ((x > 0) | (not self.is_log))
        return np.where(possible & ((x == x.round()) | (self.type != "integer")), x, np.nan)

    def typed(self, values: Array) -> list[Any]:
        """Values as a simulator or a table gets them: floats, whole numbers or levels."""
        if self.levels:
            return [self.levels[k] for k in values.astype(int)]
        return [int(x) for x in values] if self.type == "integer" else values.tolist()


Space = Mapping[str, Variable]


def from_unit(space: Space, U: Array) -> Array:
    """Points of the unit cube as `Coded` values."""
    return np.column_stack([v.from_unit(u) for v, u in zip(space.values(), U.T, strict=True)])


def to_unit(space: Space, X: Array) -> Array:
    """Nearly the inverse of `from_unit`. A whole number or a level goes to its part's middle."""
    grid = (np.arange(4096) + 0.5) / 4096
    columns = []
    for variable, x in zip(space.values(), X.T, strict=True):
        values, first, count = np.unique(
            variable.from_unit(grid), return_index=True, return_counts=True
        )
        columns.append(np.interp(x, values, (first + count / 2) / 4096))
    return np.column_stack(columns)


def typed(space: Space, X: Array) -> dict[str, list[Any]]:
    """`Coded` values as a simulator or a table gets them, with a column for each input."""
    return {name: v.typed(x) for (name, v), x in zip(space.items(), X.T, strict=True)}


def parse_inputs(given: Any) -> dict[str, dict[str, Any]]:
    """Validate inputs given by name outside a study file, and return what each declares."""
    if not isinstance(given, Mapping):
        raise EmulatorError("inputs: give each by name, as in {x: {min: 0, max: 1}}.")
    declared = {}
    for name, keys in given.items():
        try:
            keys = dict(keys) if isinstance(keys, Mapping) else keys
            declared[str(name)] = Variable.model_validate(keys or {}).declared
            if "value" in declared[str(name)]:
                raise EmulatorError(f"inputs.{name}: only a study has constants. Leave it out.")
        except ValidationError as error:
            where, message = explain(error)
            raise EmulatorError(
                f"{'.'.join(map(str, ['inputs', name, *where]))}: {message}"
            ) from None
    return declared
