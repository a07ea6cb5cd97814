"""What a linear expansion cannot give a calibration: derived quantities, and values cut off."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulator.checks import limits
from emulator.formulas.derived import Derived
from emulator.models.data.runs import Runs
from emulator.models.derived.quantities import Quantities
from emulator.models.fitting import fit_runs
from emulator.models.options import Options
from emulator.models.output_draws import latin_normals
from emulator.models.regressors.components import Components
from emulator.models.regressors.settings import FitSettings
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
    fitted = _fitted_to(surrogate, names, Y, Options(components="none"))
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


def with_resting_outputs_refitted(surrogate: Surrogate, measured: Sequence[str]) -> Surrogate:
    """An emulator with new fits for the measured elements that rest on a limit in some runs.

    Their principal components are of the latent values behind the limit, which nobody measures. A
    few get a censored GP each, and more get components of the values as they are.
    """
    Y = surrogate.trusted
    low, high = surrogate.ends
    is_moved = np.isin(surrogate.outputs, measured) & ((low >= Y) | (high <= Y)).any(axis=0)
    is_moved &= np.fmax.reduce(Y) > np.fmin.reduce(Y)
    for block in surrogate.blocks:
        is_moved[block.columns] &= isinstance(block.part, Components)
    columns = np.flatnonzero(is_moved)
    if not len(columns):
        return surrogate
    names = [surrogate.outputs[k] for k in columns]
    settings = FitSettings(detects_censoring=len(names) <= limits.FEW_OUTPUTS)
    fitted = _fitted_to(surrogate, names, Y[:, columns], Options(outliers="none"), settings)
    blocks = []
    for block in surrogate.blocks:
        kept = ~is_moved[block.columns]
        if kept.any():
            blocks.append(replace(block, columns=block.columns[kept], part=block.part.select(kept)))
    blocks += [replace(block, columns=columns[block.columns]) for block in fitted.blocks]
    return replace(surrogate, blocks=tuple(blocks), lower_fidelities=None)


def _fitted_to(
    surrogate: Surrogate,
    names: Sequence[str],
    Y: Array,
    options: Options,
    settings: FitSettings | None = None,
) -> Surrogate:
    """A fit of other named outputs Y (runs, names) at an emulator's runs, in its encoding."""
    inputs = {entry.name: dict(entry.declared or {}) for entry in surrogate.encoding.inputs}
    runs = Runs.from_user_data(inputs, surrogate.X, names, Y)
    return fit_runs(runs, options, 0, np.arange(len(Y)), settings, surrogate.encoding)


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
