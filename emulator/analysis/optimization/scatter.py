"""Scenarios of the scatter, which can be laid over any design.

A scenario is a row (inputs,). It has the `Coded` value of each input that is not chosen. For a
design variable it has the normal score of the deviation from its nominal value, which is 0 if it
has no tolerance.
"""

from __future__ import annotations

import numpy as np

from emulator.design.distribution import InputDistribution
from emulator.numerics.arrays import Array


def with_scatter(distribution: InputDistribution, designs: Array, scenarios: Array) -> Array:
    """The points (..., inputs) at which some designs are built and used in some scenarios."""
    X = np.where(distribution.is_chosen, designs, scenarios)
    for k, tolerance in distribution.chosen_tolerances.items():
        z = scenarios[..., k]
        # The mean of log-normal scatter is not its median, and no scatter at all is the mean.
        X[..., k] = np.where(z == 0, designs[..., k], tolerance.built(designs[..., k], z))
    return X


def scenarios_of(distribution: InputDistribution, X: Array, design: Array) -> Array:
    """The scenarios in which a design (inputs,) gives some points X (..., inputs)."""
    scenarios = np.where(distribution.is_chosen, 0.0, X)
    for k, tolerance in distribution.chosen_tolerances.items():
        z = tolerance.score(design[k], X[..., k])
        scenarios[..., k] = np.where(X[..., k] == design[k], 0.0, z)
    return scenarios
