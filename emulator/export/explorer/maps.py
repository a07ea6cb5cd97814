"""What the explorer needs to paint a field: its picture, and the expansion at the cells in it."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np

from emulator.models.regressors.field import FieldModel
from emulator.numerics.arrays import Array

# A map has about this many pixels along its longer side; or that many, if it would otherwise need
# over so many loadings.
PIXELS = 300
FEWER_PIXELS = 150
MOST_LOADINGS = 500_000


def map_of(model: FieldModel, first_score: int) -> dict[str, Any]:
    """A field as `maps.js` reads it. Its scores start at this position among all the fields'."""
    from matplotlib import colormaps

    raster = model.picture(PIXELS)
    if len(raster.cells) * len(model.expansion.basis) > MOST_LOADINGS:
        raster = model.picture(FEWER_PIXELS)
    expansion = model.expansion.take(raster.cells)
    # Loadings are in single precision, so they are given as shares of this.
    scale = float(np.abs(expansion.basis).max(initial=0)) or 1.0
    in_runs = model.values(model.run_scores, raster.cells)
    rows, columns, corners = raster.index.shape
    shades = np.linspace(0, 1, 256)
    return {
        "firstScore": first_score,
        "scale": scale,
        "centre": _packed(expansion.centre, "<f8"),
        "basis": _packed(expansion.basis / scale, "<f4"),
        "remainder": _packed(expansion.remainder / scale, "<f4"),
        "limits": [end if np.isfinite(end) else None for end in model.limits],
        "range": [float(np.nanmin(in_runs)), float(np.nanmax(in_runs))],
        "rows": rows,
        "columns": columns,
        "corners": corners,
        "index": _packed(raster.index, "<i4"),
        "weights": _packed(raster.weights, "<f4"),
        "shade": None if raster.shade is None else _packed(raster.shade, "<f4"),
        "extent": raster.extent,
        "labels": raster.labels,
        "proportion": raster.proportion,
        "note": raster.note,
        "colours": [_packed(colormaps[x](shades, bytes=True), "u1") for x in ("viridis", "YlOrBr")],
    }


def _packed(array: Array, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(array, dtype).tobytes()).decode()
