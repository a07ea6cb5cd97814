"""Users' functions of the inputs, kept as text so that a saved model holds no code."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from emulator.checks.errors import EmulatorError
from emulator.formulas import expressions
from emulator.models.data.encoding import Encoding, Input
from emulator.numerics.arrays import Array

_parsed = functools.lru_cache(maxsize=256)(expressions.parse_formula)


@dataclass(frozen=True, eq=False)
class Formula:
    """A function of encoded points that is computed in the inputs' own units, times `scale`.

    A Python function with no `text` is not saved. `position` is its place in the `mean` option,
    where `emulator.load` looks for it again.
    """

    text: str | None
    encoding: Encoding
    scale: float = 1.0
    position: int = 0
    function: Callable[[Array], Any] | None = None

    @staticmethod
    def level_values(entry: Input) -> Array:
        """What each level of an input counts as: its number, or NaN."""
        return np.array([_value_of(level) for level in entry.levels])

    def __call__(self, U: Array) -> Array:
        X = self.encoding.decode(U)
        for entry, x in zip(self.encoding.inputs, X.T, strict=True):
            if entry.levels:
                x[:] = self.level_values(entry)[x.round().astype(int)]
        with np.errstate(all="ignore"):
            if self.function is not None:
                values = np.ravel(self.function(X)).astype(float)
            else:
                inputs = {"pi": np.pi} | dict(zip(self.encoding.names, X.T, strict=True))
                values = np.ravel(expressions.evaluate(_parsed(str(self.text)), inputs))
        if len(values) not in (1, len(X)):
            raise EmulatorError(
                "A mean function must return one value for each row of X. "
                "Give several basis functions as a list."
            )
        if not np.isfinite(values).all():
            point = X[np.isfinite(values).argmin()].tolist()
            raise EmulatorError(
                f"'{self.text or 'The mean'}' is not finite at {point}. Change it, and note that a"
                " level that is text has no value."
            )
        return self.scale * np.broadcast_to(values, len(X))


def _value_of(level: str) -> float:
    try:
        return float(level)
    except ValueError:
        return np.nan


def formula_for(term: Any, encoding: Encoding, U: Array, position: int = 0) -> Formula:
    """A `Formula` from text, or from a Python function of X (points, inputs).

    A function that is plain NumPy arithmetic is turned into text by running it on symbols.
    """
    if not callable(term):
        return Formula(term, encoding)
    original = Formula(None, encoding, position=position, function=term)
    expected = original(U)
    try:
        traced = Formula(_Symbol.text_of(term(_Points(encoding.names))), encoding)
        # Checked on other points too, in case the function depends on how many it is given.
        for points, values in ((U, expected), (U[:3], original(U[:3]))):
            np.testing.assert_allclose(traced(points), values, rtol=1e-12)
    except Exception:  # Whatever the user's function does with a symbol, it is then not a formula.
        return original
    return traced


class _Symbol(NDArrayOperatorsMixin):
    """Stands for a column, and writes down what NumPy is asked to do with it."""

    FORMS = {
        "add": "({} + {})", "subtract": "({} - {})", "multiply": "({} * {})",
        "divide": "({} / {})", "power": "({} ^ {})", "negative": "(-{})", "square": "({} ^ 2)",
        "absolute": "abs({})", "minimum": "min({}, {})", "maximum": "max({}, {})",
    } | {name: name + "({})" for name in expressions.FUNCTIONS}  # fmt: skip

    def __init__(self, text: str) -> None:
        self.text = text

    @staticmethod
    def text_of(value: Any) -> str:
        if isinstance(value, _Symbol):
            return value.text
        (number,) = np.unique(np.asarray(value, dtype=float))
        return f"({float(number)!r})"

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any) -> _Symbol:
        form = self.FORMS[ufunc.__name__ if method == "__call__" else method]
        return _Symbol(form.format(*map(self.text_of, operands)))

    def ravel(self) -> _Symbol:
        return self


class _Points(_Symbol):
    """Stands for X: its columns are symbols, and with one input it is one itself."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self.T = [_Symbol(name if name.isidentifier() else f"input({name!r})") for name in names]
        self.shape = (2, len(names))
        super().__init__(self.T[0].text if len(names) == 1 else "?")

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: tuple[Any, int]) -> _Symbol:
        return self.T[index[1]]
