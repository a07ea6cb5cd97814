"""Which input matters where: each one's total effect in each cell of a field."""

from __future__ import annotations

import numpy as np

from emulator.design.distribution import InputDistribution
from emulator.models.data.field_runs import chunks
from emulator.models.fields.shaped import score_surrogate
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# The maps rest on this many pairs of points, which differ in one input.
PAIRS = 512


def total_effect_maps(
    surrogate: Surrogate, name: str, distribution: InputDistribution, cells: Array
) -> dict[str, Array]:
    """By input, the square root (cells,) of its total-effect variance in some cells of a field.

    That is Jansen's estimator, on the emulator's mean. Its square over a cell's variance is the
    input's total Sobol index there.
    """
    rng = np.random.default_rng(0)
    model = surrogate.fields[name]
    scores = score_surrogate(surrogate, name)
    A, B = distribution.sample_pair(PAIRS, 1, rng)
    at_A = scores.mean(A)
    effects = {}
    for k, input_name in enumerate(distribution.names):
        changed = scores.mean(distribution.redraw(A, B, np.arange(A.shape[1]) == k, rng))
        effects[input_name] = np.empty(len(cells))
        for part in chunks(len(cells), len(A)):
            change = model.values(changed, cells[part]) - model.values(at_A, cells[part])
            unit = np.fmax.reduce(np.abs(change), axis=None, initial=1e-300)
            effects[input_name][part] = unit * np.sqrt(((change / unit) ** 2).mean(axis=0) / 2)
    return effects
