"""The map from users' inputs to the unit cube on which the regressors work, and its inverse.

Points take three forms. Users give arrays or tables, in which a categorical input is text. `Coded`
values (points, inputs) are floats in the inputs' own units, with each level replaced by its index.
Encoded points U (points, columns) have each numeric input scaled so that the training runs span
[0, 1], categorical inputs one-hot encoded, and constant inputs dropped.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError, counted, listed, suggestion
from emulator.checks.spelling import caseless, composed, spelt_as
from emulator.design.marginals import Variable, level_text
from emulator.models.data.frames import as_frame, is_missing, numbers
from emulator.numerics.arrays import Array, Coded

# Encoded coordinates are clipped at plus or minus this. It is far enough that every kernel has died
# away, and near enough that no square overflows.
FARTHEST = 1e12
# An input whose range is at most this fraction of its size varies by rounding error alone.
CONSTANT_INPUT_TOLERANCE = 4e-16


@dataclass(frozen=True)
class Input:
    """One input of a fitted model, and how it is scaled to the unit cube.

    Attributes
    ----------
    name
        The input's name.
    low, high
        The least and greatest `Coded` value in the training runs, which map to 0 and 1.
    bounds
        The range that the design covers. A point beyond it is flagged as extrapolation.
    log
        Whether the input's logarithm is what is scaled.
    levels
        The levels of a categorical input. Empty for a numeric one.
    levels_run
        The indices of the levels that occur in the training runs.
    declared
        What the user declared of the input, under the study file's keys.
    """

    name: str
    low: float
    high: float
    bounds: tuple[float, float]
    log: bool = False
    levels: tuple[str, ...] = ()
    levels_run: tuple[int, ...] = ()
    declared: Mapping[str, Any] | None = None

    @property
    def width(self) -> int:
        """The number of encoded columns: 0 if constant, 1 if numeric or binary, else 1 a level."""
        if self.low == self.high:
            return 0
        return len(self.levels) if len(self.levels) > 2 else 1

    @property
    def span(self) -> float:
        """The length that is scaled to 1: high - low, or log(high / low). It is 1 for levels."""
        if self.levels:
            return 1.0
        return float(np.log(self.high / self.low)) if self.log else self.high - self.low

    def encode(self, x: Array) -> Array:
        """Map this input's `Coded` values (points,) to its encoded columns (points, width).

        Levels get an indicator each, which keeps every pair of them equally far apart.
        """
        if not self.width:
            return np.empty((len(x), 0))
        if self.width > 1:
            return (x[:, None] == np.arange(self.width)).astype(float)
        with np.errstate(over="ignore"):
            offset = np.log(x / self.low) if self.log else x - self.low
            u = offset / self.span
        return np.clip(u, -FARTHEST, FARTHEST)[:, None]

    def decode(self, U: Array) -> Array:
        """Map this input's encoded columns (points, width) back to `Coded` values (points,)."""
        if not self.width:
            return np.full(len(U), self.low)
        if self.width > 1:
            return U.argmax(axis=1).astype(float)
        if self.log:
            return self.low * np.exp(U[:, 0] * self.span)
        return self.low + U[:, 0] * self.span


def read_column(column: Array, name: str, levels: Sequence[str], log: bool) -> Array:
    """Convert a user's column for the input `name` to `Coded` values; shape (points,).

    With `levels`, each value becomes the index of its level. Otherwise each must be a finite
    number, and with `log` a positive one. Anything else raises `EmulatorError`.
    """
    if levels:
        positions: dict[Any, int] = {level: k for k, level in enumerate(levels)}
        values = column.tolist()
        for row, value in enumerate(values):
            if value in positions:
                continue
            try:
                positions[value] = level_position(value, name, levels)
            except EmulatorError as error:
                raise EmulatorError(f"Row {row + 1}: {error}") from None
        return np.array([positions[value] for value in values], dtype=float)
    x = numbers(column, f"Input '{name}'")
    invalid = ~np.isfinite(x)
    if log:
        invalid |= x <= 0
    if invalid.any():
        row = int(invalid.argmax())
        need = "a positive number, as it is on a log scale" if log else "a finite number"
        raise EmulatorError(f"Input '{name}', row {row + 1}: got {x[row]}, but it needs {need}.")
    return x


def _normalised_level(text: str) -> str | float:
    """A level as it is compared: its number if it is one, else its text without case or padding."""
    try:
        return float(text)
    except ValueError:
        return caseless(text)


def level_position(value: Any, name: str, levels: Sequence[str]) -> int:
    """The index of `value` among the `levels` of the categorical input `name`.

    Failing an exact match, Unicode form is ignored. Failing that, so are case and padding, and
    numbers are compared by value, so that 2.0 matches "2". A missing, unknown or ambiguous value
    raises `EmulatorError`.
    """
    if is_missing(value):
        raise EmulatorError(f"Input '{name}' has a missing level. Fill it in, or drop its row.")
    text = spelt_as(level_text(value), levels)
    if text in levels:
        return levels.index(text)
    wanted = _normalised_level(text)
    matches = [k for k, level in enumerate(levels) if _normalised_level(level) == wanted]
    if len(matches) != 1:
        raise EmulatorError(f"Input '{name}' has no level '{value}'. {suggestion(value, levels)}")
    return matches[0]


def design_margin(runs: int) -> float:
    """How far a design is taken to reach past its outermost runs, as a fraction of their range.

    That is about one spacing between runs, and at most 5%.
    """
    return min(0.05, 1 / runs)


def describe_input(name: str, x: Array, declared: Mapping[str, Any]) -> Input:
    """Build an `Input` from its `Coded` training values x (runs,) and what the user declared.

    Its bounds are the declared `min` and `max`. Where one is lacking, or runs are not spread over
    just that range, they are the runs' range widened by `design_margin`.
    """
    low = float(x.min())
    high = float(x.max())
    if not np.isfinite(high - low):
        raise EmulatorError(f"The range of input '{name}' overflows. Give it in larger units.")
    if high - low <= CONSTANT_INPUT_TOLERANCE * abs(high):
        high = low
    log = is_log(declared)
    margin = design_margin(len(x))
    if log:
        lower = low * (low / high) ** margin
        upper = high * (high / low) ** margin
    else:
        lower = low - margin * (high - low)
        upper = high + margin * (high - low)
    if declared.keys().isdisjoint(["distribution", "tolerance", "span"]):
        lower = declared.get("min", min(declared.get("values", [lower])))
        upper = declared.get("max", max(declared.get("values", [upper])))
    elif "span" in declared or "tolerance" in declared:
        placed = Variable(**declared)
        if not placed.is_open:
            lower = min(lower, placed.for_runs().ends[0])
            upper = max(upper, placed.for_runs().ends[1])
    levels = tuple(declared.get("levels", ()))
    levels_run = tuple(np.unique(x).astype(int).tolist()) if levels else ()
    return Input(name, low, high, (lower, upper), log, levels, levels_run, dict(declared))


def is_log(declared: Mapping[str, Any]) -> bool:
    """Whether an input is declared to be on a log scale, or to be log-normal."""
    return declared.get("scale") == "log" or declared.get("distribution") == "lognormal"


@dataclass(frozen=True)
class Encoding:
    """All of a model's inputs: reads users' points, and maps them to and from the unit cube.

    Attributes
    ----------
    inputs
        The inputs, in the order of the columns of `Coded` values.
    named
        Whether the user named the inputs. If not, they are `x1`, `x2` and so on, and a table with
        other names is read by position.
    """

    inputs: tuple[Input, ...]
    named: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        """The inputs' names."""
        return tuple(entry.name for entry in self.inputs)

    @cached_property
    def owners(self) -> Array:
        """The index of the input that each encoded column belongs to; shape (columns,)."""
        return np.repeat(np.arange(len(self.inputs)), [entry.width for entry in self.inputs])

    @property
    def labels(self) -> list[str]:
        """A name for each encoded column: its input's, or `input=level` for a one-hot column."""
        return [
            entry.name if entry.width == 1 else f"{entry.name}={entry.levels[k]}"
            for entry in self.inputs
            for k in range(entry.width)
        ]

    @cached_property
    def _lower_limits(self) -> Array | None:
        """What each input must exceed: 0 on a log scale, else -inf. None if any is categorical."""
        if any(entry.levels for entry in self.inputs):
            return None
        return np.array([0 if entry.log else -np.inf for entry in self.inputs])

    def _read_floats(self, X: Any) -> Array | None:
        """The fast path of `read`, for an array, list or tuple that holds only valid floats.

        Returns X as (points, inputs), or None if it needs converting or is invalid. Optimisers
        call a model on one point at a time, so this makes as few calls as it can.
        """
        if self._lower_limits is None:
            return None
        if type(X) is not np.ndarray:
            if not X or type(X[0]) is not float or len(set(map(type, X))) > 1:
                return None
            X = np.asarray(X)
        if X.dtype != float or X.ndim not in (1, 2) or X.shape[-1] != len(self.inputs):
            return None
        all_valid = np.count_nonzero((self._lower_limits < X) & np.isfinite(X)) == X.size
        return X.reshape(-1, len(self.inputs)) if all_valid else None

    def read(self, X: Any) -> Array:
        """Check users' points, and convert them to `Coded` values; shape (points, inputs).

        X is an array, a list, a mapping or a data frame. Named columns are matched by name, and
        others by position. A vector is one point, unless there is only one input.
        """
        if isinstance(X, Coded):
            return X.values
        if type(X) in (np.ndarray, list, tuple):
            values = self._read_floats(X)
            if values is not None:
                return values
        pairs = zip(self._match_columns(X), self.inputs, strict=True)
        return np.column_stack(
            [read_column(column, entry.name, entry.levels, entry.log) for column, entry in pairs]
        )

    def _are_all_among(self, keys: Iterable[Any]) -> bool:
        """Whether every input's name is one of a table's `keys`, in any Unicode form."""
        return {composed(str(key)) for key in keys} >= set(map(composed, self.names))

    def _match_columns(self, X: Any) -> list[Array]:
        """Split users' points into one unconverted column for each input, in the inputs' order."""
        input_count = len(self.inputs)
        # One row of a data frame is a vector that is labelled by the inputs' names.
        if hasattr(X, "to_dict") and np.ndim(X) == 1 and self._are_all_among(X.to_dict()):
            X = X.to_dict()
        frame = as_frame(X, "X")
        columns = frame.columns
        if frame.flat:
            if input_count > 1 and len(columns[0]) == input_count:
                columns = list(columns[0][:, None])
        elif frame.names and (self.named or self._are_all_among(frame.names)):
            columns = [columns[frame.position(name, "X")] for name in self.names]
        if len(columns) != input_count:
            raise EmulatorError(
                f"X has {counted(len(columns), 'column')}, but the model has "
                f"{counted(input_count, 'input')}: {listed(self.names)}."
            )
        return columns

    def encode(self, values: Array) -> Array:
        """Map `Coded` values (points, inputs) to encoded points (points, columns)."""
        return np.hstack([entry.encode(x) for entry, x in zip(self.inputs, values.T, strict=True)])

    def encode_gradients(self, values: Array, G: Array) -> Array:
        """Convert derivatives by the inputs to derivatives by the encoded columns (chain rule).

        G is (points, outputs, inputs), at the `Coded` points `values`. The result is
        (points, outputs, columns), with NaN in the columns of a categorical input.
        """
        dx_du = []
        for entry, x in zip(self.inputs, values.T, strict=True):
            if entry.levels:
                dx_du.append(np.full(len(x), np.nan))
            elif entry.log:
                dx_du.append(entry.span * x)
            else:
                dx_du.append(np.full(len(x), entry.span))
        return (G * np.transpose(dx_du)[:, None])[..., self.owners]

    def decode(self, U: Array) -> Array:
        """Map encoded points (points, columns) back to `Coded` values (points, inputs)."""
        return np.column_stack(
            [entry.decode(U[:, self.owners == k]) for k, entry in enumerate(self.inputs)]
        )

    def outside(self, values: Array) -> Array:
        """A mask (points,) of the `Coded` points beyond an input's bounds, or at an unrun level."""
        outside = np.zeros(len(values), dtype=bool)
        for entry, x in zip(self.inputs, values.T, strict=True):
            if entry.levels:
                outside |= ~np.isin(x, entry.levels_run)
            else:
                lower, upper = entry.bounds
                outside |= (x < lower) | (x > upper)
        return outside
