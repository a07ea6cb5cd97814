"""One input as the user declares it: a range, levels, a marginal distribution or a constant."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, PositiveFloat, ValidationError, model_validator

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, listed
from emulator.checks.schema import Section, explain, option_error
from emulator.design.families import FAMILIES, Family
from emulator.numerics.arrays import Array

# Each key that marks a kind of input with no distribution, and the keys that may go with it.
_OTHER_KINDS = {"fidelities": ("cost",), "levels": (), "value": ()}
# A grid over an unbounded input leaves out this probability at each end.
_GRID_TAIL = 0.005
# The probabilities at which a quantile function is tabulated, to be inverted.
_EVEN_GRID = (np.arange(4096) + 0.5) / 4096
_TAIL_GRID = np.geomspace(1e-12, 1e-4, 100)
_GRID_WITH_TAILS = np.concatenate([_TAIL_GRID, _EVEN_GRID, 1 - _TAIL_GRID[::-1]])
# Neither takes 010 for a number: it is a code.
_INTEGER = re.compile(r"[+-]?(0|[1-9]\d{0,14})")
_DECIMAL = re.compile(r"[+-]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][+-]?\d+)?")

_GIVE_A_VALUE = "To hold it fixed, give `value`."
_HOLD_IN_PYTHON = (
    "To hold an input fixed, use `at` with risk or propose, or a constraint such as `t == 0.7`."
    " For a fit, leave it out."
)


def level_text(value: Any) -> str:
    """A categorical level as text. Whole numbers lose their point, so 2 and 2.0 are one level."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def _read_constant(given: Any) -> int | float | str | None:
    """A constant input's value: a number if it is written as one, and otherwise its text."""
    if given is None:
        return None
    if isinstance(given, dict | list):
        raise option_error("should be one number or word. For several, use `levels`.")
    text = str(given)
    if _INTEGER.fullmatch(text):
        return int(text)
    if _DECIMAL.fullmatch(text) and np.isfinite(float(text)):
        return float(text)
    return text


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
    distribution: Literal[*FAMILIES] | None = None  # type: ignore[valid-type]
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
        PlainValidator(_read_constant, json_schema_input_type=float | str | bool),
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
    def _expand_shorthand(cls, data: Any) -> Any:
        """Take a bare value for a constant, and turn levels of any type into text."""
        if isinstance(data, str | int | float):
            return {"value": data}
        if not isinstance(data, dict):
            return data
        for key in ("levels", "fidelities"):
            levels = data.get(key)
            if isinstance(levels, Iterable) and not isinstance(levels, str | dict):
                texts = [x if isinstance(x, dict | list) else level_text(x) for x in levels]
                data = data | {key: texts}
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if set(self.identity) <= {"scale", "type"}:
            return self  # Its range is left to the runs, which only a study with `data` allows.
        self._check_keys()
        self._check_range()
        self._check_levels()
        return self

    def _check_keys(self) -> None:
        """Refuse an input that lacks a key of its kind, or has a key of another kind."""
        given = set(self.identity)
        required, optional = self.family.required, self.family.optional
        if self.distribution == "lognormal" and given & {"mean", "sd"}:
            required = ("mean", "sd")
        if self.distribution:
            required = ("distribution", *required)
        elif kind := next((key for key in _OTHER_KINDS if key in given), None):
            required = (kind,)
            optional = _OTHER_KINDS[kind]
        if missing := [key for key in required if key not in given]:
            raise option_error(
                f"needs {listed(missing)}. Give a range, levels or a distribution in full."
            )
        if extra := sorted(given - {*required, *optional}):
            raise option_error(f"has no use beside {listed(required)}. Remove it.", extra[0])

    def _check_range(self) -> None:
        """Refuse ends and parameters that no distribution of this family can have."""
        low, high = self.ends
        if low >= high:
            fix = "Swap them." if low > high else _GIVE_A_VALUE
            raise option_error(f"min ({low:g}) must be below max ({high:g}). {fix}")
        if self.min is not None and self.max is not None and not np.isfinite(high - low):
            raise option_error("its range overflows. Give it in larger units.")
        if self.scale == "log" and low <= 0:
            raise option_error(f"must be above 0 on a log scale, but is {low:g}.", "min")
        is_positive = high > 0 and (self.mean is None or self.mean > 0)
        if self.distribution == "lognormal" and not is_positive:
            raise option_error(
                "a log-normal input is positive, so its mean and max must be above 0."
            )
        if self.type == "integer" and not (low.is_integer() and high.is_integer()):
            raise option_error("an integer input needs whole numbers for min and max.")
        if self.mode is not None and not low <= self.mode <= high:
            raise option_error("must lie between min and max.", "mode")

    def _check_levels(self) -> None:
        """Refuse a repeated level, and costs that do not suit the fidelities."""
        for key, levels in (("levels", self.levels), ("fidelities", self.fidelities)):
            if levels and len(set(levels)) < len(levels):
                raise option_error("a level is listed twice. Remove one.", key)
        if self.cost is not None and len(self.cost) != len(self.fidelities or ()):
            raise option_error("needs one number for each of the fidelities.", "cost")
        if self.cost and self.cost != sorted(self.cost):
            raise option_error("must not fall. List the fidelities from the cheapest up.", "cost")

    @property
    def declared(self) -> dict[str, Any]:
        """The keys that differ from their defaults, as the study file would give them."""
        return self.model_dump(exclude_defaults=True)

    @property
    def identity(self) -> dict[str, Any]:
        """The declared keys that decide where runs are made: all but the unit."""
        return self.model_dump(exclude_defaults=True, exclude={"unit"})

    @property
    def family(self) -> Family:
        """The family of a numeric input's distribution. A plain range is uniform."""
        return FAMILIES[self.distribution or "uniform"]

    @property
    def ends(self) -> tuple[float, float]:
        """min and max, infinite where there is none."""
        return -np.inf if self.min is None else self.min, np.inf if self.max is None else self.max

    @property
    def is_open(self) -> bool:
        """Whether the input's range is yet to be taken from existing runs."""
        return self.min is None and not self.levels and not self.distribution

    @property
    def is_log(self) -> bool:
        """Whether the input is modelled and plotted on a log scale."""
        return self.scale == "log" or self.distribution == "lognormal"

    @property
    def is_discrete(self) -> bool:
        """Whether the input takes levels or whole numbers."""
        return bool(self.levels) or self.type == "integer"

    def inverse_cdf(self, u: Array) -> Array:
        """The quantiles at probabilities u in (0, 1), as `Coded` values.

        Levels are equally likely. Only `InputDistribution` may draw inputs through this.
        """
        if self.levels:
            return np.minimum(np.floor(u * len(self.levels)), len(self.levels) - 1)
        return np.clip(self.family.inverse_cdf(self, u), *self.ends)

    def cdf(self, x: Array) -> Array:
        """The approximate inverse of `inverse_cdf`, by interpolation.

        An integer or a level goes to the middle of the probabilities that give it.
        """
        grid = _EVEN_GRID if self.is_discrete else _GRID_WITH_TAILS
        values, first, count = np.unique(
            self.inverse_cdf(grid), return_index=True, return_counts=True
        )
        return np.interp(x, values, (grid[first] + grid[first + count - 1]) / 2)

    @property
    def peak_log_density(self) -> float:
        """The greatest `log_density`, as found on a grid."""
        return float(self.log_density(self.inverse_cdf(_GRID_WITH_TAILS[::8])).max())

    def log_density(self, x: Array) -> Array:
        """The log density at `Coded` values; or if the input is discrete, the log probability."""
        result = np.full(x.shape, -np.inf)
        possible = self._can_take(x)
        if self.levels:
            result[possible] = -np.log(len(self.levels))
        else:
            result[possible] = self.family.log_density(self, x[possible])
        return result

    def grid(self, count: int) -> Array:
        """`Coded` values to plot against: every level, or up to `count` evenly over the range."""
        if self.levels:
            return np.arange(float(len(self.levels)))
        tail = _GRID_TAIL if self.family.has_tails else 0.0
        low, high = self.inverse_cdf(np.array([tail, 1 - tail]))
        x = np.geomspace(low, high, count) if self.is_log else np.linspace(low, high, count)
        return np.unique(x.round() if self.type == "integer" else x)

    def typed(self, values: Array) -> list[Any]:
        """`Coded` values as a simulator or a table gets them: floats, integers or levels' text."""
        if self.levels:
            return [self.levels[k] for k in values.astype(int)]
        return [int(x) for x in values] if self.type == "integer" else values.tolist()

    def coded(self, values: Array) -> Array:
        """A simulator's or a table's values as `Coded` ones; NaN if the input cannot take one."""
        if self.levels:
            positions = {level: k for k, level in enumerate(self.levels)}
            return np.array([positions.get(x, np.nan) for x in values.tolist()], dtype=float)
        if values.dtype.kind not in "fiu":
            values = np.array([np.nan if isinstance(x, str) else x for x in values.tolist()])
        x = values.astype(float)
        return np.where(self._can_take(x), x, np.nan)

    def _can_take(self, x: Array) -> Array:
        """A mask of the `Coded` values that lie in the input's support."""
        low, high = (0, len(self.levels) - 1) if self.levels else self.ends
        possible = (low <= x) & (x <= high)
        if self.is_log:
            possible &= x > 0
        if self.is_discrete:
            possible &= x == x.round()
        return possible


def parse_inputs(given: Any) -> dict[str, dict[str, Any]]:
    """Validate inputs that Python or a command gives by name, and return each one's keys."""
    if not isinstance(given, Mapping):
        raise EmulatorError("inputs: give each by name, as in {x: {min: 0, max: 1}}.")
    declared = {}
    for name, keys in given.items():
        plain = dict(keys) if isinstance(keys, Mapping) else keys
        try:
            variable = Variable.model_validate(plain or {})
        except ValidationError as error:
            where, message = explain(error)
            place = ".".join(map(str, ["inputs", name, *where]))
            message = message.replace(_GIVE_A_VALUE, _HOLD_IN_PYTHON)
            raise EmulatorError(f"{place}: {message}") from None
        if variable.value is not None:
            raise EmulatorError(f"inputs.{name}: only a study has constants. {_HOLD_IN_PYTHON}")
        declared[str(name)] = variable.declared
    return declared
