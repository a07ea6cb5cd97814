"""What a fit does for fields, before and after it fits a sample of each one's cells as a series."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.models.data.runs import Runs
from emulator.models.fields.extension import Snapshots, extended
from emulator.models.regressors.components import Components
from emulator.models.regressors.field import FieldModel
from emulator.models.regressors.resting import latent_values
from emulator.models.surrogate import Block, Surrogate
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec

# The peaks of at most this many runs are added to a field's sample.
PEAK_RUNS = 200


def with_extreme_cells(runs: Runs) -> Runs:
    """The runs with columns for the cells where each peaks, so that no hot spot goes unseen."""
    if not runs.fields:
        return runs
    peaks = [
        OutputSpec.element_name(name, cell)
        for name, field in runs.fields.items()
        for cell in field.extreme_cells(PEAK_RUNS).tolist()
    ]
    return runs.with_columns(list(dict.fromkeys([*runs.outputs, *peaks])))


def with_gaps_filled(runs: Runs) -> Runs:
    """The runs with imputed values in the gaps of each field's columns, where a run has the field.

    They serve only to find the runs' scores. A cell's own model uses the runs that have it.
    """
    if not runs.fields:
        return runs
    levels = (*runs.lower_fidelities, runs)
    Y = np.vstack([level.Y for level in levels])
    for spec in OutputSpec.from_columns(runs.outputs):
        rows = np.isfinite(Y[:, spec.columns]).any(axis=1)
        if spec.name in runs.fields and rows.any():
            sample = Y[np.ix_(rows, spec.columns)]
            ends = np.nanmin(sample), np.nanmax(sample)
            sample[:, np.isnan(sample).all(axis=0)] = ends[1]
            Y[np.ix_(rows, spec.columns)] = latent_values(sample).clip(*ends)
    by_level = np.split(Y, np.cumsum([len(level) for level in levels])[:-1])
    *lower, last = (replace(level, Y=part) for level, part in zip(levels, by_level, strict=True))
    return replace(last, lower_fidelities=tuple(lower))


def with_whole_fields(surrogate: Surrogate, runs: Runs, *, uses_levels: bool) -> Surrogate:
    """A surrogate that was just fitted to some runs, with each field extended to all its cells.

    `runs` have their gaps filled. `uses_levels` says whether the fit used their lower fidelities.
    """
    fields = {}
    blocks = []
    for block in surrogate.blocks:
        if block.name in runs.fields:
            if not isinstance(block.part, Components):
                raise EmulatorError(f"{block.name} could not be fitted. {block.part.summary[0]}")
            cells = _cells_of(surrogate, block)
            lower = runs.lower_fidelities if uses_levels else ()
            model = fields[block.name] = _whole_field(surrogate, block, runs, lower)
            block = replace(block, part=replace(block.part, expansion=model.expansion.take(cells)))
        blocks.append(block)
    return replace(surrogate, blocks=tuple(blocks), fields=fields)


def _cells_of(surrogate: Surrogate, block: Block) -> Array:
    """The number of the cell in each of a field's columns."""
    elements = (OutputSpec.element_of(surrogate.outputs[k]) for k in block.columns)
    return np.array([element[1] for element in elements if element])


def _whole_field(
    surrogate: Surrogate, block: Block, runs: Runs, lower_fidelities: tuple[Runs, ...]
) -> FieldModel:
    """The model of all a field's cells, from the runs that its `block` was fitted to."""
    assert isinstance(block.part, Components)
    levels = [x.take(np.isfinite(x.Y[:, block.columns[0]])) for x in lower_fidelities]
    levels.append(runs.take(block.used))
    whole = [level.fields[block.name] for level in levels]
    floor, ceiling = surrogate.ends[:, block.columns[0]].tolist()
    sample = np.vstack([level.Y[:, block.columns] for level in levels])
    latent = latent_values(sample, (floor, ceiling))
    snapshots = Snapshots(block.part.expansion, _cells_of(surrogate, block), latent)
    expansion = extended(snapshots, whole, (floor, ceiling))
    run_scores = np.full((len(runs), snapshots.scores.shape[1]), np.nan)
    run_scores[block.used] = snapshots.scores[-len(levels[-1]) :]
    layout = whole[-1].layout
    if unit := surrogate.unit_of(block.name):
        layout = replace(layout, attributes=layout.attributes | {"units": unit})
    return FieldModel(layout, expansion, (floor, ceiling), run_scores)
