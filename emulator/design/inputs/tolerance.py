"""Tolerances: how an input that is chosen scatters about its nominal value once it is built."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from emulator.checks.schema import option_error
from emulator.numerics.arrays import Array

# Runs reach this many sds beyond the range of the nominal values.
COVERED_SDS = 3.0
# The normal scores at which the scatter about a nominal value is tabulated.
_SCORES = np.linspace(-7, 7, 225)


def read_tolerance(given: Any) -> float | str | None:
    """A user's `tolerance`: an sd, or a percentage as text such as "2%". Zero is none at all."""
    if given is None:
        return None
    text = str(given).strip()
    try:
        size = float(text.removesuffix("%"))
    except ValueError:
        size = math.nan
    if not 0 <= size < math.inf:
        raise option_error(f"should be an sd such as 0.05, or a share such as 2%, but got {text}.")
    if not size:
        return None
    return f"{size:.12g}%" if text.endswith("%") else size


class Tolerance(NamedTuple):
    """Scatter whose mean is the nominal value: normal, or log-normal for an input on a log scale.

    Attributes
    ----------
    size, is_relative
        Its sd; or if relative, that sd over the nominal value.
    is_log
        Whether it is log-normal.
    """

    size: float
    is_relative: bool
    is_log: bool

    @classmethod
    def of(cls, given: float | str, is_log: bool) -> Tolerance:
        """The tolerance that `read_tolerance` gave."""
        if isinstance(given, str):
            return cls(float(given[:-1]) / 100, True, is_log)
        return cls(given, False, is_log)

    def sd(self, nominal: Any) -> Any:
        """The sd about some nominal values."""
        return self.size * np.abs(nominal) if self.is_relative else self.size

    def built(self, nominal: Any, z: Any) -> Array:
        """The values that lie at normal scores z of the scatter about some nominal values."""
        if not self.is_log:
            return nominal + self.sd(nominal) * z
        sigma = self._sigma(nominal)
        return nominal * np.exp(sigma * z - sigma**2 / 2)

    def score(self, nominal: Any, built: Any) -> Array:
        """The inverse of `built`."""
        if not self.is_log:
            return (built - nominal) / self.sd(nominal)
        sigma = self._sigma(nominal)
        return np.log(built / nominal) / sigma + sigma / 2

    def reach(self, low: float, high: float, sds: float = COVERED_SDS) -> tuple[float, float]:
        """The least and greatest value within so many sds of a range of nominal values."""
        corners = self.built(np.array([[low], [high]]), np.array([-sds, sds]))
        return float(corners.min()), float(corners.max())

    def _sigma(self, nominal: Any) -> Any:
        return np.sqrt(np.log1p((self.sd(nominal) / nominal) ** 2))


class BuiltValues(NamedTuple):
    """The distribution of an input as built, where its nominal value may be any in its range.

    It is a table of rising values `x`, and the probability `below` each.
    """

    x: Array
    below: Array

    @classmethod
    def of(cls, tolerance: Tolerance, nominals: Array, edges: Array) -> BuiltValues:
        """The mixture of the scatter about some equally likely `nominals`.

        The table is finest about the `edges`, which are where those values begin and end.
        """
        from scipy.special import ndtr

        x = np.unique(np.append(nominals, tolerance.built(edges[:, None], _SCORES)))
        below = sum(ndtr(tolerance.score(nominal, x)) for nominal in nominals) / len(nominals)
        return cls(x, np.maximum.accumulate(below))

    def inverse_cdf(self, u: Array) -> Array:
        """The quantiles at probabilities u."""
        return np.interp(u, self.below, self.x)

    def log_density(self, x: Array) -> Array:
        """The log density at values x."""
        density = np.diff(self.below) / np.diff(self.x)
        cell = np.clip(np.searchsorted(self.x, x) - 1, 0, len(density) - 1)
        return np.log(np.maximum(density[cell], 1e-300))
