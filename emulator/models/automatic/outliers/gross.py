"""Outliers that show in the output's values alone, with no model: those beyond a wide gap."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from emulator.models.automatic.crowds import on_plateau
from emulator.models.regressors.transform import can_take_log
from emulator.numerics.arrays import Array

# A separated value is a gross outlier this many ranges of the other values from the median.
GROSS_RANGES = 1000
# Fewer ranges suffice for a value that repeats exactly, as a simulator's code for a failure does.
GROSS_RANGES_IF_REPEATED = 10


class SeparatedValues(NamedTuple):
    """The outputs that lie far from the majority.

    Attributes
    ----------
    gaps
        (runs,): how many wide gaps part each from the majority. They may still be true.
    gross
        (runs,): a mask of the gross outliers among them, too far out to be fitted with the rest.
    """

    gaps: Array
    gross: Array


def _gap_and_range(y: Array, beyond: Array) -> tuple[float, float]:
    """The gap from the values in the mask `beyond` to the other values, and the others' range."""
    low = y[~beyond].min()
    high = y[~beyond].max()
    gap = np.maximum(low - y[beyond], y[beyond] - high).min()
    return float(gap), float(high - low)


def _gap_is_ordinary_on_log_scale(y: Array, beyond: Array) -> bool:
    """Whether the gap from the values in the mask `beyond` to the rest closes under a logarithm.

    It does if it is within the rest's range in decades. Three times that is allowed where the rest
    span over three decades, since few runs over many decades leave holes.
    """
    if not can_take_log(y):
        return False
    gap, decades = _gap_and_range(np.log10(np.abs(y)), beyond)
    return gap <= (3 * decades if decades > 3 else decades)


def separated_values(y: Array, weights: Array | None = None) -> SeparatedValues:
    """Find a minority of outputs y that a wide gap parts from the rest, and the gross outliers.

    A gap is wide if it exceeds the range of the rest. A value beyond it is a gross outlier if it is
    a thousand such ranges from the median, or ten if it repeats exactly. It is not if a logarithm
    would close the gap, or if it is zero, which is often a true result.

    The majority is by `weights`, such as `crowd_weights`. Runs on a plateau count as one.
    """
    gaps = np.zeros(len(y), dtype=int)
    gross = np.zeros(len(y), dtype=bool)
    weights = np.ones(len(y)) if weights is None else weights
    is_on_plateau = on_plateau(y)
    weights = np.where(is_on_plateau, 1 / max(is_on_plateau.sum(), 1), weights)
    # Halved, so that differences cannot overflow.
    y = y / 2
    distance = np.abs(y - np.quantile(y, 0.5, weights=weights, method="inverted_cdf"))
    order = np.argsort(distance)
    ranked = distance[order]
    least_weight = max(weights.sum() // 2 + 1, 4)
    majority = 1 + int(np.searchsorted(np.cumsum(weights[order]), least_weight - 1e-9))
    # Only a jump in the ranked distances from the median can be a wide gap.
    jumps = majority + np.flatnonzero(ranked[majority:] > 1.5 * ranked[majority - 1 : -1])
    for rank in jumps:
        beyond = distance >= ranked[rank]
        gap, rest_range = _gap_and_range(y, beyond)
        # Beside a constant majority any gap is wide, so there only a lone value counts.
        if gap <= rest_range or (not rest_range and beyond.sum() > 1):
            continue
        gaps += beyond
        if rest_range and not _gap_is_ordinary_on_log_scale(y, beyond):
            values, value_of_run, counts = np.unique(y, return_inverse=True, return_counts=True)
            repeated = (counts > 1) & (values != 0)
            ranges = np.where(repeated, GROSS_RANGES_IF_REPEATED, GROSS_RANGES)[value_of_run]
            gross |= beyond & (distance / ranges > rest_range) & (y != 0)
    return SeparatedValues(gaps, gross)
