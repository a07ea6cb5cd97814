"""From users' inputs to the unit cube that the models work in, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError, counted, listed, suggestion
from emulator.design.marginals import level_text
from emulator.models.data.frames import as_frame, is_missing, numbers
from emulator.numerics.arrays import Array, Coded

# Far enough that every kernel has died away, and near enough that no square overflows.
FARTHEST = 1e12


@dataclass(frozen=True)
class Input:
    """One input of a model.

    low, high: the range of the training runs, which maps to [0, 1].
    bounds: the range that the design covers. Points beyond it are flagged.
    levels: of a categorical input. `seen` holds the positions of those that were run.
    declared: what the user said of it, in the study file's words.
    """

    name: str
    low: float
    high: float
    bounds: tuple[float, float]
    log: bool = False
    levels: tuple[str, ...] = ()
    seen: tuple[int, ...] = ()
    declared: Mapping[str, Any] | None = None

    @property
    def width(self) -> int:
        """How many columns it takes: one for each level, but one for two, and none if constant."""
        if self.low == self.high:
            return 0
        return len(self.levels) if len(self.levels) > 2 else 1

    @property
    def span(self) -> float:
        """The length of the runs' range: in its logarithm, for an input on a log scale."""
        if self.levels:
            return 1.0
        return float(np.log(self.high / self.low)) if self.log else self.high - self.low

    def encode(self, x: Array) -> Array:
        """Columns in the unit cube. Indicators for levels keep every pair equally far apart."""
        if not self.width:
            return np.empty((len(x), 0))
        if self.width > 1:
            return (x[:, None] == np.arange(self.width)).astype(float)
        with np.errstate(over="ignore"):
            u = (np.log(x / self.low) if self.log else x - self.low) / self.span
        return np.clip(u, -FARTHEST, FARTHEST)[:, None]

    def decode(self, U: Array) -> Array:
        """The inverse of `encode`."""
        if self.width != 1:
            return U.argmax(axis=1).astype(float) if self.width else np.full(len(U), self.low)
        return (
            self.low * np.exp(U[:, 0] * self.span) if self.log else self.low + U[:, 0] * self.span
        )


def read_column(column: Array, name: str, levels: Sequence[str], log: bool) -> Array:
    """An input's values as numbers, or as positions among its levels."""
    if levels:
        positions: dict[Any, int] = {level: k for k, level in enumerate(levels)}
        values = column.tolist()
        for value in set(values) - set(positions):
            positions[value] = level_position(value, name, levels)
        return np.array([positions[value] for value in values], dtype=float)
    x = numbers(column, f"Input '{name}'")
    wrong = ~np.isfinite(x) | (log & (x <= 0))
    if wrong.any():
        row = int(wrong.argmax())
        need = "a positive number, as it is on a log scale" if log else "a finite number"
        raise EmulatorError(f"Input '{name}', row {row + 1}: got {x[row]}, but it needs {need}.")
    return x


def level_position(value: Any, name: str, levels: Sequence[str]) -> int:
    """The position of a level that need not be given as its exact text: 2.0 will do for "2"."""

    def plain(text: str) -> str | float:
        try:
            return float(text)
        except ValueError:
            return text.strip().casefold()

    if is_missing(value):
        raise EmulatorError(f"Input '{name}' has a missing level. Fill it in, or drop its row.")
    if level_text(value) in levels:
        return levels.index(level_text(value))
    alike = [k for k, level in enumerate(levels) if plain(level) == plain(level_text(value))]
    if len(alike) != 1:
        raise EmulatorError(f"Input '{name}' has no level '{value}'. {suggestion(value, levels)}")
    return alike[0]


def describe_input(name: str, x: Array, declared: Mapping[str, Any]) -> Input:
    """An `Input`, from its training values and whatever the user declared."""
    low = float(x.min())
    high = float(x.max())
    levels = declared.get("levels", ())
    if not np.isfinite(high - low):
        raise EmulatorError(f"The range of input '{name}' overflows. Give it in larger units.")
    # An input that varies by rounding error alone is constant.
    high = low if high - low <= 4e-16 * abs(high) else high
    log = is_log(declared)
    # A design's range reaches about one spacing past its outermost runs.
    reach = min(0.05, 1 / len(x))
    lower = low - reach * (high - low)
    upper = high + reach * (high - low)
    if log:
        lower = low * (low / high) ** reach
        upper = high * (high / low) ** reach
    if "distribution" not in declared:
        lower = declared.get("min", lower)
        upper = declared.get("max", upper)
    seen = tuple(np.unique(x).astype(int).tolist()) if levels else ()
    return Input(name, low, high, (lower, upper), log, tuple(levels), seen, dict(declared))


def is_log(declared: Mapping[str, Any]) -> bool:
    """Whether an input is modelled by its logarithm."""
    return declared.get("scale") == "log" or declared.get("distribution") == "lognormal"


@dataclass(frozen=True)
class Encoding:
    """All of a model's inputs. `named` is false if the user gave them no names."""

    inputs: tuple[Input, ...]
    named: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        """The inputs' names."""
        return tuple(entry.name for entry in self.inputs)

    @cached_property
    def owners(self) -> Array:
        """For each encoded column, the position of its input."""
        return np.repeat(np.arange(len(self.inputs)), [entry.width for entry in self.inputs])

    @property
    def labels(self) -> list[str]:
        """A name for each encoded column."""
        return [
            entry.name if entry.width == 1 else f"{entry.name}={entry.levels[k]}"
            for entry in self.inputs
            for k in range(entry.width)
        ]

    @cached_property
    def _floors(self) -> Array | None:
        """What each input must be above, unless some have levels."""
        floors = np.array([0 if entry.log else -np.inf for entry in self.inputs])
        return None if any(entry.levels for entry in self.inputs) else floors

    def _plain(self, X: Any) -> Array | None:
        """Floats that need no conversion, with as few calls as can show it."""
        if self._floors is None or not (type(X) is np.ndarray or (X and type(X[0]) is float)):
            return None
        X = np.asarray(X) if type(X) is np.ndarray or len(set(map(type, X))) == 1 else np.empty(0)
        if X.dtype != float or X.ndim not in (1, 2) or X.shape[-1] != len(self.inputs):
            return None
        fine = np.count_nonzero((self._floors < X) & np.isfinite(X)) == X.size
        return X.reshape(-1, len(self.inputs)) if fine else None

    def read(self, X: Any) -> Array:
        """Users' points as `Coded` values. Named columns are matched by name."""
        if isinstance(X, Coded):
            return X.values
        d = len(self.inputs)
        if type(X) in (np.ndarray, list, tuple) and (plain := self._plain(X)) is not None:
            return plain
        if hasattr(X, "to_dict") and np.ndim(X) == 1 and set(X.to_dict()) >= set(self.names):
            X = X.to_dict()
        frame = as_frame(X, "X")
        columns = frame.columns
        if frame.flat and d > 1 and len(columns[0]) == d:
            columns = list(columns[0][:, None])
        elif frame.names and not frame.flat and (self.named or set(frame.names) >= set(self.names)):
            columns = [columns[frame.position(name, "X")] for name in self.names]
        if len(columns) != d:
            raise EmulatorError(
                f"X has {counted(len(columns), 'column')}, but the model has "
                f"{counted(d, 'input')}: {listed(self.names)}."
            )
        pairs = zip(columns, self.inputs, strict=True)
        return np.column_stack([read_column(c, e.name, e.levels, e.log) for c, e in pairs])

    def encode(self, values: Array) -> Array:
        """`Coded` values in the unit cube."""
        return np.hstack([entry.encode(x) for entry, x in zip(self.inputs, values.T, strict=True)])

    def encode_gradients(self, values: Array, G: Array) -> Array:
        """Derivatives (points, outputs, inputs) as those by the columns: NaN for a level's."""
        spans = [
            np.full(len(x), np.nan if e.levels else e.span) * (x if e.log else 1)
            for e, x in zip(self.inputs, values.T, strict=True)
        ]
        return (G * np.transpose(spans)[:, None])[..., self.owners]

    def decode(self, U: Array) -> Array:
        """The inverse of `encode`."""
        return np.column_stack(
            [e.decode(U[:, self.owners == k]) for k, e in enumerate(self.inputs)]
        )

    def outside(self, values: Array) -> Array:
        """Which points lie beyond the design's range, or at a level that was never run."""
        flags = np.zeros(len(values), dtype=bool)
        for entry, x in zip(self.inputs, values.T, strict=True):
            lower, upper = entry.bounds
            flags |= ~np.isin(x, entry.seen) if entry.levels else (x < lower) | (x > upper)
        return flags
