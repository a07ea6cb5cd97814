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
    """A term of a user's mean function: written in the inputs' units, called on encoded points.

    Attributes
    ----------
    text
        The formula, or None for a Python function that could not be written as one.
    encoding
        The inputs, by which encoded points are decoded.
    scale
        A factor on the term's values.
    position
        A Python function's index in the `mean` option, where `emulator.load` looks for it again.
    function
        That function of X (points, inputs), where there is no `text`. It is never saved.
    """

    text: str | None
    encoding: Encoding
    scale: float = 1.0
    position: int = 0
    function: Callable[[Array], Any] | None = None

    @staticmethod
    def level_values(entry: Input) -> Array:
        """The value (levels,) of each of an input's levels in a formula: NaN unless a number."""
        return np.array([_number_or_nan(level) for level in entry.levels])

    def __call__(self, U: Array) -> Array:
        """The term's values (points,) at encoded points. It is an error if any is not finite."""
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


def _number_or_nan(level: str) -> float:
    try:
        return float(level)
    except ValueError:
        return np.nan


def formula_for(term: Any, encoding: Encoding, U: Array, position: int = 0) -> Formula:
    """Build the `Formula` of a term, which is text or a Python function of X (points, inputs).

    A function that is plain NumPy arithmetic is traced: run on symbols, to give text that can be
    saved and exported. The text is used only if it matches the function at the encoded runs U.
    `position` is the term's index in the `mean` option.
    """
    if not callable(term):
        return Formula(term, encoding)
    original = Formula(None, encoding, position=position, function=term)
    expected = original(U)
    try:
        traced = Formula(_Symbol.text_of(term(_Points(encoding.names))), encoding)
        np.testing.assert_allclose(traced(U), expected, rtol=1e-12)
        # Checked on a few points too, in case the function depends on how many it is given.
        np.testing.assert_allclose(traced(U[:3]), original(U[:3]), rtol=1e-12)
    except Exception:  # Whatever the user's function does with a symbol, it is then not a formula.
        return original
    return traced


class _Symbol(NDArrayOperatorsMixin):
    """A stand-in for a vector, which records the NumPy operations on it as a formula's `text`."""

    # The formula for each ufunc, by its name. Any other raises KeyError, which ends the tracing.
    FORMS = {
        "add": "({} + {})", "subtract": "({} - {})", "multiply": "({} * {})",
        "divide": "({} / {})", "power": "({} ^ {})", "negative": "(-{})", "square": "({} ^ 2)",
        "absolute": "abs({})", "minimum": "min({}, {})", "maximum": "max({}, {})",
    } | {name: name + "({})" for name in expressions.FUNCTIONS}  # fmt: skip

    def __init__(self, text: str) -> None:
        self.text = text

    @staticmethod
    def text_of(value: Any) -> str:
        """The formula of a symbol, a number, or an array of one repeated number; else an error."""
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
    """A stand-in for X (points, inputs), whose columns `X[:, k]` and `X.T[k]` are symbols.

    It claims to have two rows. With one input, X itself may be used as that column. With more, its
    own text is "?", which does not parse.
    """

    def __init__(self, names: tuple[str, ...]) -> None:
        self.T = [_Symbol(name if name.isidentifier() else f"input({name!r})") for name in names]
        self.shape = (2, len(names))
        super().__init__(self.T[0].text if len(names) == 1 else "?")

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: tuple[Any, int]) -> _Symbol:
        return self.T[index[1]]
