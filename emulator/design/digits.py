"""Values short enough for a solver's fixed-width fields."""

from __future__ import annotations

import numpy as np

from emulator.design.marginals import Space
from emulator.numerics.arrays import Array

CHARACTERS = 16


def shortened(space: Space, X: Array) -> Array:
    """`Coded` points with as many digits as fit in `CHARACTERS`, sign and exponent included.

    An input whose range is too narrow for that keeps its digits.
    """
    X = X.copy()
    for variable, x in zip(space.values(), X.T, strict=True):
        if not variable.is_discrete:
            short = np.clip(_rounded(x), *variable.ends)
            low, high = variable.ends
            width = min(high - low, variable.sd or np.inf)
            x[:] = np.where(np.abs(short - x) < 1e-4 * width, short, x)
    return X


def _rounded(x: Array) -> Array:
    exponent = np.floor(np.log10(np.where(x == 0, 1, np.abs(x)))).astype(int)
    # Python writes 0.0001234 and 1234.5 plainly, and others as 1.234e-05.
    is_plain = (exponent >= -4) & (exponent < 13)
    digits = np.where(is_plain, CHARACTERS - 2 + np.minimum(exponent, 0), 10 - (abs(exponent) > 98))
    places = digits - 1 - exponent
    # Powers of ten are exact up to 10²², and then so is this quotient's rounding.
    exact = (places >= 0) & (places <= 22)
    scale = 10.0 ** np.where(exact, places, 0)
    short = np.round(x * scale) / scale
    pairs = zip(x[~exact].tolist(), digits[~exact].tolist(), strict=True)
    short[~exact] = [float(f"{value:.{count - 1}e}") for value, count in pairs]
    return short
