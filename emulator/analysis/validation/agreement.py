"""Checking that a table of existing runs agrees with the simulator's new runs."""

from __future__ import annotations

import numpy as np
from scipy.special import bdtrc

from emulator.models.data.runs import Runs, Source
from emulator.models.fitting import fit_runs
from emulator.models.options import Options
from emulator.models.regressors.transform import root_mean_square
from emulator.numerics.arrays import evenly_spaced_rows

FEWEST_FITTED = 5
MOST_RUNS = 400


def disagreements(runs: Runs) -> list[str]:
    """A sentence for each output on which the runs from a table contradict the simulator's.

    An emulator is fitted to the larger of the two sets, and predicts the smaller. They disagree if
    so many runs miss its 99% intervals that a miss rate of 5% would do so under once in 1,000.
    """
    from_table = np.equal(runs.source, Source.TABLE)
    old = np.flatnonzero(runs.worked & from_table)
    new = np.flatnonzero(runs.worked & ~from_table)
    larger, smaller = sorted((old, new), key=len, reverse=True)
    fitted = larger[evenly_spaced_rows(len(larger), MOST_RUNS)]
    checked = smaller[evenly_spaced_rows(len(smaller), MOST_RUNS)]
    if len(fitted) < FEWEST_FITTED or not len(checked):
        return []
    surrogate = fit_runs(runs, Options(), 0, fitted, whole_fields=False)
    prediction = surrogate.predict(runs.X[checked], level=0.99)
    Y = runs.Y[checked]
    # A difference within a table's printed digits is none.
    slack = 1e-3 * np.nan_to_num(np.fmax.reduce(runs.Y) - np.fmin.reduce(runs.Y))
    misses = np.less(Y, prediction.lower - slack) | np.greater(Y, prediction.upper + slack)
    table_minus_simulator = Y - prediction.mean if smaller is old else prediction.mean - Y
    sentences = []
    for spec in surrogate.output_specs:
        differences = table_minus_simulator[:, spec.columns]
        known = np.isfinite(differences)
        count = int(known.any(axis=1).sum())
        missed = int((misses[:, spec.columns].mean(axis=1) > 0.3).sum())
        if missed and bdtrc(missed - 1, count, 0.05) < 1e-3:
            typical = root_mean_square(differences[known])
            sentences.append(
                f"The table's runs disagree with the simulator's on {spec.name}: at {missed:,} of"
                f" {count:,} points checked, by {typical:.3g} typically, and"
                f" {differences[known].mean():+.3g} on average. Check the table's units and the"
                " simulator's version, or remove `data`."
            )
    return sentences
