"""Derived quantities in a calibration: as measurements, and as predictions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulator.formulas.derived import Derived
from emulator.models.data.runs import Runs
from emulator.models.derived.quantities import Quantities
from emulator.models.fitting import fit_runs
from emulator.models.options import Options
from emulator.models.output_draws import latin_normals
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array


def with_outputs_for(surrogate: Surrogate, names: Sequence[str]) -> Surrogate:
    """An emulator in which some derived quantities have become outputs, after the others.

    Each gets the default GP of its values in the runs. So its error need not be carried through
    its formula, and its correlation with the outputs' errors is measured like theirs.
    """
    if not names:
        return surrogate
    Y = Quantities(surrogate, names).of_all(surrogate.X, surrogate.trusted)
    inputs = {entry.name: dict(entry.declared or {}) for entry in surrogate.encoding.inputs}
    zeros = np.zeros(len(Y), dtype=int)
    runs = Runs(
        inputs, surrogate.X, tuple(names), Y, np.nan * Y, np.arange(len(Y)) + 1, zeros, zeros
    )
    options = Options(components="none")
    fitted = fit_runs(runs, options, 0, np.arange(len(Y)), encoding=surrogate.encoding)
    added = (replace(b, columns=b.columns + len(surrogate.outputs)) for b in fitted.blocks)
    formulas = {
        name: text for name, text in surrogate.derived.formulas.items() if name not in names
    }
    return replace(
        surrogate,
        outputs=(*surrogate.outputs, *names),
        blocks=(*surrogate.blocks, *added),
        Y=np.hstack([surrogate.Y, Y]),
        bounds=np.hstack([surrogate.ends, fitted.ends]),
        derived=Derived(formulas),
        lower_fidelities=None,
    )


def derived_draws(surrogate: Surrogate, points: Array, means: Array, sds: Array) -> Array:
    """A draw (states, settings, derived) of the derived quantities in each state.

    The outputs have `means` and `sds` (states, settings, outputs) at `Coded` points (states,
    settings, inputs). Those of one block are taken to err together.
    """
    z = np.empty((len(means), 1, means.shape[2]))
    by_block = latin_normals(len(means), len(surrogate.blocks)).T
    for block, scores in zip(surrogate.blocks, by_block, strict=True):
        z[:, 0, block.columns] = scores[:, None]
    Y = (means + sds * z).reshape(-1, means.shape[2])
    quantities = Quantities(surrogate, list(surrogate.derived.formulas))
    return quantities.of_all(points.reshape(len(Y), -1), Y).reshape(*means.shape[:2], -1)
