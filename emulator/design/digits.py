"""Rounding input values so that they fit a solver's fixed-width fields."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from emulator.design.marginals import Variable
from emulator.numerics.arrays import Array

CHARACTERS = 16
# A value keeps its digits if rounding would move it by this share of its input's range or sd.
LARGEST_MOVE = 1e-4


def shortened(marginals: Iterable[Variable], X: Array) -> Array:
    """`Coded` points with as many digits as fit in `CHARACTERS`, sign and exponent included.

    Values stay within their inputs' ends. An input whose range is too narrow keeps its digits.
    """
    X = X.copy()
    for marginal, x in zip(marginals, X.T, strict=True):
        if not marginal.is_discrete:
            low, high = marginal.ends
            short = np.clip(_round_to_width(x), low, high)
            width = min(high - low, marginal.sd or np.inf)
            x[:] = np.where(np.abs(short - x) < LARGEST_MOVE * width, short, x)
    return X


def _round_to_width(x: Array) -> Array:
    """Numbers rounded so that Python prints each in at most `CHARACTERS` characters."""
    exponent = np.floor(np.log10(np.where(x == 0, 1, np.abs(x)))).astype(int)
    # Python writes 0.0001234 and 1234.5 plainly, and others as 1.234e-05.
    is_plain = (exponent >= -4) & (exponent < 13)
    plain_digits = CHARACTERS - 2 + np.minimum(exponent, 0)
    scientific_digits = np.where(abs(exponent) > 98, 9, 10)
    digits = np.where(is_plain, plain_digits, scientific_digits)
    places = digits - 1 - exponent
    # Powers of ten are exact up to 10²², and then so is this quotient's rounding.
    exact = (places >= 0) & (places <= 22)
    scale = 10.0 ** np.where(exact, places, 0)
    short = np.round(x * scale) / scale
    others = zip(x[~exact].tolist(), digits[~exact].tolist(), strict=True)
    short[~exact] = [float(f"{value:.{count - 1}e}") for value, count in others]
    return short
