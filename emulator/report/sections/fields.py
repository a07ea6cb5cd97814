"""A field's pictures, in the section "The emulators"."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.sensitivity.maps import total_effect_maps
from emulator.models.surrogate import Surrogate
from emulator.outputs.fields.raster import Raster
from emulator.outputs.spec import OutputSpec
from emulator.report import style
from emulator.report.figures import maps
from emulator.report.findings import Findings
from emulator.report.parts import Picture

# At most this many inputs get a map of their effect.
MAPPED_INPUTS = 6


def pictures(findings: Findings, spec: OutputSpec, name: str) -> Iterator[Picture]:
    """A field's typical and worst held-out runs, its errors and its inputs' effects, as maps."""
    model = findings.models[name]
    held = findings.held[name]
    errors = held.fields[spec.name]
    raster = model.fields[spec.name].picture(maps.PIXELS)
    label = style.quantity_label(spec.name, spec.unit, 20)
    where = f" It is shown {raster.note}." if raster.note else ""
    runs = findings.train if held.folds else findings.runs[-1]
    shown = []
    for title, run in (("Typical", errors.typical), ("Worst", errors.worst)):
        (observed,) = runs.fields[spec.name].take(runs.run_id == run.run_id).at(raster.cells)
        shown.append((f"{title}, run {run.run_id}", observed, run.mean[raster.cells]))
    yield Picture(
        f"{spec.name}-maps",
        partial(maps.held_out_maps, raster, label, shown),
        f"Two held-out runs beside the predictions of {name}: one with a typical error, and the"
        f" worst. Each difference has a scale of its own.{where}",
    )
    yield Picture(
        f"{spec.name}-error",
        partial(
            maps.error_maps, raster, label, errors.rmse[raster.cells], errors.coverage[raster.cells]
        ),
        f"Left: the RMSE of {name} on held-out runs, cell by cell. Right: how often its 95%"
        f" interval held. In an orange or brown cell it is too sure.{where}",
    )
    if len(model.inputs) > 1:
        yield Picture(
            f"{spec.name}-effects",
            partial(effects_figure, model, spec, raster),
            "Which input matters where: the sd that each causes, with its interactions. The"
            f" strongest comes first.{where}",
        )


def effects_figure(model: Surrogate, spec: OutputSpec, raster: Raster) -> Figure:
    """Maps of the total effects of the inputs that matter most to a field."""
    effects = total_effect_maps(model, spec.name, input_distribution(model), raster.cells)
    strongest = sorted(effects, key=lambda name: -np.nansum(effects[name]))[:MAPPED_INPUTS]
    label = style.quantity_label(f"sd of {spec.name}", spec.unit, 26)
    return maps.effect_maps(raster, label, {name: effects[name] for name in strongest})
