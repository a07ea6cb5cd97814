"""One input as the user declares it: a range, levels, a marginal distribution or a constant."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    PositiveFloat,
    ValidationError,
    model_validator,
)

from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.checks.schema import Section, explain
from emulator.design.inputs.families import FAMILIES, Family
from emulator.design.inputs.reading import read_constant, read_scale
from emulator.design.inputs.samples import Samples, read_samples
from emulator.design.inputs.tolerance import BuiltValues, Tolerance, read_tolerance
from emulator.design.inputs.validation import GIVE_A_VALUE, check_variable
from emulator.numerics.arrays import Array

# A grid over an unbounded input leaves out this probability at each end.
_GRID_TAIL = 0.005
# The probabilities at which a quantile function is tabulated, to be inverted.
_EVEN_GRID = (np.arange(4096) + 0.5) / 4096
_TAIL_GRID = np.geomspace(1e-12, 1e-4, 100)
_GRID_WITH_TAILS = np.concatenate([_TAIL_GRID, _EVEN_GRID, 1 - _TAIL_GRID[::-1]])
# Nominal values are mixed one by one up to this many, and more are stood for by this many.
_MIXED_NOMINALS = 512

_HOLD_IN_PYTHON = (
    "To hold an input fixed, use `at` with risk or propose, or a constraint such as `t == 0.7`."
    " For a fit, leave it out."
)


def level_text(value: Any) -> str:
    """A categorical level as text. Whole numbers lose their point, so 2 and 2.0 are one level."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


class Variable(Section):
    """One input: a range, a list of levels, a distribution, or a constant."""

    min: float | None = None
    """The lowest value. With a distribution that has no ends of its own, where it is cut off."""
    max: float | None = None
    """The highest value."""
    scale: Annotated[
        str | float,
        PlainValidator(read_scale, json_schema_input_type=Literal["linear", "log"] | float),
    ] = "linear"
    """`log` spreads runs over decades, and models the logarithm. A number is a distribution's."""
    type: Literal["continuous", "integer"] = "continuous"
    """`integer` takes whole numbers, both ends included."""
    levels: Annotated[list[str], Field(min_length=1, max_length=limits.LEVELS)] | None = None
    """The values of a categorical input. They stay as typed, and have no order."""
    values: Annotated[list[float], Field(min_length=2, max_length=limits.CHOICES)] | None = None
    """The only numbers that the input takes, such as plate gauges. They keep their order."""
    step: PositiveFloat | None = None
    """The input takes only every such step from `min` to `max`."""
    tolerance: Annotated[
        float | str | None, PlainValidator(read_tolerance, json_schema_input_type=float | str)
    ] = None
    """The sd with which a chosen value is built; or a share of that value, such as `2%`."""
    distribution: Literal[*FAMILIES] | None = None  # type: ignore[valid-type]
    """Where runs are placed, and what sensitivity and calibration take the input to follow."""
    mean: float | None = None
    """With `sd`, it states any distribution. Both are those before any cut-offs."""
    sd: PositiveFloat | None = None
    """Its sd, in the input's own units."""
    median: PositiveFloat | None = None
    """Of a log-normal input."""
    sigma: PositiveFloat | None = None
    """The sd of the natural logarithm of a log-normal input."""
    mode: float | None = None
    """The peak of a triangular input: the middle, if left out."""
    shape: PositiveFloat | None = None
    """Of a Weibull or gamma input, with `scale`."""
    location: float | None = None
    """The mode of a Gumbel input, with `scale`. Or where a Weibull, gamma or exponential starts."""
    rate: PositiveFloat | None = None
    """Of an exponential or gamma input: one over its `scale`."""
    alpha: PositiveFloat | None = None
    """The first shape of a beta input. It runs from `min` to `max`, or else from 0 to 1."""
    beta: PositiveFloat | None = None
    """Its second shape."""
    samples: Annotated[
        Samples | None,
        PlainValidator(Samples.parse, json_schema_input_type=str),
        PlainSerializer(lambda samples: samples and samples.stored()),
    ] = None
    """A table of measured values, in the column of this name. Inputs in one table share rows."""
    span: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    """The range over which the first runs are spread evenly, however the input scatters."""
    value: Annotated[
        int | float | str | None,
        PlainValidator(read_constant, json_schema_input_type=float | str | bool),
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
        check_variable(self)
        return self

    @property
    def keys(self) -> list[str]:
        """The names of the keys that are given, but for the unit."""
        fields = type(self).model_fields.items()
        return [key for key, field in fields if key != "unit" and vars(self)[key] != field.default]

    @property
    def parameters(self) -> dict[str, float]:
        """The keys that hold one number, such as `mean` and `min`."""
        return {key: x for key, x in vars(self).items() if isinstance(x, float)}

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
    def choices(self) -> Array | None:
        """The rising numbers that `values` or `step` allow; or None if there is neither."""
        if self.values:
            return np.sort(self.values)
        return _steps(self.min, self.max, self.step) if self.step else None

    @property
    def scatter(self) -> Tolerance | None:
        """How the input scatters about a value that is chosen, if it has a tolerance."""
        return Tolerance.of(self.tolerance, self.is_log) if self.tolerance else None

    @property
    def nominal_ends(self) -> tuple[float, float]:
        """The least and greatest value, before any tolerance; infinite where there is none."""
        if self.samples:
            return float(self.samples.ordered[0]), float(self.samples.ordered[-1])
        if self.values:
            return min(self.values), max(self.values)
        low, high = self.family.support(self.parameters)
        if self.min is not None:
            low = max(self.min, low)
        if self.max is not None:
            high = min(self.max, high)
        return low, high

    @property
    def ends(self) -> tuple[float, float]:
        """The least and greatest value that can be drawn, infinite where there is none."""
        scatter = self.scatter
        return scatter.reach(*self.nominal_ends, sds=7) if scatter else self.nominal_ends

    @property
    def is_open(self) -> bool:
        """Whether the input's range is yet to be taken from existing runs."""
        return self.min is None and not (self.levels or self.values or self.scatters)

    @property
    def scatters(self) -> bool:
        """Whether the input has a distribution or samples, and so is not chosen unless asked."""
        return bool(self.distribution or self.samples)

    @property
    def is_log(self) -> bool:
        """Whether the input is modelled and plotted on a log scale."""
        return self.scale == "log" or self.distribution == "lognormal"

    @property
    def is_discrete(self) -> bool:
        """Whether the input takes levels, whole numbers or `choices`, and nothing between them."""
        has_choices = bool(self.values or self.step) and not self.tolerance
        return bool(self.levels) or self.type == "integer" or has_choices

    @property
    def is_whole(self) -> bool:
        """Whether the input takes only whole numbers."""
        choices = None if self.tolerance else self.choices
        if choices is None:
            return self.type == "integer"
        return bool((choices == choices.round()).all() and np.abs(choices).max() < 1e15)

    def exact(self) -> Variable:
        """The input's nominal value: this input without its tolerance."""
        return self.model_copy(update={"tolerance": None, "span": None}) if self.tolerance else self

    def about(self, nominal: float) -> Variable:
        """This input, which has a tolerance, as it is built at one nominal value."""
        assert self.scatter
        sd = float(self.scatter.sd(nominal))
        family = "lognormal" if self.is_log else "normal"
        return Variable(distribution=family, mean=nominal, sd=sd, unit=self.unit)

    def over(self, low: float, high: float) -> Variable:
        """This input as a plain range, on its own scale."""
        scale = "log" if self.is_log else "linear"
        return Variable(min=low, max=high, scale=scale, type=self.type, unit=self.unit)

    def for_runs(self) -> Variable:
        """Where runs are placed: over any span, or beyond the range by any tolerance's reach."""
        if self.span:
            return self.over(*self.span)
        return self.over(*self.scatter.reach(*self.nominal_ends)) if self.scatter else self

    def inverse_cdf(self, u: Array) -> Array:
        """The quantiles at probabilities u in (0, 1), as `Coded` values.

        Levels and choices are equally likely. With a tolerance, the values are those that are built
        from any nominal value. Only `InputDistribution` may draw inputs through this.
        """
        if self.levels:
            return np.minimum(np.floor(u * len(self.levels)), len(self.levels) - 1)
        if self.samples:
            return self.samples.inverse_cdf(u)
        if self.tolerance:
            return _built_values(self.model_dump_json()).inverse_cdf(u)
        if (choices := self.choices) is not None:
            return choices[np.minimum((u * len(choices)).astype(int), len(choices) - 1)]
        return np.clip(self.family.inverse_cdf(self, u), *self.ends)

    def cdf(self, x: Array) -> Array:
        """The approximate inverse of `inverse_cdf`, by interpolation.

        An integer or a level goes to the middle of the probabilities that give it.
        """
        if self.is_discrete and (choices := self.choices) is not None:
            return np.interp(x, choices, (np.arange(len(choices)) + 0.5) / len(choices))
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
        """The log density at `Coded` values; or if the input is discrete, the log probability.

        Measured samples have no density, and are taken to be uniform over their range.
        """
        result = np.full(x.shape, -np.inf)
        possible = self._can_take(x)
        if self.levels:
            result[possible] = -np.log(len(self.levels))
        elif self.samples:
            result[possible] = -np.log(np.ptp(self.ends))
        elif self.tolerance:
            result[possible] = _built_values(self.model_dump_json()).log_density(x[possible])
        elif (choices := self.choices) is not None:
            result[possible] = -np.log(len(choices))
        else:
            result[possible] = self.family.log_density(self, x[possible])
        return result

    def grid(self, count: int) -> Array:
        """`Coded` values to plot against: every level, or up to `count` evenly over the range."""
        if self.levels:
            return np.arange(float(len(self.levels)))
        if self.tolerance:
            return self.exact().grid(count)
        if (choices := self.choices) is not None:
            return choices[np.unique(np.linspace(0, len(choices) - 1, count).round().astype(int))]
        tail = _GRID_TAIL if self.family.has_tails else 0.0
        low, high = self.inverse_cdf(np.array([tail, 1 - tail]))
        x = np.geomspace(low, high, count) if self.is_log else np.linspace(low, high, count)
        return np.unique(x.round() if self.type == "integer" else x)

    def typed(self, values: Array) -> list[Any]:
        """`Coded` values as a simulator or a table gets them: floats, integers or levels' text."""
        if self.levels:
            return [self.levels[k] for k in values.astype(int)]
        if self.type == "integer" or (self.is_whole and (values == values.round()).all()):
            return [int(x) for x in values]
        return values.tolist()

    def coded(self, values: Array) -> Array:
        """A simulator's or a table's values as `Coded` ones; NaN if no run is made at one."""
        if self.levels:
            positions = {level: k for k, level in enumerate(self.levels)}
            return np.array([positions.get(x, np.nan) for x in values.tolist()], dtype=float)
        if values.dtype.kind not in "fiu":
            values = np.array([np.nan if isinstance(x, str) else x for x in values.tolist()])
        x = values.astype(float)
        return np.where(self._can_take(x) | self.for_runs()._can_take(x), x, np.nan)

    def _can_take(self, x: Array) -> Array:
        """A mask of the `Coded` values that lie in the input's support."""
        low, high = (0, len(self.levels) - 1) if self.levels else self.ends
        possible = (low <= x) & (x <= high)
        if self.is_log:
            possible &= x > 0
        if self.is_discrete:
            choices = self.choices
            possible &= x == x.round() if choices is None else np.isin(x, choices)
        return possible


@lru_cache(maxsize=64)
def _steps(low: float, high: float, step: float) -> Array:
    """Every step from `low` to `high`, as it would be typed: 0.3, and not 0.30000000000000004."""
    first, stride = Decimal(repr(low)), Decimal(repr(step))
    return np.array([*(float(first + k * stride) for k in range(round((high - low) / step))), high])


@lru_cache(maxsize=64)
def _built_values(declaration: str) -> BuiltValues:
    """The distribution as built of an input that has a tolerance, from its keys as JSON."""
    variable = Variable.model_validate_json(declaration)
    assert variable.scatter
    choices = variable.choices
    if choices is not None and len(choices) <= _MIXED_NOMINALS:
        return BuiltValues.of(variable.scatter, choices, edges=choices)
    nominals = variable.exact().inverse_cdf((np.arange(_MIXED_NOMINALS) + 0.5) / _MIXED_NOMINALS)
    return BuiltValues.of(variable.scatter, nominals, edges=np.array(variable.nominal_ends))


def parse_inputs(given: Any) -> dict[str, dict[str, Any]]:
    """Validate inputs that Python or a command gives by name, and return each one's keys."""
    if not isinstance(given, Mapping):
        raise EmulatorError("inputs: give each by name, as in {x: {min: 0, max: 1}}.")
    declared = {}
    for name, keys in given.items():
        plain = dict(keys) if isinstance(keys, Mapping) else keys
        if isinstance(plain, dict) and "samples" in plain:
            try:
                plain["samples"] = read_samples(str(name), plain["samples"], Path())
            except EmulatorError as error:
                raise EmulatorError(f"inputs.{name}.samples: {error}") from None
        try:
            variable = Variable.model_validate(plain or {})
        except ValidationError as error:
            where, message = explain(error)
            place = ".".join(map(str, ["inputs", name, *where]))
            message = message.replace(GIVE_A_VALUE, _HOLD_IN_PYTHON)
            raise EmulatorError(f"{place}: {message}") from None
        if variable.value is not None:
            raise EmulatorError(f"inputs.{name}: only a study has constants. {_HOLD_IN_PYTHON}")
        declared[str(name)] = variable.declared
    return declared
